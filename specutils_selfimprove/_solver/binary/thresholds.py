"""The thresholds that decide when there is a second star, and when the two can change places."""

from ..components import LEAST_EVIDENCE

# For search.py

#: A scan in mass ratio takes this many steps for each line width that the second star moves.
STEPS_PER_WIDTH = 3
#: Two spectra fit any two stars, and leave nothing over to test them by.
FEWEST_SPECTRA = 3
#: A peak of the star in the residuals is worth a search at this share of the star, and this many
#: times what chance gives, in this share of the spectra. Fewer are only odd ones among them.
FAINTEST_PEAK, PEAK_SIGMA, FEWEST_PEAKS = 0.005, 4.5, 0.25
#: In line widths: how far the stars must typically move against each other. Below this, two stars
#: are one whose lines change in width.
LEAST_MOTION = 0.25
#: The second component is a star if its lines are this like the first's, or if its velocities
#: oppose the first's this well. What belongs to the Earth does neither.
ALIKE, OPPOSED = 0.35, -0.8
#: What moves along with the star must be this like it. The continuum's errors reach 0.5.
ALIKE_IF_ALONG = 0.6
#: What has under this share of the first star's motion is taken for a distant third.
SLOWEST = 0.15

# For correlated_prior.py

#: Lines may be those of twins if their blur scatters by this much. HARPS spectra have 0.01, and
#: simulated twins that get two thirds of a FWHM apart have 0.2.
UNSTEADY_BLUR = 0.1
#: Stars are resolved if this quantile of their separations is so many line widths: about a FWHM.
AT_WIDEST, RESOLVED = 0.8, 4.0
#: Closer stars must leave at most this share of the blur, and their shifts correlate below this.
#: Nine simulated binaries in ten do, and one in 50 of the pairs that mimic a single star's blur.
BLUR_LEFT, MIRRORED = 0.2, -0.95
#: In line widths: a blend that moves this far needs no such proof.
BLEND_MOTION = 0.2

# For measurement.py

#: If twins are undecided in more than this share of the spectra that part them, they are in all.
#: The spectra of a season share errors, and vouch for one another: KIC 6864859 has about a half.
MOST_UNDECIDED = 1 / 3
#: In ln L: the evidence that admits a second star. None of 50 simulated single stars reaches it.
ADMITTED = 2 * LEAST_EVIDENCE
#: A star is eclipsed where the log of its fraction of the light falls significantly, and by this
#: much. Errors of the blaze and the continuum change it by under 0.15.
ECLIPSED = 0.3

# For faint.py

#: M1 / M2 is scanned over this range, for companions with these shares of the star's light.
SPEED_RATIO_RANGE, FAINT_LIGHTS = (0.6, 10.0), (0.003, 0.006, 0.012, 0.025, 0.05, 0.1)
#: With fewer spectra, or a star that moves by fewer line widths, any mass ratio fits.
FEWEST_FOR_FAINT, LEAST_SWING = 5, 0.5
#: In ln L: the peak in mass ratio that admits a companion. 50 single stars gave up to 9.
FAINT_EVIDENCE = 20.0
