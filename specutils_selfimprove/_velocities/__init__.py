"""`measure_velocities` and `measure_offsets`, their results and the activity indicators."""
