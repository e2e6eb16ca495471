"""Dates and velocities in the columns of small tables, in the ways that people write them."""

import re

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._inputs.clocks import offline
from ..._utils.arrays import FloatArray
from ..._utils.problems import KMS
from ..instruments.record import JD_OF_MJD_ZERO
from ..spectra.columns import Column
from ..spectra.contents import UnreadableError
from .small_tables import SmallTable, plain_title

#: Patterns for the plain titles of barycentric dates, of other Julian dates, and of any dates.
BARYCENTRIC_DATE = r"(mid|time)?(bjd|bmjd|rjd|jdb)[a-z]*\d*"
JULIAN_DATE = r"(mid|time)?[hm]*jd(?!b)[a-z]*\d*"
DATE = rf"{BARYCENTRIC_DATE}|{JULIAN_DATE}|t|(mid)?times?(utc|mid)?|dates?(obs|avg|time|utc)?|utc?"
_CALENDAR_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}")
_SPEED_UNIT = re.compile(r"(?i)(km|cm|m) ?(/ ?s(ec)?|[ ._*]?s\^?\{?[-−]1\}?|_?p?s|_s)")


def is_calendar(column: Column) -> bool:
    """Return whether a column holds dates such as 2024-03-01."""
    return column.values.dtype.kind in "SU" and any(map(_CALENDAR_DATE.match, column.values))


def _as_numbers(table: SmallTable, column: Column) -> FloatArray:
    """Return a column as numbers, with any calendar dates in it as Julian dates."""
    if not is_calendar(column):
        return table.numbers(column)
    cells = table.text(column)
    for row, cell in enumerate(cells):
        if _CALENDAR_DATE.match(cell):
            try:
                with offline():
                    # A date without a time of day would pass for midnight.
                    cells[row] = repr(float(Time(cell if ":" in cell else "").jd))
            except ValueError:
                raise UnreadableError(
                    f"{table.places[row]} has {cell!r} for a time. Write it as a Julian date, or "
                    "like 2024-03-01T04:30:00."
                ) from None
    return table.numbers(column._replace(values=np.array(cells)))


def julian_dates(table: SmallTable, column: Column) -> FloatArray:
    """Return a column of dates as Julian dates.

    Shortened numbers are returned as they are, unless the title says what was subtracted, as MJD,
    RJD and BJD-2450000 do.
    """
    days, title = _as_numbers(table, column), plain_title(column.name)
    subtracted = re.search(r"24\d{5}(\.\d+)?", re.sub("[, ]", "", column.name + column.unit))
    offset = JD_OF_MJD_ZERO if "mjd" in title else JD_OF_MJD_ZERO - 0.5 if "rjd" in title else 0
    offset = float(subtracted[0]) if subtracted else offset
    return days + offset * (days < JD_OF_MJD_ZERO)


def speed_unit(column: Column) -> u.UnitBase | None:
    """Return the unit of velocity that a column states, also at the end of its title."""
    if match := _SPEED_UNIT.fullmatch(column.unit.strip() or _unit_in_title(column.name)):
        return u.Unit(match[1].lower()) / u.s
    if not column.unit:
        return None
    if not (unit := u.Unit(column.unit, parse_strict="silent")).is_equivalent(KMS):
        raise UnreadableError(
            f"its column {column.name!r} is in {column.unit!r}. Give it in km/s or m/s."
        )
    return unit


def _unit_in_title(title: str) -> str:
    match = re.search(rf"(?i)[ _]({_SPEED_UNIT.pattern[4:]})$", title)
    return match[1] if match else ""


#: A pattern for a unit at the end of a plain title, as in rv_kms.
UNIT_ENDING = r"([kc]?mp?s1?)?"
