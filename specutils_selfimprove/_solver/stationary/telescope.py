"""The test of whether the velocities follow the barycentric correction (BERV).

With y the shifts at the barycentre, and x those that something at rest at the telescope has there,

    y_i = f x_i + constant

is fitted by weighted least squares. A star has f = 0, and the atmosphere or the detector f = 1.
"""

import numpy as np
from scipy.special import stdtr

from ..._grid import Observer
from ..._utils.arrays import ratio
from ..._utils.findings import record
from ..alignment import Solution, stack_skewness
from ..levels import SIGNIFICANT
from .thresholds import (
    BERV_FALSE_ALARM,
    BERV_SLOPE_RANGE,
    MAX_RESIDUAL_FROM_BERV,
    MIN_LINE_SKEWNESS,
    MIN_LOCKED_SLOPE,
)


def berv_slope(solution: Solution, observer: Observer) -> float:
    """Return the slope f, or zero if the shifts do not correlate significantly with the BERV."""
    rows = solution.measured
    if observer.applied is None or rows.sum() < 2:
        return 0.0
    weight = solution.error[rows] ** -2.0
    x, y = (
        (shift[rows] - np.average(shift[rows], weights=weight)) * np.sqrt(weight)
        for shift in (observer.applied - observer.rest, solution.placement.shift - observer.rest)
    )
    slope, reach, freedom = float(ratio(x @ y, x @ x)), np.linalg.norm(x), rows.sum() - 2
    if slope * reach < SIGNIFICANT or not BERV_SLOPE_RANGE[0] < slope < BERV_SLOPE_RANGE[1]:
        return 0.0
    scatter = np.linalg.norm(y - slope * x) / np.sqrt(max(freedom, 1))
    chance = stdtr(freedom, -ratio(slope * reach, scatter, np.inf)) if freedom else 1
    return (
        slope
        if chance < BERV_FALSE_ALARM or np.linalg.norm(y - x) < MAX_RESIDUAL_FROM_BERV * reach
        else 0.0
    )


def follow_detector(solution: Solution, observer: Observer) -> Observer:
    """Use the detector's frame for the telescope's, if a pattern without lines moves with it.

    The two differ by the drift of the wavelength solution. Lines that move with the pixels are a
    star's, whose wavelengths were shifted on purpose.
    """
    if observer.detector is None or not np.isfinite(observer.detector).all():
        return observer
    on_detector = observer._replace(applied=observer.detector)
    shifts = solution.placement.shift - [observer.detector, observer.telescope]
    if (
        (pull := berv_slope(solution, on_detector)) > MIN_LOCKED_SLOPE
        and np.less(*np.std(shifts[:, solution.measured], axis=1))
        and abs(stack_skewness(solution.stack, solution.fit)) < MIN_LINE_SKEWNESS
    ):
        test = "Fraction of the pixels' own motion that the velocities follow"
        record(test, pull, MIN_LOCKED_SLOPE, "a pattern on the detector is sought")
        return on_detector
    return observer
