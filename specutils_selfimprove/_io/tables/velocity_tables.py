"""Tables of dates, velocities and errors, from the literature or written for an orbit fitter."""

import re
from contextlib import suppress
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._utils.problems import KMS, LIGHT_SPEED, listing, warn
from ..instruments.record import JD_OF_MJD_ZERO
from ..spectra.columns import Column
from ..spectra.contents import UnreadableError
from ..spectra.finding import read_start
from .fitters import FORMATS, format_row
from .quantities import (
    BARYCENTRIC_DATE,
    DATE,
    JULIAN_DATE,
    UNIT_ENDING,
    is_calendar,
    julian_dates,
    speed_unit,
)
from .small_tables import SmallTable, plain_title, read_small_table

_VELOCITY = "(radial)?velocity|velocities|rvs?|vrad|mnvel|vel|vr|v|v?helio|rvc"
_ERROR = "e|s|d|err(or)?s?|sig(ma)?|unc(ert(ainty)?)?"
#: For each role, patterns for the plain titles of its column, the most specific first.
_TITLES = {
    "date": [BARYCENTRIC_DATE, JULIAN_DATE, DATE],
    "velocity": [f"({_VELOCITY}){UNIT_ENDING}"],
    "uncertainty": [
        f"(({_VELOCITY})({_ERROR})|({_ERROR})({_VELOCITY})){UNIT_ENDING}",
        f"(err(or)?s?|sig(ma)?|σ|unc(ert(ainty)?)?){UNIT_ENDING}",
    ],
    "instrument": ["ins(t(r(ument)?)?)?(name)?|tel(escope)?|spectrograph", "observatory|dataset"],
}
KNOWN_TITLES = "|".join(pattern for patterns in _TITLES.values() for pattern in patterns)
#: In bytes: a larger file without our own marks is taken for a spectrum without being parsed.
_MAX_SIZE_TO_TRY = 2**18
#: The steps between wavelengths change by less than this fraction. Those between dates do not.
_MAX_CHANGE_OF_STEP = 0.1


def _by_title(table: SmallTable) -> dict[str, Column]:
    roles = {}
    for role, patterns in _TITLES.items():
        if found := next(filter(None, map(table.titled, patterns)), []):
            if len(found) > 1:
                raise UnreadableError(
                    f"each of {listing(c.name for c in found)} could be the {role}. Rename or "
                    "remove all but one."
                )
            roles[role] = found[0]
    return roles


def _by_position(table: SmallTable, name: str) -> dict[str, Column]:
    """Take the columns as date, velocity, error and instrument. An obvious date may be anywhere."""
    numeric = [column for column in table.numeric() if not is_calendar(column)]
    dates = [column for column in table.columns if is_calendar(column)]
    dates = [c for c in numeric if np.nanmedian(table.numbers(c)) > JD_OF_MJD_ZERO] or dates
    columns = dates[:1] + [column for column in numeric if all(column is not d for d in dates)]
    if len(columns) > 3:
        warn(
            f"{name} has no titles, so its first numbers were taken as the date, the velocity and "
            "its error. If that is wrong, title those columns bjd, rv and rv_err."
        )
    roles = dict(zip(["date", "velocity", "uncertainty"], columns))
    for column in table.columns:
        words = table.text(column)
        if all(column is not c for c in numeric + dates) and len(set(words)) < len(words):
            roles.setdefault("instrument", column)
    return roles


def _unit_of_our_format(table: SmallTable) -> u.UnitBase | None:
    """Return the unit of a file that `write_velocities` wrote, which is known by its digits.

    Other programs use the same titles with other units. RadVel's titles always mean m/s.
    """
    titles = tuple(column.name for column in table.columns)
    if table.titled("mnvel"):
        return FORMATS["radvel"][1]
    known = {own: unit for own, unit in FORMATS.values()} | {("",) * 4: FORMATS["juliet"][1]}
    with suppress(ValueError):
        rows = zip(*map(table.text, table.columns[:3]))
        if all(list(row) == format_row(*map(float, row)) for row in rows if titles in known):
            return known.get(titles)
    return None


