"""What a template or a list of lines says of a stack, and how several such are combined."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import FloatArray, ratio

#: A match with this many times the best one's error has no say. It would have a tenth of the
#: weight, but a library holds hundreds of such, and their mismatch does not average out.
_OUTCLASSED = 3.0


class Match(NamedTuple):
    """A stack against one template or list. All is in pixels."""

    shift: float = np.nan
    #: The 1σ error, with the mismatch.
    error: float = np.nan
    #: The part of that which is photon noise.
    noise: float = np.nan
    #: The σ of the Gaussian, and the v sin i, by which the model was broadened.
    broadening: float = np.nan
    rotation: float = np.nan
    #: About how many lines decide.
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
    weight = errors**-2.0 * (errors <= _OUTCLASSED * errors.min())
    # Templates that disagree have errors of their own zero points, which count for all alike.
    weight = ratio(weight, 1 + weight * scatter_of_mean(estimates, weight) ** 2)
    weight /= weight.sum()
    error = np.hypot(np.sqrt(weight @ errors**2), scatter_of_mean(estimates, weight))
    return float(weight @ estimates), float(error), weight
