"""The levels of significance and the fractions that all the solver's rules share."""

#: In σ: what a result must reach in a test that is made once.
SIGNIFICANT = 3.0
#: In σ: the same for a test that is repeated for many spectra, lines or frequency bins.
HIGHLY_SIGNIFICANT = 4.0
#: The quantile that represents a typical spectrum, and that a few outliers cannot move.
TYPICAL_QUANTILE = 0.6
#: The quantile that represents the better spectra, or the brighter pixels.
UPPER_QUARTILE = 0.75
#: The fraction of the spectra that a step must suit.
NEARLY_ALL = 0.9
#: In line widths: two sets of shifts that are closer than this cannot be distinguished.
MIN_SHIFT_DIFFERENCE = 0.1
#: A narrow feature is a spike above this multiple of the mean absolute signal, or 4σ for noise.
SPIKE_HEIGHT = 5.0