def standard_columns(table: SmallTable, name: str, unit: u.UnitBase | None = None) -> QTable:
    """Return a table of velocities with the columns that `VelocityResult.to_table` has.

    Parameters
    ----------
    table : SmallTable
        A date, a velocity, its error, and perhaps an instrument in each row.
    name : str
        The name of the table, for messages and for its instrument if it names none.
    unit : `~astropy.units.Unit`, optional
        The unit of the velocities, if the table does not state it.
    """
    roles = _by_title(table)
    if not roles.keys() - {"instrument"}:
        roles = _by_position(table, name) | roles
    if lacking := [role for role in ("date", "velocity", "uncertainty") if role not in roles]:
        raise UnreadableError(
            f"it is not a table of velocities, since it has no {' or '.join(lacking)}. Title its "
            "columns bjd, rv and rv_err."
        )
    units = [speed_unit(roles[role]) for role in ("velocity", "uncertainty")]
    unit = units[0] or unit or units[1] or _unit_of_our_format(table)
    if unit is None:
        raise UnreadableError(
            "it does not state the unit of its velocities. Give the column a unit, as in "
            "'rv (m/s)', or use the command's --unit."
        )
    velocity = unit.to(KMS, table.numbers(roles["velocity"]))
    error = (units[1] or unit).to(KMS, table.numbers(roles["uncertainty"]))
    if (bad := (error <= 0) | np.isinf(error) | (np.abs(velocity) > 10 * LIGHT_SPEED)).any():
        raise UnreadableError(
            f"{table.places[bad.argmax()]} has a velocity of {velocity[bad][0]:g} ± "
            f"{error[bad][0]:g} km/s. Check the order of the columns, or empty that cell."
        )
    columns = QTable({"name": [f"{name} {place}" for place in table.places]})
    columns["velocity"], columns["uncertainty"] = velocity * KMS, error * KMS
    columns["bjd_tdb"] = _dates(table, roles["date"], name)
    instruments = table.text(roles["instrument"]) if "instrument" in roles else [""] * len(columns)
    columns["instrument"] = [own or re.sub(r"\.\w+$", "", name) for own in instruments]
    for column in table.titled("flags"):
        columns["flags"] = np.nan_to_num(table.numbers(column)).astype(int)
    return columns


def _dates(table: SmallTable, column: Column, name: str) -> np.ndarray:
    days = julian_dates(table, column)
    if (short := days < JD_OF_MJD_ZERO).any():
        if (days > JD_OF_MJD_ZERO).any():
            raise UnreadableError(
                f"{table.places[short.argmax()]} has a shortened date, but others are Julian "
                "dates. Write them all in one way."
            )
        warn(
            f"The dates in {name} are not full Julian dates, and are used as they are. To have "
            "them converted, title their column mjd, rjd or like BJD-2450000."
        )
    return days


def looks_like_velocities(path: Path) -> bool:
    """Return whether a file is a table of velocities, and not a spectrum."""
    if not 0 < len(read_start(path)) < _MAX_SIZE_TO_TRY:
        return False
    with suppress(ValueError, OSError):
        table = read_small_table(path, KNOWN_TITLES)
        if any(plain_title(column.name) for column in table.columns):
            return {"date", "velocity"} <= _by_title(table).keys()
        if len(numeric := table.numeric()) >= 3 and len(table.places) > 2:
            first = table.numbers(numeric[0])
            change = np.nanmedian(np.abs(np.diff(first, 2)))
            uneven = change > _MAX_CHANGE_OF_STEP * np.nanmedian(np.abs(np.diff(first)))
            # Rounding makes fine steps uneven too, but only by one unit of the last digit.
            return bool(first[0] > JD_OF_MJD_ZERO or (uneven and change > 1e-5 * abs(first[0])))
    return False
