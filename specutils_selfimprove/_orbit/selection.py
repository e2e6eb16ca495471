"""Choosing the best period, and comparing the orbit with a constant velocity."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._utils.arrays import FloatArray
from .._utils.log import logger
from .fit import OrbitFit, Series, first_jitter, fit_from, leverage_of, restricted_deviance
from .search import SAMPLES_PER_PEAK, scan

#: The number of peaks of the grid from which a fit is started.
_STARTS = 30
#: At least this many of them are followed to convergence.
_MIN_FULL_FITS = 6
#: In -2 ln of the posterior: a period within this of the best is listed as an alias (odds of 400).
_MAX_ALIAS_COST = 12.0
#: The velocities count as constant if the probability of their χ² is above this.
_MIN_CONSTANT_PROBABILITY = 0.005
#: In -2 ln L: the gain over scatter alone that makes an orbit significant, after allowing for the
#: number of trial periods.
_MIN_ORBIT_GAIN = 10.0
#: A reduced χ² below this may be due to underestimated errors, so the orbit must be significant.
_MAX_SLIGHT_CHI_SQUARE = 4.0
#: The prior falls as (1 - e) to this power, as the orbits of planets do (Kipping 2013).
_ECCENTRICITY_PRIOR = 2.0
#: In cycles over the span: the best orbit is started again at these offsets in frequency, since the
#: dates can fall on either side of a sharp periastron.
_NEARBY = -0.2, -0.1, -0.05, 0.05, 0.1, 0.2
#: It is also started at these multiples of its period. The harmonics of a very eccentric orbit are
#: nearly as strong as the fundamental.
_MULTIPLES = 2, 3
#: A fit that starts above this eccentricity converges slowly.
_MAX_STARTING_ECCENTRICITY = 0.85
#: The orbit is refitted with the twins exchanged at this many of the most doubtful dates.
_DOUBTFUL_DATES = 8
#: The maximum number of trial frequencies. Each takes about 20 µs.
MAX_FREQUENCIES = 1_500_000


class Search(NamedTuple):
    """The orbits that fit the data."""

    #: The best orbit and then its aliases. Empty if the star is constant.
    orbits: list[OrbitFit]
    #: By how much each is worse than the best, in -2 ln of the posterior.
    lag: FloatArray
    #: Whether the best orbit fits significantly better than scatter would at any period.
    significant: bool
    #: -2 ln of the posterior of the best orbit, or of scatter alone if there is none.
    cost: float
    #: Whether the orbit was only adjusted to these dates, without a search for other periods.
    refitted: bool = False


def _starts(series: Series) -> FloatArray:
    low, high = 1 / np.array(series.periods[::-1])
    time, velocity = series.time, series.velocity
    frequency = np.linspace(low, high, int(np.ceil(SAMPLES_PER_PEAK * _trials(series))) + 1)
    weight = np.hypot(series.error, first_jitter(series)) ** -2.0
    if series.exchangeable.any():
        apart = np.diff(velocity, axis=0)
        return scan(time, apart, weight.min(axis=0)[None], frequency, _STARTS, unsigned=True)
    starts = [scan(time, velocity, weight, frequency, _STARTS)]
    if series.design.shape[2] > len(velocity):
        # Zero points may be far larger than the orbit, or far smaller.
        starts.append(scan(time, series.less_linear_fit(), weight, frequency, _STARTS))
    return np.vstack(starts)


def _trials(series: Series) -> float:
    """Return the number of independent frequencies in the range of periods."""
    return float(np.ptp(series.time) * (1 / series.periods[0] - 1 / series.periods[1]))


def _cost(orbit: OrbitFit) -> float:
    """Return -2 ln of the posterior, for a prior that is uniform in ln P."""
    period, eccentricity = orbit.elements[:2]
    return orbit.deviance - 2 * np.log(period) - 2 * _ECCENTRICITY_PRIOR * np.log(1 - eccentricity)


def orbit_cost(orbit: OrbitFit, series: Series) -> float:
    """Return `_cost` on the scale of the deviance of a constant velocity."""
    return _cost(orbit) + 2 * np.log(np.ptp(series.time)) + _MIN_ORBIT_GAIN


def as_start(orbit: OrbitFit) -> FloatArray:
    """Return an orbit's frequency, eccentricity and phase of periastron."""
    period, eccentricity, _, periastron = orbit.elements[:4]
    return np.array(
        [1 / period, min(eccentricity, _MAX_STARTING_ECCENTRICITY), periastron / period]
    )


