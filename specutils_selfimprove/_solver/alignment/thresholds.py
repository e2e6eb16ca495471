"""The thresholds that decide which peaks, pixels and bands count, and what is flagged."""


# For state.py

#: The chance that noise passes for a peak in the search range, or for a band that disagrees.
FALSE_ALARM = 1e-4
#: In σ, times √n: how much a filter chosen from the data inflates a peak in simulated noise.
FILTER_BIAS = 1.5

# For iteration.py

#: A spectrum joins the stack if its peak is this share of the upper quartile's, first among the
#: pairs and then against the stack. Pure noise among good spectra stays below.
SEED_SHARE, MEMBER_SHARE = 0.3, 0.4
#: A peak is beyond doubt at this many times the threshold, if no other has this share of its
#: height. That is below the share at which a rival is flagged.
CLEAR, NO_RIVAL = 2, 0.3
#: A peak out of range must be this much higher than the one within, to be believed instead.
CLEARLY_HIGHER = 1.2
#: Lines are other lines below this likeness, or this depth, relative to the median spectrum's.
#: 97% of LAMOST's A to K stars stay above among one another; another object falls far below.
UNLIKE_BELOW, SHALLOWEST = 0.55, 0.2
#: In line widths: a peak that has just become blurred is this wide, and it widens as the root of
#: the loss. A spectrum on a wrong peak looks blurred too, so the search must still count for it.
BLURRED_WIDTH = 3

# For screening.py

#: Gaussian noise passes this once in two million pixels.
OUTLIER_SIGMA = 5.0
#: Real spectra differ by about this fraction of the depth of a line, however high the S/N.
LINE_TOLERANCE = 0.1
#: In standard deviations: clean simulations then keep over 99% of their weight.
CHANCE_MISFIT = 3.5

# For optimal_filter.py

#: A spectrum is blurred if its lines are significantly below this fraction of the second
#: sharpest's. Stars of types A to M stay above.
BLURRED_BELOW = 0.15
#: A floor on the sharpness, which keeps the weights finite.
LEAST_SHARPNESS = 1e-3

# For wavelength_bands.py

#: Bands are weighted down only if this share of the information is left.
LEAST_KEPT = 0.5
#: The other bands hold lines if they match the stack at least this share as well as all do.
LINES_LEFT = 0.3

# For diagnostics.py

#: A second peak is a rival above this fraction of the first. Side lobes of single stars stay below.
RIVAL_ABOVE = 0.33
#: A rival shows that the noise has peaks of its own, so a peak then needs this times the threshold.
#: LAMOST exposures of blank sky reach 1.1.
CLEAR_OF_RIVALS = 1.25
#: Spectra of a twentieth of the others' resolution scatter by this times their formal errors.
BLURRED_PULL = 1.5
#: In line widths: bands do not support a shift if they scatter significantly, and by this much.
#: The calibration errors of real spectra stay below one of the two, and are put in the error.
FAR_APART_WIDTHS = 0.25
#: If one stretch moves the shifts by this many times their noise, the rest is no check on how far.
ONE_STRETCH_DECIDES = 20
