"""Finding cosmic rays among aligned exposures, and sparing real lines."""

import numpy as np

from .._grid import REACH
from .._utils.arrays import (
    SIGMA_PER_MAD,
    BoolArray,
    FloatArray,
    IndexArray,
    neighbourhood_max,
    quantiles,
    ratio,
)

_THRESHOLD = 4.5
#: Next to a rejected pixel, this much is enough: interpolation spreads a cosmic ray.
_NEIGHBOUR_THRESHOLD = 3.0
#: In σ: five rows scatter this far if two of them are hit at 10σ. What is beyond it raises
#: the threshold, or a badly subtracted sky line would keep only its most extreme rows.
_CHANCE_SCATTER = 8.0
#: Seeing and focus change a line by a share of its contrast within two pixels, in this range.
_LINE_TOLERANCE = 0.005, 0.1
_STRONGEST_PIXELS = 40
_NARROW, _WIDE = 7, 16
_MOST_PASSES = 6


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
    """Return which candidates stand out from the rows' scatter, as no sky line's residuals do."""
    values, known = flux[:, columns].T, known[:, columns].T
    distance = np.abs(values - quantiles(values, known, 0.5)[0][:, None])
    scatter = SIGMA_PER_MAD * quantiles(distance, known, 0.5)[0]
    excess = scatter**2 - _CHANCE_SCATTER**2 * quantiles(variance[:, columns].T, known, 0.5)[0]
    own = distance[np.arange(rows.size), rows]
    return (own**2 > _THRESHOLD**2 * excess) | (known.sum(axis=1) < 3)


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

    # Of just two exposures, the higher is blamed, and only if it stands above its own neighbours.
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
    for _ in range(_MOST_PASSES):
        size = np.abs(sigmas)
        rows, columns = np.nonzero(size > np.maximum(_THRESHOLD, 0.7 * size.max(axis=0)))
        # Where the others merely mirror a cosmic ray, it is the positive one that is at fault.
        mirrored = (sigmas[rows, columns] < 0) & (
            sigmas.max(axis=0)[columns] > 0.99 * size[rows, columns]
        )
        rows, columns = rows[~mirrored], columns[~mirrored]
        guilty = _confirmed(flux, kept, sigmas, tolerance, rows, columns)
        guilty &= _beyond_scatter(flux, variance, known, rows, columns)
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
