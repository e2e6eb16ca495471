"""The joint fit and the choice of model, in plain arrays in pixels of one grid.

Start at `solve.solve`. In the shapes of arrays, n counts spectra, m pixels, and K components.
Shifts are in pixels, and positive to the red.
"""
