"""Stretches in which one exposure has lost its flux and its errors alike.

A failed flux calibration does that. By its small errors, the stretch would outvote the others.
"""

import numpy as np

from ..._grid import block_sums
from ..._utils.arrays import (
    BoolArray,
    FloatArray,
    column_medians,
    neighbourhood_max,
    quantiles,
    ratio,
)

#: A stretch is dead where an exposure has under this share of its usual flux against the others,
#: and over the second figure times its usual share of the weight. A blaze or a cloud lowers the
#: flux as far, but then the weight does not rise as its square.
_DEAD_BELOW, _OUTVOTES = 0.3, 8.0
#: In pixels: the bins in which that is judged.
_BIN = 16


def find_dead_stretches(flux: FloatArray, weight: FloatArray) -> BoolArray:
    """Return a mask of shape (exposures, pixels), given aligned flux and inverse variances."""
    count = block_sums(np.sign(weight), _BIN)
    covered = (count > 0) & (np.count_nonzero(count, axis=0) > 1)
    changes = []
    for values in (flux * (weight > 0), weight):
        binned = ratio(block_sums(values, _BIN), count)
        # Of two exposures, the usual is the one with the more flux and the less weight.
        usual = column_medians(binned, covered) if len(flux) > 2 else binned[::-1]
        relative = ratio(binned, usual, 1)
        changes.append(ratio(relative, quantiles(relative, covered, 0.5)[0][:, None], 1))
    dead = covered & (np.abs(changes[0]) < _DEAD_BELOW) & (changes[1] > _OUTVOTES)
    return np.repeat(neighbourhood_max(dead, 1), _BIN, axis=1)[:, : flux.shape[1]]
