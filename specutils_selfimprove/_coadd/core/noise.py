"""Correcting the variances of aligned exposures by how much they disagree.

The excess variance is that of a random-effects mean (DerSimonian & Laird 1986). With w = 1 / σ²,

    χ² = Σ w (F - mean)²,    excess = (χ² - (n - 1)) / (Σ w - Σ w² / Σ w).

References
----------
DerSimonian, R. & Laird, N. 1986, Controlled Clinical Trials, 7, 177
"""

import numpy as np
from scipy.special import chdtri

from ..._grid import running_sum, smooth_median
from ..._utils.arrays import (
    MEDIAN_CHI_SQUARE,
    BoolArray,
    FloatArray,
    column_medians,
    neighbourhood_max,
    quantiles,
    ratio,
)
from .rejection import deviations

#: χ² is summed over this many pixels on each side: first for a sky line, then for a whole stretch.
_HALF_WIDTHS = 1, 16
#: The probability that noise alone passes for excess scatter in such a window.
_FALSE_ALARM = 1e-3
#: The same on a sky line, where excess scatter is to be expected.
_FALSE_ALARM_ON_SKY = 0.3
#: A sky line has less than this fraction of the weight that lies this many pixels to each side.
_SKY_WEIGHT = 0.9
_SKY_REACH = 5
#: The reduced χ² must also exceed this, so that small errors of the variances change nothing.
_MIN_REDUCED_CHI_SQUARE = 2.0
#: A majority can be identified only among at least this many exposures.
_MIN_FOR_MAJORITY = 5
_MAJORITY = 0.6
#: The factor that turns the majority's largest squared distance from the median into a variance.
_MAJORITY_TO_VARIANCE = 1.41
#: In σ: an exposure further than this from the majority gets its own excess variance.
_FAR_SIGMA = 4.0
#: Estimated noise is corrected in this many rounds, from about this many pixels of each exposure.
_ROUNDS = 3
_PIXELS_FOR_MEDIAN = 4096
#: Below this χ², the exposures are copies of one model and say nothing of the noise.
_NOISE_FREE = 1e-6
#: The core of a saturated line keeps this fraction of the variance, as background and read noise.
_MIN_CORE_VARIANCE = 0.05
#: The dependence of the noise on the flux is fitted to about this many pixels at most.
_FIT_PIXELS = 8000
#: In that fit, χ² is clipped at this value to guard against cosmic rays.
_CLIPPED_CHI_SQUARE = 12.0


