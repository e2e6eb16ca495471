"""The orbit of one star or two, from their dates and velocities alone."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from specutils import Spectrum

from .._binary.result import BinaryResult
from .._inputs.circumstances import HOW_TO_GIVE_TIMES
from .._utils.arrays import BoolArray, FloatArray
from .._utils.flags import Flag
from .._utils.problems import KMS, LIGHT_SPEED, listing, warn
from .._velocities.result import OWN_COLUMNS, VelocityResult
from .data import Data, Result, as_result, as_series, frame_offset, stars_of
from .fit import MAX_ECCENTRICITY, OrbitFit, Series
from .kepler import Elements, basis
from .outliers import find_orbit_and_outliers
from .result import Orbit
from .search import SAMPLES_PER_PEAK
from .selection import Search

#: In days: the default shortest period, which is about that of the closest contact binaries.
_SHORTEST_PERIOD = 0.2
#: Dense dates lower it, but only as far as this many frequencies reach.
_MAX_DEFAULT_FREQUENCIES = 100_000
#: The default longest period, in spans of the dates.
_LONGEST_IN_SPANS = 2
#: In χ²: the orbit decides the order of two stars if the other order is worse by this much.
_MIN_ORDER_MARGIN = 9.0
#: In σ: the order of two stars that are closer than this does not matter.
_MIN_SEPARATION = 3.0
#: A jitter above this fraction of the semi-amplitude means that one orbit does not fit the star.
_MAX_JITTER = 0.25
#: With a larger relative error of the semi-amplitude, the masses are uncertain by a factor of two.
_MAX_AMPLITUDE_ERROR = 0.25
#: Above this eccentricity, the errors hold only if several dates lie near periastron.
_HIGH_ECCENTRICITY = 0.9
_MIN_DATES_NEAR_PERIASTRON = 5


def period_range(period: Any, days: FloatArray) -> tuple[float, float]:
    """Return the shortest and the longest period in days, from none, one or both."""
    if period is None:
        span, gaps = np.ptp(days), np.diff(np.unique(days))
        # Exposures that follow one another within a visit do not resolve short periods.
        sampled = max(
            2 * np.quantile(gaps, 0.75), SAMPLES_PER_PEAK * span / _MAX_DEFAULT_FREQUENCIES
        )
        return float(min(_SHORTEST_PERIOD, span / 2, sampled)), float(_LONGEST_IN_SPANS * span)
    ends = np.ravel(u.Quantity(period, u.day).value)
    if ends.size not in (1, 2) or not ((ends > 0) & np.isfinite(ends)).all():
        raise ValueError(f"period is {period}. Pass one positive time, or the two ends of a range.")
    return float(ends.min()), float(ends.max())


def _mass_ratio(elements: Elements) -> float:
    return elements.semi_amplitude[0] / elements.semi_amplitude[-1]


def _in_order(
    result: BinaryResult, series: Series, best: OrbitFit, rows: BoolArray
) -> BinaryResult:
    """Exchange twins where the orbit says so, and clear their flags where it decides."""
    exchanged, decided = np.zeros((2, len(result)), bool)
    exchanged[rows] = best.exchanged
    near = np.abs(np.diff(series.velocity, axis=0)[0]) < _MIN_SEPARATION * series.error.min(0)
    used = np.isfinite(series.error).any(axis=0)
    decided[rows] = used & series.exchangeable & ((best.margin > _MIN_ORDER_MARGIN) | near)
    overruled = exchanged & (result.primary.flags == 0)
    stars, offset = [], np.nan_to_num(frame_offset(result)) * KMS
    pair = result.primary, result.secondary
    for own, other, sign in [(*pair, 1), (*pair[::-1], -1)]:
        theirs = {name: getattr(other, name) for name in OWN_COLUMNS}
        theirs["velocity"] = other.velocity + sign * offset
        columns = {k: np.where(exchanged, v, getattr(own, k)) for k, v in theirs.items()}
        columns["flags"] = np.where(decided, 0, own.flags | Flag.RIVAL_PEAK * overruled)
        stars.append(own._reordered(columns, bool(exchanged.any())))
    first, second = best.elements.semi_amplitude
    error = float(best.uncertainty(_mass_ratio))
    figures = {"mass_ratio": first / second, "mass_ratio_uncertainty": error}
    return replace(result, primary=stars[0], secondary=stars[1], **figures)


def _at_rest(spectrum: Spectrum, star: VelocityResult, systemic: float) -> Spectrum:
    """Move a spectrum from the zero of its star's velocities to the centre of mass."""
    if star.absolute:
        return spectrum
    return Spectrum(
        flux=spectrum.flux,
        spectral_axis=u.Quantity(spectrum.spectral_axis) * np.exp(systemic / LIGHT_SPEED),
        uncertainty=spectrum.uncertainty,
        mask=spectrum.mask,
        meta=spectrum.meta | {"frame": "systemic"},
    )


