"""Stacking one order across the aligned exposures: scaling, rejection and the mean."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._grid import NOISY_PIXEL, Resampled, smooth_median
from ..._utils.arrays import BoolArray, FloatArray, IndexArray, quantiles, ratio
from .added_light import LineSums, added_light, compare_lines, find_dilution
from .dead_stretches import find_dead_stretches
from .median import median_variance
from .noise import excess_variance, refine_estimated_noise
from .rejection import reject_outliers
from .scaling import match_levels


class Exposures(NamedTuple):
    """One order of the aligned exposures, one per row. All is zero where there are no data."""

    #: The first pixel of the output grid that the order covers.
    start: int
    flux: FloatArray
    variance: FloatArray
    #: The covariance of each pixel with the next.
    covariance: FloatArray
    weight: FloatArray
    #: If it is wanted: the variance that a sum of many pixels has per pixel, over each one's own.
    integrated: FloatArray | None


class OrderStack(NamedTuple):
    """The stack of one order, or of all the orders once they are joined."""

    start: int
    #: For each pixel. These four are zero where there are no data.
    flux: FloatArray
    variance: FloatArray
    neighbour_correlation: FloatArray
    #: The summed weight of the exposures, which does not follow the noise of single pixels.
    weight: FloatArray
    #: Shape (exposures, pixels): which exposures each pixel was made from.
    used: BoolArray
    #: The same shape: which had data that were rejected.
    rejected: BoolArray

    @property
    def window(self) -> slice:
        """The pixels of the output grid that it covers."""
        return slice(self.start, self.start + self.flux.size)

    def divided(self, response: FloatArray) -> "OrderStack":
        """Return the stack divided by a positive curve."""
        return self._replace(
            flux=self.flux / response,
            variance=self.variance / response**2,
            weight=self.weight * response**2,
        )


class Contributions(NamedTuple):
    """What each exposure contributed to the stack."""

    #: The factor by which it stood above the stack, and its fraction of the total weight.
    scale: FloatArray
    weight: FloatArray
    #: The number of its pixels that were rejected.
    rejected: IndexArray
    #: The fraction of its continuum that was subtracted as added light. One if it had no lines.
    added_light: FloatArray


class _Totals(NamedTuple):
    """Sums over the pixels of an order, for each exposure."""

    pixels: IndexArray
    scale: FloatArray
    share: FloatArray
    rejected: IndexArray


def gather(
    merged: Iterable[Resampled | None], count: int, window: slice, integrated: bool
) -> Exposures:
    """Put exposures in rows, with weights that do not follow each pixel's own noise.

    A variance that comes from the counts is low where the noise is, so weighting by it biases
    the flux. It counts only where it is far above both its surroundings and the other rows'.

    There are ``count`` rows, and each piece is on the pixels of the grid within ``window``.
    """
    flux, variance, covariance, white = np.zeros((4, count, window.stop - window.start))
    for row, piece in enumerate(merged):
        if piece is not None:
            values = piece.flux, piece.variance, piece.covariance, piece.white_variance
            for rows, value in zip((flux, variance, covariance, white), values):
                rows[row, piece.window] = value * piece.good
    good, growth = white > 0, ratio(white, variance).astype(np.float32) if integrated else None
    smooth = smooth_median(white, good)
    shared_excess = np.maximum(ratio(good.sum(axis=0), ratio(smooth, white).sum(axis=0)), 1)
    white /= NOISY_PIXEL * shared_excess
    weight = ratio(good, np.maximum(smooth, white, out=white))
    return Exposures(window.start, flux, variance, covariance, weight, growth)


def _scale_variance(exposures: Exposures, factor: FloatArray) -> None:
    for values in (exposures.variance, exposures.covariance):
        values *= factor


def _match_levels(exposures: Exposures, dilution: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Bring the rows to one level, in place. Returns their scales, and the errors of those."""
    flux, weight = exposures.flux, exposures.weight
    if (dilution < 1).any():
        flux -= added_light(flux, weight, match_levels(flux, weight).scale, dilution)
    scales, offset, scale_error = match_levels(flux, weight)
    flux -= offset[:, None] * (weight > 0)
    flux /= scales
    weight *= scales**2
    _scale_variance(exposures, scales**-2)
    weight[dark := np.isinf(scale_error)] = 0
    return scales, np.where(dark, 0, scale_error)


def _without_offsets(flux: FloatArray, weight: FloatArray) -> FloatArray:
    """Remove the smooth differences between rows that were not scaled, since they are no noise."""
    mean = ratio(np.einsum("ij,ij->j", weight, flux), weight.sum(axis=0))
    return flux - smooth_median(flux - mean, weight > 0)


