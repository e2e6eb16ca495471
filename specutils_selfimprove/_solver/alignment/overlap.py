"""Which spectra are tied to one another by the wavelengths that they share."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._grid import Chunk, Sample, Shifts, block_sums
from ..._utils.arrays import BoolArray
from ..._utils.log import logger

#: Coverage is told apart in this many blocks, so two spectra must share about one of them.
_BLOCKS = 256


class _Coverage(NamedTuple):
    blocks: BoolArray


def _find_coverage(chunk: Chunk, _: Shifts) -> _Coverage:
    size = -(-chunk.weight.shape[1] // _BLOCKS)
    return _Coverage(block_sums(np.sign(chunk.weight), size) > size / 2)


def find_unlinked(sample: Sample) -> BoolArray:
    """Return the spectra that no chain of shared wavelengths ties to the largest group.

    The result is a mask of shape (n,).
    """
    covers = sample.collect(_find_coverage, Shifts(np.zeros(len(sample)))).blocks
    known, links = covers.any(axis=1), covers.astype(np.float32)
    group = connected_components(links.T @ links > 0, directed=False)[1][covers.argmax(axis=1)]
    if np.unique(group[known]).size < 2:
        return np.zeros(len(sample), bool)
    merit = sample.quality.snr**2 * sample.quality.pixels * known
    # The group with the most spectra, and of equal ones that with the most signal.
    size = np.bincount(group, known) + np.bincount(group, merit) / (2 * merit.sum())
    unlinked = known & (group != size.argmax())
    logger.info("%d spectra share no wavelengths with the largest group", unlinked.sum())
    return unlinked
