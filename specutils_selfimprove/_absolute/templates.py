"""Measuring spectra against a template."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.special import j1

from .._grid import REACH, Chunk, Sample, roll_rows, shift_rows
from .._pairwise import central_lags
from .._solver.alignment import (
    Solution,
    Stack,
    begin,
    converge,
    diagnose,
    first_filter,
    locate_peaks,
    weighted_rows,
)
from .._utils.arrays import FloatArray, neighbourhood_max, parabola_top, ratio
from .._utils.findings import Finding
from .._utils.flags import Flag
from .match import Match, effective_count, scatter_of_mean
from .scoring import Filtered, Model, Peak, filter_spectrum, find_matches, find_spikes

#: The standard deviations, in pixels, of the Gaussians with which a template may be blurred.
_BLURS = np.r_[0, np.geomspace(0.3, 100, 32)]
#: The weight of a template relative to a spectrum. It is large, so the template counts as
#: noise-free.
_TEMPLATE_WEIGHT = 1e12
#: In pixels: the trial values of v sin i for broadening a template.
_ROTATIONS = np.r_[0, np.geomspace(1, 400, 48)]
#: The linear limb-darkening coefficient of the rotation profile.
_LIMB_DARKENING = 0.6
#: The mismatch is the scatter among this many wavelength ranges of equal information.
_STRETCHES = 8
#: Residuals that are broader than this many line widths belong to the continuum.
_CONTINUUM_WIDTHS = 4
#: Noise alone stays below this multiple of its variance in 95% of cases.
_NOISE_ALLOWED = 2.0
#: Continuum errors and the steps in broadening leave this fraction of a perfect template
#: unexplained.
_MISMATCH_FLOOR = 0.01
#: A spectrum that is measured alone is flagged if a second CCF peak exceeds this fraction of the
#: first.
_MAX_TEMPLATE_SECOND_PEAK = 0.9
#: A large blueshift loses this much of its score, since only a template that is not at rest has
#: one.
_BLUESHIFT_PENALTY = 2.0


class Allowed(NamedTuple):
    """The range of shifts to search, in pixels, and the lowest that a real object has."""

    low: float
    high: float
    likely: float


def as_chunk(stack: Stack) -> Chunk:
    """Treat a stack as one spectrum."""
    return Chunk.of(stack.mean()[None], stack.weight[None], np.zeros(1, bool))


def _rotation_kernels(frequency: FloatArray) -> FloatArray:
    """Return the transform of the rotation profile (Gray 2005, Eq. 18.14) at each v sin i."""
    x = np.maximum(np.outer(_ROTATIONS, frequency), 1e-3)
    disc = 2 * (1 - _LIMB_DARKENING) * j1(x) / x
    limb = 2 * _LIMB_DARKENING * (np.sin(x) - x * np.cos(x)) / x**3
    return (disc + limb) / (1 - _LIMB_DARKENING / 3)


@lru_cache(1)
def _kernels(length: int) -> tuple[FloatArray, FloatArray]:
    frequency = 2 * np.pi * fft.rfftfreq(length)
    blurs = np.exp(-0.5 * np.outer(_BLURS, frequency) ** 2)
    return blurs.astype(np.float32), _rotation_kernels(frequency).astype(np.float32)


def _broaden(template: Chunk, target: Chunk, max_lag: int) -> tuple[FloatArray, float, float]:
    """Return a template as it correlates best with the target, with its σ and its v sin i."""
    length = template.signal.shape[1]
    shared = (template.weight[0] > 0) * target.weight[0]
    root = np.sqrt(ratio(shared, shared.max()))
    blurs, rotations = _kernels(length)
    model, data = fft.rfft(template.signal[0] * root), fft.rfft(target.signal[0] * root)
    product, power = model.conj() * data, np.abs(model) ** 2
    curves = np.array([central_lags(fft.irfft(product * b, length), max_lag) for b in blurs[::2]])
    curve = curves[np.argmax(ratio(curves.max(axis=1), np.sqrt(blurs[::2] ** 2 @ power)))]
    top = int(np.argmax(curve[1:-1])) + 1
    left, middle, right = curve[top - 1 : top + 2]
    lag = top - max_lag + np.clip(parabola_top(left, middle, right), -1, 1)
    aligned = (product * np.exp(2j * np.pi * fft.rfftfreq(length) * lag)).real.astype(np.float32)
    heights = ratio(blurs * aligned @ rotations.T, np.sqrt(blurs**2 * power @ rotations.T**2))
    blur, rotation = np.unravel_index(np.argmax(heights), heights.shape)
    signal = fft.irfft(fft.rfft(template.signal[0]) * blurs[blur] * rotations[rotation], length)
    return signal, _BLURS[blur], _ROTATIONS[rotation]


def find_template(
    filtered: Sequence[Filtered], template: Chunk, start: float, allowed: Allowed, index: int
) -> list[Peak]:
    """Return the peaks of a template, which begins at the pixel ``start`` of the stack's grid."""
    signal, weight = template.signal[0], template.weight[0]
    peaks, weight = [], weight * ~find_spikes(signal, weight)
    for stack in filtered:
        model = Model.of_template(filter_spectrum(signal, weight, stack.width), start)
        peaks += find_matches(stack, model, allowed.low, allowed.high, index)
    return [
        peak._replace(score=peak.score - _BLUESHIFT_PENALTY, rest=peak.rest - _BLUESHIFT_PENALTY)
        if peak.shift < allowed.likely
        else peak
        for peak in peaks
    ]


