"""Moving whole rows, each by its own shift.

These make a few large calls and no loop over the rows, so that threads do not wait for each other.
"""

import numpy as np

from .._utils.arrays import FloatArray, IndexArray
from .interpolation import PHASES, REACH, kernels_of

#: A convolution is a product of matrices over blocks of this many pixels, which hold one kernel.
_BLOCK = 16
#: With more blocks in one product, BLAS would start its own threads, which compete with ours.
_MAX_BLOCKS = 256
#: Which tap of the kernel takes each pixel of two blocks to each pixel of the first block.
_TAPS = np.arange(2 * _BLOCK)[:, None] - np.arange(_BLOCK)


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


def correlate_rows(rows: FloatArray, kernels: FloatArray, first: IndexArray) -> FloatArray:
    """Return Σ_t kernels[i, t] rows[i, x + first[i] + t], with zeros beyond the ends of the rows.

    ``rows`` has shape (n, m), and ``first`` (n,). ``kernels`` has n rows or one, of at most 17
    taps. This is twice as fast as `numpy.correlate`.
    """
    (count, length), taps = rows.shape, kernels.shape[1]
    padded = np.zeros((len(kernels), 2 * _BLOCK), rows.dtype)
    padded[:, :taps] = kernels
    reach = _BLOCK + taps - 1
    matrices = padded.take(_TAPS[:reach], axis=1)[:, None]
    groups = -(-length // (2 * _BLOCK * _MAX_BLOCKS))
    pairs = -(-length // (2 * _BLOCK * groups))
    result = np.empty((count, groups, pairs, 2, _BLOCK), rows.dtype)
    size = result[0].size
    source = _taken_from(rows, first, size + _BLOCK)
    # BLAS needs windows that do not overlap, so the even and the odd blocks are done in turn.
    for odd in (0, 1):
        windows = source[:, odd * _BLOCK :][:, :size].reshape(count, groups, pairs, -1)
        np.matmul(windows[..., :reach], matrices, out=result[..., odd, :])
    return result.reshape(count, size)[:, :length]


def shift_rows(rows: FloatArray, shifts: FloatArray) -> FloatArray:
    """Move each row toward higher pixels by its shift, with zeros coming in at the ends.

    ``rows`` has shape (n, m), and ``shifts`` (n,), in pixels.
    """
    whole = np.floor(-shifts).astype(int)
    kernels = kernels_of(0, rows.dtype)[np.rint((-shifts - whole) * PHASES).astype(int)]
    return correlate_rows(rows, kernels, whole + 1 - REACH)


def whole_lags(limit: float) -> int:
    """Return how many lags to either side a search of ``limit`` pixels takes."""
    return max(int(np.ceil(limit)), 2)
