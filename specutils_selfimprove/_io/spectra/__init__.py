"""Reading spectra from FITS and text files."""
