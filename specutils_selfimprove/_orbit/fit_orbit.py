"""The orbit of one star or two, from their dates and velocities alone."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from specutils import Spectrum

from .._binary.result import BinaryResult
from .._inputs.circumstances import HOW_TO_GIVE_TIMES
from .._io.instruments.record import JD_OF_MJD_ZERO
from .._utils.arrays import BoolArray, FloatArray
from .._utils.flags import Flag
from .._utils.problems import KMS, LIGHT_SPEED, listing, warn
from .._velocities.result import OWN_COLUMNS, VelocityResult
from . import Elements, Search, Series, Solution, find_orbit
from .result import Orbit

#: In days: contact binaries stop here. The longest period is this many times the span of dates.
SHORTEST_PERIOD, _LONGEST_IN_SPANS = 0.2, 2
#: An instrument with fewer dates shares the first one's zero point, as its own would use them up.
_DATES_FOR_OFFSET = 3
#: Fewer velocities of a second star than this cannot give its amplitude and its zero.
_FEWEST_OF_SECONDARY = 3
#: In χ²: the orbit decides the order of two stars if the other is worse by 3σ. It does not matter
#: if the two are within the second figure times their errors.
_DECIDED, _TOO_NEAR_TO_MATTER = 9.0, 3.0
#: A jitter of this share of the semi-amplitude means that one orbit does not describe the star.
_POOR_FIT = 0.25
#: With an error of this share of the semi-amplitude, the masses are not known to a factor of two.
_LOOSE = 0.25
#: A fit that no date near periastron holds runs up to the limit in eccentricity, where its errors
#: mean nothing.
_NEAR_THE_LIMIT = 0.9


def period_range(period: Any, span: float) -> tuple[float, float]:
    """Return the shortest and the longest period in days, from none, one or both."""
    if period is None:
        return min(SHORTEST_PERIOD, span / 2), _LONGEST_IN_SPANS * span
    days = np.ravel(u.Quantity(period, u.day).value)
    if days.size not in (1, 2) or not ((days > 0) & np.isfinite(days)).all():
        raise ValueError(f"period is {period}. Pass one positive time, or the two ends of a range.")
    return float(days.min()), float(days.max())


def dates_of(rv: VelocityResult, used: BoolArray) -> FloatArray:
    """Return barycentric dates, or else those at the telescope, which are within 9 minutes."""
    if np.isfinite(rv.bjd_tdb[used]).sum() >= np.isfinite(rv.time_mjd[used]).sum():
        return rv.bjd_tdb
    return rv.time_mjd + JD_OF_MJD_ZERO


def _usable(result: VelocityResult | BinaryResult) -> tuple[list[VelocityResult], Any, BoolArray]:
    """Return the stars, which of their velocities count, and where they could change places."""
    stars = [result.primary, result.secondary] if isinstance(result, BinaryResult) else [result]
    flags = np.array([star.flags for star in stars])
    exchangeable = (flags == Flag.RIVAL_PEAK).all(axis=0) & np.isfinite(_frame_offset(result))
    used = ((flags == 0) | exchangeable) & np.isfinite([star.velocity.value for star in stars])
    count = 1 + (len(stars) == 2 and used[1].sum() >= _FEWEST_OF_SECONDARY)
    return stars[:count], used[:count], exchangeable & (count == 2)


def _frame_offset(result: VelocityResult | BinaryResult) -> float:
    """Return what puts a twin secondary's velocities in the primary's frame, or else NaN."""
    if not isinstance(result, BinaryResult):
        return np.nan
    absolute = result.primary.absolute and result.secondary.absolute
    return 0.0 if absolute else result._frame_offset


def _in_order(
    result: BinaryResult, series: Series, best: Solution, rows: BoolArray
) -> BinaryResult:
    """Exchange twins where the orbit says so, and clear their flags where it decides."""
    exchanged, decided = np.zeros((2, len(result)), bool)
    exchanged[rows] = best.exchanged
    near = np.abs(np.diff(series.velocity, axis=0)[0]) < _TOO_NEAR_TO_MATTER * series.error.min(0)
    decided[rows] = series.exchangeable & ((best.margin > _DECIDED) | near)
    overruled = exchanged & (result.primary.flags == 0)
    stars, offset = [], np.nan_to_num(_frame_offset(result)) * KMS
    pair = result.primary, result.secondary
    for own, other, sign in [(*pair, 1), (*pair[::-1], -1)]:
        theirs = {name: getattr(other, name) for name in OWN_COLUMNS}
        theirs["velocity"] = other.velocity + sign * offset
        columns = {k: np.where(exchanged, v, getattr(own, k)) for k, v in theirs.items()}
        columns["flags"] = np.where(decided, 0, own.flags | Flag.RIVAL_PEAK * overruled)
        stars.append(own._reordered(columns, bool(exchanged.any())))
    first, second = best.elements.semi_amplitude
    error = np.hypot(*(best.errors.semi_amplitude / best.elements.semi_amplitude)) * first / second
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


def _warn_of(found: Search, span: float) -> None:
    if not found.orbits:
        warn("The velocities are constant, or show no period: the orbit is NaN.")
        return
    best = found.orbits[0]
    if others := [f"{orbit.elements.period:.6g}" for orbit in found.orbits[1:]]:
        warn(
            f"The dates do not decide the period: aliases fit about as well, at {listing(others)} "
            "d. Add dates, or pass period= if it is known."
        )
    elif not found.significant:
        warn("Scatter alone could give an orbit that fits as well. Add dates.")
    elif best.jitter[0] > _POOR_FIT * best.elements.semi_amplitude[0]:
        warn("The orbit fits poorly, so the period may be wrong. Look at its residuals.")
    loose = best.errors.semi_amplitude[0] > _LOOSE * best.elements.semi_amplitude[0]
    if loose or best.elements.eccentricity > _NEAR_THE_LIMIT:
        warn("The dates leave the amplitude and the masses open. Add some near periastron.")
    if best.elements.period > span:
        warn("The dates cover less than one orbit, so its errors may be far too small.")


def _quantities(elements: Elements, suffix: str = "") -> dict[str, Any]:
    units: tuple[Any, ...] = u.day, 1, u.rad.to(u.deg) * u.deg, 1, KMS, KMS
    return {name + suffix: unit * x for name, x, unit in zip(elements._fields, elements, units)}


def _aliases(found: Search) -> QTable:
    rows = [(*o.elements[:2], o.elements.semi_amplitude[0]) for o in found.orbits[1:]]
    period, eccentricity, amplitude = np.reshape(rows, (-1, 3)).T
    return QTable(
        [period * u.day, eccentricity, amplitude * KMS, found.lag[1:]],
        names=["period", "eccentricity", "semi_amplitude", "delta_chi2"],
    )


def fit_orbit(result: VelocityResult | BinaryResult, period: Any = None) -> Orbit:
    """Find the Keplerian orbit of one star or two, with no first guess.

    It fits a jitter for each star, and a zero point for each instrument with three dates or more.
    Flagged velocities are left out, except those of twins, which the orbit puts in order.

    Parameters
    ----------
    result : VelocityResult or BinaryResult
        Velocities with dates, as measured or from `read_velocities`.
    period : `~astropy.units.Quantity` or float, optional
        One value, at which the period is held, or the two ends of the range to search. Plain
        numbers are days. By default, from 0.2 days to twice the span of the dates.

    Returns
    -------
    Orbit
        The elements, the masses, the aliases, and the velocities in the orbit's order.

    Warns
    -----
    SelfImproveWarning
        If the dates do not decide the period, or if the star is constant.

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
    if not isinstance(result, VelocityResult | BinaryResult):
        raise TypeError(
            f"result is a {type(result).__name__}. Pass what measure_velocities, measure_binary "
            "or read_velocities returns."
        )
    stars, used, exchangeable = _usable(result)
    dates = dates_of(stars[0], used.any(axis=0))
    rows = used.any(axis=0) & np.isfinite(dates)
    names, counts = np.unique(stars[0].instrument[rows], return_counts=True)
    order = np.argsort(-counts, kind="stable")[1:]
    further = names[order[counts[order] >= _DATES_FOR_OFFSET]]
    held = period is not None and np.size(u.Quantity(period)) == 1
    terms = 4 + 2 * len(stars) + further.size - held
    if used[:, rows].sum() <= terms or np.unique(dates[rows]).size <= 4 - held:
        raise ValueError(
            f"An orbit needs more than {terms} unflagged velocities, at five dates or more, but "
            f"{used[:, rows].sum()} have a date. {HOW_TO_GIVE_TIMES}"
        )
    if dates is not stars[0].bjd_tdb:
        warn(f"The dates are not barycentric, so they may be 9 minutes off. {HOW_TO_GIVE_TIMES}")
    if (undated := used.any(axis=0) & ~rows).any():
        warn(f"Left out of the orbit, with no date: {listing(np.array(stars[0].names)[undated])}.")
    middle, span = np.mean(dates[rows]), np.ptp(dates[rows])
    frame = np.array([0, np.nan_to_num(_frame_offset(result))])[: len(stars)]
    series = Series(
        dates[rows] - middle,
        np.where(used, [s.velocity.to_value(KMS) + f for s, f in zip(stars, frame)], 0)[:, rows],
        np.where(used, [s.uncertainty.to_value(KMS) for s in stars], np.inf)[:, rows],
        (stars[0].instrument[rows, None] == further).astype(float),
        exchangeable[rows],
    )
    searched = period_range(period, span)
    found = find_orbit(series, *searched)
    _warn_of(found, span)
    unknown = np.full(len(stars), np.nan)
    elements = errors = Elements(np.nan, np.nan, np.nan, np.nan, unknown, unknown, np.zeros(0))
    if found.orbits:
        best = found.orbits[0]
        elements, errors = best.elements, best.errors
        elements = elements._replace(
            omega=elements.omega % (2 * np.pi),
            periastron_time=elements.periastron_time + middle,
            systemic_velocity=elements.systemic_velocity - frame,
        )
        if isinstance(result, BinaryResult) and len(stars) == 2:
            # An orbit that may be an alias decides nothing.
            if len(found.orbits) == 1 and found.significant:
                result = _in_order(result, series, best, rows)
            first, second = map(_at_rest, result.spectra, stars, elements.systemic_velocity)
            result = replace(result, spectra=(first, second))
    return Orbit(
        **_quantities(elements),
        **_quantities(errors, "_uncertainty"),
        aliases=_aliases(found),
        velocities=result,
        _jitter=found.orbits[0].jitter if found.orbits else unknown,
        _offsets=dict(zip(further.tolist(), zip(elements.offsets, errors.offsets))),
        _range=searched,
    )
