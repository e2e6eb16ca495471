"""Band-limited interpolation onto any grid.

    F(x) = Σ_k F_k sinc((x - k) / s) K((x - k) / s),

where K is a Kaiser window, and s ≥ 1 is the ratio of the two grids' pixels, so nothing aliases.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from .._utils.arrays import BoolArray, FloatArray, IndexArray, row_dot

#: Half the length of the kernel, in pixels of the coarser of the two grids.
REACH = 5
#: The taper of the sinc kernel, which minimises the error on lines with two pixels per FWHM.
_KAISER_BETA = 7.0
#: The kernel is tabulated this many times in a pixel, which rounds a shift by 1e-4 pixels.
PHASES = 4096
#: The kernel's width follows the ratio of the two grids in this many steps per factor of two.
_STRETCHES_PER_OCTAVE = 8
#: That ratio is averaged over this many pixels.
_STRETCH_BLOCK = 256
#: The number of kernel coefficients that are handled at once, chosen to fit the processor's cache.
_COEFFICIENTS_AT_ONCE = 2**16
#: An output pixel is masked if more than this fraction of its kernel's power falls on bad pixels.
_TOLERATED_BAD_POWER = 0.06


class Segment(NamedTuple):
    """One order, arm or chip on its own pixels. Every value is finite, at bad pixels too."""

    coordinate: FloatArray
    flux: FloatArray
    variance: FloatArray
    good: BoolArray
    noise_estimated: bool


class Resampled(NamedTuple):
    """A segment on the part of a grid that it covers."""

    start: int
    flux: FloatArray
    #: The variance of each pixel, which interpolation lowers by correlating neighbours.
    variance: FloatArray
    #: The variance of white noise that would allow the same precision: the basis for weights.
    white_variance: FloatArray
    good: BoolArray
    #: The covariance of each pixel with the next. Zero unless asked for.
    covariance: FloatArray

    @property
    def window(self) -> slice:
        """The pixels of the grid that are covered."""
        return slice(self.start, self.start + self.flux.size)


@lru_cache(maxsize=64)
def kernels_of(level: int, dtype: np.dtype) -> FloatArray:
    """Tabulate the kernel by sub-pixel phase, widened by ``level`` steps against aliasing."""
    stretch = 2 ** (level / _STRETCHES_PER_OCTAVE)
    reach = int(np.ceil(REACH * stretch))
    phases = np.linspace(0, 1, max(int(PHASES / stretch), 2) + 1)
    distance = (np.arange(1 - reach, reach + 1) - phases[:, None]) / stretch
    inside = np.clip(1 - (distance / REACH) ** 2, 0, None)
    table = np.sinc(distance) * i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return (table / table.sum(axis=1, keepdims=True)).astype(dtype)


@lru_cache(maxsize=64)
def _kernel_power(level: int, dtype: np.dtype) -> FloatArray:
    return row_dot(kernels_of(level, dtype), kernels_of(level, dtype))


def _blocks(density: FloatArray) -> Iterator[tuple[int, int, int]]:
    """Cut the output into ``(start, stop, level)`` blocks that share one kernel width."""
    starts = np.arange(0, density.size, _STRETCH_BLOCK)
    mean = np.add.reduceat(density, starts) / np.diff(starts, append=density.size)
    levels = np.rint(_STRETCHES_PER_OCTAVE * np.log2(np.maximum(mean, 1))).astype(int)
    changes = np.flatnonzero(np.diff(levels, prepend=-1))
    for first, last, level in zip(
        starts[changes], [*starts[changes[1:]], density.size], levels[changes]
    ):
        length = max(int(_COEFFICIENTS_AT_ONCE / 2 ** (level / _STRETCHES_PER_OCTAVE + 3)), 2)
        for start in range(first, last, length):
            yield start, min(start + length, last), int(level)


def _neighbour_covariance(
    weighted: FloatArray, kernels: FloatArray, first_tap: IndexArray
) -> FloatArray:
    """Sum variance times the product of two adjacent kernels over the pixels they share."""
    covariance = np.zeros(len(kernels), kernels.dtype)
    advance = np.diff(first_tap)
    taps = kernels.shape[1]
    for step in np.flatnonzero(np.bincount(advance)[:taps]):
        shared = row_dot(weighted[:-1, step:], kernels[1:, : taps - step])
        np.copyto(covariance[:-1], shared, where=advance == step)
    return covariance


def resample(segment: Segment, grid: FloatArray, *, covariance: bool = False) -> Resampled | None:
    """Interpolate a segment onto an ascending grid.

    Parameters
    ----------
    segment : Segment
        The data. The result has the dtype of its flux.
    grid : ndarray
        The output pixel centres, in the segment's coordinate.
    covariance : bool, optional
        Whether to work out the covariance of neighbouring pixels too.

    Returns
    -------
    Resampled or None
        None if the segment covers fewer than two pixels of the grid.
    """
    x = segment.coordinate
    slack = 1e-3 * (x[1] - x[0])
    start, stop = np.searchsorted(grid, [x[0] - slack, x[-1] + slack])
    if stop - start < 2:
        return None
    if stop - start == x.size and np.abs(grid[start:stop] - x).max() < slack / 10:
        unchanged = segment.flux, segment.variance, segment.variance, segment.good
        return Resampled(int(start), *unchanged, np.zeros_like(segment.flux))

    position = np.interp(grid[start:stop], x, np.arange(x.size, dtype=float))
    dtype = segment.flux.dtype
    density = np.gradient(position).astype(dtype)
    blocks = list(_blocks(density))
    margin = kernels_of(max(level for *_, level in blocks), dtype).shape[1] // 2
    flux, variance = (np.pad(a, margin, mode="edge") for a in (segment.flux, segment.variance))
    bad = np.pad(~segment.good, margin, constant_values=True)

    out_flux, out_variance, power, out_covariance = np.zeros((4, position.size), dtype)
    good = np.ones(position.size, bool)
    for first, last, level in blocks:
        # One pixel more, so that the last pixel of the block has a neighbour.
        here = slice(first, last + 1)
        table = kernels_of(level, dtype)
        taps = table.shape[1]
        whole = position[here].astype(np.intp)
        phase = ((position[here] - whole) * (len(table) - 1) + 0.5).astype(np.intp)
        kernels = table.take(phase, axis=0)
        first_tap = whole + (margin + 1 - taps // 2)
        # A product with ones sums short rows faster than any other way in numpy.
        ones = np.ones(taps, dtype)
        out_flux[here] = (kernels * _windows(flux, first_tap, taps)) @ ones
        power[here] = _kernel_power(level, dtype).take(phase)
        if segment.noise_estimated and not covariance:
            # An estimated variance is smooth, so one pixel's stands for all under the kernel.
            out_variance[here] = power[here] * segment.variance.take(whole)
        else:
            weighted = kernels * _windows(variance, first_tap, taps)
            out_variance[here] = (kernels * weighted) @ ones
        if bad[first_tap[0] : first_tap[-1] + taps].any():
            on_bad = (kernels**2 * _windows(bad, first_tap, taps)) @ ones
            good[here] = on_bad <= _TOLERATED_BAD_POWER * power[here]
        if covariance:
            out_covariance[here] = _neighbour_covariance(weighted, kernels, first_tap)
    white_variance = out_variance / (power * density)
    return Resampled(int(start), out_flux, out_variance, white_variance, good, out_covariance)


def _windows(values: FloatArray, first: IndexArray, length: int) -> FloatArray:
    """Return the ``length`` values that start at each index in ``first``."""
    # With each window as a single item, indexing is four times as fast as in sliding_window_view.
    item, step = np.dtype((np.void, length * values.itemsize)), values.itemsize
    windows = np.ndarray(values.size - length + 1, item, values, strides=(step,))
    return windows[first].view(values.dtype).reshape(-1, length)
