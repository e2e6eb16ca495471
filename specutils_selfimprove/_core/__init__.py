"""The numerical core: pixels and numpy arrays, with neither astropy nor specutils."""
