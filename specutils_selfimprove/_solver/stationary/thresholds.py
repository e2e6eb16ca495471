"""The thresholds for telling telluric, sky and detector features from the star."""

import numpy as np

# For telescope.py

#: Shifts follow the telescope if they depart from it by less than this fraction of its motion.
MAX_RESIDUAL_FROM_BERV = 0.35
#: The range of slopes against the BERV that indicate contamination. A star's own slow drift gives a
#: smaller slope within a season.
BERV_SLOPE_RANGE = 0.1, 1.5
#: The probability that a star's own motion gives such a slope by chance.
BERV_FALSE_ALARM = 0.005
#: Above this slope, the fit has locked on the telescope's frame. Within one night, a planet's host
#: star can reach 0.3 by chance.
MIN_LOCKED_SLOPE = 0.5

# For initial_fit.py

#: In line widths: if the star moves less than this against the Earth, tellurics leave no residuals
#: by which to detect them.
MIN_MOTION_AGAINST_TELLURICS = 0.5
#: A result depends on the telluric bands if they hold more than this fraction of its information.
MAX_TELLURIC_INFORMATION = 0.8
#: In pixels: narrower features are not stellar. White noise has a line width of 0.48, and a line
#: with 2 pixels per FWHM has 0.7.
MIN_LINE_WIDTH = 0.52
#: In σ: two sets of shifts differ if they are this far apart. A star that is closer than this to a
#: frame is at rest in it.
MIN_SHIFT_SIGNIFICANCE = 2.0
#: In σ: after a lock on the telescope, the new velocities must differ from it by this much. Weak
#: tellurics that a mask leaves reach 3.4.
MIN_SHIFT_AFTER_LOCK = 5.0
#: Alternatively, the new lines must be this many times wider. Weak tellurics reach 2.3.
MIN_WIDTH_RATIO = 2.5
#: Masking emission is accepted readily if it enlarges the errors by less than this factor.
MAX_MASKING_LOSS = 1.5
#: In σ: if masking enlarges the errors by more, require an RV scatter above this. The remains of a
#: galaxy's own lines reach 9.
MIN_RV_SIGNIFICANCE = 10.0
#: It must also leave a velocity for this fraction of the spectra.
MIN_MEASURED_FRACTION = 0.75

# For search.py

#: A component with less than this fraction of the power is not fitted, but left to the weights.
#: Tellurics in optical spectra of bright stars have about 1%.
MIN_COMPONENT_POWER = 0.03
#: In σ: a fainter component is still fitted if it moves the star's shifts by this much.
MIN_INDUCED_SHIFT = 1.5

# For identification.py

#: A spectrum of lines has a skewness beyond this. Fringes and flat-field patterns are symmetric.
MIN_LINE_SKEWNESS = 0.35
#: A component is not the star if its fraction of power in the telluric bands is larger by this
#: much.
MIN_TELLURIC_EXCESS = 0.3
#: Nor is it if the scatter of its log amplitude is larger by this much.
MIN_VARIABILITY_EXCESS = 0.08
#: Failing those, the star is the component whose log line width is larger by this much.
MIN_LOG_WIDTH_RATIO = np.log(1.4)

# For checks.py

#: If the telluric bands cover more than this fraction of the spectrum, depending on them is not
#: suspicious.
MAX_BAND_COVERAGE = 0.6
#: In pixels: flexure moves a detector's pattern along the wavelengths by less than this.
MAX_FLEXURE = 2.0
#: In ln L: a stationary component must exceed its penalty by this much. Beside a star that barely
#: moves, noise can come near the penalty.
MIN_EXTRA_EVIDENCE = 8.0
#: Reject a model in which the log of the star's line depth scatters by more than this.
MAX_DEPTH_SCATTER = 0.25
#: In line widths: an alternative solution further away than this gives a flag. A nearer one
#: enlarges the errors.
MAX_SAME_PEAK_DISTANCE = 0.5

# For removal.py

#: In line widths: if the star moves less than this, a stationary component would absorb its lines.
MIN_MOTION_FOR_REMOVAL = 0.15
