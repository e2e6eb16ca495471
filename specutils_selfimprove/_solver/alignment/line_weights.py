"""Weighting the stack by where its lines are above the noise.

Between the lines, comparing a spectrum with the stack only multiplies one noise by another. So a
pixel has the weight 1 - N / P, with P the local power of the stack's slope and N that of noise.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import running_sum
from ..._utils.arrays import BoolArray, FloatArray, ratio
from .frequency_sums import frequency_bins
from .optimal_filter import Fit
from .stack import Stack

#: The weight of the pixels between the lines. A lower one does not improve the precision.
_MIN_LINE_WEIGHT = 0.1
#: The signal is judged within this many line widths, which takes in a line and its wings.
_LINE_WIDTHS_PER_WINDOW = 5
#: With fewer spectra, each one's own noise would decide where it is compared.
_MIN_SPECTRA = 8


class LineWeights(NamedTuple):
    """A weight from 0 to 1 for each pixel of the stack."""

    weight: FloatArray
    #: The true variance of a shift over what these weights would imply as inverse variances.
    variance_factor: float = 1.0


def slope_power(stack: Stack, fit: Fit) -> tuple[FloatArray, float]:
    """Return the squared, filtered slope of the stack over its variance, and what noise gives."""
    bins = frequency_bins(stack.weight.size)
    response = bins.frequency * bins.to_modes(fit.filter)
    slope = bins.inverse(1j * response * bins.transform(stack.mean()))
    return stack.weight * slope**2, float(2 * bins.pieces * np.sum(response**2) / bins.length)


def line_weights_for(stack: Stack, fit: Fit | None, members: BoolArray) -> LineWeights:
    """Return the fraction of the stack's slope that is signal, around each pixel."""
    if fit is None or members.sum() < _MIN_SPECTRA:
        return LineWeights(np.ones(stack.weight.size, np.float32))
    power, noise = slope_power(stack, fit)
    reach = int(_LINE_WIDTHS_PER_WINDOW * max(fit.line_width, 1))
    # Smoothed twice, so that the weight has no steps.
    local, count = (running_sum(running_sum(a, reach), reach) for a in (power, stack.weight > 0))
    weight = np.clip(
        1 - ratio(noise * np.median(fit.noise[members]) * count, local), _MIN_LINE_WEIGHT, 1
    )
    return LineWeights(
        weight.astype(np.float32),
        float(ratio((weight**2 * power).sum(), (weight * power).sum(), 1)),
    )
