"""The dates or corrections that the user gives: one for each spectrum, in order or by its name."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._inputs.clocks import PLAUSIBLE_MJD
from .._io.instruments.record import JD_OF_MJD_ZERO
from .._io.spectra.columns import Column
from .._io.spectra.contents import UnreadableError
from .._io.spectra.finding import by_number
from .._io.tables.quantities import (
    BARYCENTRIC_DATE,
    DATE,
    JULIAN_DATE,
    UNIT_ENDING,
    is_calendar,
    julian_dates,
    speed_unit,
)
from .._io.tables.small_tables import SmallTable, naming_file, read_small_table
from .._utils.arrays import FloatArray
from .._utils.problems import KMS, listing, warn

_NAME = "(file|spectrum|exposure)?(name)?s?|path"
_CORRECTION = rf"(berv|bc|bary\w*|helio\w*|v(bary?|helio?|corr)|b?v?corr(ection)?s?){UNIT_ENDING}"
#: In km/s: no barycentric correction is larger, so a larger one must be in another unit.
_MAX_CORRECTION = 40.0


class Log(NamedTuple):
    """One value for each row of a table, whose other columns may name the spectra."""

    option: str
    values: FloatArray
    table: SmallTable

    def _names(self) -> list[list[str]]:
        """Return each way to read names from the table."""
        table, numeric = self.table, {id(column) for column in self.table.numeric()}
        words = [
            table.text(c) for c in table.columns if id(c) not in numeric and not is_calendar(c)
        ]
        titled = [table.text(column) for column in table.titled(_NAME) if column.name]
        # Blanks in the names split them into several columns.
        return [*titled, *words, *[list(map(" ".join, zip(*words)))] * (len(words) > 1)]

    def of(self, names: Sequence[str]) -> FloatArray:
        """Return the values of some spectra."""
        if not (columns := self._names()):
            return self._in_order(names)
        matches = [[_rows_named(name, column) for name in names] for column in map(_index, columns)]
        rows = max(matches, key=lambda found: sum(map(bool, found)))
        if lacking := [name for name, own in zip(names, rows) if not own]:
            raise ValueError(
                f"The file of {self.option} has no row for {listing(lacking)}. Add one."
            )
        for name, own in zip(names, rows):
            if np.unique(self.values[own]).size > 1 or names.count(name) > 1:
                raise ValueError(
                    f"The name {name} is not unique, so its row in the file of {self.option} is "
                    "not known. Rename the files, or give the values in order and without names."
                )
        return self.values[[own[0] for own in rows]]

    def _in_order(self, names: Sequence[str]) -> FloatArray:
        if self.values.size != len(names):
            raise ValueError(
                f"{self.option} has {self.values.size} values. Give one for each of the "
                f"{len(names)} spectra."
            )
        if list(names) == sorted(names) != sorted(names, key=by_number):
            warn(
                f"The values of {self.option} go to the spectra in the order {listing(names)}, "
                "which is not that of their numbers. Put each spectrum's name beside its value."
            )
        return self.values


def _index(cells: Sequence[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(Path(cell).name, []).append(row)
    return rows


def _rows_named(name: str, index: dict[str, list[int]]) -> list[int]:
    """Return the rows with a spectrum's name, which may lack its ending."""
    keys = name, Path(name.removesuffix(".gz")).stem, name.split(".")[0]
    return next((index[key] for key in keys if key in index), [])


def _table(text: str, known: str) -> SmallTable:
    """Read a file, or values with commas between them."""
    words = [word.strip() for word in text.split(",")]
    if Path(text[:255]).exists() or not words[0].lstrip("+-.")[:1].isdigit():
        return read_small_table(Path(text), f"{known}|{_NAME}")
    return SmallTable([Column("", np.array(words))], [f"value {n + 1}" for n in range(len(words))])


def _only(columns: Sequence[Column], what: str, title: str) -> Column:
    if len(columns) != 1:
        problem = "several columns could hold" if columns else "no column holds"
        raise UnreadableError(f"{problem} the {what}. Give the right one the title {title!r}.")
    return columns[0]


def _are_dates(days: FloatArray) -> FloatArray:
    mjd = days - JD_OF_MJD_ZERO * (days > JD_OF_MJD_ZERO)
    return (PLAUSIBLE_MJD[0] < mjd) & (mjd < PLAUSIBLE_MJD[1])


def _date_column(table: SmallTable, barycentric: bool) -> Column:
    """Choose the column of dates: by a title of the right kind, or any title, or its values."""
    own, other = (BARYCENTRIC_DATE, JULIAN_DATE)[:: 1 if barycentric else -1]
    numeric = [column for column in table.numeric() if not is_calendar(column)]
    plausible = [column for column in numeric if _are_dates(table.numbers(column)).mean() >= 0.5]
    plausible += [column for column in table.columns if is_calendar(column)]
    general = table.titled(f"(?!(?:{other})$)(?:{DATE})")
    columns = table.titled(own) or general or plausible or table.titled(DATE)
    return _only(columns, "dates", "bjd" if barycentric else "mjd")


def read_dates(text: str, option: str) -> Log:
    """Read the Julian dates of ``--times`` or ``--bjd``. Untitled short numbers are MJDs."""
    with naming_file(text):
        table, barycentric = _table(text, DATE), option == "--bjd"
        column = _date_column(table, barycentric)
        if not column.name and not is_calendar(column):
            # A title such as "HD 189733" looks like a name and a number.
            first = int(_are_dates(table.numbers(column)).argmax())
            column = column._replace(values=column.values[first:])
            rest = [c._replace(values=c.values[first:]) for c in table.columns]
            table = SmallTable(rest, table.places[first:])
        days = julian_dates(table, column)
        if (odd := ~_are_dates(days) & ~np.isnan(days)).any():
            raise UnreadableError(
                f"{table.places[odd.argmax()]} has {days[odd][0]:g}, which is neither a JD nor an "
                "MJD. Correct it, or say in the title what was subtracted, as in BJD-2450000."
            )
    if (short := days < JD_OF_MJD_ZERO).any() and "jd" in column.name.lower():
        warn(
            f"The column {column.name} of {text} has short dates, which were taken as MJD. If they "
            "are JD - 2400000, they are now half a day late: give the column the title rjd."
        )
    return Log(option, days + JD_OF_MJD_ZERO * short, table)


def read_corrections(text: str) -> Log:
    """Read the barycentric corrections of ``--corrections`` in km/s, which is the default unit."""
    with naming_file(text):
        table = _table(text, _CORRECTION)
        others = [c for c in table.numeric() if not _are_dates(table.numbers(c)).any()]
        untitled = [column for column in others if not column.name or len(others) == 1]
        column = _only(table.titled(_CORRECTION) or untitled, "corrections", "berv")
        values = (speed_unit(column) or KMS).to(KMS, table.numbers(column))
        if (large := np.abs(values) > _MAX_CORRECTION).any():
            raise UnreadableError(
                f"{table.places[large.argmax()]} has {values[large][0]:g} km/s, which is too large "
                "for a barycentric correction. Give the unit in the title, as in 'berv (m/s)'."
            )
    return Log("--corrections", values, table)
