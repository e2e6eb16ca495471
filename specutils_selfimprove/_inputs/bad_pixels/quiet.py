"""Stretches with far less noise than their surroundings: padding, and gaps that are almost zero.

They would get tiny errors, and so outweigh the real data. The continuum of a model and the core
of a saturated line can be just as quiet, but they are approached gradually, along a line's wing.
"""

import numpy as np

from ..._utils.arrays import BoolArray, FloatArray, IndexArray, runs
from .typical import Order, beside, curvature_of

#: The surroundings of a stretch are this many pixels on each side.
_SURROUNDINGS = 64
#: Curvature below this fraction of the flux is rounding, as in single precision.
ROUNDING = 1e-6
#: Padding is straight over at least this many pixels, which even whole counts rarely are.
MIN_PADDING = 12
#: Padding ends with a curvature above this fraction of the usual. A line's wing starts below it.
_SUDDEN = 0.02
#: A gap has less than this fraction of the typical flux.
_GAP_FLUX = 0.003
#: The edge of a gap runs from the first to the second fraction of the flux beside it.
_EDGE_LEVELS = 0.05, 0.5
#: It is quiet over at least this many pixels, which is more than lie between crowded lines.
_MIN_GAP = 24
#: A low quantile, which measures the noise between the lines.
_BETWEEN_LINES = 0.05
#: A gap's median curvature is below this fraction of that quantile beside it, which means about
#: 1% of the noise. The background noise in a real trough is higher.
_GAP_CURVATURE = 0.1
#: Or else its stated errors are below this fraction of those beside it.
_GAP_ERROR = 0.02
#: A gap is at least this many times longer than its edge. A saturated line reaches about 15.
_LENGTH_PER_EDGE = 32.0
#: The edge of a gap ends within this many pixels of its quiet part.
_EDGE_REACH = 16
#: This many more pixels are masked on each side, because resampling mixes them with the stretch.
_MARGIN = 3


def _long_runs(selected: BoolArray, length: int) -> IndexArray:
    """Return the ``(start, stop)`` of the runs of True that have at least this length."""
    if np.count_nonzero(selected) < length:
        return np.empty((0, 2), int)
    stretches = runs(selected)
    return stretches[stretches[:, 1] - stretches[:, 0] >= length]


def _as_mask(stretches: IndexArray, size: int, margin: int = _MARGIN) -> BoolArray:
    mask = np.zeros(size, bool)
    for start, stop in stretches:
        mask[max(start - margin, 0) : stop + margin] = True
    return mask


def _side_quantile(values: FloatArray, stretches: IndexArray, fraction: float) -> FloatArray:
    """Return a quantile of |values| on each side of each stretch, or NaN near an end."""
    return np.quantile(np.abs(beside(values, stretches, _SURROUNDINGS)), fraction, axis=-1)


def find_padding(order: Order) -> BoolArray | None:
    """Return the pixels that were filled with a constant or a straight line, or None."""
    stretches = _long_runs(order.curvature <= ROUNDING * order.level, MIN_PADDING)
    if not len(stretches):
        return None
    # A dark stretch may be a saturated line, which `find_gaps` can tell.
    middle = np.abs(order.flux[stretches.sum(axis=1) // 2])
    stretches = stretches[middle >= _GAP_FLUX * order.level]
    lower, median = (_side_quantile(order.curvature, stretches, q) for q in (0.25, 0.5))
    # Noise curves the flux at most pixels, and isolated lines at few.
    noisy = lower > 10 * ROUNDING * order.level
    # A spline through the edge rings, with a curvature that changes sign at each pixel.
    edge = beside(curvature_of(order.flux), stretches, 4)
    rings = (edge[..., 1:] * edge[..., :-1] < 0).all(axis=-1)
    sudden = rings | (np.abs(edge[..., 0]) > _SUDDEN * np.maximum(median, order.noise))
    padded = noisy.any(axis=1) & sudden.any(axis=1)
    # In a model, a few of the many stretches of continuum pass these tests by chance.
    if 2 * np.count_nonzero(padded) < padded.size:
        return None
    return _as_mask(stretches[padded], order.flux.size)


def _is_far_below(values: FloatArray, stretch: IndexArray, limit: float) -> bool:
    """Return whether values in a stretch are below a fraction of the lowest on its two sides."""
    sides = np.fmin(*_side_quantile(values, stretch[None], _BETWEEN_LINES)[0])
    return bool(np.median(values[slice(*stretch)]) < limit * sides)


def find_gaps(order: Order) -> BoolArray | None:
    """Return the pixels that have lost nearly all their flux and their noise, or None."""
    flux, sigma = order.flux, order.sigma
    dark = np.abs(flux) < _GAP_FLUX * order.level
    if not dark.any():
        return None
    smooth = _long_runs(dark & (order.curvature < _GAP_CURVATURE * order.noise), _MIN_GAP)
    quiet = _as_mask(smooth, flux.size, 0)
    if sigma is not None:
        quiet |= dark & (sigma < _GAP_ERROR * order.error)
    if not quiet.any():
        return None
    stretches = runs(dark)
    stretches = stretches[np.logical_or.reduceat(quiet, stretches[:, 0])]
    level = _side_quantile(flux, stretches, 0.5)
    outside = beside(flux, stretches, _EDGE_REACH)
    rising, risen = (outside > fraction * level[..., None] for fraction in _EDGE_LEVELS)
    edge = risen.argmax(axis=-1) - rising.argmax(axis=-1)
    sharp = risen.any(axis=-1) & (_LENGTH_PER_EDGE * edge < np.diff(stretches))
    noisy = _side_quantile(order.curvature, stretches, _BETWEEN_LINES) > 10 * ROUNDING * level
    gaps = []
    for stretch, abrupt, reach in zip(stretches, sharp & noisy, risen.argmax(axis=-1)):
        tiny_errors = sigma is not None and _is_far_below(sigma, stretch, _GAP_ERROR)
        quieter = tiny_errors or _is_far_below(order.curvature, stretch, _GAP_CURVATURE)
        # If the flux and its errors vanish together at an end, the response has, however gradually.
        at_end = stretch[0] == 0 or stretch[1] == flux.size
        if (abrupt.any() and quieter) or (at_end and tiny_errors):
            gaps.append(stretch + reach * [-1, 1])
    return _as_mask(np.array(gaps), flux.size)
