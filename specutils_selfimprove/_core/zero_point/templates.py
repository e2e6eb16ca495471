"""Measuring spectra against a template."""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..alignment import (
    Peaks,
    Solution,
    Stack,
    begin,
    converge,
    diagnose,
    first_filter,
    locate_peaks,
    weighted_rows,
)
from ..arrays import BoolArray, FloatArray, ratio
from ..flags import Flag
from ..grid import Chunk, Sample, Shifts
from ..pairs import central_lags

#: The standard deviations, in pixels, of the Gaussians with which a template may be blurred.
_BLURS = np.r_[0, np.geomspace(0.3, 100, 32)]
#: A template counts as this much heavier than any spectrum: as free of noise.
_TEMPLATE_WEIGHT = 1e12
#: A second peak of this share of the first may be the right one, as with a single emission line.
_TOSS_UP = 0.9
#: Unless it leaves this many times more of the spectrum unexplained. A galaxy with five lines in
#: view leaves 4, and a template that holds its star twice leaves at most 1.3.
_WORSE_FIT = 2.0


def as_chunk(stack: Stack) -> Chunk:
    """Treat a stack as one spectrum."""
    return Chunk.of(stack.mean()[None], stack.weight[None], np.zeros(1, bool))


def _pad(chunk: Chunk, _: Shifts, before: int, length: int) -> Chunk:
    room = (0, 0), (before, length - before - chunk.signal.shape[1])
    return Chunk._make([*(np.pad(rows, room) for rows in chunk[:-1]), chunk.noise_estimated])


def padded(sample: Sample, before: int, length: int) -> Sample:
    """Put a sample on a longer grid, which starts so many pixels earlier."""
    if length == sample.length:
        return sample
    return replace(
        sample.changed(_pad, Shifts(np.zeros(len(sample))), before, length), length=length
    )


def _match_resolution(template: Chunk, target: Chunk, max_lag: int) -> FloatArray:
    """Blur a template by the Gaussian that makes it correlate best with the target."""
    length = template.signal.shape[1]
    shared = (template.weight[0] > 0) * target.weight[0]
    root = np.sqrt(ratio(shared, shared.max()))
    blurs = np.exp(-0.5 * np.outer(_BLURS, 2 * np.pi * fft.rfftfreq(length)) ** 2).astype(
        np.float32
    )
    model, data = fft.rfft(template.signal[0] * root), fft.rfft(target.signal[0] * root)
    product = model.conj() * data
    heights = [central_lags(fft.irfft(product * blur, length), max_lag).max() for blur in blurs]
    best = np.argmax(ratio(heights, np.sqrt(blurs**2 @ np.abs(model) ** 2)))
    return fft.irfft(fft.rfft(template.signal[0]) * blurs[best], length)


def _toss_up(peaks: Peaks, correlation: FloatArray) -> BoolArray:
    """Return where the template fits about as well at another shift."""
    as_good = 1 - (correlation * peaks.runner_up) ** 2 < _WORSE_FIT * (1 - correlation**2)
    return (peaks.rival > _TOSS_UP) | (peaks.runner_up > _TOSS_UP) & as_good


def measure_against_template(sample: Sample, template: Chunk, limit: float) -> Solution:
    """Measure each spectrum of a sample against one template, at the best one's resolution."""
    first = sample.take(np.argmax(sample.quality.snr, keepdims=True))
    signal = _match_resolution(template, first, int(limit) + 1)
    weight = (template.weight[0] > 0) * np.float32(_TEMPLATE_WEIGHT)
    state = begin(sample, limit, np.ones(weight.size), Stack(signal * weight, weight))
    state = state._replace(filter=first_filter(weighted_rows(first, state.robust_weight)))
    state = converge(locate_peaks(state))
    solution = diagnose(state)
    # A template of another star always has side peaks, so here only a toss-up is flagged.
    solution = solution._replace(flags=solution.flags & ~int(Flag.RIVAL_PEAK))
    return solution.flagged(_toss_up(state.peaks, solution.fit.correlation), Flag.RIVAL_PEAK)


def combine(estimates: FloatArray, errors: FloatArray) -> tuple[float, float, FloatArray]:
    """Average several templates' zero points.

    Returns the mean, its error and the weights. A template's error grows with its mismatch, so
    the weights favour the best. The templates all see the same noise, which therefore does not
    average down; their disagreement is added to it.
    """
    weight = errors**-2.0 / (errors**-2.0).sum()
    mean = weight @ estimates
    concentration = weight @ weight
    disagreement = ratio(weight @ (estimates - mean) ** 2 * concentration, 1 - concentration)
    return float(mean), float(np.sqrt(weight @ errors**2 + disagreement)), weight
