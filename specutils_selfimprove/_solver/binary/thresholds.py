"""The thresholds for detecting a second star, and for flagging stars that could be exchanged."""

from ..components import MIN_EVIDENCE

# For search.py

#: A scan in mass ratio takes this many steps for each line width that the second star moves.
STEPS_PER_WIDTH = 3
#: The minimum number of spectra. Any two can be fitted by two stars, with nothing left to test
#: them.
MIN_BINARY_SPECTRA = 3
#: Search for a second star if the residuals' CCF has a peak of this fraction of the star's.
MIN_RESIDUAL_PEAK = 0.005
#: In σ: the significance that this peak needs.
MIN_RESIDUAL_PEAK_SIGMA = 4.5
#: The fraction of the spectra that must show it. Fewer may just be faulty exposures.
MIN_FRACTION_WITH_PEAK = 0.25
#: In line widths: the typical motion of two stars against each other. With less, they cannot be
#: distinguished from one star of varying line width.
MIN_RELATIVE_MOTION = 0.25
#: The second component is a star if its lines correlate with the first's by more than this.
MIN_COMPANION_LIKENESS = 0.35
#: It is also a star if its velocities correlate with the first's by less than this. Telluric and
#: sky features pass neither test.
MAX_VELOCITY_CORRELATION = -0.8
#: A component that moves along with the star needs this correlation of its lines. Errors of the
#: continuum reach 0.5.
MIN_COMOVING_LIKENESS = 0.6
#: A component with less than this fraction of the first star's motion is taken for a distant third
#: star.
MIN_SPEED_RATIO = 0.15

# For correlated_prior.py

#: Search for blended twins if the blur scatters by more than this. A stable spectrograph gives
#: 0.01, and twins that separate by two thirds of a FWHM give 0.2.
MIN_TWIN_BLUR_SCATTER = 0.1
#: The quantile of the stars' separations that is compared with the next threshold.
SEPARATION_QUANTILE = 0.8
#: In line widths: stars that separate by more than this count as resolved.
MIN_RESOLVED_SEPARATION = 4.0
#: An unresolved pair must leave at most this fraction of the scatter in blur unexplained.
MAX_REMAINING_BLUR = 0.2
#: The shifts of its two stars must also correlate by less than this.
MAX_TWIN_CORRELATION = -0.95
#: In line widths: a blend that moves this far is accepted without those two tests.
MIN_BLEND_MOTION = 0.2

# For measurement.py

#: Flag all exposures of twins if their order is undecided in more than this fraction of the
#: resolved ones. Exposures of one season share systematic errors, and so can confirm one another's
#: wrong order.
MAX_UNDECIDED_FRACTION = 1 / 3
#: In ln L: the evidence that is needed for a second star. Simulated single stars stay below it.
MIN_COMPANION_EVIDENCE = 2 * MIN_EVIDENCE
#: A star is eclipsed where the log of its fraction of the light falls significantly, and by this
#: much. Errors of the blaze and the continuum change it by less than 0.15.
MIN_ECLIPSE_DEPTH = 0.3

# For faint.py

#: The range of M1 / M2 that is scanned for a faint companion.
SPEED_RATIO_RANGE = (0.6, 10.0)
#: The trial light ratios of that companion.
FAINT_LIGHTS = (0.003, 0.006, 0.012, 0.025, 0.05, 0.1)
#: With fewer spectra than this, any mass ratio fits.
MIN_SPECTRA_FOR_FAINT = 5
#: In line widths: any mass ratio also fits if the primary moves less than this.
MIN_PRIMARY_MOTION = 0.5
#: In ln L: the peak in mass ratio that is needed for a faint companion. Single stars reach about 9.
MIN_FAINT_EVIDENCE = 20.0