def _photon_factor(chi_square: FloatArray, contrast: FloatArray) -> FloatArray:
    """Return 1 + β × contrast, with the β from 0 (background noise) to 1 (photon noise) that fits.

    ``contrast`` is the flux over its local median, less one, and has shape (pixels,).
    """
    some = slice(None, None, chi_square.size // _FIT_PIXELS + 1)
    observed = chi_square[:, some]
    values, own = (
        observed[observed > 0],
        np.broadcast_to(contrast[some], observed.shape)[observed > 0],
    )

    def cost(slope: float) -> float:
        variance = np.maximum(1 + slope * own, _MIN_CORE_VARIANCE)
        return float(np.sum(np.log(variance) + np.minimum(values / variance, _CLIPPED_CHI_SQUARE)))

    slope = min((0.0, 0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0), key=cost)
    return np.maximum(1 + slope * contrast, _MIN_CORE_VARIANCE)


def refine_estimated_noise(
    flux: FloatArray, variance: FloatArray, weight: FloatArray, estimated: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Correct noise that was estimated from single spectra, where lines count as noise.

    Returns two factors for the variance, both of shape (exposures, pixels): a smooth one, and one
    that follows the lines.
    """
    # Each exposure is judged against the others, so a few rounds are needed to find the best.
    some = np.s_[:, :: flux.shape[1] // _PIXELS_FOR_MEDIAN + 1]
    factor = np.ones((len(flux), 1))
    for _ in range(_ROUNDS):
        chi_square = deviations(flux[some], variance[some] * factor, weight[some] / factor) ** 2
        usual = quantiles(chi_square, chi_square > 0, 0.5)[0][:, None] / MEDIAN_CHI_SQUARE
        factor *= np.where(estimated[:, None] & (usual > _NOISE_FREE), usual.clip(0.2), 1)
    chi_square = deviations(flux, variance * factor, weight / factor) ** 2 * estimated[:, None]
    level = smooth_median(chi_square, chi_square > 0) / MEDIAN_CHI_SQUARE
    level = np.where(estimated[:, None] & (level > _NOISE_FREE), level, 1)
    total = weight.sum(axis=0)
    mean = column_medians(flux, weight > 0)
    usual, size = smooth_median(np.stack([mean, np.abs(mean)]), np.tile(total > 0, (2, 1)))
    lines = _photon_factor(chi_square / level, ratio(mean - usual, size))
    return level * factor, np.where(estimated[:, None], lines, 1)


def _dips(weight: FloatArray) -> BoolArray:
    """Return where the weight has a narrow dip, as it has on a sky line."""
    weight = np.convolve(np.pad(weight, 1), np.ones(3), "valid")
    sides = np.pad(neighbourhood_max(weight, 1), _SKY_REACH)
    return weight < _SKY_WEIGHT * np.minimum(sides[: -2 * _SKY_REACH], sides[2 * _SKY_REACH :])


def _own_excess(flux: FloatArray, variance: FloatArray, used: BoolArray) -> FloatArray:
    """Return the squared distance from the median of those exposures that are far from the rest."""
    distance = (flux - column_medians(flux, used)) ** 2 * used
    scatter = np.nan_to_num(quantiles(distance.T, used.T, _MAJORITY)[0]) * _MAJORITY_TO_VARIANCE
    noise = np.minimum(variance, column_medians(variance, used))
    far = distance > _FAR_SIGMA**2 * np.maximum(noise, scatter)
    far &= (distance > 4 * variance) & (used.sum(axis=0) >= _MIN_FOR_MAJORITY)
    return distance * far


def excess_variance(
    flux: FloatArray, variance: FloatArray, used: BoolArray, by_majority: bool
) -> FloatArray:
    """Return the variance to add to each exposure at each pixel, which is zero where all agree.

    A sky line falls on different pixels of a star that moves, so a minority of exposures may be
    far from the rest. If ``by_majority``, those get their own excess. What disagreement remains is
    shared by all.
    """
    excess = np.zeros_like(flux)
    if (columns := np.flatnonzero(shared := _shared_excess(flux, variance, used))).size:
        if by_majority and len(flux) >= _MIN_FOR_MAJORITY:
            excess[:, columns] = _own_excess(*(a[:, columns] for a in (flux, variance, used)))
            excess = neighbourhood_max(excess, 1)
            shared = _shared_excess(flux, variance + excess, used)
        excess += shared
    return excess


def _shared_excess(flux: FloatArray, variance: FloatArray, used: BoolArray) -> FloatArray:
    """Return the variance to add to every exposure, for each pixel."""
    freedom = np.maximum(used.sum(axis=0) - 1, 0)
    excess = np.zeros(freedom.size)
    for half_width in _HALF_WIDTHS:
        weight = ratio(used, variance + excess)
        total = weight.sum(axis=0)
        residual = flux - ratio(np.einsum("ij,ij->j", weight, flux), total)
        chi_square = np.einsum("ij,ij,ij->j", weight, residual, residual)
        leverage = (total - ratio(np.einsum("ij,ij->j", weight, weight), total)) * (freedom > 0)
        summed = running_sum(chi_square, half_width)
        count = np.rint(running_sum(freedom, half_width)).astype(int)
        counts = np.arange(count.max() + 1).clip(1)
        limit = np.maximum(chdtri(counts, _FALSE_ALARM), _MIN_REDUCED_CHI_SQUARE * counts)
        high = summed > limit[count]
        if half_width < _SKY_REACH:
            high |= _dips(total) & (summed > chdtri(counts, _FALSE_ALARM_ON_SKY)[count])
        # A direct sum, since one huge weight would ruin a cumulative one.
        leverage = np.convolve(np.pad(leverage, half_width), np.ones(2 * half_width + 1), "valid")
        excess += ratio(summed - count, leverage).clip(0) * neighbourhood_max(high, 1)
    return excess
