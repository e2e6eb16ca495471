"""`coadd`: shifting exposures and stacking them. The numerics are in `core`."""