def _warn_of_fit(found: Search, series: Series) -> None:
    if not found.orbits:
        warn("The velocities are constant, or show no period: the orbit is NaN.")
        return
    best = found.orbits[0]
    period, eccentricity, _, periastron, (amplitude, *_), _ = best.elements
    if others := [f"{orbit.elements.period:.6g}" for orbit in found.orbits[1:]]:
        warn(
            f"The dates do not decide the period: aliases fit about as well, at {listing(others)} "
            "d. Add dates, or pass period= (--period) if it is known."
        )
    elif not found.significant:
        warn("Scatter alone could give an orbit that fits as well. Add dates.")
    elif best.jitter[0].min() > _MAX_JITTER * amplitude:
        warn("The orbit fits poorly, so the period may be wrong. Look at its residuals.")
    if series.free[0] and np.isclose(period, series.periods, rtol=1e-7, atol=0).any():
        warn(
            f"The period, {period:.6g} d, is at an end of the range that was searched, so the true "
            "one may lie beyond it. Pass a wider range with period= (--period)."
        )
    cosine = basis(2 * np.pi * (series.time - periastron) / period, eccentricity)[0] - eccentricity
    covered = np.sum((cosine > 0) & np.isfinite(series.error[0])) >= _MIN_DATES_NEAR_PERIASTRON
    unbounded = eccentricity > _HIGH_ECCENTRICITY and series.eccentricity is None and not covered
    if unbounded or best.errors.semi_amplitude[0] > _MAX_AMPLITUDE_ERROR * amplitude:
        warn("The phase coverage constrains K and the masses poorly. Add dates near periastron.")
    elif series.eccentricity is None and eccentricity > 0.995 * MAX_ECCENTRICITY:
        warn(f"The eccentricity is at its limit of {MAX_ECCENTRICITY}, so the errors do not hold.")
    if period > np.ptp(series.time):
        warn("The dates cover less than one orbit, so its errors may be far too small.")


def _warn_of_outliers(data: Data, found: Search, outliers: BoolArray) -> None:
    series = data.series.without(outliers)
    residual = found.orbits[0].residual if found.orbits else series.less_linear_fit()
    residual = np.abs(residual * np.isfinite(data.series.error)).max(axis=0)
    names = np.array(data.stars[0].names)[data.rows]
    words = (f"{name} ({size:.3g} km/s)" for name, size in zip(names[outliers], residual[outliers]))
    warn(f"Left out of the orbit as outliers, with their residuals: {listing(words)}.")


def _check_enough(result: Result, series: Series) -> None:
    """Refuse a series with no more velocities than terms, and say why it has so few."""
    count, terms = np.isfinite(series.error).sum(), series.free.sum()
    if count > terms and np.unique(series.time).size > series.free[:4].sum():
        return
    primary = stars_of(result)[0]
    remedy = "Add dates, or hold the period or the eccentricity."
    if np.mean(primary.flags != 0) > 0.5:
        remedy = f"{np.count_nonzero(primary.flags)} of the {len(primary)} rows are flagged."
    elif np.mean(np.isnan(primary.bjd_tdb) & np.isnan(primary.time_mjd)) > 0.5:
        remedy = HOW_TO_GIVE_TIMES
    raise ValueError(
        f"This orbit needs more than {terms} unflagged velocities, at {series.free[:4].sum() + 1} "
        f"different dates or more, but {count} have a date. {remedy}"
    )


