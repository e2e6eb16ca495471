"""Finding the continuum of a stack, without eating into the wings of broad lines.

1. The blaze is divided out and the orders are joined, so that a line may span several.
2. In each bin, the continuum's level is the highest one at which the flux clusters.
3. A stiff spline through those levels shows where the broad lines are.
4. A flexible spline follows the levels elsewhere, and bridges the broad lines.

specutils' `fit_generic_continuum` fits one polynomial through the median-smoothed flux, which lies
below the continuum wherever there are many lines.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.signal on first use, which saves the command 25 MB.
from scipy.ndimage import median_filter, uniform_filter1d

from ..._grid.smoothing import in_blocks
from ..._utils.arrays import (
    BoolArray,
    FloatArray,
    bridge,
    neighbourhood_max,
    quantiles,
    ratio,
    runs,
)
from .blaze import estimate_blaze
from .combining import OrderStack
from .joining import fit_responses, join
from .splines import Basis, fit_spline

#: The minimum number of pixels in a bin.
_MIN_BIN = 16
#: The minimum width of a bin in ln λ (90 km/s), so that it holds some continuum in a cool star.
_BIN_WIDTH = 3e-4
#: Bins are widened to reach this S/N, unless that leaves too few of them.
_BIN_SNR = 15.0
_MIN_BINS = 16
#: The flux is averaged over this many pixels before its level is sought.
_SMOOTHING = 3
#: The search starts at this quantile of a bin, and averages what lies this many σ below and above.
_START = 0.85
_WINDOW = -2.0, 2.5
#: Real continua scatter by about this fraction, however high the S/N.
_ROUGHNESS = 0.003
#: There is a continuum where most of this many bins are this many σ above zero.
_NEARBY_BINS = 9
_MIN_SNR = 3.0
#: The intervals of the stiff spline in ln λ. The Balmer lines of an A star are about this wide.
_STIFF_INTERVAL = 0.025
#: The weight of its third differences, relative to that of the levels in one interval.
_STIFFNESS = 0.01
#: The intervals of the flexible spline, in bins.
_FLEXIBLE_INTERVAL = 6
#: A broad line is this fraction below or above the stiff spline, beyond the scatter of the levels.
_ABSORPTION = 0.1
_EMISSION = 0.2
#: That scatter is measured over this many bins.
_SCATTER_BINS = 31
#: Its depth is measured against the highest levels in a window this wide in ln λ.
_BROADEST = 0.04
#: One of its half widths is at most this many times the other.
_MAX_ASYMMETRY = 2.0
#: Its wings reach this many times its FWHM to each side, where a Lorentzian has 1.5% of its depth.
_WINGS = 4.0
#: Orders that are more than this many bins apart are separate stretches.
_LONGEST_GAP = 2
#: Rounds of reweighting in each fit.
_ROUNDS = 8


class _Bins(NamedTuple):
    """The width of a bin, in pixels and in ln λ."""

    size: int
    width: float


class _Levels(NamedTuple):
    """For each bin with a continuum: its middle pixel, its ln flux, and the error of that."""

    pixel: FloatArray
    value: FloatArray
    error: FloatArray


def _bin_size(stack: OrderStack, step: float) -> int:
    good = stack.weight > 0
    snr = abs(np.median(stack.flux[good] / np.sqrt(stack.variance[good])))
    wanted = max(_MIN_BIN, _BIN_WIDTH / step, _BIN_SNR**2 / max(snr, 1e-3) ** 2)
    return int(max(min(wanted, good.sum() / _MIN_BINS), 2))


def _measure_levels(stack: OrderStack, size: int) -> tuple[_Levels, BoolArray]:
    """Return the levels, and which pixels have a continuum."""
    good = stack.weight > 0
    flux = in_blocks(uniform_filter1d(bridge(stack.flux, good), _SMOOTHING), size)
    good, variance = in_blocks(good, size), in_blocks(stack.variance, size)
    level = np.nan_to_num(quantiles(flux, good, _START)[0])
    variance = np.nan_to_num(quantiles(variance, good, 0.5)[0])
    sigma = np.sqrt(variance / _SMOOTHING + (_ROUGHNESS * level) ** 2)
    for _ in range(_ROUNDS):
        distance = ratio(flux - level[:, None], sigma[:, None])
        near = good & (distance > _WINDOW[0]) & (distance < _WINDOW[1])
        level += sigma * ratio((distance * near).sum(axis=1), near.sum(axis=1))
    error = np.sqrt(ratio(variance, near.sum(axis=1), np.inf))
    covered = good.mean(axis=1) > 0.25
    clear = covered & (level > _MIN_SNR * np.sqrt(ratio(variance, good.sum(axis=1))))
    votes = uniform_filter1d(2.0 * clear - covered, _NEARBY_BINS, mode="constant")
    present = votes > 1e-9
    pixel = ratio(
        (in_blocks(np.arange(stack.flux.size), size) * good).sum(axis=1), good.sum(axis=1)
    )
    used = clear & present & np.isfinite(error)
    levels = _Levels(
        pixel[used], np.log(level[used]), np.hypot(error[used] / level[used], _ROUGHNESS)
    )
    return levels, np.repeat(present, size)[: stack.flux.size]


def _fit_quantile(
    levels: _Levels, basis: Basis, quantile: FloatArray | float, weight: FloatArray
) -> FloatArray:
    """Return the coefficients of a stiff spline that has this fraction of the levels below it."""
    design, usual = basis.at(levels.pixel), np.median(levels.value)
    robust = weight / levels.error
    for _ in range(2 * _ROUNDS):
        penalty = _STIFFNESS * robust.sum() / basis.intervals * basis.penalty(3)
        fitted = fit_spline(design, penalty, levels.value - usual, robust) + usual
        residual = levels.value - design @ fitted
        robust = weight * np.where(residual > 0, quantile, 1 - quantile)
        robust /= np.hypot(residual, levels.error)
    return fitted


def _scatter(levels: _Levels) -> FloatArray:
    """Return how much the levels differ from bin to bin, which crowded lines raise."""
    steps = np.abs(np.diff(levels.value, prepend=levels.value[0]))
    return np.maximum(median_filter(steps, _SCATTER_BINS, mode="mirror"), levels.error)


def _broad_lines(levels: _Levels, height: FloatArray, least: FloatArray, bins: _Bins) -> BoolArray:
    """Return the bins within the wings of the lines that are at least so deep, or so high.

    A line falls off to both sides of its core, which tells it from a step in the response.
    """
    lines, window = np.zeros(height.size, bool), max(_BROADEST / bins.width, _MIN_BINS)
    gaps = np.flatnonzero(np.diff(levels.pixel) > _LONGEST_GAP * bins.size) + 1
    for own in np.split(np.arange(height.size), gaps):
        peaks, found = scipy.signal.find_peaks(
            height[own], least[own], prominence=least[own], width=0, wlen=window
        )
        narrow, wide = np.sort([peaks - found["left_ips"], found["right_ips"] - peaks], axis=0)
        symmetric = wide < _MAX_ASYMMETRY * (narrow + 1)
        for peak, reach in zip(
            own[peaks[symmetric]], _WINGS * bins.size * found["widths"][symmetric]
        ):
            lines |= np.abs(levels.pixel - levels.pixel[peak]) <= reach
    return lines


def _fit_stiff(
    levels: _Levels, basis: Basis, bins: _Bins
) -> tuple[FloatArray, BoolArray, BoolArray]:
    """Return the stiff spline, and the bins in broad absorption and in broad emission."""
    design, weight = basis.at(levels.pixel), np.ones(levels.pixel.size)
    chance = 3 * _scatter(levels)
    fitted = _fit_quantile(levels, basis, 0.6, weight)
    height = np.expm1(levels.value - design @ fitted)
    emission = _broad_lines(levels, height, _EMISSION + 2 * chance, bins)
    weight[emission] = 1e-3
    for _ in range(2):
        depth = -np.expm1(levels.value - design @ fitted)
        absorption = _broad_lines(levels, depth, _ABSORPTION + chance, bins)
        # Within the wings, a level can hardly do more than push the continuum up.
        fitted = _fit_quantile(levels, basis, np.where(absorption & ~emission, 0.99, 0.8), weight)
    return fitted, absorption, emission


def _fit_flexible(
    levels: _Levels, absorption: BoolArray, emission: BoolArray, pixels: FloatArray, size: int
) -> FloatArray:
    """Return a curve along the top of the levels of one stretch, which the stiff fit has left."""
    basis = Basis(pixels[0], pixels[-1] + 1, max(round(pixels.size / size / _FLEXIBLE_INTERVAL), 1))
    design, precision = basis.at(levels.pixel), levels.error**-2
    # The first term smooths. The second draws the curve back to the stiff one across broad lines.
    penalty = np.median(precision) * (0.3 * basis.penalty(2) + 1e-3 * basis.penalty(0))
    weight = precision * ~(absorption | emission)
    ceiling = _EMISSION / 4 + 6 * _scatter(levels)
    for _ in range(_ROUNDS):
        fitted = fit_spline(design, penalty, levels.value, weight + 1e-9 * precision)
        sigmas = (levels.value - design @ fitted) / levels.error
        too_high = sigmas * levels.error > ceiling
        weight = precision * np.where(sigmas < 0, ~absorption / (1 + (sigmas / 2) ** 2), ~too_high)
        weight *= ~emission
    return basis.curve(fitted, pixels)


def _continuum_of(stack: OrderStack, step: float) -> FloatArray:
    """Return the continuum of one spectrum, and NaN where it has none."""
    size, pixels = _bin_size(stack, step), np.arange(stack.flux.size, dtype=float)
    continuum = np.ones(pixels.size)
    # The second round measures the levels without the slope that the first has found.
    for _ in range(2):
        levels, present = _measure_levels(stack.divided(continuum), size)
        if levels.pixel.size < _MIN_BINS / 4:
            return np.nan * continuum
        levels = levels._replace(
            value=levels.value + np.log(np.interp(levels.pixel, pixels, continuum))
        )
        first, last = levels.pixel[0] - size, levels.pixel[-1] + size
        intervals = min(
            (last - first) * step / _STIFF_INTERVAL, levels.pixel.size / _FLEXIBLE_INTERVAL
        )
        basis = Basis(first, last, max(round(intervals), 1))
        fitted, absorption, emission = _fit_stiff(levels, basis, _Bins(size, size * step))
        continuum = np.exp(basis.curve(fitted, pixels))
    levels = levels._replace(value=levels.value - basis.at(levels.pixel) @ fitted)
    # Orders that do not touch may stand at different levels, so each stretch has its own curve.
    for start, stop in runs(neighbourhood_max(stack.weight > 0, size)):
        if (own := (levels.pixel >= start) & (levels.pixel < stop)).any():
            some = _Levels(*(values[own] for values in levels))
            curve = _fit_flexible(some, absorption[own], emission[own], pixels[start:stop], size)
            continuum[start:stop] *= np.exp(curve)
    return np.where(present, continuum, np.nan)


def find_continuum(orders: Sequence[OrderStack], log_wavelength: FloatArray) -> list[FloatArray]:
    """Return the continuum of each order, in its own flux.

    Parameters
    ----------
    orders : sequence of OrderStack
        The stacks, from blue to red.
    log_wavelength : ndarray
        ln λ at each pixel of the output grid.

    Returns
    -------
    list of ndarray
        One value for each pixel of each order. It is NaN where no continuum is above the noise.
    """
    responses = fit_responses(orders, estimate_blaze(orders))
    joined = join(list(map(OrderStack.divided, orders, responses)), log_wavelength.size)
    continuum = _continuum_of(joined, abs(np.median(np.diff(log_wavelength))))
    return [response * continuum[order.window] for order, response in zip(orders, responses)]
