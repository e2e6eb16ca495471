"""One orbit by least squares, with a jitter for each star.

The eccentricity is fitted as a vector, and the phase as the mean longitude, so that a circular
orbit is no special case.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares

from .._utils.arrays import BoolArray, FloatArray, ratio
from .kepler import basis

#: Beyond this, a turn that no date saw fits any outlier.
_MOST_ECCENTRIC = 0.95
#: A start that has not converged in this many steps is no rival.
_MOST_EVALUATIONS = 25
#: Fits in turn with the jitter and the order of twins.
_ROUNDS = 3
#: In χ²: the spectra's own order of two stars, where they did not flag it, is worth 4σ.
_SPECTRA_SAY = 16.0
_STEP = 1e-6


class Series(NamedTuple):
    """The velocities of one star or two, in km/s, at n dates in days from their middle."""

    time: FloatArray
    #: Shape (stars, n). An error of infinity leaves a velocity out.
    velocity: FloatArray
    error: FloatArray
    #: Shape (n, instruments - 1): one where a date has that zero point, and not the first.
    instrument: FloatArray
    #: Shape (n,): where the two stars could change places. Both are then in one frame.
    exchangeable: BoolArray

    def exchanged(self, which: BoolArray) -> "Series":
        """Let the two stars change places at some dates."""
        return self._replace(
            velocity=np.where(which, self.velocity[::-1], self.velocity),
            error=np.where(which, self.error[::-1], self.error),
        )


class Elements(NamedTuple):
    """An orbit, in days, radians and km/s. ω is the first star's."""

    period: float
    eccentricity: float
    omega: float
    periastron_time: float
    semi_amplitude: FloatArray
    systemic_velocity: FloatArray
    offsets: FloatArray

    def predict(self, time: FloatArray) -> FloatArray:
        """Return the velocities, of shape (stars, n), without the instruments' offsets."""
        x, y = basis(2 * np.pi * (time - self.periastron_time) / self.period, self.eccentricity)
        signed = self.semi_amplitude * [1, -1][: self.semi_amplitude.size]
        curve = x * np.cos(self.omega) - y * np.sin(self.omega)
        return self.systemic_velocity[:, None] + np.outer(signed, curve)


class Solution(NamedTuple):
    """A fitted orbit."""

    elements: Elements
    errors: Elements
    #: Per star, in km/s.
    jitter: FloatArray
    #: -2 ln L, from `restricted_deviance`.
    deviance: float
    #: Per date: whether the stars changed places, and the χ² by which the other order is worse.
    exchanged: BoolArray
    margin: FloatArray


def _elements(terms: FloatArray, stars: int) -> Elements:
    frequency, x, y, longitude = terms[:4]
    size, omega = np.hypot(x, y), np.arctan2(y, x)
    time = ((omega - longitude) / (2 * np.pi) + 0.5) % 1 - 0.5
    amplitude, systemic, offsets = np.split(terms[4:], [stars, 2 * stars])
    eccentricity = _MOST_ECCENTRIC * size / np.hypot(1, size)
    return Elements(
        1 / frequency, eccentricity, omega, time / frequency, amplitude, systemic, offsets
    )


def _model(terms: FloatArray, series: Series) -> FloatArray:
    elements = _elements(terms, len(series.velocity))
    return elements.predict(series.time) + series.instrument @ elements.offsets


def _first_terms(series: Series, start: FloatArray, error: FloatArray) -> FloatArray:
    """Solve for what is linear at a point of the grid."""
    frequency, eccentricity, phase = start
    x, y = basis(2 * np.pi * (frequency * series.time - phase), eccentricity)
    design = np.column_stack([x, -y, np.ones_like(x), series.instrument])
    linear = np.array(
        [np.linalg.lstsq(design / e[:, None], v / e)[0] for v, e in zip(series.velocity, error)]
    )
    omega = np.arctan2(linear[0, 1], linear[0, 0])
    size = max(eccentricity, _STEP) / np.sqrt(_MOST_ECCENTRIC**2 - eccentricity**2)
    shape = frequency, size * np.cos(omega), size * np.sin(omega), omega - 2 * np.pi * phase
    return np.r_[shape, np.hypot(*linear[:, :2].T), linear[:, 2], linear[0, 3:]]


def _first_order(series: Series, start: FloatArray) -> BoolArray:
    """Return where twins change places, for their separation to follow a point of the grid."""
    frequency, eccentricity, phase = start
    curves = basis(2 * np.pi * (frequency * series.time - phase), eccentricity)
    apart, angle = np.diff(series.velocity, axis=0)[0], np.linspace(0, np.pi, 90)[:, None]
    known = np.isfinite(series.error).all(axis=0)
    trials = (np.cos(angle) * curves[0] + np.sin(angle) * curves[1]) * known
    best = trials[np.argmax(ratio(np.abs(trials) @ np.abs(apart), np.linalg.norm(trials, axis=1)))]
    opposed = best * apart < 0
    voters = known & ~series.exchangeable if (known & ~series.exchangeable).any() else known
    return known & (opposed ^ (opposed[voters].mean() > 0.5))


