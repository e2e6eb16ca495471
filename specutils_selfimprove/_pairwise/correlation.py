"""Cross-correlation of many pairs at once, in pixel space or in Fourier space."""

import numpy as np
from scipy import fft

from .._utils.arrays import FloatArray

#: Up to this many lags, a matrix product for each is faster than a transform for each pair.
_MAX_LAGS_IN_PIXEL_SPACE = 150


def central_lags(circular: FloatArray, max_lag: int) -> FloatArray:
    """Return lags ``-max_lag`` to ``max_lag`` of a circular correlation that starts at zero."""
    return circular.take(np.arange(-max_lag, max_lag + 1), axis=-1, mode="wrap")


def correlate_pairs(
    first: FloatArray, second: FloatArray | None, max_lag: int, space: str | None = None
) -> FloatArray:
    """Correlate every row of ``first`` with every row of ``second``, circularly.

    Parameters
    ----------
    first, second : ndarray
        Rows of one length. With ``second=None`` the rows of ``first`` are correlated with each
        other, in half the time.
    max_lag : int
        The largest lag.
    space : {"pixel", "fourier"}, optional
        Where to work. The results are equal, so by default the faster is chosen.

    Returns
    -------
    ndarray
        ``C[i, j, max_lag + lag] = Σ_x first[i, x] second[j, x + lag]``.
    """
    mirrored = second is None
    second = first if second is None else second
    length = first.shape[1]
    result = np.empty((2 * max_lag + 1, len(first), len(second)), first.dtype)
    if space == "pixel" or (space is None and len(result) <= _MAX_LAGS_IN_PIXEL_SPACE):
        wrapped = np.pad(second, ((0, 0), (max_lag, max_lag)), mode="wrap")
        for index in range(max_lag if mirrored else 0, len(result)):
            np.matmul(first, wrapped[:, index : index + length].T, out=result[index])
            if mirrored and index > max_lag:
                result[-1 - index] = result[index].T
    else:
        left = fft.rfft(first, workers=-1)
        right = left if mirrored else fft.rfft(second, workers=-1)
        for row, modes in enumerate(left.conj()):
            start = row if mirrored else 0
            lags = central_lags(fft.irfft(modes * right[start:], length, workers=-1), max_lag).T
            result[:, row, start:] = lags
            if mirrored:
                result[::-1, start:, row] = lags
    return np.moveaxis(result, 0, -1)
