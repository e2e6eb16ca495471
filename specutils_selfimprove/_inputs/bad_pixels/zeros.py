"""Exact zeros that stand for missing data, as opposed to pixels that received no photon."""

import numpy as np

from ..._utils.arrays import BoolArray, FloatArray, bridge, runs

#: Flux is taken for whole counts only if its largest value is below this many times its smallest.
_MAX_COUNTS = 1e4
#: Zeros are real in a model whose lines fade to below this fraction of their peak.
_FADED_FRACTION = 1e-12
#: Next to pixels with more photons than this, an empty pixel has a probability below 1e-6.
_MAX_PHOTONS = 14
#: Without uncertainties, this many isolated zeros show that the counts are low.
_MIN_ISOLATED_ZEROS = 10
#: A run of empty pixels this many times the median run has a probability below 1e-6.
_MAX_RUN_RATIO = 20


def _without_photons(flux: FloatArray, sigma: FloatArray | None, zero: BoolArray) -> BoolArray:
    """Return the zeros that low counts explain, in flux that may have been calibrated."""
    lit = flux > 0
    if (flux < 0).any() or not lit.any():
        return np.zeros_like(zero)
    if sigma is None:
        if zero[1:-1][~zero[2:] & ~zero[:-2]].sum() < _MIN_ISOLATED_ZEROS:
            return np.zeros_like(zero)
        sigma = np.full(flux.size, np.sqrt(np.mean(np.diff(flux) ** 2) / 2))
    faint = zero & (bridge(flux, lit) < np.sqrt(_MAX_PHOTONS) * bridge(sigma, lit))
    stretches = runs(faint)
    lengths = np.diff(stretches)[:, 0]
    usual = np.median(lengths) if lengths.size > _MIN_ISOLATED_ZEROS else 1
    for start, stop in stretches[lengths > _MAX_RUN_RATIO * usual]:
        faint[start:stop] = False
    return faint


def find_placeholder_zeros(flux: FloatArray, sigma: FloatArray | None) -> BoolArray | None:
    """Return the exact zeros that stand for missing data, or None if there are none.

    Parameters
    ----------
    flux, sigma : ndarray
        The usable pixels of one order, and their stated errors if there are any.
    """
    if flux.all():
        return None
    zero = flux == 0
    others = np.abs(flux[~zero])
    smallest, largest = others.min(initial=np.inf), others.max(initial=0)
    whole_counts = (
        smallest > largest / _MAX_COUNTS
        and np.count_nonzero(others == smallest) > 2
        and (largest == smallest or np.isclose(others, 2 * smallest, rtol=1e-6, atol=0).any())
    )
    if whole_counts or smallest < _FADED_FRACTION * largest:
        return None
    return zero & ~_without_photons(flux, sigma, zero)
