"""Identifying which component is the star.

The likelihood cannot say. After a barycentric correction it is the tellurics that move, and a
constant star that is stationary.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import Observer
from ..._utils.arrays import FloatArray, ratio, skewness
from ..components import Data, Model, Powers, Role, Subsample, evaluate_model
from .thresholds import (
    MIN_LINE_SKEWNESS,
    MIN_LOG_WIDTH_RATIO,
    MIN_TELLURIC_EXCESS,
    MIN_VARIABILITY_EXCESS,
)


class Traits(NamedTuple):
    """What a component looks like."""

    #: The share of each pixel in its squared slope.
    information: FloatArray
    skewness: float
    telluric_fraction: float
    variability: float
    line_width: float


def describe_components(subsample: Subsample, model: Model, observer: Observer) -> list[Traits]:
    """Describe each component of a model of the subsample."""
    spectra = subsample.components(model)
    found = []
    for spectrum, log_amplitude in zip(spectra, model.mixing.log_amplitude.T):
        slope = np.gradient(spectrum)
        information = ratio(slope**2, slope @ slope)
        width = np.sqrt(ratio(slope @ slope, np.sum(np.diff(slope) ** 2), 1))
        variability = np.std(log_amplitude[model.mixing.weight > 0])
        skew = skewness(spectrum) * np.sqrt(subsample.fill)
        telluric = float(information @ observer.telluric)
        found.append(Traits(information, skew, telluric, variability, float(width)))
    return found


def preference(a: Traits, b: Traits) -> int:
    """Return 1 if ``a`` is the likelier star, -1 if ``b`` is, and 0 if no test decides."""
    lines = [abs(traits.skewness) > MIN_LINE_SKEWNESS for traits in (a, b)]
    absorbs = [traits.skewness < -MIN_LINE_SKEWNESS for traits in (a, b)]
    for evidence in (
        (b.telluric_fraction - a.telluric_fraction) / MIN_TELLURIC_EXCESS,
        (b.variability - a.variability) / MIN_VARIABILITY_EXCESS,
        int(lines[0]) - int(lines[1]),
        int(absorbs[0]) - int(absorbs[1]),
        np.log(a.line_width / b.line_width) / MIN_LOG_WIDTH_RATIO,
    ):
        if abs(evidence) >= 1:
            return int(np.sign(evidence))
    return 0


def exchange_roles(data: Data, model: Model) -> Model:
    """Let the second component be the star, and the first be what drifts past it."""
    order = [1, 0, *range(2, len(model.roles))]
    mixing = model.mixing._replace(
        shift=model.mixing.shift[:, order], log_amplitude=model.mixing.log_amplitude[:, order]
    )
    powers = Powers(model.powers.signal[order], model.powers.noise)
    return evaluate_model(data, (Role.STAR, Role.DRIFTING, *model.roles[2:]), mixing, powers)


def identify_star(
    subsample: Subsample, model: Model, observer: Observer
) -> tuple[bool, FloatArray | None]:
    """Return whether the star is the second component of a model of the subsample.

    If no test decides, the second component's information is returned too, with shape (m,).
    """
    ends = np.quantile(model.mixing.shift[model.mixing.weight > 0, 0], [0.05, 0.95])
    # Only shifts that could be an unknown barycentric correction leave room for doubt.
    if np.ptp(ends) > observer.max_correction:
        return False, None
    star, other = describe_components(subsample, model, observer)[:2]
    # A header may be out of date, if the wavelengths were corrected after it was written.
    if (
        observer.applied is not None
        and star.telluric_fraction - other.telluric_fraction < MIN_TELLURIC_EXCESS
    ):
        return False, None
    verdict = preference(star, other)
    return verdict < 0, None if verdict else other.information