def _combine(
    exposures: Exposures, covered: BoolArray, method: str, scaled: bool, reject: bool
) -> tuple[OrderStack, FloatArray]:
    """Return the mean or the median, and each row's summed fraction in it."""
    start, flux, variance, covariance, weight, integrated = exposures
    used = weight > 0
    level = flux if scaled else _without_offsets(flux, weight)
    excess = excess_variance(level, variance, used, by_majority=reject)
    variance += excess
    # Where the exposures disagree, the variance of single pixels matters more than its bias.
    disputed = np.flatnonzero(excess.any(axis=0))
    weight[:, disputed] = np.minimum(weight[:, disputed], ratio(1, variance[:, disputed]))
    votes = weight if method == "mean" else used
    share = ratio(votes, votes.sum(axis=0))
    combined = np.einsum("ij,ij->j", share, flux)
    spread = np.einsum("ij,ij,ij->j", share, share, variance)
    shared = np.einsum("ij,ij,ij->j", share[:, :-1], share[:, 1:], covariance[:, :-1])
    correlation = np.append(ratio(shared, np.sqrt(spread[:-1] * spread[1:])), 0)
    growth: FloatArray | float = 1.0
    if integrated is not None:
        growth = ratio(np.einsum("ij,ij,ij,ij->j", share, share, variance, integrated), spread)
    if method == "median":
        combined = np.nan_to_num(quantiles(flux.T, used.T, 0.5)[0])
        spread = median_variance(variance, used)
    stack = OrderStack(
        start, combined, spread * growth, correlation, weight.sum(axis=0), used, covered & ~used
    )
    return stack, share.sum(axis=1)


def _stack_order(
    order: Callable[[], Exposures],
    estimated: BoolArray,
    dilution: FloatArray,
    method: str,
    scale: bool,
    reject: bool,
) -> tuple[OrderStack, _Totals, LineSums]:
    """Resample, scale, reject and combine one order."""
    _, flux, variance, _, weight, _ = exposures = order()
    weight[dilution == 0] = 0
    covered = weight > 0
    scales, scale_error = np.ones((1, 1)), np.zeros(len(flux))
    if reject:
        weight[find_dead_stretches(flux, ratio(covered, variance))] = 0
    if scale and weight.any():
        scales, scale_error = _match_levels(exposures, dilution)
    if estimated.any():
        level, lines = refine_estimated_noise(flux, variance, weight, estimated)
        weight /= level
        _scale_variance(exposures, level * lines)
    every_weight = weight.copy()
    if reject:
        weight[reject_outliers(flux, variance, weight, scale_error)] = 0
    line_sums = compare_lines(flux, weight, every_weight)
    stack, share = _combine(exposures, covered, method, scale, reject)
    pixels = covered.sum(axis=1)
    totals = _Totals(pixels, (scales * covered).sum(axis=1), share, stack.rejected.sum(axis=1))
    return stack, totals, line_sums


def stack_orders(
    orders: Sequence[Callable[[], Exposures]],
    estimated: BoolArray,
    method: str,
    scale: bool,
    reject: bool,
) -> tuple[list[OrderStack], Contributions]:
    """Stack each order across the exposures.

    Parameters
    ----------
    orders : sequence of callable
        Each returns the exposures of one order, so that only one is held at a time. They are
        called again if an exposure turns out to have added light.
    estimated : ndarray of bool, shape (exposures,)
        Which exposures came without errors.
    method : {"mean", "median"}
        How to combine them.
    scale, reject : bool
        Whether to match the flux levels, and whether to reject outliers.

    Returns
    -------
    stacks : list of OrderStack
        One for each order that has data.
    contributions : Contributions
    """

    def stack_all(dilution: FloatArray) -> tuple[Sequence[OrderStack], _Totals, LineSums]:
        found = [_stack_order(own, estimated, dilution, method, scale, reject) for own in orders]
        stacks, totals, line_sums = zip(*found)
        return (
            stacks,
            _Totals._make(map(sum, zip(*totals))),
            LineSums._make(map(sum, zip(*line_sums))),
        )

    stacks, totals, line_sums = stack_all(dilution := np.ones(estimated.size))
    if scale:
        dilution = find_dilution(line_sums, ratio(totals.scale, totals.pixels))
    if (diluted := dilution < 1).any():
        # Matching the continua has absorbed a little of the dilution, so it is measured again.
        dilution[diluted] *= stack_all(dilution)[2].strength[diluted]
        stacks, totals, _ = stack_all(dilution := dilution.clip(0, 1))
    level = ratio(totals.scale, totals.pixels, np.nan)
    weight = ratio(totals.share, totals.share.sum())
    contributions = Contributions(level, weight, totals.rejected, 1 - dilution)
    return [stack for stack in stacks if stack.used.any()], contributions