def _unknown_orbit(series: Series) -> OrbitFit:
    """Return an orbit of NaN, for a constant star."""
    stars, nothing = len(series.velocity), np.nan * series.velocity
    linear = np.full(series.design.shape[2], np.nan)
    elements = Elements(np.nan, np.nan, np.nan, np.nan, np.full(stars, np.nan), linear)
    deviations, never = np.hstack(elements)[None], np.zeros(series.time.size, bool)
    return OrbitFit(elements, deviations, nothing, nothing, nothing, np.nan, never, nothing[0])


def _instruments(data: Data, best: OrbitFit, outliers: BoolArray) -> QTable:
    names = data.stars[0].instrument[data.rows]
    used = np.isfinite(data.series.exchanged(best.exchanged).error) & ~outliers
    members = [names == name for name in data.zero_points]
    table = QTable({"name": list(data.zero_points)})
    table["count"] = [np.sum(rows & used.any(axis=0)) for rows in members]
    for star, prefix in enumerate(["", "secondary_"][: len(used)]):
        # The number -1, of an instrument without a zero point, picks the zero that is appended.
        terms = [own[star] for own in data.zero_points.values()]
        table[f"{prefix}zero_point"] = np.r_[best.elements.linear, 0][terms] * KMS
        table[f"{prefix}zero_point_uncertainty"] = np.r_[best.errors.linear, 0][terms] * KMS
        table[f"{prefix}jitter"] = [best.jitter[star, rows][0] for rows in members] * KMS
        residuals = [best.residual[star, rows & used[star]] for rows in members]
        table[f"{prefix}rms"] = [
            np.sqrt(np.mean(r**2)) if r.size else np.nan for r in residuals
        ] * KMS
    return table


def _quantities(data: Data, best: OrbitFit, trend: bool) -> dict[str, Any]:
    """Return the elements and what follows from them, each with its unit and its error."""
    elements, errors, stars = best.elements, best.errors, len(data.stars)
    conjunction, degrees = elements.conjunction_time(0), u.rad.to(u.deg) * u.deg
    zero_errors = np.nan_to_num([star.zero_point_uncertainty.to_value(KMS) for star in data.stars])
    per_span = trend / np.ptp(data.series.time) * KMS / u.day
    figures = {
        "period": (elements.period, errors.period, u.day),
        "eccentricity": (elements.eccentricity, errors.eccentricity, 1),
        "omega": (elements.omega % (2 * np.pi), errors.omega, degrees),
        "periastron_time": (elements.periastron_time + data.epoch, errors.periastron_time, 1),
        "semi_amplitude": (elements.semi_amplitude, errors.semi_amplitude, KMS),
        "systemic_velocity": (
            elements.linear[:stars] - data.frame,
            np.hypot(errors.linear[:stars], zero_errors),
            KMS,
        ),
        "conjunction_time": (
            conjunction + data.epoch,
            float(best.uncertainty(lambda own: own.conjunction_time(conjunction))),
            1,
        ),
        "a_sin_i": (
            elements.a_sin_i(),
            best.uncertainty(Elements.a_sin_i),
            (1 * KMS * u.day).to(u.au),
        ),
        "trend": (elements.linear[-1] * trend + 0.0, errors.linear[-1], per_span),
    }
    values = {name: value * unit for name, (value, _, unit) in figures.items()}
    return values | {f"{name}_uncertainty": x * unit for name, (_, x, unit) in figures.items()}


