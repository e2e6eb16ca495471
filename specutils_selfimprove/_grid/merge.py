"""One observation's orders, arms or chips as a single row of flux on a grid."""

from collections.abc import Sequence

import numpy as np

from .._utils.arrays import FloatArray, bridge, ratio
from .interpolation import Resampled, Segment, resample
from .rebinning import is_coarser, rebin
from .smoothing import smooth_median

#: A pixel's own variance sets its weight only beyond this many times the smooth variance.
NOISY_PIXEL = 4.0


def _merging_weight(piece: Resampled) -> FloatArray:
    """Weight for the best S/N whatever the blaze, and fade at the ends so as to leave no step."""
    variance = smooth_median(piece.white_variance, piece.good)
    level = smooth_median(np.abs(piece.flux), piece.good) + 1e-3 * np.sqrt(variance)
    from_end = np.minimum(np.arange(level.size), np.arange(level.size)[::-1]) + 1
    fade = np.minimum(from_end / (0.05 * level.size), 1)
    return piece.good * fade * level / np.maximum(variance, piece.white_variance / NOISY_PIXEL)


def merge(
    segments: Sequence[Segment], grid: FloatArray, stacking: bool = False
) -> Resampled | None:
    """Resample segments and average their overlaps. Returns None if none is on the grid.

    For ``stacking``, the covariance is worked out too, and coarser pixels are plain means.

    ``grid`` has shape (m,), and ascends in the coordinate of the segments.
    """
    resampled = (
        rebin(segment, grid)
        if stacking and is_coarser(segment, grid)
        else resample(segment, grid, covariance=stacking)
        for segment in segments
    )
    pieces = [piece for piece in resampled if piece is not None and piece.good.any()]
    if len(pieces) < 2:
        return next(iter(pieces), None)
    start = min(piece.start for piece in pieces)
    pieces = [piece._replace(start=piece.start - start) for piece in pieces]
    total, flux, variance, white, shared = np.zeros((5, max(p.window.stop for p in pieces)))
    weights = [_merging_weight(piece) for piece in pieces]
    for piece, weight in zip(pieces, weights):
        total[piece.window] += weight
    for piece, weight in zip(pieces, weights):
        share = ratio(weight, total[piece.window])
        flux[piece.window] += share * piece.flux
        variance[piece.window] += share**2 * piece.variance
        white[piece.window] += share**2 * piece.white_variance
        shared[piece.window] += share * np.append(share[1:], 0) * piece.covariance
    good = total > 0
    flux, variance, white = (bridge(values, good) for values in (flux, variance, white))
    return Resampled(start, flux, variance, white, good, shared)
