"""The reader for small tables: velocities, dates, corrections, line lists and manifests.

astropy's readers need to be told the separator and the line of the titles, and turn a name such as
007 into a number. Here the layout is found from the file, and a cell stays text until the caller
asks for a number. The reader of spectra has the same rules, but is written for long numeric files.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from astropy.time import Time

from ..._inputs.circumstances import as_bjd
from ..._utils.arrays import FloatArray
from ..spectra.columns import Column, split_unit
from ..spectra.contents import UnreadableError
from ..spectra.finding import FITS_START, content_of
from ..spectra.hdus import columns_of, full_header, is_table, open_whole
from ..spectra.text import (
    COMMENT_MARKS,
    decode,
    header_cards,
    not_a_number,
    split_cells,
    split_data,
    to_number,
)

#: In order of preference. None stands for any run of blanks.
_SEPARATORS = (";", "\t", "|", "&", ",", None)
#: Lines that hold nothing: empty cells, a rule, or a spreadsheet's note of its separator.
_EMPTY_LINE = re.compile(r"""[\s,;|&"'=+_-]*|"?sep=.*""")
#: What journals print for a missing value.
_NO_VALUE = re.compile(r"[-–—…?]|\.\.\.|\\(nodata|ldots|dots)")
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eE][-+]?\d+)?")
_DAY, _TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d"), re.compile(r"\d\d?:\d\d[\d:.]*Z?")
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|k?m ?/ ?s|k?m ?s\^?-1|d|days?|a|aa|å|angstroms?|nm|um|")
_PLAIN_CHARACTERS = str.maketrans("\xa0\u202f\u2009（）［］", "   ()[]")


def plain_title(title: str) -> str:
    """Return a title in lower case, without its punctuation."""
    return re.sub(r"[\W_]", "", title.lower())


class SmallTable(NamedTuple):
    """The columns of a table. Those from a text file hold text."""

    columns: list[Column]
    #: How to name each row in a message, such as "line 7".
    places: list[str]
    #: Any FITS cards, and the medium that a comment states.
    header: Mapping[str, Any] = MappingProxyType({})

    @classmethod
    def of(cls, table: Table) -> "SmallTable":
        """Convert an astropy table. A masked cell is missing, and a time becomes a Julian date."""
        columns = []
        for name, column in table.columns.items():
            values = (
                as_bjd(column) if isinstance(column, Time) else getattr(column, "value", column)
            )
            mask = np.asarray(getattr(column, "mask", False))
            values = np.asarray(getattr(values, "unmasked", values))
            if values.ndim == 1:
                is_text = values.dtype.kind not in "iuf"
                values = np.where(mask, "", values.astype(str)) if is_text else values
                values = np.where(mask, np.nan, values) if mask.any() and not is_text else values
                title, unit = split_unit(name)
                columns.append(Column(title, values, str(getattr(column, "unit", None) or unit)))
        notes = [f"medium: {table.meta.get('medium')}", *table.meta.get("comments", [])]
        return cls(columns, [f"row {row + 1}" for row in range(len(table))], header_cards(notes))

    def titled(self, pattern: str) -> list[Column]:
        """Return the columns whose `plain_title` matches a pattern."""
        return [c for c in self.columns if re.fullmatch(pattern, plain_title(c.name))]

    def numeric(self) -> list[Column]:
        """Return the columns that hold mostly numbers."""
        return [c for c in self.columns if _holds_numbers(c.values)]

    def text(self, column: Column) -> list[str]:
        """Return a column as text."""
        return np.char.strip(column.values.astype(str)).tolist()

    def numbers(self, column: Column) -> FloatArray:
        """Return a column as numbers, with NaN for an empty cell. Any other text is refused."""
        if column.values.dtype.kind in "iuf":
            return column.values.astype(float)
        cells = self.text(column)
        numbers = [_number(cell) for cell in cells]
        if None in numbers:
            row = numbers.index(None)
            first = "" if row or column.name else ", the first row,"
            raise not_a_number(self.places[row] + first, cells[row])
        if all(any(mark in cell for cell in cells if _number(cell)) for mark in ",."):
            row = next(row for row, cell in enumerate(cells) if "," in cell)
            raise UnreadableError(
                f"{self.places[row]} has {cells[row]!r}, but other numbers have a decimal point. "
                "Use one decimal mark, and no thousands separators."
            )
        return np.array(numbers, float)


def _number(cell: str) -> float | None:
    return np.nan if _NO_VALUE.fullmatch(cell) else to_number(cell)


def _is_number(cell: str) -> bool:
    return (number := _number(cell)) is not None and not np.isnan(number)


def _is_mostly_digits(cell: str) -> bool:
    """Return whether a cell is a number, or a number with a typing error."""
    return 0 < sum(map(str.isdigit, cell)) >= sum(map(str.isalpha, cell))


def _holds_numbers(cells: Any) -> bool:
    if np.asarray(cells).dtype.kind in "iuf":
        return True
    numbers = [_number(str(cell)) for cell in cells]
    return 0 < sum(x is not None and not np.isnan(x) for x in numbers) >= numbers.count(None)


def _separator(lines: Sequence[str]) -> str | None:
    """Return the separator that splits the rows of data most evenly."""
    later = lines[len(lines) // 2 :]
    words = [word for line in later for word in line.split() if "," in word]
    titles_have_commas = any(re.search(r"[^\W\d] ?, ?[^\W\d]", line) for line in lines[:-1])
    decimal_commas = all(map(_DECIMAL_COMMA.fullmatch, words)) and not titles_have_commas

    def evenness(separator: str | None) -> float:
        rows = [split_data(line, separator) for line in later]
        if separator is None:
            # Blanks also stand inside names, so any other separator that fits is preferred.
            return 0.6
        several_numbers = any(
            len(words := cell.split()) > 1 and all(map(_is_number, words)) and "." in words[0]
            for cell in rows[-1]
        )
        if several_numbers or (separator == "," and decimal_commas):
            return 0
        return float(np.mean([len(row) > 1 for row in rows]))

    return max(_SEPARATORS, key=evenness)


def _rows(lines: Mapping[int, str], separator: str | None) -> tuple[dict[int, list[str]], int]:
    """Split lines into cells, and return the usual number of cells too."""
    rows = {number: split_data(line, separator) for number, line in lines.items()}
    later = list(rows.values())[len(rows) // 2 :]
    if separator is None and len(set(map(len, later))) > 1:
        # Names with blanks in them give rows of different lengths.
        for number, cells in rows.items():
            runs = groupby(
                cells, lambda c: bool(_STARTS_AS_NUMBER.match(c)) or _number(c) is not None
            )
            rows[number] = [c for apart, run in runs for c in (run if apart else [" ".join(run)])]
        later = list(rows.values())[len(rows) // 2 :]
    lengths = Counter(map(len, later))
    return rows, max(lengths, key=lambda length: (lengths[length], length))


def _title_cells(line: str, separator: str | None) -> list[tuple[str, str]]:
    line = re.sub(r"(?i)(jd\w*) ?[-−] ?(?=\d)", r"\1-", line.lstrip(COMMENT_MARKS + " "))
    return [split_unit(cell.strip("\"'")) for cell in split_cells(line, separator)]


def _find_titles(
    lines: Mapping[int, str], separator: str | None, widths: Sequence[int], known: str
) -> tuple[int, list[tuple[str, str]]]:
    """Return the number of the line with the most known titles, and its titles and units."""
    best: tuple[int, int, list[tuple[str, str]]] = 0, 0, []
    for number, line in lines.items():
        for attempt in (separator, *_SEPARATORS):
            titles = _title_cells(line, attempt)
            count = sum(bool(re.fullmatch(known, plain_title(name))) for name, _ in titles)
            # In a spreadsheet's file, the last columns may have no title or no values.
            loose = attempt is not None and (attempt == separator or widths[0] == 1)
            loose &= line[0] not in COMMENT_MARKS
            if (len(titles) in widths or loose) and count > best[0]:
                best = count, number, titles
    return best[1:]


def _first_data_line(rows: Mapping[int, list[str]], width: int) -> int | None:
    """Return the first line with numbers where the later ones have them, if those have any."""
    later = [row for row in list(rows.values())[len(rows) // 2 :] if len(row) == width]
    numeric = [
        place
        for place, cells in enumerate(zip(*later))
        if _holds_numbers(cells) or any(map(_DAY.match, cells))
    ]
    for number, row in rows.items():
        found = sum(_is_mostly_digits(row[n]) for n in numeric if n < len(row))
        filled = sum(
            n < len(row) and (_is_number(row[n]) or _number(row[n]) is None) for n in numeric
        )
        words = sum(_number(cell) is None for cell in row)
        if 2 * found > filled and (len(row) == width or words <= width - len(numeric)):
            return number
    return None


def _parse(text: Sequence[str], known: str) -> SmallTable:
    lines = {
        number: line.removesuffix("\\\\").strip(" ")
        for number, line in enumerate(text, 1)
        if not _EMPTY_LINE.fullmatch(line)
    }
    body = {n: line for n, line in lines.items() if line.lstrip()[0] not in COMMENT_MARKS}
    if not body:
        raise UnreadableError("it holds no data. Check that it was saved whole.")
    separator = _separator(list(body.values()))
    rows, width = _rows(body, separator)
    start, last = _first_data_line(rows, width), list(rows.values())[-1]
    clocks = [n for n in range(1, len(last)) if _DAY.fullmatch(last[n - 1])]
    clocks = [n for n in clocks if _TIME_OF_DAY.fullmatch(last[n])][:1]
    # A line such as "HD 189733" may pass for data, so the titles may still follow it.
    above = {n: line for n, line in lines.items() if start is None or n <= start + 3}
    title_line, titles = _find_titles(above, separator, [width, width - len(clocks)], known)
    if not titles and width > 1 and separator is None:
        # A single column of names may have blanks in them.
        title_line, titles = _find_titles(
            {n: above[n] for n in above if n in body}, ";", [1], known
        )
        if titles and start is None:
            rows, width = {n: [line.strip('"')] for n, line in body.items()}, 1
        else:
            title_line, titles = 0, []
    if titles:
        rows = {number: row for number, row in rows.items() if number > title_line}
        for number in [n for n in lines if n > title_line and start is not None][:1]:
            units = [name + unit for name, unit in _title_cells(lines[number], separator)]
            if len(units) == len(titles) and all(map(_UNIT.fullmatch, units)):
                titles = [(n, unit or own.strip("()[]")) for (n, unit), own in zip(titles, units)]
                rows.pop(number, None)
    else:
        before = [row for number, row in rows.items() if start is not None and number < start]
        if before and len(before[-1]) == width > 1 and all(before[-1]):
            titles = [split_unit(cell) for cell in before[-1]]
        rows = {number: row for number, row in rows.items() if number >= (start or 0)}
    if not rows:
        raise UnreadableError("it has titles but no rows. Check that it was saved completely.")
    if clocks and len(titles) == width - 1:
        titles.insert(clocks[0], ("", ""))
    width = max(width, len(titles))
    for number, row in rows.items():
        if any(row[width:]) or (len(row) < width and (separator is None or len(row) < 2)):
            raise UnreadableError(f"line {number} does not have {width} columns. Correct it.")
    cells = np.array([(row + [""] * width)[:width] for row in rows.values()], str).reshape(
        -1, width
    )
    titles += [("", "")] * (width - len(titles))
    columns = [Column(name, values, unit) for (name, unit), values in zip(titles, cells.T)]
    for place in clocks:
        day, time = columns[place - 1], columns.pop(place)
        joined = np.char.add(np.char.add(day.values, " "), time.values)
        columns[place - 1] = day._replace(values=np.char.strip(joined))
    header = header_cards([line for n, line in lines.items() if n not in rows])
    columns = [column for column in columns if column.name or (column.values != "").any()]
    return SmallTable(columns, [f"line {number}" for number in rows], header)


def read_small_table(path: Path, known: str) -> SmallTable:
    """Read a text, ECSV or FITS table.

    Parameters
    ----------
    path : `~pathlib.Path`
        The file.
    known : str
        A pattern for the `plain_title` of the columns that the caller expects. It tells the line
        of titles from a remark.

    Raises
    ------
    UnreadableError
        With the cause, but without the name of the file. See `naming_file`.
    """
    content = content_of(path)
    if content.startswith(FITS_START):
        hdus = open_whole(content)
        if (hdu := next(filter(is_table, hdus), None)) is None:
            raise UnreadableError("it has no table. Pass a FITS table or a text file.")
        places = [f"row {row + 1}" for row in range(len(hdu.data))]
        return SmallTable(columns_of(hdu), places, full_header(hdus, hdu))
    lines = decode(content).translate(_PLAIN_CHARACTERS).splitlines()
    if lines and "%ECSV" in lines[0]:
        return SmallTable.of(Table.read(lines, format="ascii.ecsv"))
    return _parse(lines, known)


@contextmanager
def naming_file(name: Any) -> Iterator[None]:
    """Add the name of a file to any error in reading it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}") from error
