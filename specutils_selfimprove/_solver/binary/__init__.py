"""Double-lined binaries (SB2): finding the second star, its spectrum and the mass ratio.

`find_companion` weighs the evidence, and `measure_two_stars` fits both stars to the whole sample.
"""

from .broad_lines import broad_signal, over_continuum, share_broad_lines
from .faint import FaintCompanion, add_faint_companion, scan_faint_companion
from .mass_ratio import fit_mass_ratio
from .measurement import allow_for_companion, find_companion, measure_two_stars
from .search import has_residual_peak
from .spectra import Lines, separate_spectra
from .thresholds import MIN_BINARY_SPECTRA

__all__ = [
    "MIN_BINARY_SPECTRA",
    "FaintCompanion",
    "Lines",
    "add_faint_companion",
    "allow_for_companion",
    "broad_signal",
    "find_companion",
    "fit_mass_ratio",
    "has_residual_peak",
    "measure_two_stars",
    "over_continuum",
    "scan_faint_companion",
    "separate_spectra",
    "share_broad_lines",
]
