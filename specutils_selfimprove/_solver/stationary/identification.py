"""Identifying which component is the star.

The likelihood cannot say. After a barycentric correction it is the tellurics that move, and a
constant star that is stationary.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import Observer
from ..._utils.arrays import FloatArray, ratio, skewness
from ..components import Powers, Role, Separation, evaluate_model, refit, spectra_at_rest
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


def describe_components(separation: Separation, observer: Observer) -> list[Traits]:
    """Describe each component."""
    model, fourier_grid = separation.model, separation.fourier_grid
    spectra = spectra_at_rest(model.posterior, fourier_grid) * fourier_grid.window
    found = []
    for spectrum, log_amplitude in zip(spectra, model.mixing.log_amplitude.T):
        slope = np.gradient(spectrum)
        information = ratio(slope**2, slope @ slope)
        width = np.sqrt(ratio(slope @ slope, np.sum(np.diff(slope) ** 2), 1))
        variability = np.std(log_amplitude[model.mixing.weight > 0])
        skew = skewness(spectrum) * np.sqrt(fourier_grid.frequencies.fill)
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


def _exchanged(separation: Separation) -> Separation:
    """Let the second component be the star, and the first be what drifts past it."""
    model = separation.model
    order = [1, 0, *range(2, len(model.roles))]
    mixing = model.mixing._replace(
        shift=model.mixing.shift[:, order], log_amplitude=model.mixing.log_amplitude[:, order]
    )
    powers = Powers(model.powers.signal[order], model.powers.noise)
    roles = Role.STAR, Role.DRIFTING, *model.roles[2:]
    return refit(separation._replace(model=evaluate_model(separation.data, roles, mixing, powers)))


def identify_star(
    separation: Separation, observer: Observer
) -> tuple[Separation, FloatArray | None]:
    """Put the star first. If it cannot be identified, also return the other's information."""
    mixing = separation.model.mixing
    ends = np.quantile(mixing.shift[mixing.weight > 0, 0], [0.05, 0.95])
    # Only shifts that could be an unknown barycentric correction leave room for doubt.
    if np.ptp(ends) > observer.max_correction:
        return separation, None
    star, other = describe_components(separation, observer)[:2]
    # A header may be out of date, if the wavelengths were corrected after it was written.
    if (
        observer.applied is not None
        and star.telluric_fraction - other.telluric_fraction < MIN_TELLURIC_EXCESS
    ):
        return separation, None
    verdict = preference(star, other)
    if verdict < 0:
        return _exchanged(separation), None
    return separation, None if verdict else other.information
