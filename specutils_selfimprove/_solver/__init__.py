"""The numerical core: plain arrays in pixels of one grid, with no units and no astropy.

Start at `solve.solve`. In the shapes of arrays, n counts spectra, m pixels, and K components.
Shifts are in pixels, and positive to the red.
"""
