"""Finding cosmic rays among aligned exposures, and sparing real lines."""

import numpy as np

from ..._grid import REACH
from ..._utils.arrays import (
    SIGMA_PER_MAD,
    BoolArray,
    FloatArray,
    IndexArray,
    neighbourhood_max,
    quantiles,
    ratio,
)

_THRESHOLD = 4.5
#: In σ: the lower threshold next to a rejected pixel, because interpolation spreads a cosmic ray.
_NEIGHBOUR_THRESHOLD = 3.0
#: Noise alone puts an exposure up to about this many σ from the median.
_CHANCE_SIGMA = 3.0
#: An outlier is this many times further from the median than the next exposure is beyond chance.
_OVER_THE_OTHERS = 6.0
#: One more exposure may be hit at the same pixel for every this many.
_EXPOSURES_PER_HIT = 5
#: A sky line raises the stated variance by at least this factor. Nothing on it is rejected, and
#: the errors of the stack follow the scatter there instead.
_SKY_VARIANCE = 1.15
#: Seeing and focus change a line by a fraction of its contrast within two pixels, in this range.
_LINE_TOLERANCE = 0.005, 0.1
_STRONGEST_PIXELS = 40
_NARROW, _WIDE = 7, 16
_MAX_PASSES = 6


def deviations(flux: FloatArray, variance: FloatArray, weight: FloatArray) -> FloatArray:
    """Return each pixel's distance from the mean of the other rows, in σ. Zero if it is alone."""
    total = weight.sum(axis=0)
    share = weight * ratio(1, total)
    distance = flux - np.einsum("ij,ij->j", share, flux)
    mean_variance = np.einsum("ij,ij,ij->j", share, share, variance)
    compared = (share > 0) & (share < 1 - 1e-9)
    return ratio(distance * compared, np.sqrt(np.abs(variance * (1 - 2 * share) + mean_variance)))


def _around(
    rows: IndexArray, columns: IndexArray, reach: int, length: int
) -> tuple[IndexArray, IndexArray]:
    """Index the pixels within ``reach`` of each candidate."""
    return rows[:, None], np.clip(columns[:, None] + np.arange(-reach, reach + 1), 0, length - 1)


def _line_tolerance(flux: FloatArray, weight: FloatArray) -> FloatArray:
    """Return how much each row's lines differ from the usual, judged where they are strongest."""
    known = weight > 0
    usual = np.nan_to_num(quantiles(flux.T, known.T, 0.5)[0])
    contrast = neighbourhood_max(usual, 2) + neighbourhood_max(-usual, 2)
    contrast *= ~neighbourhood_max(known.sum(axis=0) < 2, 2)
    strongest = np.argsort(contrast**2 * weight.sum(axis=0))[-_STRONGEST_PIXELS:]
    difference = ratio(np.abs(flux[:, strongest] - usual[strongest]), contrast[strongest])
    own = np.nan_to_num(quantiles(difference, known[:, strongest], 0.8)[0], nan=np.inf)
    # The row that sets the median differs from the mean as much as the others do from it.
    return np.clip(1.5 * np.maximum(own, np.mean(own)), *_LINE_TOLERANCE)


