"""Finding what does not follow the star: outliers in one spectrum, and wavelengths in all.

    χ² = (y - model)² / (σ² + (tolerance × model)²).

A pixel with a large χ² is an outlier, and is imputed. A wavelength at which the mean of
ln(1 + χ²) over the spectra is e above chance has the robust weight exp(-4 e).
"""

from typing import NamedTuple

import numpy as np

from ..._grid import Chunk, estimate_variance, running_sum
from ..._utils.arrays import (
    MEDIAN_CHI_SQUARE,
    TINY,
    BoolArray,
    FloatArray,
    neighbourhood_max,
    quantiles,
    ratio,
    row_dot,
)
from ..levels import SIGNIFICANT
from .stack import Placement, Stack, predict
from .thresholds import LINE_TOLERANCE, MIN_MISFIT_SIGNIFICANCE, OUTLIER_SIGMA

#: In matching the depth of the lines, pixels where the model is not significant have this weight.
_WEIGHT_OUTSIDE_LINES = 0.02
#: The standard deviation of log(1 + χ²) for Gaussian noise.
_MISFIT_SCATTER = 0.59
#: The robust weight falls as this power of the excess variance, since such residuals are not
#: independent.
_WEIGHT_POWER = 4
#: Weights stay positive, so that a wavelength can regain its weight.
_MIN_WEIGHT = 1e-4
#: A pixel with less than this fraction of the highest weight nearby is partly replaced by the
#: model.
NOISY_PIXEL_WEIGHT = 0.2
#: In pixels: the distance that counts as nearby.
_SLOPE_REACH = 3
#: This many pixels give a median to 2%.
PIXELS_FOR_MEDIAN = 4096
#: This many pixels are used to fit the dependence of the noise on the flux.
_PIXELS_FOR_SLOPE = 30_000
#: In pixels: the least and greatest reach of a window that holds one line.
_LINE_REACH = 3, 24
#: A second window holds this many lines, as a telluric band or a bad column does.
_LINES_PER_BAND = 8
#: The estimated variance is at least this fraction of its typical value.
_MIN_RELATIVE_VARIANCE = 0.01
#: In the core of a line it is at least this fraction, since read noise and scattered light remain.
_MIN_CORE_VARIANCE = 0.1
#: The variance of the second difference of unit noise.
_BEND_VARIANCE = 6
#: The χ² at which that difference is clipped (3σ).
_CLIPPED_CHI_SQUARE = 9
#: Keeps the weights of noise-free input finite.
_MIN_CHI_SQUARE = np.float32(1e-6)


class Residuals(NamedTuple):
    """Sums over the members at each pixel, in the wavelengths as given."""

    spectra: FloatArray
    #: Σ log(1 + χ²), which one wild pixel cannot dominate.
    misfit: FloatArray


def _match_shape(signal: FloatArray, model: FloatArray, weight: FloatArray) -> FloatArray:
    """Match each model to the line depth and the resolution of its spectrum."""
    curvature = np.zeros_like(model)
    curvature[:, 1:-1] = model[:, 2:] + model[:, :-2] - 2 * model[:, 1:-1]
    basis = [model, curvature]
    weighted = [weight * term for term in basis]
    normal = np.array([[row_dot(a, b) for b in basis] for a in weighted], float).T
    moments = np.array([row_dot(a, signal) for a in weighted], float).T
    terms = (np.linalg.pinv(normal, hermitian=True) @ moments[..., None]).astype(np.float32)
    curvature *= terms[:, 1]
    curvature += terms[:, 0] * model
    return curvature


def typical(values: FloatArray, valid: BoolArray) -> FloatArray:
    """Return the median of each row's valid values, from a few thousand of them at most.

    Both arrays have shape (n, m), and the result (n, 1).
    """
    stride = values.shape[1] // PIXELS_FOR_MEDIAN + 1
    return np.nan_to_num(quantiles(values[:, ::stride], valid[:, ::stride], 0.5)[0])[:, None]


def _noise_level(residual: FloatArray, model: FloatArray, compared: BoolArray) -> FloatArray:
    """Estimate the variance from residuals, which have no lines to inflate it as the flux has."""
    level = estimate_variance(residual, compared)
    np.maximum(
        level,
        np.float32(_MIN_RELATIVE_VARIANCE) * typical(level, compared) + _MIN_CHI_SQUARE,
        out=level,
    )
    # Photon noise is lower in a line's core, and read noise is not: see which this is.
    stride = model.shape[1] // _PIXELS_FOR_SLOPE + 1
    some = slice(1, -1, stride)
    bend = residual[:, :-2:stride] + residual[:, 2::stride] - 2 * residual[:, some]
    known = compared[:, some]
    scatter = np.minimum(bend**2 / (_BEND_VARIANCE * level[:, some]), _CLIPPED_CHI_SQUARE) * known
    count = known.sum(axis=1, keepdims=True)
    depth = (model[:, some] - ratio(row_dot(model[:, some], known)[:, None], count)) * known
    slope = ratio(
        row_dot(scatter, depth), row_dot(depth, depth) * ratio(scatter.sum(axis=1), count[:, 0])
    )
    return level * np.maximum(
        1 + slope.clip(0, 1).astype(np.float32)[:, None] * model, _MIN_CORE_VARIANCE
    )


