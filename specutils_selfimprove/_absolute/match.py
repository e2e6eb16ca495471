"""The match of a template or a line list to a stack, and the combination of several."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import FloatArray, ratio

#: Ignore a match whose error exceeds this multiple of the best one's. It would have a tenth of the
#: weight, but a library holds hundreds of such templates, and their mismatch does not average out.
_MAX_ERROR_RATIO = 3.0


class Match(NamedTuple):
    """The match of a stack to one template or line list. All values are in pixels."""

    shift: float = np.nan
    #: The 1σ error, with the mismatch.
    error: float = np.nan
    #: The part of that which is photon noise.
    noise: float = np.nan
    #: The σ of the Gaussian, and the v sin i, by which the model was broadened.
    broadening: float = np.nan
    rotation: float = np.nan
    #: The effective number of lines that determine the shift.
    lines: float = 0.0


def effective_count(weight: FloatArray) -> float:
    """Return the number of equal weights that would average as well as these."""
    return float(ratio(weight.sum() ** 2, weight @ weight))


def scatter_of_mean(values: FloatArray, weight: FloatArray) -> float:
    """Return the error of a weighted mean from the scatter about it, or zero for one value."""
    deviation = values - np.average(values, weights=weight)
    variance = np.average(deviation**2, weights=weight)
    return float(np.sqrt(variance / max(effective_count(weight) - 1, 1)))


def combine(estimates: FloatArray, errors: FloatArray) -> tuple[float, float, FloatArray]:
    """Average several templates' zero points, and return the mean, its error and the weights.

    A template's error grows with its mismatch, so the weights favour the best. The templates all
    see the same noise, which therefore does not average down; their disagreement is added to it.
    """
    weight = errors**-2.0 * (errors <= _MAX_ERROR_RATIO * errors.min())
    # If the templates disagree, their own zero points have errors, so the excess is added to all.
    weight = ratio(weight, 1 + weight * scatter_of_mean(estimates, weight) ** 2)
    weight /= weight.sum()
    error = np.hypot(np.sqrt(weight @ errors**2), scatter_of_mean(estimates, weight))
    return float(weight @ estimates), float(error), weight
