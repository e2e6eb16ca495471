"""The file formats of stacks and of disentangled spectra."""
