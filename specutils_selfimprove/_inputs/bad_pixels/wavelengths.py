"""Echelle orders whose wavelength solution has failed."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._utils.arrays import BoolArray, FloatArray
from ..observations import Observation

#: An order has failed if its pixel size varies this many times more than that of the other orders,
#: and than that of the same order in the other exposures.
_MAX_UNEVENNESS = 1.15
#: The same limit when there is no other exposure to compare with.
_MAX_UNEVENNESS_ALONE = 3.0
#: With fewer orders than this, none is typical.
_MIN_ORDERS = 3
#: The pixel size is measured at this many places along an order.
_PROBES = 17


def _unevenness(observation: Observation) -> FloatArray:
    """Return each order's largest pixel size divided by its smallest."""
    found = np.ones(len(observation.parts))
    for index, part in enumerate(observation.parts):
        if part.axis.size > 4 * _PROBES:
            places = np.arange(_PROBES) * (part.axis.size - 4) // (_PROBES - 1)
            near = np.asarray(part.axis[places[:, None] + np.arange(4)], float)
            # The median of three steps ignores a gap.
            steps = np.sort(np.abs(np.diff(near)))[:, 1]
            found[index] = steps.max() / steps.min() if steps.min() > 0 else 1
    return found


def find_runaway_orders(observations: Sequence[Observation]) -> dict[int, BoolArray]:
    """Return a mask of the failed orders, keyed by the index of each echelle observation."""
    alike = defaultdict(list)
    for row, observation in enumerate(observations):
        if len(observation.parts) >= _MIN_ORDERS:
            alike[len(observation.parts)].append(row)
    found: dict[int, BoolArray] = {}
    for rows in alike.values():
        uneven = np.array([_unevenness(observations[row]) for row in rows])
        uneven /= np.median(uneven, axis=1, keepdims=True)
        usual = np.quantile(uneven, 0.5, axis=0, method="lower").clip(1)
        limit = _MAX_UNEVENNESS * usual if len(rows) > 1 else _MAX_UNEVENNESS_ALONE
        found.update(zip(rows, uneven > limit))
    return found
