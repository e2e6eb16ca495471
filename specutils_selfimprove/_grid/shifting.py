"""Moving whole rows, each by its own shift.

These make a few large calls and no loop over the rows, so that threads do not wait for each other.
"""

import numpy as np

from .._utils.arrays import FloatArray, IndexArray
from .interpolation import PHASES, REACH, kernels_of

#: A convolution is a product of matrices over blocks of this many pixels, which hold one kernel.
_BLOCK = 16
#: With more blocks in one product, BLAS would start its own threads, which compete with ours.
_MAX_BLOCKS = 512
#: Which tap of the kernel takes each pixel of two blocks to each pixel of the first, or else none.
_TAPS = np.arange(2 * _BLOCK)[:, None] - np.arange(_BLOCK)
_TAPS[(_TAPS < 0) | (_TAPS >= 2 * REACH)] = -1


def _taken_from(rows: FloatArray, first: IndexArray, size: int) -> FloatArray:
    """Return ``size`` pixels of each row from its own first one on, with zeros beyond its ends."""
    count, length = rows.shape
    first = np.minimum(np.maximum(first, -size), length)
    if count == 1:
        taken, start = np.zeros((1, size), rows.dtype), int(first[0])
        inside = rows[:, max(start, 0) : max(start + size, 0)]
        taken[:, max(-start, 0) :][:, : inside.shape[1]] = inside
        return taken
    before, after = max(-first.min(), 0), max(first.max() + size - length, 0)
    padded = np.empty((count, before + length + after), rows.dtype)
    padded[:, :before] = padded[:, before + length :] = 0
    padded[:, before : before + length] = rows
    # sliding_window_view would take as long to check its arguments as this takes to copy.
    windows = np.ndarray(
        (padded.size - size + 1, size), rows.dtype, padded, 0, 2 * (rows.itemsize,)
    )
    return windows[np.arange(count) * padded.shape[1] + first + before]


def roll_rows(rows: FloatArray, shifts: FloatArray) -> FloatArray:
    """Move each row by its shift rounded to whole pixels: for weights, which must not ring.

    ``rows`` has shape (n, m), and ``shifts`` (n,).
    """
    return _taken_from(rows, -np.rint(shifts).astype(int), rows.shape[1])


def shift_rows(rows: FloatArray, shifts: FloatArray) -> FloatArray:
    """Move each row toward higher pixels by its shift, with zeros coming in at the ends.

    ``rows`` has shape (n, m), and ``shifts`` (n,), in pixels.
    """
    (count, length), whole = rows.shape, np.floor(-shifts).astype(int)
    kernels = np.zeros((count, 2 * REACH + 1), rows.dtype)
    kernels[:, :-1] = kernels_of(0, rows.dtype)[np.rint((-shifts - whole) * PHASES).astype(int)]
    matrices = kernels.take(_TAPS, axis=1)[:, None]
    groups = -(-length // (_BLOCK * _MAX_BLOCKS))
    size = -(-length // (_BLOCK * groups)) * _BLOCK * groups
    source = _taken_from(rows, whole + 1 - REACH, size + _BLOCK)
    own, following = (
        source[:, n : n + size].reshape(count, groups, -1, _BLOCK) for n in (0, _BLOCK)
    )
    moved = own @ matrices[..., :_BLOCK, :]
    moved += following @ matrices[..., _BLOCK:, :]
    return moved.reshape(count, size)[:, :length]


def whole_lags(limit: float) -> int:
    """Return how many lags to either side a search of ``limit`` pixels takes."""
    return max(int(np.ceil(limit)), 2)