def restricted_deviance(
    residual: FloatArray, error: FloatArray, terms: int
) -> tuple[float, FloatArray]:
    """Return -2 ln L and each star's jitter, allowing for the freedom that ``terms`` took."""
    used = np.isfinite(error)
    left = max(1 - terms / used.sum(), 1 / used.sum())
    jitter = np.zeros(len(error))
    for star, (own, sigma) in enumerate(zip(residual, error)):

        def excess(extra: float, own: FloatArray = own, sigma: FloatArray = sigma) -> float:
            return np.sum(own**2 / (sigma**2 + extra**2)) - left * np.isfinite(sigma).sum()

        if excess(0) > 0:
            jitter[star] = brentq(excess, 0, 2 * np.abs(own).max() / np.sqrt(left))
    growth = 1 + (jitter[:, None] / error) ** 2
    return float(np.sum(residual**2 / error**2 / growth) + left * np.log(growth).sum()), jitter


def _errors(terms: FloatArray, covariance: FloatArray, stars: int) -> Elements:
    """Carry the covariance of the terms over to the elements."""
    here, slopes = np.hstack(_elements(terms, stars)), []
    values, vectors = np.linalg.eigh(covariance)
    for direction in (vectors * np.sqrt(values.clip(0))).T:
        slopes.append((np.hstack(_elements(terms + 1e-3 * direction, stars)) - here) / 1e-3)
    error = np.linalg.norm(slopes, axis=0)
    # The periastron of a circle is anywhere.
    error[2:4] = np.minimum(error[2:4], [np.pi, here[0] / 2])
    return Elements(*error[:4], *np.split(error[4:], [stars, 2 * stars]))


def fit_from(
    given: Series, start: FloatArray, period_is_known: bool, order: BoolArray | None = None
) -> Solution:
    """Fit an orbit from a frequency, an eccentricity and a phase of periastron.

    ``order``, of shape (n,), says at which dates twins change places. By default that is fitted.
    """
    stars, twins = len(given.velocity), given.exchangeable.any() and order is None
    exchanged = given.exchangeable if order is None else order
    exchanged = _first_order(given, start) if twins else exchanged
    series, margin = given.exchanged(exchanged), np.full(given.time.size, np.inf)
    jitter = np.array([np.median(own[np.isfinite(own)]) for own in given.error])
    terms = _first_terms(series, start, np.hypot(series.error, jitter[:, None]))
    free = slice(int(period_is_known), None)
    scale = np.r_[1 / np.ptp(given.time), 1, 1, 1, np.full(terms.size - 4, terms[4] + jitter[0])]

    def misfit(step: FloatArray, series: Series, error: FloatArray) -> FloatArray:
        trial = terms.copy()
        trial[free] += step * scale[free]
        return ((series.velocity - _model(trial, series)) / error).ravel()

    for _ in range(_ROUNDS):
        error = np.hypot(series.error, jitter[:, None])
        fit = least_squares(
            misfit, 0 * terms[free], args=(series, error), max_nfev=_MOST_EVALUATIONS
        )
        terms[free] += fit.x * scale[free]
        model = _model(terms, series)
        deviance, jitter = restricted_deviance(series.velocity - model, series.error, fit.x.size)
        if twins:
            error = np.hypot(given.error, jitter.max())
            kept, other = (
                (((given.velocity - m) / error) ** 2).sum(0) for m in (model, model[::-1])
            )
            other += _SPECTRA_SAY * ~given.exchangeable
            exchanged, margin = other < kept, np.abs(other - kept)
            series = given.exchanged(exchanged)
    if terms[4] < 0:
        terms[1:3], terms[3], terms[4 : 4 + stars] = (
            -terms[1:3],
            terms[3] + np.pi,
            -terms[4 : 4 + stars],
        )
    slopes = np.transpose(
        [
            ((_model(terms + _STEP * step, series) - _model(terms, series)) / _STEP).ravel()
            for step in np.diag(scale)[free]
        ]
    ) / np.hypot(series.error, jitter[:, None]).reshape(-1, 1)
    covariance = np.zeros((terms.size, terms.size))
    covariance[free, free] = np.linalg.inv(slopes.T @ slopes + _STEP * np.eye(fit.x.size))
    errors = _errors(terms, covariance * np.outer(scale, scale), stars)
    deviance += _SPECTRA_SAY * np.sum(exchanged & ~given.exchangeable)
    return Solution(_elements(terms, stars), errors, jitter, deviance, exchanged, margin)
