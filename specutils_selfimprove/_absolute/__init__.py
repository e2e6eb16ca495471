"""Absolute velocities: the stack against laboratory lines or templates.

`scoring` decides which list or template matches, and at which velocity. `lines` and `templates`
then refine that velocity and give its error. `zero_point` applies it to a sample, and `anchors`
reads what the user passed.
"""
