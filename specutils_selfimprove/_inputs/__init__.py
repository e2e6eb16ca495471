"""Spectra, units, media, headers and regions, checked once and turned into arrays."""
