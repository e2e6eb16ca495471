"""The offset of every pair of spectra from the peak of its CCF, with its error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._grid import block_sums
from .._utils.arrays import FloatArray, ratio
from .correlation import correlate_pairs
from .peaks import locate_peak, peak_response

_CELLS_AT_ONCE = 2**23
_ZONES = 128


class PeakModel(NamedTuple):
    """What is fitted to a correlation peak."""

    name: str
    points: int

    @property
    def lags(self) -> FloatArray:
        """The places of the points, relative to their middle."""
        return np.arange(self.points) - (self.points - 1) / 2


class Rows(NamedTuple):
    """Spectra ready to be correlated: the product of ``signal`` and ``root``."""

    signal: FloatArray
    #: The square root of each pixel's weight.
    root: FloatArray
    #: The variance of that product before any filter.
    noise: FloatArray


class Pairs(NamedTuple):
    """Matrices over all pairs, in pixels."""

    offset: FloatArray
    #: The variance that the noise of spectrum i causes against a noise-free spectrum j.
    one_sided: FloatArray
    #: The variance from the product of the two noises, which averages out over many pairs.
    two_sided: FloatArray

    @property
    def error(self) -> FloatArray:
        """The 1σ error of each offset."""
        return np.sqrt(self.one_sided + self.one_sided.T + self.two_sided)


def peak_places(
    count: int, lags: int, correlate: Callable[[slice, slice], FloatArray], model: PeakModel
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Fit every pair's peak, a block at a time. Returns places, heights and the mean shape."""
    place, height = np.zeros((2, count, count))
    shape = np.zeros(model.points)
    rows = max(_CELLS_AT_ONCE // (count * lags), 1)
    for start in range(0, count, rows):
        upper = np.arange(start, count) > np.arange(start, min(start + rows, count))[:, None]
        block = slice(start, start + rows), slice(start, None)
        found, window = locate_peak(correlate(*block)[upper], *model)
        if not shape.any():
            shape = np.isfinite(found) @ window.astype(float)
            shape = shape + shape[::-1] - 2 * shape.mean()
            shape = ratio(shape, np.linalg.norm(shape))
        place[block][upper], height[block][upper] = found, window @ shape
    return place - place.T, height + height.T, shape


def with_errors(
    rows: Rows,
    response: FloatArray | float,
    model: PeakModel,
    place: FloatArray,
    height: FloatArray,
    shape: FloatArray,
) -> Pairs:
    """Carry the noise through the filter of amplitude ``response``, the lags and the model."""
    length = rows.signal.shape[1]
    frequency = 2 * np.pi * fft.rfftfreq(length)
    kernel = np.sin(np.outer(frequency, model.lags)) @ peak_response(shape, model.name) * response
    modes = fft.rfft(rows.signal, workers=-1)
    modes *= (1j * kernel).astype(modes.dtype)
    slope = fft.irfft(modes, length, workers=-1)
    slope *= rows.root
    size = -(-length // _ZONES)
    noise = block_sums(rows.noise, size).astype(float) / size
    seen = noise @ block_sums(np.square(slope, out=slope), size).astype(float).T
    two_sided = np.mean((kernel * response) ** 2) * size * (noise @ noise.T)
    unit = ratio(1, np.where(np.isfinite(place), height, 0), np.nan) ** 2
    np.fill_diagonal(unit, 0)
    place[np.isnan(unit)] = np.nan
    return Pairs(place, np.maximum(seen - two_sided, 0.1 * seen) * unit, two_sided * unit)


def plain_pairs(signal: FloatArray, variance: FloatArray, max_lag: int, model: PeakModel) -> Pairs:
    """Correlate rows as they are, circularly, over the whole range of lags."""
    reach = max_lag + model.points // 2

    def correlate(first: slice, second: slice) -> FloatArray:
        everything = len(signal[first]) == len(signal)
        return correlate_pairs(signal[first], None if everything else signal[second], reach)

    peaks = peak_places(len(signal), 2 * reach + 1, correlate, model)
    return with_errors(Rows(signal, np.ones(1), variance), 1.0, model, *peaks)