def _aliases(found: Search) -> QTable:
    rows = [(*o.elements[:2], o.elements.semi_amplitude[0]) for o in found.orbits[1:]]
    period, eccentricity, amplitude = np.reshape(rows, (-1, 3)).T
    return QTable(
        [period * u.day, eccentricity, amplitude * KMS, found.lag[1:]],
        names=["period", "eccentricity", "semi_amplitude", "delta_chi2"],
    )


def fit_orbit(
    result: Any, period: Any = None, *, eccentricity: float | None = None, trend: bool = False
) -> Orbit:
    """Find the Keplerian orbit of one star or two, with no first guess.

    Each instrument gets a zero point and a jitter. Outliers and flagged velocities are left out.
    The exception is a binary whose two stars could be exchanged, for which the orbit decides which
    star is which.

    Parameters
    ----------
    result : VelocityResult, BinaryResult, `~astropy.table.Table` or list of them
        Velocities with dates. A table has a date, a velocity with a unit, an error and perhaps an
        instrument, such as ``bjd_tdb``, ``velocity``, ``uncertainty`` and ``instrument``. The
        items of a list have separate zero points, unless they are parts of one absolute result.
    period : `~astropy.units.Quantity` or float, optional
        One value, at which the period is held, or the two ends of the range to search. Plain
        numbers are days. By default, from 0.2 days to twice the span of the dates. Closely spaced
        dates extend the search to shorter periods.
    eccentricity : float, optional
        A value at which to hold the eccentricity, such as 0 for a circular orbit.
    trend : bool, optional
        Whether to fit a linear change of the systemic velocity, as a distant companion causes.

    Returns
    -------
    Orbit
        The elements, the masses, the aliases and the velocities.

    Warns
    -----
    SelfImproveWarning
        If the period is ambiguous, if there are outliers, or if the star is constant.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import specutils_selfimprove as si
    >>> days = 2460000 + np.random.default_rng(1).uniform(0, 30, 14)
    >>> speeds = 30 * np.sin(2 * np.pi * days / 4.2) * u.km / u.s
    >>> spectra = si.simulate.survey(14, snr=200, velocities=speeds).spectra
    >>> si.fit_orbit(si.measure_velocities(spectra, bjd=days)).period.round(1)
    <Quantity 4.2 d>
    """
    if eccentricity is not None and not 0 <= eccentricity <= MAX_ECCENTRICITY:
        raise ValueError(f"eccentricity is {eccentricity}. Pass 0 to {MAX_ECCENTRICITY}.")
    result, joined = as_result(result)
    data = as_series(result, joined, bool(trend))
    # The default range needs enough dates, so any range stands in for it until they are counted.
    periods = (1.0, 2.0) if period is None else period_range(period, data.series.time)
    series = data.series._replace(periods=periods, eccentricity=eccentricity)
    _check_enough(result, series)
    series = series._replace(periods=period_range(period, series.time))
    data = data._replace(series=series)

    found, outliers = find_orbit_and_outliers(series)
    if outliers.any():
        _warn_of_outliers(data, found, outliers)
    _warn_of_fit(found, series.without(outliers))
    best = found.orbits[0] if found.orbits else _unknown_orbit(series)
    quantities = _quantities(data, best, bool(trend))
    if found.orbits and isinstance(result, BinaryResult) and len(data.stars) == 2:
        # An orbit that may be an alias cannot put the stars in order.
        if len(found.orbits) == 1 and found.significant:
            result = _in_order(result, series.without(outliers), best, data.rows)
        systemic = quantities["systemic_velocity"].value
        first, second = map(_at_rest, result.spectra, data.stars, systemic)
        result = replace(result, spectra=(first, second))
    left_out = data.rows.copy()
    left_out[data.rows] = outliers
    return Orbit(
        **quantities,
        aliases=_aliases(found),
        velocities=result,
        instruments=_instruments(data, best, outliers),
        outliers=left_out,
        _elements=best.elements._replace(periastron_time=quantities["periastron_time"]),
        _epoch=data.epoch,
        _mass_errors=best.uncertainty(Elements.masses),
        _ratio_error=float(best.uncertainty(_mass_ratio)),
        _range=series.periods,
    )
