"""From the sums by frequency to steps in shift, their errors, and each spectrum's match.

Bin b has the Wiener weight h_b = (signal / (signal + noise of the stack)) / noise, and

    step = -Σ h_b (G·R)_b / Σ h_b (G·D)_b,    variance = Σ h_b² var(G·R)_b / (Σ h_b (G·D)_b)².

The variance is a sandwich estimate: it comes from the residuals, and not from the stated errors.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import block_sums
from ..._utils.arrays import (
    BoolArray,
    FloatArray,
    quantiles,
    ratio,
    row_dot,
)
from ..levels import HIGHLY_SIGNIFICANT, SIGNIFICANT
from .frequency_sums import BinSums, FrequencyBins, band_size
from .stack import Stack
from .thresholds import MAX_BLURRED_SHARPNESS, MIN_SHARPNESS

#: A bin with less than this fraction of the usual noise was emptied by an earlier resampling, and
#: is ignored.
_MIN_BIN_NOISE = 0.5
#: About this many of the lowest modes are removed with the continuum.
_MODES_IN_CONTINUUM = 8
#: In line widths: broader features constrain the position of a peak too poorly to be used.
_BROADEST_FEATURE = 6
#: float32 leaves about this much noise, in pixels, however good the data.
_SMALLEST_ERROR = 1e-5
#: The lowest frequencies, up to this fraction of the information, measure the depth of broad lines.
_BROAD_FRACTION = 0.05
#: One spectrum's noise in a bin counts as at most this multiple of the median.
_MAX_NOISE_RATIO = 4
#: The variance of the log of a bin's noise is this number divided by its modes.
_LOG_NOISE_VARIANCE = 4
#: In χ²: the noise is taken as white unless a bin departs from that by more than this (2σ).
_MIN_NONWHITE_CHI_SQUARE = 4
#: Fitting a shift aligns some noise as well. In pure noise, the excess is this multiple of the
#: naive estimate.
_FITTED_NOISE = 3
#: This share of a spectrum's bins is taken to hold only its noise.
_QUIET_BINS = 0.25
#: A relative floor on the noise, which keeps the weights of noise-free input finite.
_MIN_SIGMA = 1e-6
#: The same for the noise of a bin relative to the others.
_MIN_SHAPE = 1e-3


class Fit(NamedTuple):
    """The fit of each spectrum to the mean of the others."""

    #: The offset that remains, in pixels, and its variance with the noise of both sides.
    step: FloatArray
    variance: FloatArray
    #: The height of the correlation peak over its noise.
    significance: FloatArray
    #: The variance of the residuals, relative to the variance that the weights predict.
    noise: FloatArray
    #: The correlation coefficient after the filter, and the depth of its lines over the others'.
    correlation: FloatArray
    depth: FloatArray
    depth_error: FloatArray
    #: The correlation coefficient corrected for noise, and the significance of its deficit from
    #: one.
    likeness: FloatArray
    mismatch: FloatArray
    #: One, or less for a spectrum of far lower resolution than the sharpest.
    sharpness: FloatArray
    #: Per bin: the optimal filter against the stack, and against one other spectrum.
    filter: FloatArray
    pair_filter: FloatArray
    #: The typical width of a line, in pixels: one over the rms frequency of the signal.
    line_width: float


def _noise_levels(
    sums: BinSums, bins: FrequencyBins, members: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Factor the measured noise into a level for each spectrum and a shape over the bins."""
    level = ratio(2 * sums.score_variance, sums.model_power * bins.length)
    relevance = ratio(np.abs(sums.cross[members].sum(0)), np.median(level[members], axis=0))
    per_spectrum = np.maximum(level @ ratio(relevance, relevance.sum()), _MIN_SIGMA**2)
    relative = level[members] / per_spectrum[members, None]
    # The mean is the better estimate, but must not follow one spectrum's mismatch.
    shape = np.minimum(relative, _MAX_NOISE_RATIO * np.median(relative, axis=0)).mean(axis=0)
    # Noise counts as white unless a bin departs from that by more than chance.
    departure = np.log(np.maximum(shape, _MIN_SHAPE))
    chance = _LOG_NOISE_VARIANCE / (bins.modes * max(members.sum() - 1, 1))
    shape = np.exp(
        departure * (1 - ratio(_MIN_NONWHITE_CHI_SQUARE * chance, departure**2, 1)).clip(0)
    )
    return per_spectrum, np.maximum(shape, _MIN_BIN_NOISE)


