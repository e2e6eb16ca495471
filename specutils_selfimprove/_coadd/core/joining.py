"""Joining the stacks of echelle orders or arms into one spectrum with a smooth continuum.

Two orders stand at different levels where they overlap, so averaging them would leave a cliff at
each end of the overlap. Each order m is therefore first divided by a response exp(r_m), where r_m
is a cubic spline. All the splines are fitted together, by minimising

    Σ_overlaps w (r_a - r_b - ln(F_a / F_b))²  +  Σ_orders (r_m - t_m)² / s_m²  +  roughness.

The second term is weak, since s_m is as large as the order's mismatch, and only chooses the overall
shape. With a target t of zero, an order keeps its own flux wherever it is the better one, so that
calibrated arms stay calibrated. For orders with their blaze left in, the target is an estimate of
that blaze.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from ..._grid import block_sums
from ..._utils.arrays import MEDIAN_CHI_SQUARE, FloatArray, ratio
from .combining import OrderStack
from .splines import Basis, fit_spline

#: The number of intervals in the spline of each order.
_INTERVALS = 8
#: Overlaps are compared in bins of this many pixels.
_BIN = 20
#: A bin is used only if both orders have this S/N in it, since its logarithm is taken.
_MIN_SNR = 3.0
#: No ratio of two bins is taken as more precise than this, since real orders differ in detail.
_RATIO_FLOOR = 0.002
#: A bin this many σ from the fit has half its weight.
_OUTLIER_SIGMA = 3.0
#: A response is tied to its target at this many nodes in each interval.
_NODES_PER_INTERVAL = 4
#: The weights of those nodes follow the S/N squared, down to this fraction of their mean.
_MIN_WEIGHT = 0.02
#: A response may depart from its target by as much as the order differs from its neighbours, and at
#: least by this fraction.
_MIN_FREEDOM = 0.01
#: Against a blaze, the mean level of an order is held with this fraction of the weight of its
#: shape.
_LEVEL_WEIGHT = 0.01
#: Calibrated orders agree within this, as the median of |ln(F_a / F_b)| less its error.
_CALIBRATED = 0.1
#: The weight of the third differences of a spline, relative to that of its target.
_ROUGHNESS = 0.03
#: The weight of an order fades to zero over this fraction of its length, so as to leave no step.
_FADE = 0.05


def _binned_ratio(a: OrderStack, b: OrderStack) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the pixels, the values and the weights of ln(F_a / F_b) in an overlap."""
    pixels = np.arange(max(a.start, b.start), min(a.window.stop, b.window.stop))
    first, second = ((o.flux[pixels - o.start], o.weight[pixels - o.start]) for o in (a, b))
    # Both orders get the same weights, so that the lines cancel in the ratio.
    weight = ratio(first[1] * second[1], first[1] + second[1])
    flux = [block_sums(weight * own, _BIN) for own, _ in (first, second)]
    variance = [block_sums(ratio(weight**2, own), _BIN) for _, own in (first, second)]
    clear = np.all([f > _MIN_SNR * np.sqrt(v) for f, v in zip(flux, variance)], axis=0)
    (flux_a, flux_b), (variance_a, variance_b) = np.compress(clear, [flux, variance], axis=-1)
    brightness = weight * np.abs(first[0] + second[0])
    centre = ratio(block_sums(brightness * pixels, _BIN), block_sums(brightness, _BIN))[clear]
    spread = variance_a / flux_a**2 + variance_b / flux_b**2 + _RATIO_FLOOR**2
    return centre, np.log(flux_a / flux_b), 1 / spread