def measure_against_template(sample: Sample, template: Chunk, limit: float) -> Solution:
    """Measure each spectrum of a sample against one template, at the best one's resolution."""
    first = sample.take(np.argmax(sample.quality.snr, keepdims=True))
    return _measure(sample, first, _broaden(template, first, int(limit) + 1)[0], template, limit)


def _measure(
    sample: Sample, first: Chunk, signal: FloatArray, template: Chunk, limit: float
) -> Solution:
    weight = (template.weight[0] > 0) * np.float32(_TEMPLATE_WEIGHT)
    state = begin(sample, limit, np.ones(weight.size), Stack(signal * weight, weight))
    state = state._replace(filter=first_filter(weighted_rows(first, state.robust_weight)))
    state = converge(locate_peaks(state))
    solution = diagnose(state)
    # A template of another star always has side peaks, so only one that is nearly as high counts.
    solution = solution._replace(flags=solution.flags & ~int(Flag.RIVAL_PEAK))
    reason = Finding(
        "Height of the second CCF peak / first peak", state.peaks.rival, _MAX_TEMPLATE_SECOND_PEAK
    )
    return solution.flagged(state.peaks.rival > _MAX_TEMPLATE_SECOND_PEAK, Flag.RIVAL_PEAK, reason)


def _mismatch(signal: FloatArray, model: FloatArray, weight: FloatArray) -> tuple[float, float]:
    """Return the error in pixels that an unlike model makes, and about how many lines decide.

    It is the larger of the scatter between stretches, and of what the unexplained part of the
    stack would give if it were lines in random places (Tonry & Davis 1979).
    """
    model = model * ratio(weight @ (signal * model), weight @ model**2)
    slope, residual = np.gradient(model), signal - model
    information = weight * slope**2
    if not information.sum() > 0:
        return np.inf, 0.0
    width = np.sqrt(weight @ model**2 / information.sum() / 2)
    # The two continua differ, above all near the ends of a template, but that moves no line.
    broad = partial(gaussian_filter1d, sigma=_CONTINUUM_WIDTHS * width)
    residual = residual - ratio(broad(weight * residual), broad(weight))
    stretch = (np.cumsum(information) / information.sum() * _STRETCHES).astype(int)
    held, pull = (np.bincount(stretch, x) for x in (information, weight * slope * residual))
    deciding, lines = (effective_count(x) / (4 * width) for x in (information, information**0.5))
    # The noise is subtracted, because it is already in the error of the fit.
    pixels = np.count_nonzero(weight)
    unexplained = (weight @ residual**2 - pixels - 3 * np.sqrt(2 * pixels)) / (weight @ model**2)
    chance = width**2 * (unexplained - _MISMATCH_FLOOR) / max(deciding, 1) / 4
    scatter = scatter_of_mean(ratio(pull, held), held) ** 2 - _NOISE_ALLOWED / information.sum()
    return float(np.sqrt(max(scatter, chance, 0))), float(lines)


def match_template(stack: Chunk, template: Chunk, limit: float) -> tuple[Match, FloatArray]:
    """Measure one row against a template that is within ``limit`` pixels of it.

    Returns the broadened and shifted template too.
    """
    signal, blur, rotation = _broaden(template, stack, int(limit) + 1)
    found = _measure(Sample.of(stack), stack, signal, template, limit)
    shift, noise = found.placement.shift, found.error[0]
    if not (abs(shift[0]) < limit and np.isfinite(noise)):
        return Match(), signal
    model = shift_rows(signal[None].astype(np.float32), shift)[0].astype(float)
    # The shifted template rings next to its ends and its gaps.
    unknown = neighbourhood_max(roll_rows(template.weight, shift)[0] == 0, REACH)
    weight = stack.weight[0].astype(float) * ~unknown
    mismatch, lines = _mismatch(stack.signal[0], model, weight)
    return Match(shift[0], np.hypot(noise, mismatch), noise, blur, rotation, lines), model
