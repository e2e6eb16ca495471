"""The thresholds that decide what a component must earn, and which stars are twins."""


# For selection.py

#: The Δln L that a component must earn, and the more for each spectrum, in which it is free
#: to have any strength. Clean simulations of a star that moves gain as much once in a hundred.
LEAST_EVIDENCE, EVIDENCE_PER_SPECTRUM = 15.0, 2.0
#: A model that loses by less is not ruled out, and one that wins by more is never just dropped.
#: Real noise is not the model's: at 3, 15 more of 1,160 trials are wrong or far too sure.
STRONG_EVIDENCE = 4 * LEAST_EVIDENCE
#: This many spectra in turn stand in for a star whose own spectrum is not known yet.
STAND_INS = 2

# For derivatives.py

#: The prior scatter, between spectra, of a log amplitude and of the blur: what airmass, moonlight
#: and seeing do in a season.
USUAL_SCATTER = 0.3
#: The same for the log of a binary's light ratio. Clear eclipses overrule it. At 0.3, blended stars
#: trade light for shift, and 4 more of 400 trials have errors that are too small.
LIGHT_SCATTER = 0.05

# For fisher_scoring.py

#: A spectrum loses weight if its misfit is this many times the median, as in an eclipse. With
#: fewer spectra than this there is no telling which one is odd.
ODD_MISFIT, FEWEST_TO_OUTVOTE = 1.3, 4

# For twins.py

#: Stars are twins if their lines are this alike, and the second has this share of the first's
#: power. Simulations in a wrong order had 0.81, with broad lines, and 0.42 at the least.
TWINS_ALIKE, AS_STRONG = 0.75, 0.3
#: Twins must differ by this share of their mean, as at a light ratio of 0.96. Errors of the
#: continuum make identical ones differ by up to 0.015 at S/N 80, and 0.008 at 300.
LEAST_DIFFERENCE = 0.02

# For separation.py

#: Stars whose lines are less alike than this are taken as twins only if that fits better. Real
#: pairs of two types reach 0.81, and so do broad-lined twins in a wrong order.
SURELY_TWINS = 0.9
