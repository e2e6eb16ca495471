"""Tellurics, sky, a nebula and the detector: finding them, and telling them from the star.

`fit_initial_star` masks them where one star's fit has followed them. `fit_one_star_models` fits
them as components, and `measure_one_star` checks the best such model against the initial fit.
"""

from .checks import check_result, distance_from, is_another_peak, is_steady, widen_errors
from .initial_fit import InitialFit, absorbing_bands, fit_initial_star
from .measurement import measure_one_star
from .removal import Removal, fit_stationary
from .search import (
    add_line_change,
    add_other_frames,
    add_stationary,
    fit_one_star_models,
    is_constant,
    list_frames,
    stationary_evidence,
)
from .telescope import berv_slope, follow_detector
from .thresholds import MIN_LOCKED_SLOPE

__all__ = [
    "MIN_LOCKED_SLOPE",
    "InitialFit",
    "Removal",
    "absorbing_bands",
    "add_line_change",
    "add_other_frames",
    "add_stationary",
    "berv_slope",
    "check_result",
    "distance_from",
    "fit_initial_star",
    "fit_one_star_models",
    "fit_stationary",
    "follow_detector",
    "is_another_peak",
    "is_constant",
    "is_steady",
    "list_frames",
    "measure_one_star",
    "stationary_evidence",
    "widen_errors",
]