def _wiener_gain(
    sums: BinSums, bins: FrequencyBins, weight: FloatArray, last_filter: FloatArray
) -> FloatArray:
    """Return the fraction of each bin's model power that is signal, or zero if not significant."""
    power = weight @ sums.model_power
    # Shifts that were fitted through the last filter have lined up some of the noise as well.
    curvature = sums.cross @ last_filter
    curvature = np.maximum(curvature, np.median(curvature[weight > 0]) / 2)
    fitted_noise = (
        _FITTED_NOISE
        * last_filter
        * bins.centres**2
        * (ratio(weight, curvature) @ sums.score_variance)
    )
    wiener = ratio(weight @ sums.cross - fitted_noise, power)
    # Each product of two spectra's noise is in the sum twice, once for either of them.
    doubt = ratio(2 * bins.centres**2 * (weight**2 @ sums.score_variance), power**2)
    sigmas = ratio(wiener, np.sqrt(doubt), np.inf)
    wiener = np.maximum(wiener - ratio(2 * doubt, wiener), 0)
    # A star's signal falls with frequency, so a marginal bin that rises is noise.
    for index in range(int(np.argmax(sigmas)) + 1, wiener.size):
        if sigmas[index] < HIGHLY_SIGNIFICANT:
            wiener[index] = min(wiener[index], (wiener[index - 1] + wiener[max(index - 2, 0)]) / 2)
    return wiener


