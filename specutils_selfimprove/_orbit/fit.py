"""One orbit by least squares, with a jitter for each instrument and star.

The eccentricity is fitted as a vector, and the phase as the mean longitude, so that a circular
orbit needs no special treatment. The fitted terms are the frequency, the two components of the
eccentricity, the mean longitude, the semi-amplitudes and then the linear terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares

from .._utils.arrays import BoolArray, FloatArray, IndexArray, ratio
from .kepler import Elements, basis

#: Above this eccentricity, a narrow peak between two dates can fit any outlier.
MAX_ECCENTRICITY = 0.95
#: A start that has not converged after this many evaluations is not competitive.
_MAX_EVALUATIONS = 25
#: A fit has converged when χ² changes by less than this fraction.
_TOLERANCE = 1e-6
#: How often the orbit is fitted again with the updated jitter and order of twins.
_ROUNDS = 3
#: In χ²: the cost of exchanging two stars whose order the spectra did not flag as doubtful.
_EXCHANGE_PENALTY = 16.0
#: The step of the finite differences, relative to the scale of each term.
_STEP = 1e-6


class Series(NamedTuple):
    """The velocities of one star or two at n dates, and what is assumed about their orbit."""

    #: Shape (n,), in days from the middle of the dates.
    time: FloatArray
    #: Shape (stars, n), in km/s. An error of infinity leaves a velocity out.
    velocity: FloatArray
    error: FloatArray
    #: Shape (stars, n, terms): the linear part of the model. The systemic velocities come first.
    design: FloatArray
    #: Shape (n,): the number of each date's instrument, for its jitter.
    instrument: IndexArray
    #: Shape (n,): where the two stars could change places. Both are then in one frame.
    exchangeable: BoolArray
    #: In days: the shortest and the longest period. If they are equal, the period is held.
    periods: tuple[float, float]
    #: The eccentricity, if it is held.
    eccentricity: float | None = None

    def exchanged(self, which: BoolArray) -> "Series":
        """Let the two stars change places at some dates."""
        return self._replace(
            velocity=np.where(which, self.velocity[::-1], self.velocity),
            error=np.where(which, self.error[::-1], self.error),
        )

    def without(self, dates: BoolArray) -> "Series":
        """Leave some dates out."""
        return self._replace(error=np.where(dates, np.inf, self.error))

    @property
    def free(self) -> BoolArray:
        """Which of the terms are fitted."""
        e, linear = self.eccentricity, len(self.velocity) + self.design.shape[2]
        return np.array(
            [self.periods[0] < self.periods[1], e != 0, e is None] + [True] * (1 + linear)
        )

    def median_error(self) -> FloatArray:
        """Return the median error of each star, with shape (stars, 1)."""
        return np.array([[np.median(own[np.isfinite(own)])] for own in self.error])

    def linear_fit(self, velocity: FloatArray, error: FloatArray) -> FloatArray:
        """Return the linear terms that fit some velocities best."""
        design = (self.design / error[..., None]).reshape(error.size, -1)
        return np.linalg.lstsq(design, (velocity / error).ravel())[0]

    def less_linear_fit(self) -> FloatArray:
        """Return the velocities less their zero points and any trend."""
        return self.velocity - self.design @ self.linear_fit(self.velocity, self.error)


class OrbitFit(NamedTuple):
    """A fitted orbit."""

    elements: Elements
    #: Shape (terms, elements): the change of the elements for 1σ along each principal axis.
    deviations: FloatArray
    #: Shape (stars, n), in km/s: the jitter that applies to each velocity, and its residual.
    jitter: FloatArray
    residual: FloatArray
    #: Shape (stars, n): the fraction of each velocity's own noise that the fit absorbs.
    leverage: FloatArray
    #: -2 ln L, from `restricted_deviance`.
    deviance: float
    #: Per date: whether the stars changed places, and the χ² by which the other order is worse.
    exchanged: BoolArray
    margin: FloatArray

    def uncertainty(self, function: Callable[[Elements], FloatArray | float]) -> FloatArray:
        """Return the 1σ error of a function of the elements, with their covariance."""
        here = np.hstack(self.elements)
        nearby = [function(self.elements.like(here + _STEP * own)) for own in self.deviations]
        return np.linalg.norm(np.array(nearby) - function(self.elements), axis=0) / _STEP

    @property
    def errors(self) -> Elements:
        """The 1σ errors of the elements."""
        error = np.linalg.norm(self.deviations, axis=0)
        # A circular orbit may have its periastron anywhere.
        error[2:4] = np.minimum(error[2:4], [np.pi, self.elements.period / 2])
        return self.elements.like(error)


def _elements(terms: FloatArray, series: Series) -> Elements:
    frequency, x, y, longitude = terms[:4]
    if series.eccentricity is None:
        size, omega = np.hypot(x, y), np.arctan2(y, x)
        eccentricity = MAX_ECCENTRICITY * size / np.hypot(1, size)
    else:
        # The first component then holds ω. By convention, a circle has periastron at conjunction.
        eccentricity, omega = series.eccentricity, x if series.eccentricity else np.pi / 2
    phase = ((omega - longitude) / (2 * np.pi) + 0.5) % 1 - 0.5
    amplitude, linear = np.split(terms[4:], [len(series.velocity)])
    return Elements(1 / frequency, eccentricity, omega, phase / frequency, amplitude, linear)


def _model(terms: FloatArray, series: Series) -> FloatArray:
    elements = _elements(terms, series)
    return elements.motion(series.time) + series.design @ elements.linear


def _derivatives(terms: FloatArray, series: Series) -> FloatArray:
    """Return the derivatives of the model by each term, with shape (stars, n, terms)."""
    period, e, omega, periastron, amplitude, _ = _elements(terms, series)
    x, sine = basis(2 * np.pi * (series.time - periastron) / period, e)
    cosine, signs = x - e, np.array([1, -1][: amplitude.size])
    along = sine * np.cos(omega) + cosine * np.sin(omega)
    by_anomaly = -along * (1 + e * cosine) ** 2 / (1 - e**2) ** 1.5
    # The mean anomaly is the mean longitude less ω.
    by_omega = -along - e * np.sin(omega) - by_anomaly
    by_vector = by_omega, 0 * by_omega
    if series.eccentricity is None:
        size = max(np.hypot(*terms[1:3]), _STEP**2)
        by_size = np.cos(omega) - along * sine * (2 + e * cosine) / (1 - e**2)
        by_size *= MAX_ECCENTRICITY / (1 + size**2) ** 1.5
        by_vector = (
            by_size * np.cos(omega) - by_omega * np.sin(omega) / size,
            by_size * np.sin(omega) + by_omega * np.cos(omega) / size,
        )
    shape = np.transpose([2 * np.pi * series.time * by_anomaly, *by_vector, by_anomaly])
    curve = x * np.cos(omega) - sine * np.sin(omega)
    by_amplitude = np.diag(signs)[:, None] * curve[:, None]
    return np.dstack([(signs * amplitude)[:, None, None] * shape, by_amplitude, series.design])


def _slopes(terms: FloatArray, series: Series, scale: FloatArray, error: FloatArray) -> FloatArray:
    """Return the derivatives of the weighted velocities by the free terms, in their scales."""
    slopes = _derivatives(terms, series) * scale / error[..., None]
    return slopes.reshape(error.size, -1)[:, series.free]


def _first_terms(series: Series, start: FloatArray, error: FloatArray) -> FloatArray:
    """Solve for the terms that are linear at a point of the grid."""
    frequency, eccentricity, phase = start
    eccentricity = eccentricity if series.eccentricity is None else series.eccentricity
    x, y = basis(2 * np.pi * (frequency * series.time - phase), eccentricity)
    stars = len(series.velocity)
    curves = np.einsum("st,nc->sntc", np.eye(stars), np.c_[x, -y]).reshape(stars, x.size, -1)
    linear = series._replace(design=np.dstack([curves, series.design]))
    amplitudes, rest = np.split(linear.linear_fit(series.velocity, error), [2 * stars])
    omega = np.arctan2(amplitudes[1], amplitudes[0])
    vector = omega, 0
    if series.eccentricity is None:
        size = max(eccentricity, _STEP) / np.sqrt(MAX_ECCENTRICITY**2 - eccentricity**2)
        vector = size * np.cos(omega), size * np.sin(omega)
    longitude = omega - 2 * np.pi * phase
    return np.r_[frequency, vector, longitude, np.hypot(*amplitudes.reshape(-1, 2).T), rest]


def _first_order(series: Series, start: FloatArray) -> BoolArray:
    """Return where twins must change places for their separation to follow a point of the grid."""
    frequency, eccentricity, phase = start
    curves = basis(2 * np.pi * (frequency * series.time - phase), eccentricity)
    apart, angle = np.diff(series.velocity, axis=0)[0], np.linspace(0, np.pi, 90)[:, None]
    known = np.isfinite(series.error).all(axis=0)
    trials = (np.cos(angle) * curves[0] + np.sin(angle) * curves[1]) * known
    best = trials[np.argmax(ratio(np.abs(trials) @ np.abs(apart), np.linalg.norm(trials, axis=1)))]
    opposed = best * apart < 0
    voters = known & ~series.exchangeable if (known & ~series.exchangeable).any() else known
    return known & (opposed ^ (opposed[voters].mean() > 0.5))


def first_jitter(series: Series) -> FloatArray:
    """Return a jitter to start from, so that a few dates or a noisy instrument do not dominate."""
    jitter, residual = series.median_error() + 0 * series.velocity, series.less_linear_fit()
    for star, used in enumerate(np.isfinite(series.error)):
        groups = [used & (series.instrument == own) for own in np.unique(series.instrument[used])]
        if len(groups) > 1:
            # The largest set shows the orbit itself. More scatter than that may be noise.
            scatter = [np.sqrt(np.mean(residual[star, rows] ** 2)) for rows in groups]
            least = min(
                s for s, rows in zip(scatter, groups) if rows.sum() >= min(5, max(map(sum, groups)))
            )
            for own, rows in zip(scatter, groups):
                jitter[star, rows] = max(own, least, jitter[star, rows][0])
    return jitter


def _jitter_for(residual: FloatArray, error: FloatArray, freedom: float) -> float:
    """Return the error to add in quadrature for χ² to equal the degrees of freedom."""

    def excess(jitter: float) -> float:
        return np.sum(residual**2 / (error**2 + jitter**2)) - freedom

    return brentq(excess, 0, 2 * np.sqrt(residual @ residual / freedom)) if excess(0) > 0 else 0.0


def restricted_deviance(
    series: Series, residual: FloatArray, leverage: FloatArray
) -> tuple[float, FloatArray]:
    """Return -2 ln L and the jitter, allowing for the degrees of freedom that the fit took.

    The arrays have shape (stars, n). The leverages add up to the number of fitted terms.
    """
    used, jitter = np.isfinite(series.error), np.zeros(residual.shape)
    for star, instrument in np.ndindex(len(residual), series.instrument.max() + 1):
        rows = (own := series.instrument == instrument) & used[star]
        freedom = max(np.sum(1 - leverage[star, rows]), 0.5)
        jitter[star, own] = _jitter_for(residual[star, rows], series.error[star, rows], freedom)
    growth = 1 + (jitter / series.error) ** 2
    left = max(1 - leverage.sum() / used.sum(), 1 / used.sum())
    chi_square = np.sum(residual**2 / series.error**2 / growth)
    return float(chi_square + left * np.log(growth).sum()), jitter


def _covariance(slopes: FloatArray) -> FloatArray:
    """Return the covariance from the derivatives of the weighted residuals, even if singular."""
    return np.linalg.inv(slopes.T @ slopes + _STEP * np.eye(slopes.shape[1]))


def leverage_of(slopes: FloatArray) -> FloatArray:
    """Return the diagonal of the hat matrix, from the derivatives of the weighted residuals."""
    return np.sum(slopes @ _covariance(slopes) * slopes, axis=1)


def _deviations(
    terms: FloatArray, series: Series, scale: FloatArray, error: FloatArray
) -> FloatArray:
    """Carry the covariance of the terms over to the elements."""
    steps = np.diag(scale)[series.free]
    values, vectors = np.linalg.eigh(_covariance(_slopes(terms, series, scale, error)))
    here, small = np.hstack(_elements(terms, series)), 1e-3
    axes = (vectors * np.sqrt(values.clip(0))).T @ steps
    changes = np.array([np.hstack(_elements(terms + small * own, series)) for own in axes]) - here
    # Neither ω nor the time of periastron jumps where it passes the end of its range.
    cycles = np.array([2 * np.pi, here[0]])
    changes[:, 2:4] = (changes[:, 2:4] + cycles / 2) % cycles - cycles / 2
    return changes / small


def _least_squares(
    terms: FloatArray, series: Series, scale: FloatArray, error: FloatArray
) -> FloatArray:
    """Return the terms at the nearest minimum of χ²."""
    steps = np.diag(scale)[series.free]
    fit = least_squares(
        lambda step: ((_model(terms + step @ steps, series) - series.velocity) / error).ravel(),
        np.zeros(len(steps)),
        lambda step: _slopes(terms + step @ steps, series, scale, error),
        method="lm",
        x_scale=1.0,
        max_nfev=_MAX_EVALUATIONS,
        ftol=_TOLERANCE,
    )
    return terms + fit.x @ steps


def fit_from(
    given: Series, start: FloatArray, order: BoolArray | None = None, quick: bool = False
) -> OrbitFit:
    """Fit an orbit from a frequency, an eccentricity and a phase of periastron.

    ``order``, of shape (n,), says at which dates twins change places. By default that is fitted.
    A ``quick`` fit keeps the first jitter, and serves to rank the starts.
    """
    twins = given.exchangeable.any() and order is None
    exchanged = given.exchangeable if order is None else order
    exchanged = _first_order(given, start) if twins else exchanged
    series, margin = given.exchanged(exchanged), np.full(given.time.size, np.inf)
    lowest, highest = 1 / np.array(given.periods[::-1])
    start, jitter = np.r_[np.clip(start[0], lowest, highest), start[1:]], first_jitter(series)
    terms, span = _first_terms(series, start, np.hypot(series.error, jitter)), np.ptp(given.time)
    speed = terms[4] + given.median_error()[0, 0]
    scale = np.r_[1 / span, 1, 1, 1, np.full(terms.size - 4, speed)]

    for _ in range(1 if quick else _ROUNDS + bool(series.instrument.any())):
        error = np.hypot(series.error, jitter)
        terms = _least_squares(terms, series, scale, error)
        if not lowest <= terms[0] <= highest:
            # The best period within the range is then at its end.
            terms[0] = np.clip(terms[0], lowest, highest)
            terms = _least_squares(terms, series._replace(periods=(1, 1)), scale, error)
        model = _model(terms, series)
        leverage = leverage_of(_slopes(terms, series, scale, error)).reshape(error.shape)
        deviance, jitter = restricted_deviance(series, series.velocity - model, leverage)
        if twins:
            error = np.hypot(given.error, jitter.max(axis=0))
            kept, other = (
                (((given.velocity - m) / error) ** 2).sum(0) for m in (model, model[::-1])
            )
            other += _EXCHANGE_PENALTY * ~given.exchangeable
            exchanged, margin = other < kept, np.abs(other - kept)
            series = given.exchanged(exchanged)
    if terms[4] < 0:
        # The same curve has a positive amplitude with ω turned by 180°.
        terms[1:3] = -terms[1:3] if given.eccentricity is None else terms[1:3] + np.pi
        terms[3] += np.pi
        terms[4 : 4 + len(model)] *= -1
    deviations = _deviations(terms, series, scale, np.hypot(series.error, jitter))
    deviance += _EXCHANGE_PENALTY * np.sum(exchanged & ~given.exchangeable)
    figures = jitter, series.velocity - model, leverage, deviance, exchanged, margin
    return OrbitFit(_elements(terms, series), deviations, *figures)
