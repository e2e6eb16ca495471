"""The thresholds for adding a component to a model, and for identifying twins."""


# For selection.py

#: The penalty in ln L for one more component. Noise beside a moving star exceeds it in about 1% of
#: cases.
MIN_EVIDENCE = 15.0
#: The further penalty for each spectrum, in which the component's amplitude is free.
EVIDENCE_PER_SPECTRUM = 2.0
#: The Δln L above which a model is decisive. It is high because real noise is not Gaussian.
STRONG_EVIDENCE = 4 * MIN_EVIDENCE
#: This many spectra serve in turn as the template of a star whose spectrum is not known yet.
TRIAL_TEMPLATES = 2

# For derivatives.py

#: The prior scatter of a log amplitude and of the blur between spectra, as airmass, moonlight and
#: seeing cause in a season.
AMPLITUDE_SCATTER = 0.3
#: The prior scatter of the log of a binary's light ratio. Clear eclipses overrule it. A wider prior
#: lets blended stars trade light for shift, and makes the errors too small.
LIGHT_SCATTER = 0.05

# For fisher_scoring.py

#: A spectrum loses weight if its misfit exceeds this multiple of the median, as in an eclipse.
MAX_RELATIVE_MISFIT = 1.3
#: With fewer spectra than this, the discrepant one cannot be identified.
MIN_SPECTRA_TO_REWEIGHT = 4

# For twins.py

#: Two stars are fitted as twins if their lines correlate by more than this. Broad-lined twins in a
#: wrong order reach 0.8.
MIN_TWIN_LIKENESS = 0.75
#: The weaker star must also have this fraction of the stronger one's power.
MIN_TWIN_POWER = 0.3
#: Twins can be ordered only if they differ by this fraction of their mean, as at a light ratio of
#: 0.96. Errors of the continuum make identical stars differ by up to 0.015 at S/N 80.
MIN_TWIN_DIFFERENCE = 0.02

# For separation.py

#: Below this correlation of their lines, stars are taken as twins only if that fits better. Pairs
#: of different types reach 0.81.
CERTAIN_TWIN_LIKENESS = 0.9