def _weak_terms(order: OrderStack, basis: Basis, freedom: float, free_level: bool) -> FloatArray:
    """Return the normal matrix that keeps an order's spline smooth, and near zero."""
    pixels = np.linspace(0, order.flux.size - 1, _NODES_PER_INTERVAL * _INTERVALS).astype(int)
    signal, weight = (block_sums(order.weight * values, _BIN) for values in (order.flux, 1))
    snr_squared = ratio(signal**2, weight)
    # The median over a few bins follows the blaze, and not the lines.
    near = (pixels[:, None] // _BIN + np.arange(-2, 3)).clip(0, snr_squared.size - 1)
    weight = np.median(snr_squared[near], axis=1)
    weight = (ratio(weight, weight.mean()) + _MIN_WEIGHT) / (freedom**2 * _NODES_PER_INTERVAL)
    design = basis.at(order.start + pixels).toarray()
    normal = design.T @ (design * weight[:, None])
    if free_level:
        mean = design.T @ weight
        normal -= (1 - _LEVEL_WEIGHT) * np.outer(mean, mean) / weight.sum()
    return normal + _ROUGHNESS * weight.sum() * basis.penalty(3).toarray()


def _overlapping(orders: Sequence[OrderStack]) -> Iterator[tuple[int, int]]:
    for (i, a), (j, b) in combinations(enumerate(orders), 2):
        if max(a.start, b.start) < min(a.window.stop, b.window.stop):
            yield i, j


def overlaps_disagree(orders: Sequence[OrderStack]) -> bool:
    """Return whether the orders differ where they overlap by more than calibrated ones do."""
    found = [_binned_ratio(orders[i], orders[j]) for i, j in _overlapping(orders)]
    sizes = np.concatenate([[], *(np.abs(value) - weight**-0.5 for _, value, weight in found)])
    return bool(sizes.size and np.median(sizes) > _CALIBRATED)


def fit_responses(
    orders: Sequence[OrderStack], blazes: Sequence[FloatArray] | None = None
) -> list[FloatArray]:
    """Return the curve by which to divide each order so that all agree where they overlap.

    Parameters
    ----------
    orders : sequence of OrderStack
        The stacks.
    blazes : sequence of ndarray, optional
        For each order, the shape that its response should stay near. By default it stays near one.

    Returns
    -------
    list of ndarray
        One positive value for each pixel of each order.
    """
    targets = blazes or [np.ones(order.flux.size) for order in orders]
    orders = [order.divided(target) for order, target in zip(orders, targets)]
    bases = [Basis(order.start, order.window.stop, _INTERVALS) for order in orders]
    size, blocks, values, weights = bases[0].size, [], [], []
    freedom = np.full(len(orders), _MIN_FREEDOM)
    for i, j in _overlapping(orders):
        pixels, value, weight = _binned_ratio(orders[i], orders[j])
        if pixels.size:
            block = np.zeros((pixels.size, len(orders), size))
            block[:, i], block[:, j] = bases[i].at(pixels).toarray(), -bases[j].at(pixels).toarray()
            blocks.append(sparse.csr_array(block.reshape(pixels.size, -1)))
            values.append(value)
            freedom[[i, j]] = np.maximum(
                freedom[[i, j]], np.sqrt(np.average(value**2, weights=weight))
            )
            weights.append(weight)
    if not blocks:
        return list(targets)
    design, observed, weight = (
        sparse.vstack(blocks).tocsr(),
        *map(np.concatenate, (values, weights)),
    )
    weak = sparse.block_diag(
        [_weak_terms(*own, bool(blazes)) for own in zip(orders, bases, freedom)]
    )
    robust = weight
    for _ in range(4):
        coefficients = fit_spline(design, weak, observed, robust)
        chi_square = weight * (observed - design @ coefficients) ** 2
        usual = max(np.median(chi_square) / MEDIAN_CHI_SQUARE, 1)
        robust = weight / (usual + chi_square / _OUTLIER_SIGMA**2)
    return [
        target * np.exp(basis.curve(own, np.arange(basis.start, basis.stop)))
        for target, basis, own in zip(targets, bases, coefficients.reshape(-1, size))
    ]


def join(orders: Sequence[OrderStack], length: int) -> OrderStack:
    """Average orders that agree in their overlaps, onto all the ``length`` pixels of the grid."""
    total, flux, variance, shared = np.zeros((4, length))
    (used, rejected), weights = np.zeros((2, len(orders[0].used), length), bool), []
    for order in orders:
        covered = np.flatnonzero(order.weight)
        pixels = np.arange(order.flux.size)
        from_end = np.minimum(pixels - covered[0], covered[-1] - pixels) + 1
        weights.append(order.weight * np.clip(from_end / (_FADE * covered.size), 0, 1))
        total[order.window] += weights[-1]
        used[:, order.window] |= order.used
        rejected[:, order.window] |= order.rejected
    for order, weight in zip(orders, weights):
        share = ratio(weight, total[order.window])
        sigma = share * np.sqrt(order.variance)
        flux[order.window] += share * order.flux
        variance[order.window] += sigma**2
        shared[order.window] += sigma * np.append(sigma[1:], 0) * order.neighbour_correlation
    correlation = ratio(shared, np.sqrt(variance * np.append(variance[1:], 0)))
    return OrderStack(0, flux, variance, correlation, total, used, rejected)
