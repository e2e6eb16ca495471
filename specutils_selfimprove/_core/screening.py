"""Finding what does not follow the star: outliers in one spectrum, and wavelengths in all."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .arrays import TINY, Array, neighbourhood_max, quantiles, ratio, row_dot
from .bands import bands_of
from .prepare import Chunk
from .reference import Foreground, Placement, Stack, predict
from .smoothing import estimate_variance, running_sum

_OUTLIER_SIGMA = 5.0
#: Real spectra differ by about this fraction of the depth of a line, however high the S/N.
_LINE_TOLERANCE = 0.07
_MEDIAN_CHI_SQUARE = 0.4549
#: The standard deviation of log(1 + χ²) for Gaussian noise.
_MISFIT_SCATTER = 0.59
_FEWEST_FOR_PATTERN = 5
_STRENGTH_SCATTER = 0.3
_SLOPE_REACH = 3
_PIXELS_FOR_SLOPE = 30_000
_FAR_NOISIER = 0.2


class Residuals(NamedTuple):
    """Sums over the members at each pixel, in the wavelengths as given."""

    spectra: Array
    #: Σ log(1 + χ²), which one wild pixel cannot dominate.
    misfit: Array
    #: Σ w, Σ w r and Σ (w r)², for the pattern that the spectra share.
    weight: Array
    weighted: Array
    weighted_square: Array
    #: One number: the sum of the members' strengths of that pattern.
    strength: Array


def _match_shape(signal: Array, model: Array, weight: Array, pattern: Array) -> tuple[Array, Array]:
    """Suit each model to its row's line depth and resolution, and fit the pattern's strength."""
    curvature = np.zeros_like(model)
    curvature[:, 1:-1] = model[:, 2:] + model[:, :-2] - 2 * model[:, 1:-1]
    basis = [model, curvature, pattern][: 2 + pattern.any()]
    weighted = [weight * term for term in basis]
    normal = np.array([[row_dot(a, b) for b in basis] for a in weighted], float).T
    moments = np.array([row_dot(a, signal) for a in weighted], float).T
    # Where the data do not say otherwise, the pattern has its usual strength.
    normal[:, 2:, 2:] += _STRENGTH_SCATTER**-2
    moments[:, 2:] += _STRENGTH_SCATTER**-2
    terms = (np.linalg.pinv(normal, hermitian=True) @ moments[..., None]).astype(np.float32)
    curvature *= terms[:, 1]
    curvature += terms[:, 0] * model
    return curvature, terms[:, 2, 0].clip(0, 2) if pattern.any() else np.ones(
        len(model), np.float32
    )


def _typical(values: Array, valid: Array) -> Array:
    """Return the median of each row's valid values, from a few thousand of them at most."""
    stride = values.shape[1] // 4096 + 1
    return np.nan_to_num(quantiles(values[:, ::stride], valid[:, ::stride], 0.5)[0])[:, None]


