"""Bringing exposures to one flux level, so that the stack has no step where coverage changes.

Each exposure is fitted, in bins, to the mean R of the better ones:

    F_i(λ) = a_i (1 + c_i(λ)) R(λ) + b_i.

The scale a is throughput, the smooth curve c a change of colour, and the offset b an error of the
sky's subtraction. Only lines, or a continuum far above the noise, can tell a from b.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from ..._grid import block_sums, from_blocks
from ..._utils.arrays import (
    MEDIAN_CHI_SQUARE,
    FloatArray,
    ratio,
)

# Thresholds for fitting a scale

#: The prior scatter of a flux offset, in units of one pixel's noise.
_OFFSET_SCATTER = 0.5
#: The largest offset that is accepted, in the same unit.
_MAX_OFFSET = 2.0
#: Above this S/N an offset is below 3% of the continuum, and is not fitted.
_MAX_SNR_FOR_OFFSET = 20.0
#: Below this S/N an offset would mimic a curve of over 15%, so no curve is fitted.
_MIN_SNR_FOR_CURVE = 3.0
#: In σ: a scale that is closer to one than this is set to one.
_MIN_SCALE_SIGNIFICANCE = 2.5
#: In σ: a bin of the mean that departs further from the continuum holds a line.
_LINE_SIGMA = 4.0
#: In σ: a bin this far from the fit has half its weight.
_OUTLIER_SIGMA = 4.0

# Sizes and iterations

_SMALLEST_BIN, _MAX_BINS, _ROUNDS = 32, 512, 3
#: How much a scale may bend over the whole range, tried from the stiffest.
_FLEXIBILITIES = (0.1, 1.0, 10.0, 100.0)


class Levels(NamedTuple):
    """How each exposure differs from the common level."""

    #: Shape (exposures, pixels): the factor by which it stands above it.
    scale: FloatArray
    #: Shape (exposures,): the flux that was added to it, and the relative error of its scale.
    #: That is infinite if the exposure has no light from the object.
    offset: FloatArray
    scale_error: FloatArray


class _Bins(NamedTuple):
    """One exposure and the mean of the better ones, with their variances."""

    own: FloatArray
    reference: FloatArray
    own_variance: FloatArray
    variance: FloatArray


def _smooth_fit(values: FloatArray, weight: FloatArray, flexibility: float) -> FloatArray:
    """Fit a curve with a penalty on its bending, and a slight one that flattens its ends."""
    size = values.size
    bending, tilting = size**3 / flexibility**2, float(size)
    bands = np.zeros((3, size))
    bands[0] = weight + bending * np.convolve(np.ones(size - 2), [1, 4, 1]) + 1e-12 * bending
    bands[0] += tilting * np.convolve(np.ones(size - 1), [1, 1])
    bands[1, :-1] = -bending * np.convolve(np.ones(size - 2), [2, 2]) - tilting
    bands[2, :-2] = bending
    return solveh_banded(bands, weight * values, lower=True, check_finite=False)


def _down_weight(weight: FloatArray, residual: FloatArray) -> tuple[FloatArray, float]:
    """Return weights that are lowered for outliers, and the typical χ², which is at least one."""
    misfit = weight * residual**2
    usual = max(float(np.median(misfit[weight > 0])) / MEDIAN_CHI_SQUARE, 1)
    return weight / (1 + (misfit / usual / _OUTLIER_SIGMA**2) ** 2), usual


def _fit_scale_and_offset(bins: _Bins, noise: float) -> tuple[float, float, float]:
    """Return a, b and the relative error of a, given the noise of one pixel."""
    known = np.isfinite(bins.own_variance)
    own, reference, own_variance, variance = (values[known] for values in bins)
    continuum = np.median(reference)
    lines = (reference - continuum) ** 2 > _LINE_SIGMA**2 * variance
    # Regressed on the mean itself, the scale would be diluted by the mean's noise.
    instrument = np.stack([np.where(lines, reference, continuum), np.ones(own.size)])
    design, prior = np.stack([reference, instrument[1]]), (_OFFSET_SCATTER * noise) ** -2
    # The start is a median, which neither a cosmic ray nor one bright line can drag.
    scale, error = 1.0, np.inf
    if lines.any():
        scale = np.median((own - np.median(own))[lines] / (reference - continuum)[lines])
    elif abs(continuum) > noise:
        scale = np.median(own) / continuum
    offset = np.median(own - scale * reference)
    for _ in range(_ROUNDS):
        weight, usual = _down_weight(
            1 / (own_variance + scale**2 * variance), own - scale * reference - offset
        )
        weighted = instrument * weight / usual
        normal = weighted @ design.T + np.diag([0, prior])
        if not np.linalg.det(normal) > 0:
            scale, error = 1.0, np.inf
            break
        scale, offset = np.linalg.solve(normal, weighted @ own)
        error = np.sqrt(np.linalg.inv(normal)[0, 0])
    if abs(scale - 1) < _MIN_SCALE_SIGNIFICANCE * error:
        doubt, scale = min(np.hypot(error, scale - 1), 1), 1.0
        weight = _down_weight(1 / (own_variance + variance), own - reference - offset)[0]
        offset = weight @ (own - reference) / (weight.sum() + prior)
    elif scale < _MIN_SCALE_SIGNIFICANCE * error:
        scale, doubt = error, np.inf
    else:
        doubt = error / scale
    return scale, float(np.clip(offset, -_MAX_OFFSET * noise, _MAX_OFFSET * noise)), doubt


def _median_scale(bins: _Bins) -> float:
    """Return a for an exposure that is too bright for an offset to matter."""
    clear = np.isfinite(bins.own_variance) & (bins.reference**2 > _LINE_SIGMA**2 * bins.variance)
    scale = np.median(bins.own[clear] / bins.reference[clear]) if clear.any() else 1
    return float(scale) if scale > 0 else 1.0


def _fit_curve(bins: _Bins, scale: float) -> FloatArray:
    """Return the stiffest 1 + c that takes the mean to the exposure within their errors."""
    known, reference = np.isfinite(bins.own_variance), bins.reference
    residual = bins.own / scale - reference
    weight = 1 / (bins.own_variance / scale**2 + bins.variance)
    curve = np.zeros(residual.size)
    for flexibility in (0, *_FLEXIBILITIES)[: None if residual.size > 3 else 1]:
        for _ in range(2):
            robust = _down_weight(weight, residual - curve * reference)[0]
            information, score = robust * reference**2, robust * reference * residual
            if flexibility:
                curve = _smooth_fit(ratio(score, information), information, flexibility)
            else:
                curve[:] = ratio(score.sum(), information.sum())
        left = (np.sqrt(weight) * (residual - curve * reference))[known].clip(-3, 3)
        # A trend shows as neighbouring residuals of like sign, whatever the error bars say.
        if left[1:] @ left[:-1] < 3 * np.sqrt(left.size) * max(np.mean(left**2), 0.5):
            break
    return np.maximum(1 + curve, 0.05)


def _fit_exposure(bins: _Bins, noise: float) -> tuple[FloatArray | float, float, float]:
    """Return a (1 + c), b and the relative error of a."""
    continuum = abs(np.median(bins.own[np.isfinite(bins.own_variance)])) / noise
    scale, offset, doubt = (
        (_median_scale(bins), 0.0, 0.0)
        if continuum > _MAX_SNR_FOR_OFFSET
        else _fit_scale_and_offset(bins, noise)
    )
    if continuum < _MIN_SNR_FOR_CURVE:
        return scale, offset, doubt
    return scale * _fit_curve(bins._replace(own=bins.own - offset), scale), offset, doubt


def match_levels(flux: FloatArray, weight: FloatArray) -> Levels:
    """Fit each row to the mean of the better rows.

    The common level then takes the rows' mean slope at every wavelength, and their mean offset, so
    that it has their shape but none of their steps.

    Parameters
    ----------
    flux, weight : ndarray, shape (exposures, pixels)
        Aligned exposures and their smooth inverse variances, which are zero without data.

    Returns
    -------
    Levels
    """
    count, length = flux.shape
    size = max(_SMALLEST_BIN, -(-length // _MAX_BINS))
    binned_weight = block_sums(weight, size)
    merit = ratio(block_sums(weight * flux, size) ** 2, binned_weight).sum(axis=1)
    scales, (total, total_weight) = np.ones(binned_weight.shape), np.zeros((2, length))
    offset, doubt = np.zeros((2, count))
    waiting, passed_over = deque(np.argsort(-merit, kind="stable")), 0
    while waiting:
        row = waiting.popleft()
        shared = weight[row] * (total_weight > 0)
        if shared.any():
            inverse = ratio(1, total_weight)
            terms = shared, shared * flux[row], shared * total * inverse, shared**2 * inverse
            held, own, reference, variance = block_sums(np.array(terms), size)
            per_weight = ratio(1, held)
            means = own * per_weight, reference * per_weight
            bins = _Bins(*means, ratio(1, held, np.inf), variance * per_weight**2)
            noise = float(np.median(shared[shared > 0])) ** -0.5
            scales[row], offset[row], doubt[row] = _fit_exposure(bins, noise)
        elif passed_over < len(waiting) < count - 1:
            # A later row may link this one to the rest.
            waiting.append(row)
            passed_over += 1
            continue
        passed_over = 0
        scale = from_blocks(scales[row], size, length)
        if np.isinf(doubt[row]):
            continue
        total += weight[row] * scale * (flux[row] - offset[row])
        total_weight += weight[row] * scale**2

    level = ratio((binned_weight * scales).sum(axis=1), binned_weight.sum(axis=1), 1)
    information = binned_weight.sum(axis=1) * level**2
    offset -= level * np.average(offset / level, weights=information)
    binned_weight *= scales**2
    linking = np.minimum(binned_weight[:, 1:], binned_weight[:, :-1])
    slope = ratio((linking * np.diff(np.log(scales))).sum(axis=0), linking.sum(axis=0))
    scales /= np.exp(np.r_[0, np.cumsum(slope)])
    scales /= np.average(scales, weights=binned_weight)
    return Levels(from_blocks(scales, size, length), offset, doubt)
