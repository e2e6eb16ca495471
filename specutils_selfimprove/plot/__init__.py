"""Plots of the results. These need matplotlib, from the ``plot`` extra."""

from ._binaries import binary
from ._matches import exposure, zero_point
from ._orbits import orbit
from ._series import best_period, folded, indicators, periodogram, time_series
from ._stacks import alignment
from ._velocities import correlation, matrices, velocities, weights

__all__ = [
    "alignment",
    "best_period",
    "binary",
    "correlation",
    "exposure",
    "folded",
    "indicators",
    "matrices",
    "orbit",
    "periodogram",
    "time_series",
    "velocities",
    "weights",
    "zero_point",
]
