"""One star: each spectrum against the stack of all the others, and the errors of its shift.

`begin` makes a `State`. `start_from_pairs` and `locate_peaks` find the right peaks, `converge`
refines the shifts, and `diagnose` turns the state into a `Solution` with errors and flags.
"""

from .diagnostics import describe_at_shifts, diagnose
from .frequency_sums import HIGHEST_FREQUENCY
from .iteration import (
    apply_fixed_weight,
    choose_representatives,
    converge,
    first_step,
    locate_peaks,
    recentre,
    refine,
    search_peaks,
    start_from_guess,
    start_from_pairs,
)
from .overlap import find_unlinked
from .pair_offsets import correlation_curve, joint_pairs, monte_carlo_error
from .peak_search import Peaks, first_filter, weighted_rows
from .screening import NOISY_PIXEL_WEIGHT, PIXELS_FOR_MEDIAN, typical
from .solution import (
    Solution,
    flag_stationary,
    for_flag,
    named_stretches,
    pixel_information,
    quantile_spread,
    stack_skewness,
)
from .stack import Stack, mean_of_others
from .state import State, begin
from .thresholds import LINE_TOLERANCE, OUTLIER_SIGMA
from .wavelength_bands import MAX_REWEIGHTED_FACTOR, weigh_bands

__all__ = [
    "HIGHEST_FREQUENCY",
    "LINE_TOLERANCE",
    "MAX_REWEIGHTED_FACTOR",
    "NOISY_PIXEL_WEIGHT",
    "OUTLIER_SIGMA",
    "PIXELS_FOR_MEDIAN",
    "Peaks",
    "Solution",
    "Stack",
    "State",
    "apply_fixed_weight",
    "begin",
    "choose_representatives",
    "converge",
    "correlation_curve",
    "describe_at_shifts",
    "diagnose",
    "find_unlinked",
    "first_filter",
    "first_step",
    "flag_stationary",
    "for_flag",
    "joint_pairs",
    "locate_peaks",
    "mean_of_others",
    "monte_carlo_error",
    "named_stretches",
    "pixel_information",
    "quantile_spread",
    "recentre",
    "refine",
    "search_peaks",
    "stack_skewness",
    "start_from_guess",
    "start_from_pairs",
    "typical",
    "weigh_bands",
    "weighted_rows",
]
