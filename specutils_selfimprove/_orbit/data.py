"""From results and tables to the one series of velocities that an orbit is fitted to."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table, vstack

from .._binary.result import BinaryResult
from .._inputs.circumstances import HOW_TO_GIVE_TIMES
from .._io.instruments.record import JD_OF_MJD_ZERO
from .._io.tables.saved_results import result_from_table
from .._utils.arrays import BoolArray, FloatArray
from .._utils.flags import Flag
from .._utils.problems import KMS, listing, warn
from .._velocities.result import VelocityResult
from .fit import Series

#: An instrument with fewer dates cannot give a jitter of its own, and shares the first one's.
_MIN_DATES_FOR_JITTER = 3
#: Such an instrument still gets a zero point, if the others have this many dates or more.
_MIN_DATES_TO_SPARE = 12
#: Fewer velocities of a second star than this cannot give its amplitude and its zero point.
_MIN_DATES_OF_SECONDARY = 3

Result = VelocityResult | BinaryResult


def stars_of(result: Result) -> list[VelocityResult]:
    """Return the one star or the two of a result."""
    return [result.primary, result.secondary] if isinstance(result, BinaryResult) else [result]


def frame_offset(result: Result) -> float:
    """Return what puts a twin secondary's velocities in the primary's frame, or else NaN."""
    if not isinstance(result, BinaryResult):
        return np.nan
    return 0.0 if result.primary.absolute and result.secondary.absolute else result._frame_offset


def dates_of(rv: VelocityResult, used: BoolArray) -> FloatArray:
    """Return barycentric dates, or else those at the telescope, which are within 9 minutes."""
    if np.isfinite(rv.bjd_tdb[used]).sum() >= np.isfinite(rv.time_mjd[used]).sum():
        return rv.bjd_tdb
    return rv.time_mjd + JD_OF_MJD_ZERO


def _separate_instruments(results: list[Result]) -> list[str]:
    """Return an instrument for each row, which results share only if they share a zero point."""
    zero_points: dict[str, list[Any]] = {}
    labels = []
    for number, rv in enumerate(stars_of(result)[0] for result in results):
        # Only parts of one absolute measurement have exactly the same error of the zero point.
        own = (rv.zero_point_uncertainty.value,) if rv.absolute else number
        for name in rv.instrument.tolist():
            known = zero_points.setdefault(name, [])
            known += [own] * (own not in known)
            labels.append(f"{name}-{known.index(own) + 1}" if known.index(own) else name)
    return labels


def _joined(results: list[Result]) -> Result:
    """Return several results as one. It is absolute only if they all are."""
    if any(isinstance(result, BinaryResult) for result in results):
        first = next(result for result in results if isinstance(result, BinaryResult))
        results = [
            result
            if isinstance(result, BinaryResult)
            else replace(first, primary=result, secondary=result._emptied(Flag.NO_SIGNAL))
            for result in results
        ]
    tables = [result.to_table() for result in results]
    for table in tables:
        table.meta.clear()
    table = vstack([Table(table) for table in tables])
    table["instrument"] = labels = _separate_instruments(results)
    main = labels.index(max(labels, key=labels.count))
    for name in [name for name in table.colnames if name.endswith("zero_point_uncertainty")]:
        errors = np.ma.filled(table[name].data, np.nan)
        table[name][:] = errors[main] if np.isfinite(errors).all() else np.nan
    return result_from_table(table, "the velocities")


def as_result(data: Any) -> tuple[Result, bool]:
    """Return one result for the argument of `fit_orbit`, and whether it was joined from several."""
    results = list(data) if isinstance(data, list | tuple) and len(data) else [data]
    for number, item in enumerate(results):
        if isinstance(item, Table):
            results[number] = result_from_table(item, f"table {number + 1}")
        elif not isinstance(item, Result):
            raise TypeError(
                f"fit_orbit was given a {type(item).__name__}. Pass a result of "
                "measure_velocities or measure_binary, a table, or a list of those."
            )
    if len(results) == 1:
        return results[0], False
    dates = [stars_of(result)[0].bjd_tdb for result in results]
    short = np.array([(days < JD_OF_MJD_ZERO).any() for days in dates])
    if short.any() and not short.all():
        name = stars_of(results[short.argmax()])[0].instrument[0]
        raise ValueError(
            f"The dates of {name} are shortened, so they cannot be compared with the others. Title "
            "their column mjd, rjd or like BJD-2450000."
        )
    return _joined(results), True


class Data(NamedTuple):
    """A series, and how it relates to the result that it was made from."""

    series: Series
    stars: list[VelocityResult]
    #: Which rows of the result are in the series.
    rows: BoolArray
    #: The Julian date at which the series' time is zero.
    epoch: float
    #: In km/s: what was added to each star's velocities.
    frame: FloatArray
    #: For each instrument, from the one with the most dates: each star's linear term, or -1.
    zero_points: dict[str, list[int]]


def _usable(result: Result) -> tuple[list[VelocityResult], Any, BoolArray]:
    """Return the stars, which of their velocities count, and where they could change places."""
    stars = stars_of(result)
    flags = np.array([star.flags for star in stars])
    exchangeable = (flags == Flag.RIVAL_PEAK).all(axis=0) & np.isfinite(frame_offset(result))
    known = np.isfinite([(star.velocity + star.uncertainty).value for star in stars])
    used = ((flags == 0) | exchangeable) & known
    count = 1 + (len(stars) == 2 and used[1].sum() >= _MIN_DATES_OF_SECONDARY)
    return stars[:count], used[:count], exchangeable & (count == 2)


def _zero_points(
    names: np.ndarray, used: BoolArray, joined: bool, shared: bool
) -> tuple[list[FloatArray], dict[str, list[int]], np.ndarray]:
    """Return the linear terms for the zero points, their numbers, and the groups for the jitter."""
    instruments, counts = np.unique(names, return_counts=True)
    stars, groups = np.eye(len(used)), np.zeros(names.size, int)
    columns, terms = [np.outer(star, np.ones(names.size)) for star in stars], dict[str, list[int]]()
    spare = counts[counts >= _MIN_DATES_FOR_JITTER].sum() >= _MIN_DATES_TO_SPARE
    for index in np.argsort(-counts, kind="stable"):
        rows, is_large = names == instruments[index], counts[index] >= _MIN_DATES_FOR_JITTER
        numbers = [-1] * len(stars)
        if terms and (is_large or spare or joined):
            groups[rows] = (groups.max() + 1) * is_large
            for weights in [stars.sum(axis=0)] if shared else stars:
                if (np.outer(weights, rows) * used).any():
                    numbers = [len(columns) if w else n for w, n in zip(weights, numbers)]
                    columns.append(np.outer(weights, rows))
        terms[str(instruments[index])] = numbers
    return columns, terms, groups


def as_series(result: Result, joined: bool, trend: bool) -> Data:
    """Return the usable velocities of a result. Their range of periods is still to be set."""
    stars, used, exchangeable = _usable(result)
    dates = dates_of(stars[0], used.any(axis=0))
    rows = used.any(axis=0) & np.isfinite(dates)
    if rows.any() and dates is not stars[0].bjd_tdb:
        warn(f"The dates are not barycentric, so they may be 9 minutes off. {HOW_TO_GIVE_TIMES}")
    if rows.any() and (undated := used.any(axis=0) & ~rows).any():
        warn(f"Left out of the orbit, with no date: {listing(np.array(stars[0].names)[undated])}.")
    epoch = float(np.mean(dates[rows])) if rows.any() else np.nan
    time = dates[rows] - epoch
    # In separate relative measurements, each star has a zero point of its own.
    shared = not joined or all(star.absolute for star in stars)
    columns, terms, groups = _zero_points(stars[0].instrument[rows], used[:, rows], joined, shared)
    if trend:
        # The term is the change over the whole span, so that it is a velocity like the others.
        columns.append(np.outer(np.ones(len(stars)), time / (np.ptp(time) if time.any() else 1)))
    frame = np.array([0, np.nan_to_num(frame_offset(result))])[: len(stars)]
    series = Series(
        time,
        np.where(used, [s.velocity.to_value(KMS) + f for s, f in zip(stars, frame)], 0)[:, rows],
        np.where(used, [s.uncertainty.to_value(KMS) for s in stars], np.inf)[:, rows],
        np.dstack(columns),
        groups,
        exchangeable[rows],
        (np.nan, np.nan),
    )
    return Data(series, stars, rows, epoch, frame, terms)
