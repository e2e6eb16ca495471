"""A user's list of lines or correlation mask, in a text file, a FITS table or a VALD extract."""

import re
from collections.abc import Sequence
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..._inputs.medium import medium_in_header
from ..._utils.arrays import FloatArray
from ..spectra.columns import Column, is_axis_name
from ..spectra.contents import UnreadableError, axis_unit
from ..spectra.finding import FITS_START, content_of
from ..spectra.text import decode
from .small_tables import SmallTable, naming_file, plain_title, read_small_table

#: The two edges of a line in a mask are within this fraction of each other.
_MASK_WIDTH = 1e-3
#: Air and vacuum wavelengths differ by a fraction in this range, from 200 nm to the infrared.
_REFRACTION = (2.7e-4, 3.3e-4)
#: Patterns for the titles of columns, which are compared in lower case and without punctuation.
_WAVELENGTH = (
    r"(rest|lab|line)?(wave(length)?|lambda|wl)(peak|cent(re|er)?|rest|lab|0)?|cent(re|er)"
)
_EDGE = r"(wave(length)?|lambda|wl|w)?(lo(w(er)?)?|hi(gh)?|upper|min|max|start|end|left|right|[12])"
_MEDIA = {"air": r"(\w*wave\w*|lambda|wl)?air(wave\w*|lambda|wl)?"}
_MEDIA["vacuum"] = _MEDIA["air"].replace("air", "vac(uum)?")
_DEPTH = r"(central|line)?depth|weight|contrast"
_SPECIES = r"species|ion|element|name|line|label"
_VALD_TITLE = re.compile(r"WL(?:_(air|vac))?\((\w+|cm\^-1)\)")
_VALD_ROW = re.compile(r"'([A-Z][A-Za-z\d]* \d+)',\s*([\d.]+),([^']*)")


def _from_vald(lines: Sequence[str]) -> list[Column] | None:
    """Read an extract of the Vienna Atomic Line Database, in its short or its long format."""
    titles = next((line for line in lines[:10] if _VALD_TITLE.search(line)), "")
    rows = [match.groups() for line in lines if (match := _VALD_ROW.match(line.strip()))]
    if not (title := _VALD_TITLE.search(titles)) or not rows:
        return None
    species, wavelength, rest = zip(*rows)
    columns = [
        Column(f"wl_{title[1] or ''}", np.array(wavelength, float), title[2]),
        Column("species", np.array(species)),
    ]
    # Only "extract stellar" gives a depth, which is the last number of a row.
    if "depth" in titles:
        depth = [numbers.strip(" ,").rpartition(",")[2] for numbers in rest]
        columns.append(Column("depth", np.array(depth, float)))
    return columns


def _read_table(path: Path) -> SmallTable:
    content = content_of(path)
    if not content.startswith(FITS_START) and (columns := _from_vald(decode(content).splitlines())):
        return SmallTable(columns, [])
    return read_small_table(path, "|".join([_WAVELENGTH, _EDGE, _DEPTH, *_MEDIA.values()]))


def _titled(columns: Sequence[Column], pattern: str) -> list[Column]:
    return [c for c in columns if re.fullmatch(pattern, plain_title(c.name))]


def _are_edges(columns: Sequence[Column]) -> bool:
    """Return whether two columns are the edges of the holes of a mask."""
    if len(columns) != 2:
        return False
    apart = np.abs(columns[1].values / columns[0].values - 1)
    if not columns[0].name and ((_REFRACTION[0] < apart) & (apart < _REFRACTION[1])).all():
        raise UnreadableError(
            "its first two columns could be air and vacuum wavelengths, or the edges of a mask. "
            "Give them the titles 'air' and 'vacuum', or 'lambda_lo' and 'lambda_hi'."
        )
    return bool((apart < _MASK_WIDTH).all())


def _wavelengths(numbers: Sequence[Column], medium: str | None) -> tuple[Column, str | None]:
    """Choose the column of wavelengths, and return the medium that its title states."""
    # If there are both, either gives the same lines, so take the one that the user expects.
    for stated in sorted(_MEDIA, key=lambda name: name != (medium or "vacuum")):
        if found := _titled(numbers, _MEDIA[stated]):
            return found[0], stated
    if found := _titled(numbers, _WAVELENGTH) or [c for c in numbers if is_axis_name(c.name)]:
        return found[0], None
    untitled = not any(column.name for column in numbers)
    edges = numbers[:2] if untitled else _titled(numbers, _EDGE)
    if _are_edges(edges) and (len(numbers) <= 3 or not untitled):
        return edges[0]._replace(values=(edges[0].values + edges[1].values) / 2), None
    if _are_edges(numbers[:2]) or (untitled and len(numbers) > 2):
        raise UnreadableError("it does not say which column is which. Title one 'wavelength'.")
    return numbers[0], None


def _depths(numbers: Sequence[Column]) -> FloatArray | None:
    if found := _titled(numbers, _DEPTH):
        return found[0].values
    untitled = not any(column.name for column in numbers)
    return numbers[-1].values if untitled and len(numbers) > 1 + _are_edges(numbers[:2]) else None


def read_line_list(path: Path, medium: str | None = None) -> Table:
    """Read the wavelengths of lines, with their depths and species if the file has them.

    ``medium`` chooses between columns in air and in vacuum. The wavelengths have no unit if the
    file gives none.
    """
    with naming_file(path):
        found = _read_table(path)
        numbers = [column._replace(values=found.numbers(column)) for column in found.numeric()]
        if not numbers:
            raise UnreadableError("it has no column of numbers. Pass a list of wavelengths.")
        axis, stated = _wavelengths(numbers, medium)
        depth = _depths(numbers)
    if stated and medium and stated != medium:
        raise ValueError(
            f"The column {axis.name} of {path} is in {stated}, not {medium}. Leave out "
            "template_medium= (--template-medium)."
        )
    table = Table({"wavelength": np.array(axis.values, float) * (axis_unit(axis.unit) or u.one)})
    numeric = {id(column) for column in found.numeric()}
    for name, pattern in [("medium", "medium"), ("species", _SPECIES)]:
        if words := [column for column in found.titled(pattern) if id(column) not in numeric]:
            table[name] = found.text(words[0])
    if depth is not None:
        table["depth"] = np.array(depth, float)
    table.meta = {"name": path.name, "medium": stated or medium_in_header(found.header)}
    return table
