"""Measuring spectra against a template."""

import numpy as np
from scipy import fft

from .arrays import Array, ratio
from .correlation import central_lags
from .joint import Solver
from .prepare import Chunk
from .reference import Foreground, Stack
from .sample import Sample
from .search import first_filter, weighted_rows
from .solution import Solution

#: The standard deviations, in pixels, of the Gaussians with which a template may be blurred.
_BLURS = np.r_[0, np.geomspace(0.3, 100, 32)]
#: A template counts as this much heavier than any spectrum: as free of noise.
_TEMPLATE_WEIGHT = 1e12


def as_chunk(stack: Stack) -> Chunk:
    """Treat a stack as one spectrum."""
    return Chunk.of(stack.mean()[None], stack.weight[None], np.zeros(1, bool))


def _match_resolution(template: Chunk, target: Chunk, max_lag: int) -> Array:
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


def against_template(sample: Sample, template: Chunk, limit: float) -> Solution:
    """Measure each spectrum of a sample against one template, at the best one's resolution."""
    first = sample.take(np.argmax(sample.quality.snr, keepdims=True))
    signal = _match_resolution(template, first, int(limit) + 1)
    weight = (template.weight[0] > 0) * np.float32(_TEMPLATE_WEIGHT)
    solver = Solver(
        sample, limit, Foreground.of(np.ones(weight.size)), Stack(signal * weight, weight)
    )
    solver.filter = first_filter(weighted_rows(first, solver.foreground))
    solver.locate()
    return solver.converge()


def combine(estimates: Array, errors: Array) -> tuple[float, float, Array]:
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
