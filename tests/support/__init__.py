"""Simulations and loaders of real spectra, which the tests and the benchmarks share."""