def _beyond_scatter(
    flux: FloatArray, variance: FloatArray, known: BoolArray, rows: IndexArray, columns: IndexArray
) -> BoolArray:
    """Return which candidates stand alone, where the other exposures agree with one another.

    On a badly subtracted sky line they all differ, and dropping the worst would bias the mean.
    """
    near = _around(rows, columns, 1, flux.shape[1])[1]
    values, known, noise = (np.moveaxis(a[:, near], 0, -1) for a in (flux, known, variance))
    distance = np.abs(values - quantiles(values, known, 0.5)[0][..., None]) * known
    own = distance[np.arange(rows.size), 1, rows]
    excess = np.sort(np.nan_to_num(distance**2 - _CHANCE_SIGMA**2 * noise), axis=-1)
    # Among many exposures, a few may be hit at the same pixel.
    rank = np.minimum(2 + known.sum(axis=-1, keepdims=True) // _EXPOSURES_PER_HIT, len(flux))
    others = np.take_along_axis(excess, -rank, axis=-1)[..., 0].max(axis=1)
    return (own**2 > _OVER_THE_OTHERS**2 * others) | (known[:, 1].sum(axis=-1) < 3)


def _on_sky_lines(
    variance: FloatArray, known: BoolArray, rows: IndexArray, columns: IndexArray
) -> BoolArray:
    """Return the candidates at which the stated errors of the other exposures have a peak."""
    near = _around(rows, columns, _NARROW, variance.shape[1])[1]
    others = known[:, near].all(axis=-1) & (np.arange(len(known))[:, None] != rows)
    noise = variance[:, near]
    sides = np.maximum(noise[..., :3].min(axis=-1), noise[..., -3:].min(axis=-1))
    peak = ratio(noise[..., _NARROW - 1 : _NARROW + 2].mean(axis=-1), sides)
    return quantiles(peak.T, others.T, 0.5)[0] > _SKY_VARIANCE


def _confirmed(
    flux: FloatArray,
    weight: FloatArray,
    sigmas: FloatArray,
    tolerance: FloatArray,
    rows: IndexArray,
    columns: IndexArray,
) -> BoolArray:
    """Return which candidates are narrow, and too strong for a change in a line."""
    wide = _around(rows, columns, _WIDE, flux.shape[1])
    near, known = sigmas[wide], weight[wide] > 0
    middle = slice(_WIDE - _NARROW, _WIDE + _NARROW + 1)
    height = sigmas[rows, columns] - quantiles(near[:, middle], known[:, middle], 0.5)[0]
    scatter = np.maximum(SIGMA_PER_MAD * quantiles(np.abs(near), known, 0.5)[0] / 1.5, 1)

    close = _around(rows, columns, 2, flux.shape[1])
    others = weight.sum(axis=0)[close[1]] - weight[close]
    total = np.einsum("ij,ij->j", weight, flux)[close[1]]
    model = ratio(total - weight[close] * flux[close], others)
    model = np.where(others > 0, model, model[:, 2:3])
    excess = flux[rows, columns] - model[:, 2]
    allowed = tolerance[rows] * np.ptp(model, axis=1) * ratio(np.abs(height), np.abs(excess))
    confirmed = np.abs(height) > _THRESHOLD * np.hypot(scatter, allowed)

    # With two exposures, reject the higher pixel, and only if it is above its own neighbours.
    two = np.count_nonzero(weight, axis=0)[columns] == 2
    own = flux[rows, columns] - quantiles(flux[wide][:, middle], known[:, middle], 0.5)[0]
    return confirmed & (~two | (excess > 0) & (own > excess / 2))


def reject_outliers(
    flux: FloatArray, variance: FloatArray, weight: FloatArray, scale_error: FloatArray
) -> BoolArray:
    """Return the pixels to leave out. The worst go first, since they distort the others' mean.

    A line may differ by the relative error of its row's scale, or of a typical row's.
    """
    kept, known, length = weight.copy(), weight > 0, flux.shape[1]
    doubt = np.maximum(scale_error, np.median(scale_error))
    tolerance = np.hypot(_line_tolerance(flux, weight), doubt)
    sigmas = deviations(flux, variance, kept)
    for _ in range(_MAX_PASSES):
        size = np.abs(sigmas)
        rows, columns = np.nonzero(size > np.maximum(_THRESHOLD, 0.7 * size.max(axis=0)))
        # Where the others merely mirror a cosmic ray, it is the positive one that is at fault.
        mirrored = (sigmas[rows, columns] < 0) & (
            sigmas.max(axis=0)[columns] > 0.99 * size[rows, columns]
        )
        rows, columns = rows[~mirrored], columns[~mirrored]
        guilty = _confirmed(flux, kept, sigmas, tolerance, rows, columns)
        guilty &= _beyond_scatter(flux, variance, known, rows, columns)
        guilty &= ~_on_sky_lines(variance, known, rows, columns)
        if not guilty.any():
            break
        rows, columns = np.broadcast_arrays(*_around(rows[guilty], columns[guilty], REACH, length))
        spoiled = size[rows, columns] > np.maximum(
            _NEIGHBOUR_THRESHOLD, 0.7 * size.max(axis=0)[columns]
        )
        before = kept.copy()
        kept[rows[spoiled], columns[spoiled]] = 0
        emptied = ~kept.any(axis=0)
        kept[:, emptied] = before[:, emptied]
        changed = np.unique(columns[spoiled])
        sigmas[:, changed] = deviations(flux[:, changed], variance[:, changed], kept[:, changed])
    return kept < weight
