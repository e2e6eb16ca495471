"""The test that a star does not follow the Earth.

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
from .thresholds import CHANCE_PULL, LINE_LIKE, LOCKED, PULL, STRAYING


def pull_of_telescope(solution: Solution, observer: Observer) -> float:
    """Return f, or zero if the shifts do not significantly go with the corrections."""
    rows = solution.measured
    if observer.applied is None or rows.sum() < 2:
        return 0.0
    weight = solution.error[rows] ** -2.0
    x, y = (
        (shift[rows] - np.average(shift[rows], weights=weight)) * np.sqrt(weight)
        for shift in (observer.applied - observer.rest, solution.placement.shift - observer.rest)
    )
    slope, reach, freedom = float(ratio(x @ y, x @ x)), np.linalg.norm(x), rows.sum() - 2
    if slope * reach < SIGNIFICANT or not PULL[0] < slope < PULL[1]:
        return 0.0
    scatter = np.linalg.norm(y - slope * x) / np.sqrt(max(freedom, 1))
    chance = stdtr(freedom, -ratio(slope * reach, scatter, np.inf)) if freedom else 1
    return slope if chance < CHANCE_PULL or np.linalg.norm(y - x) < STRAYING * reach else 0.0


def follow_detector(solution: Solution, observer: Observer) -> Observer:
    """Take the detector's frame for the telescope's, if a pattern with no lines moves with it.

    The two differ by the drift of the wavelength solution. Lines that move with the pixels are a
    star's, whose wavelengths were shifted on purpose.
    """
    if observer.detector is None or not np.isfinite(observer.detector).all():
        return observer
    on_detector = observer._replace(applied=observer.detector)
    shifts = solution.placement.shift - [observer.detector, observer.telescope]
    if (
        (pull := pull_of_telescope(solution, on_detector)) > LOCKED
        and np.less(*np.std(shifts[:, solution.measured], axis=1))
        and abs(stack_skewness(solution.stack, solution.fit)) < LINE_LIKE
    ):
        test = "Fraction of the pixels' own motion that the velocities follow"
        record(test, pull, LOCKED, "a pattern on the detector is sought")
        return on_detector
    return observer
