"""Combining aligned exposures into one spectrum."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._grid import NOISY_PIXEL, Resampled, smooth_median
from .._utils.arrays import BoolArray, FloatArray, IndexArray, quantiles, ratio
from .dead_stretches import find_dead_stretches
from .rejection import deviations, reject_outliers
from .scaling import match_levels


class Exposures(NamedTuple):
    """Aligned exposures, one per row. Everything is zero where there are no data."""

    flux: FloatArray
    variance: FloatArray
    #: The covariance of each pixel with the next.
    covariance: FloatArray
    weight: FloatArray
    #: If it is wanted: the variance that a sum of many pixels has per pixel, over each one's own.
    integrated: FloatArray | None


class Stacked(NamedTuple):
    """The combination, per pixel, and then what became of each exposure."""

    flux: FloatArray
    variance: FloatArray
    neighbour_correlation: FloatArray
    exposures: IndexArray
    scale: FloatArray
    weight: FloatArray
    rejected: IndexArray


def gather(
    merged: Iterable[Resampled | None], count: int, length: int, integrated: bool
) -> Exposures:
    """Put exposures in rows, with weights that do not follow each pixel's own noise.

    A variance that comes from the counts is low where the noise is, so weighting by it biases
    the flux. It counts only where it is far above both its surroundings and the other rows'.

    The rows have shape (count, length), in the unit of the flux.
    """
    flux, variance, covariance, white = np.zeros((4, count, length))
    for row, piece in enumerate(merged):
        if piece is not None:
            values = piece.flux, piece.variance, piece.covariance, piece.white_variance
            for rows, value in zip((flux, variance, covariance, white), values):
                rows[row, piece.window] = value * piece.good
    good, growth = white > 0, ratio(white, variance).astype(np.float32) if integrated else None
    smooth = smooth_median(white, good)
    shared_excess = np.maximum(ratio(good.sum(axis=0), ratio(smooth, white).sum(axis=0)), 1)
    white /= NOISY_PIXEL * shared_excess
    return Exposures(
        flux, variance, covariance, ratio(good, np.maximum(smooth, white, out=white)), growth
    )


def _rescale(
    exposures: Exposures, flux_factor: FloatArray | float, variance_factor: FloatArray
) -> None:
    flux, variance, covariance, weight, _ = exposures
    flux *= flux_factor
    variance *= variance_factor
    covariance *= variance_factor
    weight /= variance_factor


def _refine_noise(exposures: Exposures, estimated: FloatArray) -> None:
    """Correct noise that was estimated from the flux, lines and all, by the scatter of the rows."""
    sigmas = np.abs(deviations(exposures.flux, exposures.variance, exposures.weight))
    level = (smooth_median(sigmas, sigmas > 0) / 0.6745) ** 2
    _rescale(exposures, 1.0, np.where(estimated[:, None] & (level > 1e-6), level, 1))


def _median(
    flux: FloatArray, variance: FloatArray, used: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return the median of each column, and its variance for Gaussian noise."""
    count = used.sum(axis=0)
    inefficiency = np.pi / 2 * count / (count + np.where(count % 2, 1, 2) * (np.pi / 2 - 1))
    many = inefficiency * ratio(count, ratio(used, np.sqrt(variance)).sum(axis=0) ** 2)
    few = ratio((variance * used).sum(axis=0), count**2)
    return quantiles(flux.T, used.T, 0.5)[0], np.where(count > 2, many, few)


def stack(
    exposures: Exposures, estimated: BoolArray, method: str, scale: bool, reject: bool
) -> Stacked:
    """Scale, reject and combine. The exposures are changed in place.

    ``estimated`` is a mask of shape (n,), for the rows whose noise is a guess.
    """
    flux, variance, covariance, weight, integrated = exposures
    covered = weight > 0
    level, scale_error = np.ones(len(flux)), np.zeros(len(flux))
    if reject:
        weight[find_dead_stretches(flux, ratio(covered, variance))] = 0
    if scale:
        scales, offset, scale_error = match_levels(flux, weight)
        flux -= offset[:, None] * covered
        level = ratio(np.einsum("ij,ij->i", scales, covered), covered.sum(axis=1), np.nan)
        _rescale(exposures, 1 / scales, scales**-2)
    if estimated.any():
        _refine_noise(exposures, estimated)
    if reject:
        weight[reject_outliers(flux, variance, weight, scale_error)] = 0
    used = weight > 0
    count = used.sum(axis=0)
    votes = weight if method == "mean" else used
    share = votes / np.where(count > 0, votes.sum(axis=0), 1)
    combined = np.einsum("ij,ij->j", share, flux)
    spread = np.einsum("ij,ij,ij->j", share, share, variance)
    shared = np.einsum("ij,ij,ij->j", share[:, :-1], share[:, 1:], covariance[:, :-1])
    correlation = np.append(ratio(shared, np.sqrt(spread[:-1] * spread[1:])), 0)
    growth: FloatArray | float = 1.0
    if integrated is not None:
        growth = ratio(np.einsum("ij,ij,ij,ij->j", share, share, variance, integrated), spread)
    if method == "median":
        combined, spread = _median(flux, variance, used)
    spread *= growth
    combined[count == 0] = spread[count == 0] = np.nan
    weights = share.sum(axis=1) / share.sum()
    return Stacked(
        combined, spread, correlation, count, level, weights, (covered & ~used).sum(axis=1)
    )
