"""The grid in period, eccentricity and time of periastron, on which the rest is linear.

The dates are binned in phase once for each period. All the shapes of curve are then fitted at
once, by products of matrices.
"""

from functools import cache

import numpy as np

from .._utils.arrays import FloatArray, ratio
from .kepler import basis

#: Each eccentricity, and how many times of periastron it needs for its sharper turn.
_SHAPES = ((0.0, 1), (0.25, 8), (0.45, 12), (0.6, 20), (0.72, 32), (0.83, 48))
_PHASE_BINS = 128
#: Frequencies in one peak of a sine's periodogram. An eccentric orbit's peak is a fifth as wide.
SAMPLES_PER_PEAK = 12
_FREQUENCIES_AT_ONCE = 1024
#: Added to the normal equations, for dates that fall in few bins.
_RIDGE = 1e-5


@cache
def _curves() -> tuple[FloatArray, FloatArray]:
    """Return each shape's (e, phase of periastron), and its curves of shape (2, bins, shapes)."""
    shapes = np.array([(e, k / count) for e, count in _SHAPES for k in range(count)])
    phase = (np.arange(_PHASE_BINS)[:, None] + 0.5) / _PHASE_BINS
    return shapes, basis(2 * np.pi * (phase - shapes[:, 1]), shapes[:, 0]).astype(np.float32)


def _binned(bins: FloatArray, values: FloatArray) -> FloatArray:
    sums = np.bincount(bins.ravel(), np.tile(values, len(bins)), len(bins) * _PHASE_BINS)
    return sums.reshape(-1, _PHASE_BINS).astype(np.float32)


def _explained(
    bins: FloatArray, values: FloatArray, weight: FloatArray, squared: bool
) -> FloatArray:
    """Return the fall in χ² at each frequency and shape, by Gram-Schmidt on the binned sums."""
    x, y = _curves()[1]
    curves = [x * x, x * y, y * y] if squared else [np.ones_like(x), x, y]
    total = weight.sum()
    held, pulled = _binned(bins, weight / total), _binned(bins, weight * values / total)
    gram = [[held @ (a * b) for b in curves[: row + 1]] for row, a in enumerate(curves)]
    side, explained = [pulled @ curve for curve in curves], np.float32(0)
    for pivot in range(3):
        inverse = 1 / (np.abs(gram[pivot][pivot]) + _RIDGE)
        explained = explained + side[pivot] ** 2 * inverse
        for row in range(pivot + 1, 3):
            factor = gram[row][pivot] * inverse
            side[row] -= factor * side[pivot]
            for column in range(pivot + 1, row + 1):
                gram[row][column] -= factor * gram[column][pivot]
    return explained * total


def scan(
    time: FloatArray,
    values: FloatArray,
    weight: FloatArray,
    frequency: FloatArray,
    count: int,
    unsigned: bool = False,
) -> FloatArray:
    """Return the frequency, eccentricity and phase of periastron of the best ``count`` peaks.

    ``values`` and ``weight`` have shape (series, n). If ``unsigned``, the values' signs are
    unknown, and their squares are fitted by the square of a velocity curve.
    """
    if unsigned:
        weight = ratio(weight, values**2 + np.mean(values**2))
        values = values**2
    else:
        values = values - ratio((weight * values).sum(axis=1), weight.sum(axis=1))[:, None]
    best, shape = np.empty(frequency.size), np.empty(frequency.size, int)
    for start in range(0, frequency.size, _FREQUENCIES_AT_ONCE):
        part = slice(start, start + _FREQUENCIES_AT_ONCE)
        bins = np.floor(np.outer(frequency[part] * _PHASE_BINS, time)).astype(int) % _PHASE_BINS
        bins += _PHASE_BINS * np.arange(len(bins))[:, None]
        explained = np.sum([_explained(bins, *own, unsigned) for own in zip(values, weight)], 0)
        best[part], shape[part] = explained.max(axis=1), explained.argmax(axis=1)
    if frequency.size == 1:
        chosen = np.argsort(-explained[0])[: count // 4]
        return np.column_stack([frequency[0 * chosen], _curves()[0][chosen]])
    padded = np.pad(best, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((best >= padded[:-2]) & (best > padded[2:]))
    # Short periods are so many that they would fill the list by chance.
    octave = np.log2(frequency[peaks] / frequency[0]).astype(int)
    leaders = [peaks[octave == k][np.argmax(best[peaks[octave == k]])] for k in np.unique(octave)]
    peaks = np.union1d(peaks[np.argsort(-best[peaks])[:count]], leaders)
    return np.column_stack([frequency[peaks], _curves()[0][shape[peaks]]])