def _likeness(
    sums: BinSums, bins: FrequencyBins, wiener: FloatArray, members: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return the noise-corrected correlation with the others, and its deficit in σ."""
    unit = sums.pixels[:, None] * bins.squares
    explained = ratio(ratio(np.maximum(sums.cross, 0) ** 2, sums.model_power), unit)
    left = ratio(sums.own_power, unit) - explained
    usual = np.median(left[members], axis=0)
    # The quietest bins show a spectrum's true noise, whatever its error bars say.
    excess = ratio(left, usual)
    noise = usual * np.maximum(np.quantile(excess, _QUIET_BINS, axis=1, keepdims=True), _MIN_SIGMA)
    expected = np.median(explained[members], axis=0)
    emphasis = wiener * ratio(expected, expected + usual) * bins.modes
    good, bad = explained @ emphasis, (left - noise) @ emphasis
    scatter = np.sqrt(2 * (noise**2 / bins.modes) @ emphasis**2)
    return np.sqrt(ratio(good, good + np.maximum(bad, 0))), ratio(bad, scatter)


def _peak_heights(
    sums: BinSums, bins: FrequencyBins, members: BoolArray, optimal: FloatArray, line_width: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return each peak's significance and correlation, and the lines' depth with its error."""
    squared, broadest = bins.centres**2, (_BROADEST_FEATURE * line_width) ** -2
    # This undoes the derivative, except for features too broad to constrain the peak.
    to_height = optimal / (squared + broadest)
    height = sums.cross @ to_height
    powers = (sums.model_power @ to_height) * (sums.own_power @ to_height)
    unexplained = (sums.model_power * sums.own_power - sums.cross.clip(0) ** 2).clip(0)
    variance = unexplained / (2 * bins.modes) * ratio(bins.length, sums.pixels)[:, None]
    sigmas = ratio(height.clip(0), np.sqrt(variance @ to_height**2) + _MIN_SIGMA * np.abs(height))

    # With few modes the noise is itself uncertain, which a likelihood ratio allows for.
    share = optimal / squared.clip(broadest) * sums.model_power[members].sum(axis=0)
    modes = float(ratio(share.sum() ** 2, share @ (share / bins.modes)))
    freedom = 2 * max(modes - _MODES_IN_CONTINUUM, 2)

    # Only broad features keep their depth at a lower resolution.
    to_depth = to_height / (1 + 4 * squared / broadest) ** 2
    usual_depth = sums.model_power @ to_depth
    return (
        np.sqrt(freedom * np.log1p(sigmas**2 / freedom)),
        ratio(height, np.sqrt(powers), np.nan).clip(-1, 1),
        ratio(sums.cross @ to_depth, usual_depth),
        ratio(np.sqrt(variance @ to_depth**2), usual_depth),
    )


def _sharpness(
    sums: BinSums, optimal: FloatArray, significance: FloatArray, members: BoolArray
) -> FloatArray:
    """Return how much of the others' finest detail each spectrum holds, if that is little."""
    response = ratio(sums.cross @ optimal, sums.model_power @ optimal)
    sharpest = np.sort(response[members])[-2:][0]
    at_most = ratio(response * (significance + SIGNIFICANT), significance, np.inf)
    sharpness = ratio(at_most, MAX_BLURRED_SHARPNESS * sharpest, 1).clip(MIN_SHARPNESS, 1)
    # It is only blurred if its broad lines are deeper. Otherwise it is another star, or noise.
    information = np.cumsum(optimal * sums.model_power[members].sum(axis=0))
    broad = optimal * (information < _BROAD_FRACTION * information[-1])
    deeper = ratio(sums.cross @ broad, sums.model_power @ broad) > 2 * response
    return np.where(deeper, sharpness, 1)


def solve_bins(
    sums: BinSums, bins: FrequencyBins, members: BoolArray, last_filter: FloatArray
) -> Fit:
    """Weight the bins optimally, by the signal and noise that the members show."""
    members = members & (sums.model_power.sum(axis=1) > 0)
    if not members.any():
        members = np.ones_like(members)
    noise, shape = _noise_levels(sums, bins, members)
    wiener = _wiener_gain(sums, bins, members / noise, last_filter)
    optimal = ratio(wiener, shape)

    curvature = sums.cross @ optimal
    squared = bins.centres**2
    information = optimal * sums.cross[members].sum(axis=0).clip(0)
    line_width = float(np.sqrt(ratio(information.sum(), information @ squared, 1)))
    significance, correlation, depth, depth_error = _peak_heights(
        sums, bins, members, optimal, line_width
    )
    likeness, mismatch = _likeness(sums, bins, wiener, members)
    sharpness = _sharpness(sums, optimal, significance, members)
    # A blurred spectrum is measured at the frequencies that it holds.
    held = ratio(sums.cross, sums.model_power).clip(0, 1) ** 2
    own = optimal * np.where(sharpness[:, None] < 1, held, 1)
    steepness = row_dot(sums.cross, own)
    step = ratio(-row_dot(sums.score, own), steepness)
    variance = ratio(row_dot(sums.score_variance, own**2), np.maximum(steepness, 0) ** 2, np.inf)
    unit = (noise * sums.pixels)[members].sum() * shape * bins.squares
    signal_to_noise = ratio(sums.cross[members].sum(axis=0).clip(0), unit) * (wiener > 0)
    return Fit(
        step=step,
        variance=variance + _SMALLEST_ERROR**2,
        significance=significance * (curvature > 0),
        noise=np.where(curvature > 0, _relative_noise(sums, bins, optimal), noise),
        correlation=correlation,
        depth=depth,
        depth_error=depth_error,
        likeness=np.where(sharpness < 1, np.median(likeness[members]), likeness),
        mismatch=mismatch,
        sharpness=sharpness,
        filter=optimal,
        pair_filter=ratio(signal_to_noise / (0.5 + signal_to_noise), shape),
        line_width=line_width,
    )


def _relative_noise(sums: BinSums, bins: FrequencyBins, optimal: FloatArray) -> FloatArray:
    """Return the noise variance of each spectrum at the frequencies that set its shift."""
    foretold = bins.length * (sums.model_power @ optimal**2)
    return np.maximum(ratio(2 * sums.score_variance @ optimal**2, foretold, 1), _MIN_SIGMA**2)


class Steps(NamedTuple):
    """The simultaneous step of all the spectra."""

    step: FloatArray
    #: Each spectrum's own variance.
    variance: FloatArray
    #: The fraction of the stack's weight that belongs to the others, where this spectrum has its
    #: information.
    others_fraction: FloatArray


def make_consistent(fit: Fit, sums: BinSums, stack: Stack, members: BoolArray) -> Steps:
    """Turn offsets from "the others" into simultaneous steps, and each spectrum's own variance.

    Moving one spectrum moves the others' reference in the bands that it covers. Solving for an
    offset of each band takes that in exactly, at a cost linear in the number of spectra, even
    where groups of spectra are linked only by a few.
    """
    slope = np.gradient(stack.mean())
    size = band_size(slope.size)
    richness = ratio(block_sums(stack.weight * slope**2, size), block_sums(stack.weight, size))
    information = sums.band_weight * richness
    fractions = ratio(information, information.sum(axis=1, keepdims=True))
    information = information * members[:, None]
    in_band = information.sum(axis=0)
    others_fraction = np.clip(1 - row_dot(fractions, ratio(information, in_band)), _MIN_SIGMA, 1)

    scaling = np.sqrt(ratio(1, np.outer(in_band, in_band)))
    coupling = (np.diag(in_band) - information.T @ fractions) * scaling
    values, vectors = np.linalg.eigh(coupling)
    inverse = (vectors * ratio(values > _MIN_SIGMA, values)) @ vectors.T * scaling
    alone = others_fraction * fit.step
    step = alone + fractions @ (inverse @ (information.T @ alone))

    own = fit.variance * others_fraction
    known = members & np.isfinite(own)
    unit = np.nan_to_num(quantiles(np.where(known, own, 0) * information.sum(axis=1), known, 0.5))
    apart = fractions - ratio(in_band, in_band.sum())
    return Steps(step, own + unit * row_dot(apart @ inverse, apart).clip(0), others_fraction)
