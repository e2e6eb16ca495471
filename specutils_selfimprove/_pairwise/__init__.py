"""The published methods, which measure each pair by itself and then reconcile the pairs."""

from .correlation import central_lags, correlate_pairs
from .improvement import closure_scatter, fold, least_squares, one_pass
from .offsets import Pairs, PeakModel, Rows, peak_places, with_errors
from .peaks import DEFAULT_POINTS, MIN_POINTS, fit_peak, locate_peak
from .published_methods import Baseline, paper_rows, self_improved, tiravel

__all__ = [
    "DEFAULT_POINTS",
    "MIN_POINTS",
    "Baseline",
    "Pairs",
    "PeakModel",
    "Rows",
    "central_lags",
    "closure_scatter",
    "correlate_pairs",
    "fit_peak",
    "fold",
    "least_squares",
    "locate_peak",
    "one_pass",
    "paper_rows",
    "peak_places",
    "self_improved",
    "tiravel",
    "with_errors",
]
