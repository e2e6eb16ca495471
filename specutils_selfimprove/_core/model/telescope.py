"""The test that a star does not follow the Earth.

With y the shifts at the barycentre, and x those that something at rest at the telescope has there,

    y_i = f x_i + constant

is fitted by weighted least squares. A star has f = 0, and the atmosphere or the detector f = 1.
"""

import numpy as np
from scipy.special import stdtr

from ..arrays import ratio
from .foreground import Earth
from .solution import Solution

#: In σ: the part of the shifts that goes with the Earth must exceed their errors by this much.
_SIGNIFICANT = 3.0
#: Shifts stay with the telescope if they stray from it by less than this share of its motion.
#: Of 68 simulated runs that had locked on it, 58 did.
_STRAYING = 0.35
#: A pull has f in this range. A smaller slope is what a star's own slow drift gives within a
#: season: 0.002 for α Cen B.
_PULL = 0.1, 1.5
#: The chance that a star's own motion passes for such a pull.
_FALSE_ALARM = 0.005
#: Above this f, the shifts are more the telescope's than the star's. Within one night a planet's
#: host can have less by chance: HD 189733 has 0.33, on any of its lines.
LOCKED = 0.5


def pull_of_telescope(solution: Solution, earth: Earth) -> float:
    """Return f, or zero if the shifts do not significantly go with the corrections."""
    rows = solution.measured
    if earth.shift is None or rows.sum() < 2:
        return 0.0
    weight = solution.error[rows] ** -2.0
    x, y = (
        (shift[rows] - np.average(shift[rows], weights=weight)) * np.sqrt(weight)
        for shift in (earth.shift - earth.rest, solution.placement.shift - earth.rest)
    )
    slope, reach, freedom = float(ratio(x @ y, x @ x)), np.linalg.norm(x), rows.sum() - 2
    if slope * reach < _SIGNIFICANT or not _PULL[0] < slope < _PULL[1]:
        return 0.0
    scatter = np.linalg.norm(y - slope * x) / np.sqrt(max(freedom, 1))
    chance = stdtr(freedom, -ratio(slope * reach, scatter, np.inf)) if freedom else 1
    return slope if chance < _FALSE_ALARM or np.linalg.norm(y - x) < _STRAYING * reach else 0.0
