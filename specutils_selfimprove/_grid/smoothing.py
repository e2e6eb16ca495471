"""Smooth curves through spectra, made on coarse bins so that their cost ignores their width.

The noise of a flux f is estimated as σ = (1.4826 / √6) median |2 f[i] - f[i-2] - f[i+2]|.

References
----------
Stoehr, F., et al. 2008, ASP Conference Series, 394, 505
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import correlate1d

from .._utils.arrays import (
    BoolArray,
    FloatArray,
    count_in_rows,
    quantiles,
    ratio,
)

_NOISE_BLOCK = 128
#: Turns the median of |2 f[i] - f[i-2] - f[i+2]| into a standard deviation (Stoehr et al. 2008).
_MEDIAN_TO_SIGMA = 1.482602 / np.sqrt(6)


def in_blocks(rows: FloatArray, size: int) -> FloatArray:
    """Split the last axis into blocks, padding it with zeros to a whole number of them."""
    if extra := -rows.shape[-1] % size:
        rows = np.concatenate([rows, np.zeros((*rows.shape[:-1], extra), rows.dtype)], axis=-1)
    return rows.reshape(*rows.shape[:-1], -1, size)


def block_sums(rows: FloatArray, size: int) -> FloatArray:
    """Sum the last axis in blocks, the last of which may be short."""
    whole = rows.shape[-1] // size * size
    sums = np.einsum("...i->...", rows[..., :whole].reshape(*rows.shape[:-1], whole // size, size))
    if whole == rows.shape[-1]:
        return sums
    return np.concatenate([sums, np.einsum("...i->...", rows[..., whole:])[..., None]], axis=-1)


def from_blocks(values: FloatArray, size: int, length: int) -> FloatArray:
    """Interpolate linearly from the centres of blocks back to ``length`` pixels.

    ``values`` has shape (..., blocks).
    """
    ends = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    lines = np.stack([ends[..., :-1], np.diff(ends)], axis=-1)
    powers = np.stack([np.ones(size), (np.arange(size) + 0.5) / size])
    pixels = lines @ powers.astype(values.dtype)
    return pixels.reshape(*values.shape[:-1], -1)[..., size // 2 : size // 2 + length]


def block_quantiles(
    rows: FloatArray, good: BoolArray, size: int, fractions: ArrayLike
) -> FloatArray:
    """Return quantiles of the good pixels in each block, bridging blocks that have too few.

    ``rows`` and ``good`` have shape (..., m), and the result (fractions, ..., blocks).
    """
    valid = in_blocks(good, size)
    found = quantiles(in_blocks(rows, size), valid, fractions)
    count = count_in_rows(valid)
    enough = count >= np.maximum(count.max(axis=-1, keepdims=True) // 4, 1)
    if enough.all():
        return found
    # Each block without enough pixels takes the mean of the nearest blocks that have them.
    index, last = np.arange(enough.shape[-1]), enough.shape[-1] - 1
    before = np.maximum.accumulate(np.where(enough, index, -1), axis=-1)
    after = np.minimum.accumulate(np.where(enough, index, last + 1)[..., ::-1], axis=-1)[..., ::-1]
    sides = np.where(before < 0, after, before), np.where(after > last, before, after)
    left, right = (np.take_along_axis(found, side.clip(0, last)[None], axis=-1) for side in sides)
    return np.nan_to_num((left + right) / 2)


def smooth_median(values: FloatArray, good: BoolArray) -> FloatArray:
    """Return a curve through the medians of wide blocks, which no one pixel can move.

    Both arrays and the result have shape (..., m).
    """
    medians = block_quantiles(values, good, _NOISE_BLOCK, 0.5)[0]
    return from_blocks(medians, _NOISE_BLOCK, values.shape[-1])


def estimate_variance(rows: FloatArray, good: BoolArray) -> FloatArray:
    """Estimate the noise variance along each row from the scatter between nearby pixels.

    Both arrays and the result have shape (..., m).
    """
    curvature, usable = np.zeros_like(rows), np.zeros_like(good)
    inner = np.add(rows[..., 2:-2], rows[..., 2:-2], out=curvature[..., 2:-2])
    inner -= rows[..., :-4]
    inner -= rows[..., 4:]
    np.abs(inner, out=inner)
    usable[..., 2:-2] = good[..., 2:-2] & good[..., :-4] & good[..., 4:]
    sigma = block_quantiles(curvature, usable, _NOISE_BLOCK, 0.5)[0] * np.float32(_MEDIAN_TO_SIGMA)
    sigma = correlate1d(sigma, [0.25, 0.5, 0.25], mode="nearest")
    return from_blocks(sigma, _NOISE_BLOCK, rows.shape[-1]) ** 2


def running_sum(values: FloatArray, half_width: int) -> FloatArray:
    """Sum a 1-D array over the ``2 * half_width + 1`` pixels around each."""
    total = np.cumsum(np.pad(values, (half_width + 1, half_width)), dtype=float)
    return total[2 * half_width + 1 :] - total[: -2 * half_width - 1]


class LocalLine:
    """Fits a weighted straight line around every pixel, under a Gaussian window.

    Unlike a plain weighted mean, this follows a slope to the very end of the data.

    Parameters
    ----------
    weight : ndarray
        The weight of each pixel of each row.
    width : float
        The standard deviation of the window, in pixels.
    """

    def __init__(self, weight: FloatArray, width: float) -> None:
        self._weight = weight
        self._bin = 2 * max(round(width / 5), 1)
        reach = int(np.ceil(4 * width / self._bin))
        self._offset = np.arange(-reach, reach + 1) * self._bin / width
        binned = block_sums(weight, self._bin).astype(float)
        self._total = self._moment(binned, 0)
        self._centre = ratio(self._moment(binned, 1), self._total)
        # The constant damps the slope where the data are too few to define one.
        self._spread = ratio(self._moment(binned, 2), self._total) - self._centre**2 + 0.01

    def _moment(self, binned: FloatArray, order: int) -> FloatArray:
        kernel = self._offset**order * np.exp(-(self._offset**2) / 2)
        return correlate1d(binned, kernel, mode="constant")

    def __call__(self, rows: FloatArray, *, positive: bool = False) -> FloatArray:
        """Return the fitted curve, kept well above zero if the rows are ``positive``."""
        binned = block_sums(rows * self._weight, self._bin).astype(float)
        mean = ratio(self._moment(binned, 0), self._total)
        slope = (ratio(self._moment(binned, 1), self._total) - self._centre * mean) / self._spread
        curve = mean - slope * self._centre
        if positive:
            curve = np.maximum(curve, 0.3 * mean)
        return from_blocks(curve.astype(rows.dtype), self._bin, rows.shape[-1])