def screen_chunk(
    chunk: Chunk, placement: Placement, robust_weight: FloatArray, stack: Stack, refine_noise: bool
) -> tuple[Chunk, Residuals]:
    """Impute each row's outliers, and sum up its residuals."""
    model, others = predict(chunk, placement, robust_weight, stack)
    scale = placement.scale.astype(np.float32)[:, None]
    # Where the model is mostly its own noise, a fit of its depth would come out too low.
    clear = np.maximum(
        1 - np.float32(SIGNIFICANT**2) / (model * model * others + 1), _WEIGHT_OUTSIDE_LINES
    )
    others /= chunk.weight * robust_weight * scale + others + TINY
    weight = chunk.weight * others
    compared = weight > 0
    model = _match_shape(
        chunk.clean_signal, model, chunk.clean_weight * others * robust_weight * clear
    )
    signal = chunk.signal
    residual = signal - model

    own_weight = chunk.weight
    if refine_noise and chunk.noise_estimated.any():
        level = _noise_level(residual * np.sqrt(weight), model, compared)
        # A spectrum that is compared with no other has no residuals, and keeps its first estimate.
        level[~(chunk.noise_estimated & compared.any(axis=1))] = 1
        own_weight, weight = own_weight / level, weight / level

    square = residual * residual
    weight /= typical(square * weight, compared) / MEDIAN_CHI_SQUARE + _MIN_CHI_SQUARE
    model_square = neighbourhood_max(model * model, 1)
    weight /= 1 + np.float32(LINE_TOLERANCE**2) * weight * model_square
    chi_square = square * weight

    # A cosmic ray in another spectrum is a spike in the model, and must not count against this one.
    rows, columns = np.divmod(np.flatnonzero(chi_square > OUTLIER_SIGMA**2), signal.shape[1])
    at_fault = (residual[rows, columns] > 0) | (
        signal[rows, columns] < -np.abs(model[rows, columns])
    )
    outliers = (
        rows[at_fault, None],
        np.clip(columns[at_fault, None] + np.arange(-1, 2), 0, signal.shape[1] - 1),
    )
    outlier = np.zeros(signal.shape, bool)
    outlier[outliers] = True
    # A pixel far noisier than its neighbours is drawn toward the model, or slopes and
    # interpolation would carry its noise to them. An emission line's photons do not count.
    relied_on = np.maximum(model, 0)
    relied_on += 1
    relied_on *= own_weight * robust_weight
    relied_on[outliers] = 0
    relied_on /= neighbourhood_max(relied_on, _SLOPE_REACH) * np.float32(NOISY_PIXEL_WEIGHT) + TINY
    clean_signal = np.sqrt(np.minimum(relied_on, 1, out=relied_on), out=relied_on)
    clean_signal -= 1
    clean_signal *= residual * (others > 0)
    clean_signal += chunk.signal

    member, chi_square = placement.member, np.log(1 + chi_square, out=chi_square)
    totals = Residuals(
        *(rows[member].sum(axis=0, dtype=np.float32) for rows in (compared, chi_square))
    )
    return chunk._replace(weight=own_weight, clean_signal=clean_signal, outlier=outlier), totals


def find_robust_weights(residuals: Residuals, line_width: float) -> FloatArray:
    """Weight down the wavelengths where the residuals are larger than elsewhere."""
    covered = residuals.spectra > 0
    excess = np.zeros(covered.size)
    narrow = int(np.clip(round(2 * line_width), *_LINE_REACH))
    for half_width in (narrow, _LINES_PER_BAND * narrow):
        count = running_sum(residuals.spectra, half_width)
        misfit = ratio(running_sum(residuals.misfit, half_width), count)
        misfit -= np.median(misfit[covered])
        # Residuals from a common mean are not independent: two spectra have one between them.
        independent = count - running_sum(covered, half_width) * (count.max() > 2 * half_width + 1)
        chance = _MISFIT_SCATTER / np.sqrt(np.maximum(independent, 1))
        excess = np.maximum(excess, misfit - MIN_MISFIT_SIGNIFICANCE * chance)
    return (
        np.exp(-_WEIGHT_POWER * neighbourhood_max(excess, 2)).clip(_MIN_WEIGHT).astype(np.float32)
    )
