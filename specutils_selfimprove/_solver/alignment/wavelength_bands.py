"""Shifts by wavelength band, as a check on every result.

Band z of spectrum i gives d_iz = -Σ G·R / Σ G·D by itself. The bands' scatter and a jackknife
over them enter the errors. Their slope is the chromatic index of Zechmeister et al. (2018).

References
----------
Zechmeister, M., et al. 2018, A&A, 609, A12
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._utils.arrays import (
    BoolArray,
    FloatArray,
    column_medians,
    ratio,
    row_dot,
)
from .frequency_sums import band_size
from .state import State
from .thresholds import FALSE_ALARM, MIN_KEPT_INFORMATION, MIN_REMAINING_MATCH

#: A band with less than this fraction of a spectrum's information is mostly noise, and is ignored.
_MIN_BAND_INFORMATION = 0.003
#: A band is weighted down only if its weight would fall below this factor.
MAX_REWEIGHTED_FACTOR = 0.5
#: With this many bands, a steady trend across them can be distinguished from one bad band.
_MIN_FOR_TREND = 6
#: The maximum number of rounds of reweighting. Three are usually enough.
_ROUNDS = 5


class Bands(NamedTuple):
    """The shifts for each spectrum and band, in pixels. They are NaN where a band has no signal."""

    #: The band's shift less the spectrum's, and the error of the band's.
    offset: FloatArray
    error: FloatArray
    #: Per band: the pixel at its middle, and its mean fraction in setting the shifts.
    centre: FloatArray
    share: FloatArray
    #: Per spectrum: the bands' scatter over their errors.
    scatter: FloatArray
    #: Per spectrum: the slope of offset against pixel, and its error.
    trend: FloatArray
    trend_error: FloatArray


def _measured(state: State) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each band's offset from the others, its inverse variance, and the bands' centres."""
    sums = state.last.sums
    total = sums.band_cross.sum(axis=1, keepdims=True)
    power = ratio(sums.band_power, sums.band_power.sum(axis=1, keepdims=True))
    known = (ratio(sums.band_cross, total) > _MIN_BAND_INFORMATION) & (power > 0)
    variance = (state.last.error**2 / state.last.steps.others_fraction)[:, None]
    known &= np.isfinite(variance) & (state.last.fit.sharpness == 1)[:, None]
    weight = ratio(known * sums.band_cross**2, np.where(known, variance, 0) * total**2 * power)
    size = band_size(state.sample.length)
    centre = size * (np.arange(known.shape[1]) + 0.5)
    return ratio(-sums.band_score * known, sums.band_cross), weight, centre


