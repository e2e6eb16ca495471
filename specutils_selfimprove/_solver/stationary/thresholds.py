"""The thresholds that decide what is taken for the telescope or the sky, and what for the star."""

import numpy as np

# For telescope.py

#: Shifts stay with the telescope if they stray from it by less than this share of its motion.
#: Of 68 simulated runs that had locked on it, 58 did.
STRAYING = 0.35
#: A pull has f in this range. A smaller slope is what a star's own slow drift gives within a
#: season: 0.002 for α Cen B.
PULL = 0.1, 1.5
#: The chance that a star's own motion passes for such a pull.
CHANCE_PULL = 0.005
#: Above this f, the shifts are more the telescope's than the star's. Within one night a planet's
#: host can have less by chance: HD 189733 has 0.33, on any of its lines.
LOCKED = 0.5

# For initial_fit.py

#: In line widths: below this spread of the star against the Earth, tellurics leave no residuals
#: that could betray them.
BLIND_BELOW = 0.5
#: An answer rests on the telluric bands if they hold this share of its information.
MOSTLY_TELLURIC = 0.8
#: In pixels. White noise has a line width of 0.48, and a line with 2 pixels per FWHM has 0.7.
SHARPEST_LINE = 0.52
#: In σ: two sets of shifts differ if they are this far apart. A star that is closer than this to
#: a frame is at rest in it.
DIFFERENT = 2.0
#: After a lock on the telescope, a star must be this many errors from it, or have lines this many
#: times wider. The weak tellurics that a mask left in simulations reached 3.4 and 2.3.
CLEAR_OF_LOCK, WIDER = 5.0, 2.5
#: A mask of emission is cheap if it makes the errors no more than this many times larger.
MOST_MASKING_LOSS = 1.5
#: A dearer one must uncover a star that moves by this many errors, in this share of the spectra.
#: What a mask leaves of a simulated galaxy's own lines moves by up to 9, or is found in half.
UNCOVERED, MOST_SPECTRA = 10.0, 0.75

# For search.py

#: What has less than this share of the power is left to the weights and the bins, unless it moves
#: the shifts by this many errors. Tellurics in HARPS spectra of bright stars have 1%.
FAINTEST, MOVED = 0.03, 1.5

# For identification.py

#: Lines are skewed beyond this, to one side. Fringes and flat-field patterns are not.
LINE_LIKE = 0.35
#: Each of these differences decides by itself: in the share of the power that is in telluric
#: bands, in the scatter of the log amplitude, and in the log of the line width.
MORE_TELLURIC, MORE_VARIABLE, BROADER = 0.3, 0.08, np.log(1.4)

# For checks.py

#: If the telluric bands are this share of the spectrum, resting on them is no sign of anything.
MOSTLY_BANDS = 0.6
#: In pixels: flexure moves a detector's pattern along the wavelengths by less than this.
FLEXURE = 2.0
#: A stationary component is accepted if it earns this much beyond its cost. On clean simulations of
#: a star that barely moves, a few runs in a hundred come near the cost, and none earned this much
#: more.
SURELY_THERE = 8.0
#: The rms of the log of a star's depth. Of 14 simulated fits above this, none had found the star.
UNSTEADY = 0.25
#: In line widths: shifts this far apart are on another peak. Nearer ones widen the errors.
ANOTHER_PEAK = 0.5

# For removal.py

#: In line widths. Below this motion against it, a stationary component takes the star's lines.
LEAST_MOTION = 0.15
