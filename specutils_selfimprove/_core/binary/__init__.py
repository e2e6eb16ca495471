"""A second star: finding it, its spectrum and the mass ratio.

`find_companion` weighs the evidence, and `measure_two_stars` fits both stars to the whole sample.
"""

from .mass_ratio import fit_mass_ratio
from .measurement import allow_for_companion, find_companion, measure_two_stars
from .spectra import separate_spectra
from .thresholds import FEWEST_SPECTRA

__all__ = [
    "FEWEST_SPECTRA",
    "allow_for_companion",
    "find_companion",
    "fit_mass_ratio",
    "measure_two_stars",
    "separate_spectra",
]