def _fit_line(
    offset: FloatArray, weight: FloatArray, centre: FloatArray, sloped: BoolArray | bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Fit each row. Returns the residuals, the matrix that makes the fit, and the slope's row."""
    share = ratio(weight, weight.sum(axis=1, keepdims=True))
    distance = centre - (share @ centre)[:, None]
    slope = ratio(share * distance, row_dot(share, distance**2)[:, None]) * np.c_[sloped]
    hat = share[:, None, :] + distance[:, :, None] * slope[:, None, :]
    return offset - np.einsum("izy,iy->iz", hat, offset), hat, slope


def _beyond_chance(chi_square: FloatArray, freedom: FloatArray) -> FloatArray:
    """Return χ² per degree of freedom where it is significant, and one elsewhere."""
    significant = (freedom > 0) & (chi_square > chdtri(np.maximum(freedom, 1), FALSE_ALARM))
    return np.where(significant, ratio(chi_square, freedom), 1)


def _usual(chi_square: FloatArray, freedom: FloatArray) -> FloatArray:
    """Sum χ² over the spectra, with the worst tenth clipped to the next value."""
    each = ratio(chi_square, freedom)
    ceiling = np.maximum(np.quantile(each, 0.9, axis=0, method="higher"), chdtri(1, FALSE_ALARM))
    total = (np.minimum(each, ceiling) * freedom).sum(axis=0)
    # The spectra are measured against one another, which makes one of them redundant.
    kept = 1 - 1 / max(len(each), 2)
    return _beyond_chance(kept * total, kept * freedom.sum(axis=0))


def weigh_bands(state: State) -> FloatArray:
    """Return a weight for each pixel, from how well its band agrees with the others.

    The result has shape (m,), and runs from 0 to 1.
    """
    member = state.placement.member
    offset, weight, centre = _measured(state)
    offset, weight = offset[member], weight[member]
    known, factor = weight > 0, np.ones(centre.size)
    used = known.any(axis=0)
    if used.sum() > 2:
        variance, strength = ratio(1, weight), weight.mean(axis=0)
        # At first no band may dominate, since the strongest may be the one that is wrong.
        factor = np.minimum(ratio(np.median(strength[used]), strength, 1), 1)
        sloped = known.sum(axis=1) >= _MIN_FOR_TREND
        for _ in range(_ROUNDS):
            residual, hat, _ = _fit_line(offset, weight * factor, centre, sloped)
            expected = np.einsum("izy,iy->iz", (np.eye(centre.size) - hat) ** 2, variance)
            excess = _usual(ratio(residual**2 * known, expected), known.astype(float))
            before, factor = factor, np.minimum(np.median(excess[used]) / excess, 1)
            if np.array_equal(before, factor):
                break
    factor[factor > MAX_REWEIGHTED_FACTOR] = 1
    # If most of the information would be lost, it is not known which bands are wrong.
    if weight.sum(axis=0) @ factor < MIN_KEPT_INFORMATION * weight.sum():
        factor[:] = 1
    return np.repeat(factor, band_size(state.sample.length))[: state.sample.length]


def describe_bands(state: State) -> Bands:
    """Describe the bands as the last step of refinement saw them."""
    offset, weight, centre = _measured(state)
    known, member = weight > 0, state.placement.member
    count = known.sum(axis=1)

    def scatter(sloped: BoolArray) -> FloatArray:
        residual = _fit_line(offset, weight, centre, sloped)[0]
        chi_square, freedom = row_dot(weight, residual**2), (count - 1.0 - sloped).clip(0)
        usual = _usual(chi_square[member], freedom[member]) if member.any() else 1
        return np.sqrt(usual * _beyond_chance(chi_square / usual, freedom))

    about_trend = scatter(count >= _MIN_FOR_TREND)
    residual, slope = (
        _fit_line(offset, weight, centre, False)[0],
        _fit_line(offset, weight, centre, True)[2],
    )
    # An offset from the others exceeds that from the whole stack.
    share = np.where(count > 0, state.last.steps.others_fraction, np.nan)
    sloped = np.where(count > 1, share, np.nan)
    shares = ratio(weight, weight.sum(axis=1, keepdims=True))[member].sum(axis=0)
    return Bands(
        offset=np.where(known, residual, np.nan) * share[:, None],
        error=np.sqrt(ratio(share[:, None], weight, np.nan)),
        centre=centre,
        share=ratio(shares, shares.sum()),
        scatter=scatter(np.zeros(count.size, bool)),
        trend=row_dot(slope, offset) * sloped,
        trend_error=np.sqrt(row_dot(slope**2, ratio(1, weight)) * sloped) * about_trend,
    )


def jackknife_variance(state: State) -> float:
    """Return the variance, in square pixels, that the choice of wavelengths adds to each shift.

    Leaving out a band moves a shift by d, and noise alone gives ⟨d²⟩ = σ²(without it) - σ²(all).
    What exceeds that significantly is summed over the bands.
    """
    rows = state.placement.member & np.isfinite(state.last.error) & (state.last.fit.sharpness == 1)
    if rows.sum() < 2:
        return 0.0
    parts = [
        sums[rows]
        for sums in (
            state.last.sums.band_score,
            state.last.sums.band_cross,
            state.last.sums.band_power,
        )
    ]
    score, cross, power = (sums.sum(axis=1, keepdims=True) for sums in parts)
    rest_score, rest_cross, rest_power = (a - b for a, b in zip((score, cross, power), parts))
    share = state.last.steps.others_fraction[rows, None]
    moved = (ratio(score, cross) - ratio(rest_score, rest_cross)) * share
    variance = state.last.error[rows, None] ** 2 * share
    growth = ratio(rest_power, power) * ratio(cross, rest_cross) ** 2
    expected = variance * np.maximum(growth - 1, 1)
    # The remaining bands give no shift if they hold no lines.
    held = (rest_cross > 0) & (
        ratio(rest_cross, rest_power) > MIN_REMAINING_MATCH * ratio(cross, power)
    )
    held &= held.mean(axis=0) > 0.5
    excess = _usual(ratio(moved**2 * held, expected), held.astype(float)) - 1
    return float(excess @ column_medians(expected, held))
