"""Finding which spectra are linked by overlapping wavelengths."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._grid import Chunk, Sample, Shifts, block_sums
from ..._utils.arrays import BoolArray

#: Coverage is compared in this many blocks, so two spectra must overlap by about one block.
_BLOCKS = 256
#: At most this fraction of a spectrum, at either end, is too short an overlap to count.
_END_FRACTION = 0.05


class _Coverage(NamedTuple):
    blocks: BoolArray


def _find_coverage(chunk: Chunk, _: Shifts, limit: float) -> _Coverage:
    size = -(-chunk.weight.shape[1] // _BLOCKS)
    covered, pixels = chunk.weight > 0, np.arange(chunk.weight.shape[1])
    first, last = covered.argmax(axis=1), pixels[-1] - covered[:, ::-1].argmax(axis=1)
    # Spectra that share less than the search range overlap more at a false shift than at the true.
    margin = np.minimum(limit, _END_FRACTION * (last - first))
    covered &= (pixels >= (first + margin)[:, None]) & (pixels <= (last - margin)[:, None])
    return _Coverage(block_sums(covered.astype(np.float32), size) > size / 2)


def find_unlinked(sample: Sample, limit: float) -> BoolArray:
    """Return the spectra that no chain of shared wavelengths ties to the largest group.

    ``limit`` is the search range in pixels, and the result is a mask of shape (n,).
    """
    covers = sample.collect(_find_coverage, Shifts(np.zeros(len(sample))), limit).blocks
    known, links = covers.any(axis=1), covers.astype(np.float32)
    group = connected_components(links.T @ links > 0, directed=False)[1][covers.argmax(axis=1)]
    if np.unique(group[known]).size < 2:
        return np.zeros(len(sample), bool)
    merit = sample.quality.snr**2 * sample.quality.pixels * known
    # The group with the most spectra, and of equal ones that with the most signal.
    size = np.bincount(group, known) + np.bincount(group, merit) / (2 * merit.sum())
    return known & (group != size.argmax())
