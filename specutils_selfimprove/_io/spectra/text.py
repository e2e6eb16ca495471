"""Spectra in text, CSV and ECSV files, as people really save them."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from ..._inputs.headers import Header
from ..._utils.arrays import FloatArray
from .columns import (
    NAME_THEM,
    Column,
    assign_roles,
    from_columns,
    has_role,
    is_axis_name,
    split_unit,
)
from .contents import Exposure, Hints, UnreadableError, axis_unit

#: In order of preference. None stands for any run of blanks.
_SEPARATORS = (";", "\t", "|", ",", None)
COMMENT_MARKS = "#%!\\"
_MISSING = {"", "na", "n/a", "#n/a", "--", "null", "none", "indef"}
_TO_PYTHON = str.maketrans({",": ".", "−": "-", "d": "e", "D": "e"})
_LINES_TO_SNIFF = 50
#: Two groups of three digits, or one group before a decimal mark of another kind.
_THOUSANDS = re.compile(
    r"[-+]?\d{1,3}(?:([,.'’ \xa0\u202f])\d{3}(?:(?:\1\d{3})+(?:(?!\1)[.,]\d*)?|(?!\1)[.,]\d+)"
    r"|['’\xa0\u202f]\d{3})"
)
_TIME_TITLE = re.compile(r"(?i)([bhmr]?jd|time|date|phase|utc?|night|epoch)(?![a-z])")
#: A spectrum has at least this many rows that hold only numbers, where a log has few.
_MIN_ROWS = 4


def decode(content: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or the Windows Latin encoding."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.rstrip("\x1a")
    raise UnreadableError("it is neither FITS nor text. Convert it to one of those.")


def to_number(cell: str) -> float | None:
    """Return the number in a cell, NaN for a missing value, or None for other text."""
    try:
        return float(cell.translate(_TO_PYTHON))
    except ValueError:
        word = cell.lower()
        return np.nan if word in _MISSING else {"true": 1.0, "false": 0.0}.get(word)


def split_cells(line: str, separator: str | None) -> list[str]:
    """Split a line of titles. A unit in brackets stays with the title before it."""
    if separator is None:
        return re.findall(r'(?:"[^"]*"|[^\s(\[]+)(?:\s*(?:\([^)]*\)|\[[^]]*\]))?|\S+', line)
    if '"' in line:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    return [cell.strip() for cell in line.split(separator)]


def split_data(line: str, separator: str | None) -> list[str]:
    """Split a line of data, without any comment at its end."""
    line = re.sub(r"\s#(?!N/A).*", "", line) if "#" in line else line
    plain = separator is None and '"' not in line
    return [c.strip("\"'") for c in (line.split() if plain else split_cells(line, separator))]


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(cell.lower() not in _MISSING and to_number(cell) is not None for cell in cells)


def _sniff(lines: Sequence[str]) -> tuple[str | None, int]:
    """Return the separator that turns the later lines into numbers best, and the column count."""
    later = lines[len(lines) * 2 // 3 :]
    scores = []
    for separator in _SEPARATORS:
        rows = [split_data(line, separator) for line in later[:: len(later) // _LINES_TO_SNIFF + 1]]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        numeric = sum(map(_count_numbers, rows)) / max(sum(bool(c) for r in rows for c in r), 1)
        scores.append((numeric * (width > 1), separator, width))
    numeric, separator, width = max(scores, key=lambda score: score[0])
    if not numeric:
        raise UnreadableError("it has no columns of numbers. A spectrum needs at least two.")
    return separator, width


def header_cards(preamble: Sequence[str]) -> fits.Header:
    """Collect the FITS cards, and a "medium: air" comment, from the lines above the data."""
    header = fits.Header()
    for line in (line.lstrip(COMMENT_MARKS + " ") for line in preamble):
        if match := re.fullmatch(r"(?i)medium\s*[:=]\s*(air|vacuum)\W*", line):
            header["AIRORVAC"] = match[1].lower()
        elif match := re.match(
            r"([A-Z][A-Z\d_-]{0,7})\s*=\s*('[ -&(-~]*'|[-+.\dE]+|[TF])\s*(/|$)", line
        ):
            try:
                header[match[1]] = fits.Card.fromstring(f"{match[1]:8}= {match[2]}"[:80]).value
            except (fits.VerifyError, ValueError):
                continue
    return header


def _is_prose(line: str, titles: Sequence[tuple[str, str]]) -> bool:
    """Tell a comment such as "RU Cnc spectrum" from titles, of which the first is the axis."""
    roles = [has_role(name) or bool(axis_unit(name.strip("()[]"))) for name, _ in titles]
    spaced = line == " ".join(line.split()) and not any(unit for _, unit in titles)
    return spaced and sum(roles) < 2 and not is_axis_name(titles[0][0])


def _titles(preamble: Sequence[str], separator: str | None, width: int) -> list[tuple[str, str]]:
    """Return the name and unit of each column, from the nearest line above that names them."""
    units = [""] * width
    fallback: list[tuple[str, str]] = []
    for line in reversed(preamble):
        commented, line = line[:1] in COMMENT_MARKS, line.lstrip(COMMENT_MARKS + " ")
        for attempt in (separator, *_SEPARATORS):
            cells = [cell.strip("\"'") for cell in split_cells(line.strip("|"), attempt)]
            if len(cells) in (width - 1, width) and attempt == separator is not None:
                cells += [""] * (width - len(cells))
            if len(cells) != width or not any(map(str.isalpha, line)):
                continue
            titles = [split_unit(cell) for cell in cells]
            if commented and attempt is None and _is_prose(line, titles):
                continue
            if any(has_role(name) and not axis_unit(name) for name, _ in titles):
                return [(name, unit or below) for (name, unit), below in zip(titles, units)]
            if any(axis_unit(cell.strip("()[]")) for cell in cells) and not any(units):
                units = [cell.strip("()[]") for cell in cells]
            fallback = fallback or titles
    words = re.findall(r"\w+", preamble[-1]) if preamble and "=" not in preamble[-1] else []
    if sum(len(word) > 2 and has_role(word) for word in words) > 1:
        raise UnreadableError(f"its line of column names does not fit its {width} columns.")
    return [
        (name, unit or below) for (name, unit), below in zip(fallback or [("", "")] * width, units)
    ]


def _values(cells: Sequence[str], line_numbers: Sequence[int]) -> FloatArray:
    """Return a column as numbers, or as text if it is mostly text."""
    numbers = [to_number(cell) for cell in cells]
    if 2 * numbers.count(None) > len(numbers):
        return np.array(cells)
    if None in numbers:
        row = numbers.index(None)
        raise not_a_number(f"line {line_numbers[row]}", cells[row])
    return np.array(numbers)


def _refuse_thousands(body: Mapping[int, str]) -> None:
    """Refuse numbers such as 5,003.2, which would be taken for two."""
    numbered = list(body.items())
    for number, line in numbered[:: len(numbered) // _LINES_TO_SNIFF + 1] + numbered[-1:]:
        for separator in _SEPARATORS:
            cells = split_data(line, separator)
            grouped = [cell for cell in cells if _THOUSANDS.fullmatch(cell)]
            if grouped and 1 < len(cells) == len(grouped) + _count_numbers(cells):
                raise not_a_number(f"line {number}", grouped[0])
            if _count_numbers(cells) == len(cells) > 1:
                break


def not_a_number(place: str, cell: str) -> UnreadableError:
    """Return the error for a cell that should hold a number."""
    if _THOUSANDS.fullmatch(cell):
        return UnreadableError(
            f"{place} has {cell!r}, with a thousands separator. Save it without those."
        )
    return UnreadableError(f"{place} has {cell!r} for a number. Correct it.")


def _out_of_step(rows: Mapping[int, Sequence[str]], short: Sequence[int]) -> list[int]:
    """Return the short lines whose first number does not continue the first column."""
    if not short:
        return []
    first = np.array([to_number(cells[0]) for cells in rows.values()], float)
    steps = np.diff(first, append=2 * first[-1] - first[-2])
    usual = np.nanmedian(steps)
    # A cut in the last line leaves a number that is far from the one before.
    steady = (np.abs(np.roll(steps, 1) / usual - 1) < 1) & (steps * usual > 0)
    places = {number: place for place, number in enumerate(rows)}
    return [number for number in short if not steady[places[number]]]


def _parse(lines: Sequence[str]) -> tuple[list[Column], fits.Header]:
    filled = {n: line for n, line in enumerate(lines, 1) if line.strip(' \t,;|"\xa0')}
    body = {n: line for n, line in filled.items() if line.lstrip()[:1] not in COMMENT_MARKS}
    if not body:
        raise UnreadableError("it holds no data. Check that it was saved whole.")
    _refuse_thousands(body)
    separator, width = _sniff(list(body.values()))
    short: list[int] = []
    rows: dict[int, list[str]] = {}
    for number, line in body.items():
        cells = split_data(line, separator)
        if rows and 0 < len(cells) < width and to_number(cells[0]) is not None:
            # It is not known which cell is missing, so the whole pixel is masked.
            short.append(number)
            rows[number] = cells[:1] + [""] * (width - 1)
            continue
        if rows and len(cells) != width:
            raise UnreadableError(f"line {number} has {len(cells)} columns, not {width}. Fix it.")
        if rows or (
            len(cells) == width
            and 2 * _count_numbers(cells) >= sum(map(bool, cells))
            and _starts_data(cells)
        ):
            rows[number] = cells
        elif _count_numbers(cells) == len(cells) > 1 and separator is None:
            raise UnreadableError(f"line {number} has {len(cells)} columns, not {width}. Fix it.")
    if not rows:
        raise UnreadableError("it has no columns of numbers. A spectrum needs at least two.")
    for number in _out_of_step(rows, short):
        count = len(split_data(body[number], separator))
        raise UnreadableError(f"line {number} has {count} columns, not {width}. Fix it.")
    marks = {
        mark
        for cells in rows.values()
        for c in cells
        for mark in ".,"
        if mark in c and to_number(c)
    }
    if len(marks) > 1:
        raise UnreadableError(
            "its numbers mix decimal points and commas. Save it with one kind, and with no "
            "thousands separators."
        )
    preamble = [line.strip() for number, line in filled.items() if number < next(iter(rows))]
    columns = [
        Column(name, _values(cells, list(rows)), unit)
        for (name, unit), cells in zip(_titles(preamble, separator, width), zip(*rows.values()))
    ]
    return columns, header_cards(preamble)


def _starts_data(cells: Sequence[str]) -> bool:
    """Tell a row of data from a title that happens to hold a number."""
    return _count_numbers(cells) > 1 or all(to_number(cell) is not None for cell in cells)


def _parse_ecsv(lines: Sequence[str]) -> tuple[list[Column], fits.Header]:
    table = Table.read(list(lines), format="ascii.ecsv")
    columns = []
    for name, column in table.columns.items():
        values: Any = np.ma.asarray(getattr(column, "value", column))
        if np.ma.is_masked(values) and values.dtype.kind in "biuf":
            values = values.astype(float).filled(np.nan)
        unit = getattr(column, "unit", None)
        columns.append(Column(name, np.asarray(values), "" if unit is None else str(unit)))
    cards = [f"medium: {table.meta.get('medium')}", *table.meta.get("comments", [])]
    return columns, header_cards(cards)


def read_text(content: bytes, hints: Hints) -> list[Exposure]:
    """Return the spectrum in a text file."""
    lines = decode(content).splitlines()
    columns, header = (_parse_ecsv if lines and "%ECSV" in lines[0] else _parse)(lines)
    while (
        not columns[-1].name
        and columns[-1].values.dtype == float
        and np.isnan(columns[-1].values).all()
    ):
        columns.pop()
    assumed = ""
    if not hints.columns and not any(has_role(column.name) for column in columns[1:]):
        first_is_other = assign_roles(columns, hints).keys() - {"wavelength"}
        if first_is_other or len(columns) > 3 or (len(columns) == 3 and columns[2].name):
            raise UnreadableError(f"it does not say which of its columns is which. {NAME_THEM}")
        hints = hints._replace(
            columns=dict(zip(["wavelength", "flux", "error"], range(len(columns))))
        )
        assumed = "the third column is the 1σ error (see columns= or --columns)" * (
            len(columns) == 3
        )
    exposures = from_columns(columns, Header.of(header), hints)
    if not exposures:
        names = ", ".join(column.name for column in columns)
        raise UnreadableError(f"no wavelength and flux are known among {names}. {NAME_THEM}")
    return [exposure.assuming(assumed) for exposure in exposures]


def may_be_a_spectrum(start: bytes, whole: bool) -> bool | None:
    """Tell a spectrum from a log or notes by how it starts. None if it is empty or not text."""
    try:
        # A cut may fall inside a character, but not where four bytes end in a line feed.
        lines = decode(start if whole else start[: start.rfind(b"\n") // 4 * 4]).splitlines()
    except UnreadableError:
        return None
    if not (lines := [line for line in lines if line.strip()]):
        return None
    rows = [re.split(r"[\s,;|]+", line.lstrip(COMMENT_MARKS).strip()) for line in lines]
    data = [row for row, line in zip(rows, lines) if line.lstrip()[:1] not in COMMENT_MARKS]
    numeric = sum(
        len(r) > 1 and all(to_number(c.strip("\"'")) is not None for c in r) for r in data
    )
    titles = [row for row in rows if not _count_numbers(row) and len(row) > 1]
    if any(_TIME_TITLE.match(row[0]) for row in titles[-1:]):
        return False
    named = any(sum(len(word) > 2 and has_role(word) for word in row) > 1 for row in titles[-2:])
    return (named and any(map(_count_numbers, data[-1:]))) or numeric >= max(
        _MIN_ROWS, len(data) / 4
    )
