"""Telling light that was added to an exposure from a change of throughput.

A change of throughput scales the lines with the continuum. Stray light, twilight or a neighbour
raises the continuum alone, so once the continua are matched, all that exposure's lines are weaker
by one factor d. With L the lines of the stack and r an exposure's residuals from it,

    d = 1 + Σ w r L / Σ w L².
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._grid import block_sums, smooth_median
from ..._utils.arrays import SIGMA_PER_MAD, BoolArray, FloatArray, ratio

#: Lines are compared in bins of this many pixels, in which a change of seeing hardly shows.
_BIN = 16
#: The continuum is the mean over this many bins.
_CONTINUUM_BINS = 9
#: A bin of the stack holds a line if it is this many σ from the continuum.
_LINE_SIGMA = 3.0
#: No line's strength counts as known better than this fraction, so that many lines decide.
_BEST_LINE = 0.05
#: An exposure has added light if its lines are weaker than this fraction of the median exposure's.
_MAX_DILUTION = 0.88
#: The deficit must exceed this many times both its own error and the scatter among the exposures.
_MIN_SIGNIFICANCE = 4.0
#: Dilution must also explain this fraction of the residuals in the lines. A wrong shift, a lower
#: resolution or one variable line leaves more unexplained.
_MIN_EXPLAINED = 0.7


class LineSums(NamedTuple):
    """Sums over the bins with lines, for each exposure. They add up over the orders."""

    #: Σ w r L, Σ w L², Σ w r², and the number of bins.
    cross: FloatArray
    power: FloatArray
    residual: FloatArray
    bins: FloatArray

    @property
    def strength(self) -> FloatArray:
        """The strength of each exposure's lines, relative to the median exposure's."""
        own = 1 + ratio(self.cross, self.power)
        # Of two exposures, it is the one with the stronger lines that is taken to be clean.
        return (
            own / np.quantile(own[self.bins > 1], 0.5, method="higher")
            if any(self.bins > 1)
            else own
        )


def compare_lines(flux: FloatArray, weight: FloatArray, every_weight: FloatArray) -> LineSums:
    """Compare the lines of each exposure with the stack's, after the continua were matched.

    ``every_weight`` is the weight before outliers were rejected.
    """
    mean = ratio(np.einsum("ij,ij->j", weight, flux), total := weight.sum(axis=0))
    # The core of a weakened line may have been rejected, and is the best evidence there is.
    rows, columns = np.nonzero(weight < every_weight)
    if rows.size:
        line = (mean - smooth_median(mean, total > 0))[columns]
        weaker = np.abs(flux[rows, columns] - mean[columns] + line / 2) < np.abs(line) / 2
        weight = weight.copy()
        weight[rows, columns] = every_weight[rows, columns] * weaker
    # Unweighted bins keep the equivalent width of a line, whatever the resolution.
    used = weight > 0
    count = block_sums(used.astype(float), _BIN)
    whole = count > _BIN / 2

    def high_pass(values: FloatArray) -> FloatArray:
        binned = ratio(block_sums(values * used, _BIN), count) * whole
        sums, share = (
            uniform_filter1d(v, _CONTINUUM_BINS, mode="constant") for v in (binned, 1.0 * whole)
        )
        return (binned - ratio(sums, share * (share > 1e-6))) * whole

    lines, residual = high_pass(mean), high_pass(flux - mean)
    own = ratio(count**2, block_sums(ratio(used, weight), _BIN))
    compared = np.count_nonzero(whole, axis=0) > 1
    own *= compared & (lines**2 * own.sum(axis=0) > _LINE_SIGMA**2)
    own /= 1 + own * (_BEST_LINE * lines) ** 2
    terms = own * residual * lines, own * lines**2, own * residual**2, own > 0
    return LineSums(*(term.sum(axis=1) for term in terms))


def find_dilution(sums: LineSums, level: FloatArray) -> FloatArray:
    """Return the strength d of each exposure's lines if it has added light, and one if not.

    ``level`` is each exposure's continuum. The result is zero where no lines are seen at all.
    """
    known = sums.bins > 1
    if known.sum() < 2:
        return np.ones(known.size)
    strength, explained = sums.strength, ratio(sums.cross**2, sums.power)
    misfit = np.maximum(ratio(sums.residual - explained, sums.bins - 1), 1)
    error = np.sqrt(ratio(misfit, sums.power, np.inf))
    scatter = SIGMA_PER_MAD * np.quantile(np.abs(strength[known] - 1), 0.5, method="lower")
    diluted = known & (strength < _MAX_DILUTION)
    diluted &= 1 - strength > _MIN_SIGNIFICANCE * np.maximum(error, scatter)
    diluted &= explained > _MIN_EXPLAINED * (sums.residual - sums.bins)
    if known.sum() == 2:
        # With no majority, a variable line would look the same, unless this one is the brighter.
        diluted &= level * np.sqrt(strength.clip(0)) > level[known].min()
    return np.where(diluted, strength * (strength > _MIN_SIGNIFICANCE * error), 1)


def added_light(
    flux: FloatArray, weight: FloatArray, scale: FloatArray, dilution: FloatArray
) -> FloatArray:
    """Return the smooth light to subtract from each exposure.

    ``flux``, ``weight`` and ``scale`` have shape (exposures, pixels). ``scale`` is the factor
    that matches the continua.
    """
    clean: BoolArray = dilution == 1
    total = (weight * scale**2)[clean].sum(axis=0)
    reference = ratio((weight * scale * flux)[clean].sum(axis=0), total)
    added = np.zeros_like(flux)
    for row in np.flatnonzero(~clean):
        if (shared := (weight[row] > 0) & (total > 0)).any():
            throughput = dilution[row] * np.median(scale[row, shared])
            added[row] = smooth_median(flux[row] - throughput * reference, shared)
    return added * (weight > 0)
