"""Stretches in which one exposure has lost its flux and its errors alike.

A failed flux calibration does that. With its small errors, the stretch would dominate the mean.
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

#: A stretch is dead if an exposure has less than this fraction of its usual flux relative to the
#: others.
_MAX_FLUX_FRACTION = 0.3
#: Its weight must also exceed this multiple of the usual. A blaze or a cloud lowers the flux too,
#: but does not raise the weight like this.
_MIN_WEIGHT_EXCESS = 8.0
#: In pixels: the bins in which that is judged.
_BIN = 16


def find_dead_stretches(flux: FloatArray, weight: FloatArray) -> BoolArray:
    """Return a mask of shape (exposures, pixels), given aligned flux and inverse variances."""
    count = block_sums(np.sign(weight), _BIN)
    covered = (count > 0) & (np.count_nonzero(count, axis=0) > 1)
    changes = []
    for values in (flux * (weight > 0), weight):
        binned = ratio(block_sums(values, _BIN), count)
        # With two exposures, the reference is the one with more flux and less weight.
        usual = column_medians(binned, covered) if len(flux) > 2 else binned[::-1]
        relative = ratio(binned, usual, 1)
        changes.append(ratio(relative, quantiles(relative, covered, 0.5)[0][:, None], 1))
    dead = covered & (np.abs(changes[0]) < _MAX_FLUX_FRACTION) & (changes[1] > _MIN_WEIGHT_EXCESS)
    return np.repeat(neighbourhood_max(dead, 1), _BIN, axis=1)[:, : flux.shape[1]]
