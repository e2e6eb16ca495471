"""Reading and writing tables of velocities, and line lists."""
