"""`measure_binary`, its result, and the disentangled spectra of the two stars."""
