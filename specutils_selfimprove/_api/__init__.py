"""The outer layer: checks spectra, units and headers once, and hands plain arrays inward."""