def _fit_best_starts(series: Series, starts: FloatArray) -> list[OrbitFit]:
    """Fit every start briefly, and the promising ones in full."""
    cost = np.array([_cost(fit_from(series, start, quick=True)) for start in starts])
    promising = cost <= max(np.sort(cost)[:_MIN_FULL_FITS][-1], cost.min() + 2 * _MAX_ALIAS_COST)
    return [fit_from(series, start) for start in starts[promising]]


def _related_starts(orbit: OrbitFit, series: Series) -> list[FloatArray]:
    """Return starts at nearby periods, and at multiples with each choice of periastron."""
    frequency, eccentricity, phase = as_start(orbit)
    starts = [(frequency + step / np.ptp(series.time), eccentricity, phase) for step in _NEARBY]
    for n in (n for n in _MULTIPLES if n / frequency < series.periods[1]):
        starts += [(frequency / n, eccentricity, (phase + k) / n) for k in range(n)]
    return list(map(np.array, starts))


def _try_other_orders(series: Series, best: OrbitFit) -> OrbitFit:
    """Refit with twins exchanged at each doubtful date, since the orbit may have adapted to it."""
    start, margin = as_start(best), best.margin.copy()
    doubtful = np.where(series.exchangeable, margin, np.inf)
    for date in np.argsort(doubtful)[: min(series.exchangeable.sum(), _DOUBTFUL_DATES)]:
        order = best.exchanged ^ (np.arange(margin.size) == date)
        other = fit_from(series, start, order)
        margin[date] = min(margin[date], abs(_cost(other) - _cost(best)))
        best = min(best, other, key=_cost)
    return best._replace(margin=margin)


def _distinct(fits: list[OrbitFit], span: float) -> list[OrbitFit]:
    """Return the best orbit, and then those of other periods that fit about as well."""
    # The two stars of an orbit never move together.
    opposed = [fit for fit in fits if (fit.elements.semi_amplitude > 0).all()]
    ranked, orbits = sorted(opposed or fits, key=_cost), list[OrbitFit]()
    resolved = min(3 * ranked[0].errors.period / ranked[0].elements.period ** 2, 0.25 / span)
    for orbit in (fit for fit in ranked if _cost(fit) < _cost(ranked[0]) + _MAX_ALIAS_COST):
        if all(abs(1 / orbit.elements.period - 1 / o.elements.period) > resolved for o in orbits):
            orbits.append(orbit)
    return orbits


def find_orbit(series: Series) -> Search:
    """Search the periods of a series, and compare the best orbit with a constant velocity."""
    (shortest, longest), span, trials = series.periods, np.ptp(series.time), _trials(series)
    if SAMPLES_PER_PEAK * trials > MAX_FREQUENCIES:
        raise ValueError(
            f"Periods down to {shortest:.3g} d over {span:.0f} d of dates are too many to search. "
            "Pass period= (--period) a range from "
            f"{SAMPLES_PER_PEAK * span / MAX_FREQUENCIES:.3g} d up."
        )
    residual, terms = series.less_linear_fit(), series.design.shape[2]
    slopes = (series.design * series.median_error().min() / series.error[..., None]).reshape(
        -1, terms
    )
    scatter = restricted_deviance(series, residual, leverage_of(slopes).reshape(residual.shape))[0]
    constant = Search([], np.zeros(0), False, scatter)
    misfit, freedom = (
        np.sum((residual / series.error) ** 2),
        np.isfinite(series.error).sum() - terms,
    )
    if chdtrc(freedom, misfit) > _MIN_CONSTANT_PROBABILITY:
        return constant

    fits = _fit_best_starts(series, _starts(series))
    if shortest < longest:
        starts = _related_starts(min(fits, key=lambda fit: fit.deviance), series)
        fits += [fit_from(series, start) for start in starts]
    orbits = _distinct(fits, span)
    orbits[0] = _try_other_orders(series, orbits[0])
    gain = scatter - orbits[0].deviance
    significant = gain > _MIN_ORBIT_GAIN + 2 * np.log1p(trials)
    logger.info("The best orbit gains %.0f in -2 ln L, with %d aliases", gain, len(orbits) - 1)
    if not significant and misfit < _MAX_SLIGHT_CHI_SQUARE * freedom:
        return constant
    lag = np.array([_cost(orbit) - _cost(orbits[0]) for orbit in orbits])
    return Search(orbits, lag, significant, orbit_cost(orbits[0], series))
