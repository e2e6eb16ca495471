"""The blaze function of each echelle order, estimated from the orders around it.

The blaze is nearly the same function of the place along an order in neighbouring orders, and a
spectral line is not. So the median shape of a few orders follows the blaze and leaves alone a line
as broad as a whole order, such as Hα in an A star.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..._utils.arrays import FloatArray, bridge, quantiles, ratio
from .combining import OrderStack
from .splines import Basis, fit_spline

#: The shape of an order is measured in this many bins.
_BINS = 32
#: The shape is smoothed by a spline with this many intervals.
_INTERVALS = 6
#: The weight of the spline's third differences, relative to that of one bin.
_STIFFNESS = 0.003
#: The level of a bin is this quantile of its flux, which passes over most lines.
_QUANTILE = 0.75
#: A bin counts if its level is this many σ above zero.
_MIN_SNR = 5.0
#: The median is taken over this many orders.
_NEIGHBOURS = 7
#: Orders have a blaze if their log flux departs from a straight line by this rms.
_MIN_DEPTH = 0.05
#: The typical order must also differ from its neighbours by less than this fraction of that rms.
_MAX_MISFIT = 0.4
#: An order is whole if its length is within this fraction of its neighbours'. Others may be cut.
_SAME_LENGTH = 0.06


def _profile(order: OrderStack) -> FloatArray:
    """Return the logarithm of the level in each bin of an order, or NaN where it is not known."""
    size = order.flux.size // _BINS
    places = np.linspace(0, order.flux.size - size, _BINS).astype(int)[:, None] + np.arange(size)
    good = order.weight > 0
    # Smoothing keeps the noise from raising the quantile.
    flux = uniform_filter1d(bridge(order.flux, good), max(size // 8, 1))
    middle = np.nan_to_num(quantiles(flux[places], good[places], 0.5)[0])
    # The slope of the blaze across a bin would raise the quantile too.
    slope = median_filter(np.gradient(middle, places[:, 0]), 5, mode="nearest")
    flat = flux[places] - np.outer(slope, np.arange(size) - (size - 1) / 2)
    level = quantiles(flat, good[places], _QUANTILE)[0]
    clear = level * np.sqrt(order.weight[places].sum(axis=1)) > _MIN_SNR
    clear &= good[places].mean(axis=1) > 0.5
    return np.log(np.where(clear, level, np.nan))


def _median(rows: FloatArray) -> FloatArray:
    """Return the median along the last axis, or NaN where there is no number."""
    return quantiles(rows, np.isfinite(rows), 0.5)[0]


def _smooth_level(centres: FloatArray, levels: FloatArray, at: float) -> float:
    """Return the Theil-Sen line through some orders' levels, at one place."""
    pairs = np.array(list(combinations(range(centres.size), 2)))
    slope = np.median(ratio(np.diff(levels[pairs]), np.diff(centres[pairs])))
    return float(np.median(levels + slope * (at - centres)))


def estimate_blaze(orders: Sequence[OrderStack]) -> list[FloatArray] | None:
    """Return the blaze of each order, about one at its peak, or None if they share no blaze.

    The orders run from blue to red. One that is cut short or too faint takes its neighbour's.
    """
    if len(orders) < 2:
        return None
    lengths = np.array([order.flux.size for order in orders])
    profiles = np.full((len(orders), _BINS), np.nan)
    for index, order in enumerate(orders):
        usual = np.median(lengths[max(index - 2, 0) : index + 3])
        if lengths[index] >= _BINS and abs(lengths[index] / usual - 1) < _SAME_LENGTH:
            profiles[index] = _profile(order)
    whole = np.flatnonzero(np.isfinite(profiles).mean(axis=1) > 0.5).tolist()
    if len(whole) < 2:
        return None
    profiles = profiles[whole]
    first = np.clip(np.arange(len(whole)) - _NEIGHBOURS // 2, 0, max(len(whole) - _NEIGHBOURS, 0))
    near = first[:, None] + np.arange(min(_NEIGHBOURS, len(whole)))
    shapes = np.zeros_like(profiles)
    for _ in range(3):
        levels = _median(profiles - shapes)
        shapes = _median(np.moveaxis((profiles - levels[:, None])[near], 1, -1))
    place = (np.arange(_BINS) + 0.5) / _BINS
    typical = bridge(_median(shapes.T), np.isfinite(shapes).sum(axis=0) > 0)
    depth = np.std(typical - np.polyval(np.polyfit(place, typical, 1), place))
    misfit = np.nanmedian(np.abs(profiles - levels[:, None] - shapes))
    if depth < _MIN_DEPTH or misfit > _MAX_MISFIT * depth:
        return None

    centres = np.array([orders[index].start + lengths[index] / 2 for index in whole])
    smooth = np.array([_smooth_level(centres[n], levels[n], at) for n, at in zip(near, centres)])
    basis = Basis(0, 1, _INTERVALS)
    blazes = [np.ones(length) for length in lengths]
    for index, shape, level in zip(whole, shapes, smooth):
        known, pixels = np.isfinite(shape), np.arange(lengths[index])
        fitted = fit_spline(
            basis.at(place[known]), _STIFFNESS * basis.penalty(3), shape[known], 1.0 * known[known]
        )
        # The slope from order to order is the star's or the instrument's, and stays in.
        trend = np.interp(orders[index].start + pixels, centres, smooth) - level
        blazes[index] = np.exp(
            basis.curve(fitted, (pixels + 0.5) / pixels.size) - typical.max() - trend
        )
    for index in set(range(len(orders))) - set(whole):
        nearest = min(whole, key=lambda other: abs(other - index))
        if lengths[index] < (1 + _SAME_LENGTH) * lengths[nearest]:
            # It is the outer end of an order that the output axis cuts off.
            lost = lengths[nearest] - lengths[index] if index < nearest else 0
            blazes[index] = blazes[nearest].take(lost + np.arange(lengths[index]), mode="clip")
    return blazes
