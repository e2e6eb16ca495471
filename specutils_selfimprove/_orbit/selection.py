"""Choosing among periods, and against no orbit at all."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._utils.arrays import FloatArray
from .._utils.log import logger
from .fit import Series, Solution, fit_from, restricted_deviance
from .search import SAMPLES_PER_PEAK, scan

#: So many peaks of the grid are fitted.
_STARTS = 30
#: In -2 ln of the posterior: a period this near the best is listed as an alias, at odds of 400.
_ALIAS_WITHIN = 12.0
#: Velocities are constant if their errors give such a χ² this often.
_CONSTANT = 0.005
#: In -2 ln L, beyond the cost of the trials: what an orbit must gain over scatter alone.
_SIGNIFICANT = 10.0
#: A reduced χ² below this may come from errors that are too small, and needs a significant orbit.
_SLIGHT_SCATTER = 4.0
#: The prior falls as (1 - e) to this power, as the orbits of planets do (Kipping 2013).
_ECCENTRICITY_PRIOR = 2.0
#: In cycles over the span: the best orbit is started again this far off, since the dates can fall
#: on either side of a sharp periastron. Without it, 1 of 200 simulated periods is 13σ wrong.
_NEARBY, _MOST_ECCENTRIC_START = (-0.2, -0.1, -0.05, 0.05, 0.1, 0.2), 0.85
#: The orbit is fitted anew for the other order of twins at so many dates, the least decided.
_DOUBTFUL_DATES = 8
#: The search takes about 20 µs for each.
MOST_FREQUENCIES = 1_500_000


class Search(NamedTuple):
    """What the dates allow."""

    #: The best orbit and then its aliases. Empty if the star is constant.
    orbits: list[Solution]
    #: By how much each is worse than the best, in -2 ln of the posterior.
    lag: FloatArray
    #: Whether the best is more than what scatter gives at some period.
    significant: bool


def _starts(series: Series, frequency: FloatArray) -> FloatArray:
    time, velocity, error = series.time, series.velocity, series.error
    # Real scatter exceeds the photon noise, so the best few points must not decide alone.
    floor = [[np.median(own[np.isfinite(own)])] for own in error]
    weight = np.hypot(error, floor) ** -2.0
    if series.exchangeable.any():
        apart = np.diff(velocity, axis=0)
        return scan(time, apart, weight.min(axis=0)[None], frequency, _STARTS, unsigned=True)
    starts = [scan(time, velocity, weight, frequency, _STARTS)]
    if series.instrument.size:
        # Zero points may be far larger than the orbit, or far smaller.
        starts.append(scan(time, _less_zero_points(series), weight, frequency, _STARTS))
    return np.vstack(starts)


def _less_zero_points(series: Series) -> FloatArray:
    design = np.column_stack([np.ones(series.time.size), series.instrument])
    return np.array(
        [
            v - design @ np.linalg.lstsq(design / e[:, None], v / e)[0]
            for v, e in zip(series.velocity, series.error)
        ]
    )


def _cost(orbit: Solution) -> float:
    """Return -2 ln of the posterior, for a prior that is uniform in ln P."""
    period, eccentricity = orbit.elements[:2]
    return orbit.deviance - 2 * np.log(period) - 2 * _ECCENTRICITY_PRIOR * np.log(1 - eccentricity)


def _as_start(orbit: Solution) -> FloatArray:
    """Return an orbit's frequency, eccentricity and phase of periastron."""
    period, eccentricity, _, periastron = orbit.elements[:4]
    return np.array([1 / period, min(eccentricity, _MOST_ECCENTRIC_START), periastron / period])


def _try_other_orders(series: Series, best: Solution, period_is_known: bool) -> Solution:
    """Refit with twins exchanged at each doubtful date, which the orbit may have bent to suit."""
    start, margin = _as_start(best), best.margin.copy()
    doubtful = np.where(series.exchangeable, margin, np.inf)
    for date in np.argsort(doubtful)[: min(series.exchangeable.sum(), _DOUBTFUL_DATES)]:
        order = best.exchanged ^ (np.arange(margin.size) == date)
        other = fit_from(series, start, period_is_known, order)
        margin[date] = min(margin[date], abs(_cost(other) - _cost(best)))
        best = min(best, other, key=_cost)
    return best._replace(margin=margin)


def find_orbit(series: Series, shortest: float, longest: float) -> Search:
    """Search the periods between two, in days. If they are equal, the period is held."""
    span, stars = np.ptp(series.time), len(series.velocity)
    trials = span * (1 / shortest - 1 / longest)
    if SAMPLES_PER_PEAK * trials > MOST_FREQUENCIES:
        raise ValueError(
            f"Periods down to {shortest:.3g} d over {span:.0f} d of dates are too many to search. "
            f"Pass period= a range from {SAMPLES_PER_PEAK * span / MOST_FREQUENCIES:.3g} d up."
        )
    residual, means = _less_zero_points(series), stars + series.instrument.shape[1]
    misfit, freedom = (
        np.sum((residual / series.error) ** 2),
        np.isfinite(series.error).sum() - means,
    )
    if chdtrc(freedom, misfit) > _CONSTANT:
        return Search([], np.zeros(0), False)

    frequency = np.linspace(1 / longest, 1 / shortest, int(np.ceil(SAMPLES_PER_PEAK * trials)) + 1)
    fits = [fit_from(series, start, shortest == longest) for start in _starts(series, frequency)]
    if shortest < longest:
        start = _as_start(min(fits, key=lambda fit: fit.deviance))
        fits += [fit_from(series, start + np.array([d / span, 0, 0]), False) for d in _NEARBY]
    # A fit may end just beyond the range. The two stars of an orbit never move together.
    low, high = 1 / longest - 1 / span, 1 / shortest + 1 / span
    allowed = [f for f in fits if max(low, 0) < 1 / f.elements.period < high]
    opposed = [f for f in allowed if (f.elements.semi_amplitude > 0).all()]
    ranked, orbits = sorted(opposed or allowed, key=_cost), list[Solution]()
    for orbit in ranked:
        apart = [abs(1 / orbit.elements.period - 1 / o.elements.period) for o in orbits]
        resolved = min(3 * ranked[0].errors.period / ranked[0].elements.period ** 2, 0.25 / span)
        if (
            _cost(orbit) < _cost(ranked[0]) + _ALIAS_WITHIN
            and min(apart, default=np.inf) > resolved
        ):
            orbits.append(orbit)
    if not orbits:
        return Search([], np.zeros(0), False)
    orbits[0] = _try_other_orders(series, orbits[0], shortest == longest)
    gain = restricted_deviance(residual, series.error, means)[0] - orbits[0].deviance
    significant = gain > _SIGNIFICANT + 2 * np.log1p(trials)
    logger.info("The best orbit gains %.0f in -2 ln L, with %d aliases", gain, len(orbits) - 1)
    if not significant and misfit < _SLIGHT_SCATTER * freedom:
        return Search([], np.zeros(0), False)
    return Search(orbits, np.array([_cost(o) - _cost(orbits[0]) for o in orbits]), significant)
