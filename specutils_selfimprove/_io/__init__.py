"""Files: reading spectra, and writing and reading results."""
