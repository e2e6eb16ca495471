"""The thresholds for selecting peaks, pixels and bands, and for flagging spectra."""


# For state.py

#: The false-alarm probability of a CCF peak in the search range, and of a discrepant band.
FALSE_ALARM = 1e-4
#: In σ × √n: the amount by which a filter that is derived from the data inflates a noise peak.
FILTER_BIAS = 1.5

# For iteration.py

#: A spectrum joins the first stack if its peak among the pairs is this fraction of the upper
#: quartile.
MIN_SEED_PEAK = 0.3
#: It stays if its peak against the stack is this fraction of the upper quartile. Pure noise is
#: lower.
MIN_MEMBER_PEAK = 0.4
#: A peak is unambiguous above this multiple of the detection threshold.
CLEAR_PEAK_FACTOR = 2
#: Its second peak must also be below this fraction of it, which is less than `MAX_SECOND_PEAK`.
MAX_CLEAR_SECOND_PEAK = 0.3
#: A peak outside the search range is preferred if it is this many times the best one inside.
MIN_OUTSIDE_PEAK_RATIO = 1.2
#: Flag a spectrum whose noise-corrected correlation with the stack is below this fraction of the
#: median. Stars of types A to K pass among one another.
MIN_LIKENESS = 0.55
#: Flag a spectrum whose line depth is below this fraction of the median.
MIN_LINE_DEPTH = 0.2
#: In line widths: the width of the peak of a spectrum that just counts as blurred. It grows as the
#: square root of the loss of sharpness. A spectrum at a wrong peak looks blurred too, so the search
#: must still apply to it.
BLURRED_WIDTH = 3

# For screening.py

#: In σ: the threshold for an outlying pixel. Gaussian noise exceeds it once in two million pixels.
OUTLIER_SIGMA = 5.0
#: Real spectra differ by about this fraction of the depth of a line, however high the S/N.
LINE_TOLERANCE = 0.1
#: In σ: a wavelength loses weight if its residuals exceed the usual by this much. Clean spectra
#: keep over 99% of their weight.
MIN_MISFIT_SIGNIFICANCE = 3.5

# For optimal_filter.py

#: A spectrum is blurred if its sharpness is significantly below this fraction of the second
#: highest. Stars of types A to M stay above it.
MAX_BLURRED_SHARPNESS = 0.15
#: A floor on the sharpness, which keeps the weights finite.
MIN_SHARPNESS = 1e-3

# For wavelength_bands.py

#: Discrepant bands are weighted down only if this fraction of the information remains.
MIN_KEPT_INFORMATION = 0.5
#: In the jackknife, the remaining bands must match the stack at least this fraction as well as all
#: the bands do.
MIN_REMAINING_MATCH = 0.3

# For diagnostics.py

#: Flag a spectrum whose second CCF peak exceeds this fraction of the first. The side lobes of a
#: single star are lower.
MAX_SECOND_PEAK = 0.33
#: A peak that has a rival must exceed this multiple of the detection threshold, since the noise
#: evidently has peaks too. Exposures of blank sky reach 1.1.
RIVALLED_PEAK_FACTOR = 1.25
#: The errors of blurred spectra are multiplied by this factor, which holds down to a twentieth of
#: the others' resolution.
BLURRED_ERROR_FACTOR = 1.5
#: In line widths: flag a spectrum whose bands scatter by more than this, and significantly. Smaller
#: calibration errors only enlarge the error.
MAX_BAND_SCATTER = 0.25
#: In σ: flag the result if leaving out one band moves the shifts by more than this.
MAX_JACKKNIFE_SHIFT = 20
