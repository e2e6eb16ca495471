"""What is stationary, fitted at known shifts of the star so that it can be subtracted."""

from typing import NamedTuple

import numpy as np

from ..._grid import Observer, Sample
from ..._utils.arrays import FloatArray, ratio
from ..alignment import describe_at_shifts, quantile_spread
from ..components import (
    Role,
    Separation,
    draw_subsample,
    fit_star_alone,
    maximise_locally,
    select_best,
    separate,
)
from .search import add_component, add_line_change, list_frames
from .thresholds import MIN_MOTION_FOR_REMOVAL


class Removal(NamedTuple):
    """The fitted star and stationary features. The latter is None if they cannot be separated."""

    separation: Separation | None
    #: Whether the star moves enough for that to be known.
    separable: bool
    #: The factor by which the subtraction raises the variance of a stack.
    variance_factor: float = 1.0


def _variance_factor(separation: Separation) -> float:
    """Compare the star's variance, without its prior, to what it is with nothing else to fit."""
    model, frequencies = separation.model, separation.data.frequencies
    prior = 1 / frequencies.spread(model.powers.signal[0])
    precision = 1 / model.posterior.covariance[0, 0].real - prior
    growth = ratio(model.sums.gram[0, 0].real / model.posterior.noise, precision, 1).clip(1)
    # Where the prior sets the star, the data do not enter the difference.
    growth = 1 + (growth - 1) * (precision / (precision + prior)).clip(0)
    return float(1 + (growth - 1).sum() / (frequencies.length / 2))


def fit_stationary(sample: Sample, shift: FloatArray, limit: float, observer: Observer) -> Removal:
    """Fit a stationary component in each frame where one is significant.

    ``shift``, of shape (n,), and ``limit`` are in pixels.
    """
    flags = np.where(sample.quality.pixels > 0, 0, 1)
    if np.count_nonzero(flags == 0) < 2:
        return Removal(None, False)
    solution = describe_at_shifts(sample, shift, np.zeros(shift.size), flags)
    subsample = draw_subsample(solution, np.ones(sample.length), observer.rest, limit)
    least, own = (
        MIN_MOTION_FOR_REMOVAL * subsample.data.frequencies.line_width,
        shift[subsample.rows],
    )
    frames = [
        frame for frame in list_frames(subsample, observer) if quantile_spread(own - frame) > least
    ]
    alone = best = fit_star_alone(subsample)
    # The star alone may have slid toward what is stationary, so start from the shifts as given.
    base = alone.model._replace(mixing=subsample.mixing)
    for frame in frames:
        best = select_best(
            [
                best,
                maximise_locally(subsample, add_component(subsample, base, Role.STATIONARY, frame)),
            ]
        )
        base = base if best is alone else best.model
    if best is alone or add_line_change(subsample, alone).score > best.score:
        return Removal(None, bool(frames) and best is alone)
    separation = separate(solution, subsample, best.model, observer)
    return Removal(separation, True, _variance_factor(separation))
