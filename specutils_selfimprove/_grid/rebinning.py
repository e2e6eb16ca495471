"""Means over the width of output pixels that are coarser than the input's.

With f_jk the fraction of input pixel k that lies in output pixel j, and n_j = Σ_k f_jk,

    F_j = Σ_k f_jk F_k / n_j,    σ_j² = Σ_k f_jk² σ_k² / n_j².

specutils' `FluxConservingResampler` does the same, but ignores masks and gives no covariance.
"""

import numpy as np

from .._utils.arrays import FloatArray
from .interpolation import Resampled, Segment

#: Output pixels this many times wider than the input's are means. Up to here, a sinc keeps lines
#: sharper and does not ring on any that the input resolves.
_COARSER = 1.5
#: An output pixel is masked if more than this fraction of it is.
_MAX_BAD = 0.5


def is_coarser(segment: Segment, grid: FloatArray) -> bool:
    """Return whether a grid's pixels are clearly wider than a segment's, where the two meet."""
    start, stop = np.searchsorted(grid, segment.coordinate[[0, -1]])
    if stop - start < 2:
        start, stop = max(start - 1, 0), min(stop + 1, grid.size)
    usual = (segment.coordinate[-1] - segment.coordinate[0]) / (segment.coordinate.size - 1)
    return stop - start > 1 and bool(np.median(np.diff(grid[start:stop])) > _COARSER * usual)


def _edges(centres: FloatArray) -> FloatArray:
    middle = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middle[0], middle, 2 * centres[-1] - middle[-1]]


def rebin(segment: Segment, grid: FloatArray) -> Resampled | None:
    """Average a segment over each pixel of an ascending grid that it wholly covers."""
    own, edges = _edges(segment.coordinate), _edges(grid)
    start, stop = np.searchsorted(edges, own[[0, -1]])
    if stop - start < 2:
        return None
    position = np.interp(edges[start:stop], own, np.arange(own.size, dtype=float))
    whole = np.minimum(position.astype(int), own.size - 2)
    part, width = position - whole, np.diff(position)

    def integrate(values: FloatArray) -> FloatArray:
        # Not a cumulative sum, in which one huge variance would round all later ones away.
        sums = np.add.reduceat(values, whole)[:-1] * (np.diff(whole) > 0)
        return sums + np.diff(part * values[whole])

    bad = integrate((~segment.good).astype(float)) / width
    # Bad pixels hold their neighbours' values, and so add no photons.
    scale = width**2 * np.maximum(1 - bad, _MAX_BAD)
    white_variance = integrate(segment.variance)
    shared = part * (1 - part) * segment.variance[whole]
    variance = np.where(
        np.diff(whole) > 0, white_variance - shared[:-1] - shared[1:], white_variance * width
    )
    covariance = np.append(shared[1:-1] / np.sqrt(scale[:-1] * scale[1:]), 0)
    flux = integrate(segment.flux) / width
    return Resampled(
        int(start), flux, variance / scale, white_variance / scale, bad <= _MAX_BAD, covariance
    )