def _noise_level(residual: Array, model: Array, compared: Array) -> Array:
    """Estimate the variance from residuals, which have no lines to inflate it as the flux has."""
    level = estimate_variance(residual, compared)
    level = np.clip(level, 0.01 * _typical(level, compared) + np.float32(1e-6), None)
    # Photon noise is lower in a line's core, and read noise is not: see which this is.
    some = np.arange(1, model.shape[1] - 1, model.shape[1] // _PIXELS_FOR_SLOPE + 1)
    bend = residual[:, some - 1] + residual[:, some + 1] - 2 * residual[:, some]
    known = compared[:, some]
    scatter = np.minimum(bend**2 / (6 * level[:, some]), 9) * known
    count = known.sum(axis=1, keepdims=True)
    depth = (model[:, some] - ratio(row_dot(model[:, some], known)[:, None], count)) * known
    slope = ratio(
        row_dot(scatter, depth), row_dot(depth, depth) * ratio(scatter.sum(axis=1), count[:, 0])
    )
    return level * np.maximum(1 + slope.clip(0, 1)[:, None] * model, 0.1).astype(np.float32)


def screen_chunk(
    chunk: Chunk, placement: Placement, foreground: Foreground, stack: Stack, refine_noise: bool
) -> tuple[Chunk, Residuals]:
    """Paint over each row's outliers, and sum up its residuals."""
    model, others = predict(chunk, placement, foreground, stack)
    scale = placement.scale.astype(np.float32)[:, None]
    others /= chunk.weight * foreground.trust * scale + others + TINY
    weight = chunk.weight * others
    compared = weight > 0
    model, strength = _match_shape(
        chunk.clean_signal,
        model,
        chunk.clean_weight * others * foreground.trust,
        foreground.pattern,
    )
    chunk = chunk._replace(pattern_strength=strength)
    signal = chunk.without(foreground.pattern, screened=False)
    residual = signal - model

    own_weight = chunk.weight
    if refine_noise and chunk.noise_estimated.any():
        level = _noise_level(residual * np.sqrt(weight), model, compared)
        level[~chunk.noise_estimated] = 1
        own_weight, weight = own_weight / level, weight / level

    square = residual * residual
    weight /= _typical(square * weight, compared) / _MEDIAN_CHI_SQUARE + np.float32(1e-6)
    model_square = neighbourhood_max(model * model, 1)
    weight /= 1 + np.float32(_LINE_TOLERANCE**2) * weight * model_square
    chi_square = square * weight

    # Another spectrum's cosmic ray is a spike in the model, and no fault of this spectrum.
    rows, columns = np.divmod(np.flatnonzero(chi_square > _OUTLIER_SIGMA**2), signal.shape[1])
    at_fault = (residual[rows, columns] > 0) | (
        signal[rows, columns] < -np.abs(model[rows, columns])
    )
    outliers = (
        rows[at_fault, None],
        np.clip(columns[at_fault, None] + np.arange(-1, 2), 0, signal.shape[1] - 1),
    )
    clean_weight = own_weight.copy()
    clean_weight[outliers] = 0
    # A pixel far noisier than its neighbours is drawn toward the model, or slopes and
    # interpolation would carry its noise to them.
    relied_on = clean_weight * foreground.trust
    relied_on /= neighbourhood_max(relied_on, _SLOPE_REACH) * np.float32(_FAR_NOISIER) + TINY
    clean_signal = np.sqrt(np.minimum(relied_on, 1, out=relied_on), out=relied_on)
    clean_signal -= 1
    clean_signal *= residual * (others > 0)
    clean_signal += chunk.signal

    member = placement.member.astype(np.float32)
    weight *= strength[:, None]
    pull = weight * residual
    weight *= strength[:, None]
    pull /= np.sqrt(1 + chi_square / _OUTLIER_SIGMA**2)
    terms = compared, np.log1p(chi_square), weight, pull, pull * pull
    totals = Residuals._make([*(np.einsum("i,ij->j", member, t) for t in terms), member @ strength])
    return chunk._replace(
        weight=own_weight, clean_signal=clean_signal, clean_weight=clean_weight
    ), totals


def _half_widths(line_width: float) -> tuple[int, int]:
    """Return the reach of a window that holds one line, and of one that holds a band of them."""
    narrow = int(np.clip(round(2 * line_width), 3, 24))
    return narrow, 8 * narrow


def earned_trust(residuals: Residuals, line_width: float) -> Array:
    """Weight down the wavelengths where the residuals are larger than elsewhere."""
    covered = residuals.spectra > 0
    excess = np.zeros(covered.size)
    for half_width in _half_widths(line_width):
        count = running_sum(residuals.spectra, half_width)
        misfit = ratio(running_sum(residuals.misfit, half_width), count)
        misfit -= np.median(misfit[covered])
        # Residuals from a common mean are not independent: two spectra have one between them.
        independent = count - running_sum(covered, half_width) * (count.max() > 2 * half_width + 1)
        chance = _MISFIT_SCATTER / np.sqrt(np.maximum(independent, 1))
        excess = np.maximum(excess, misfit - 3.5 * chance)
    return np.maximum(np.exp(-4 * neighbourhood_max(excess, 2)), 1e-4).astype(np.float32)


def shared_pattern(residuals: Residuals, line_width: float) -> Array:
    """Return the part of the residuals that is the same in every spectrum."""
    enough = residuals.spectra >= _FEWEST_FOR_PATTERN
    total = ratio(residuals.weighted**2, residuals.weight) * enough
    chance = ratio(residuals.weighted_square, residuals.weight) * enough
    gain = np.zeros(enough.size)
    for half_width in _half_widths(line_width):
        noise = running_sum(chance, half_width)
        margin = 1 + 6 * np.sqrt(2 / np.maximum(running_sum(enough, half_width), 1))
        gain = np.maximum(gain, 1 - ratio(margin * noise, running_sum(total, half_width), 1))
    # Subtracting all of the mean would subtract each spectrum's own noise from the others, so
    # each band is left with as much power as chance would give it.
    bands, root = bands_of(enough.size), np.sqrt(residuals.weight)
    gate = gain * enough
    modes = fft.rfft(gate * ratio(residuals.weighted, root))
    power = bands.sum(np.abs(modes) ** 2) / bands.modes
    keep = 1 - np.sqrt(ratio(gate**2 @ chance, power, 1)).clip(0, 1)
    modes *= np.interp(2 * np.pi * fft.rfftfreq(enough.size), bands.centres, keep)
    # Where the spectra have next to no weight, they say nothing about a pattern.
    damped = root / (root**2 + 0.05 * np.median(root[residuals.spectra > 0]) ** 2 + TINY)
    return ((gate > 0) * damped * fft.irfft(modes, enough.size)).astype(np.float32)


class Misfit(NamedTuple):
    """Sums over the members at each pixel."""

    spectra: Array
    #: Like χ² for small residuals, but no wild pixel can dominate it.
    deviance: Array


def misfit_of_chunk(
    chunk: Chunk, placement: Placement, foreground: Foreground, stack: Stack
) -> Misfit:
    """Say how badly the star and the pattern together explain each pixel, whatever its trust."""
    model, others = predict(chunk, placement, foreground, stack)
    model, strength = _match_shape(
        chunk.signal, model, chunk.clean_weight * foreground.trust, foreground.pattern
    )
    residual = chunk.signal - model - np.outer(strength, foreground.pattern)
    weight = chunk.weight * (others > 0) * placement.member[:, None]
    return Misfit(np.sign(weight).sum(axis=0), 10 * np.log1p(residual**2 * weight / 10).sum(axis=0))
