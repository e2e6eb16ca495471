"""Lists of laboratory lines: the package's own, and a user's."""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._inputs.medium import air_to_vacuum
from .._utils.arrays import FloatArray
from .._utils.problems import check_choice

#: The search takes a pass over the shifts for each line. Masks of cool stars hold 10,000.
_MOST_LINES = 100_000


class LineList(NamedTuple):
    """Vacuum wavelengths in ångströms, and depths, which are negative for emission."""

    name: str
    wavelength: FloatArray
    depth: FloatArray


def _in_vacuum(wavelength: FloatArray, media: Any) -> FloatArray:
    return np.where(np.asarray(media) == "air", air_to_vacuum(wavelength), wavelength)


@cache
def built_in_lists() -> list[LineList]:
    """Return the lists that come with the package."""
    text = files("specutils_selfimprove").joinpath("_absolute", "lines.csv").read_text("utf-8")
    table = Table.read(text.splitlines(), format="ascii.csv", comment="#")
    return [
        LineList(
            str(rows["list"][0]),
            _in_vacuum(np.array(rows["wavelength"]), rows["medium"]),
            np.array(rows["depth"]),
        )
        for rows in table.group_by("list").groups
    ]


def lists_from_table(table: Table, medium: Any) -> list[LineList]:
    """Read a user's lines. Without depths, they may be in absorption or in emission."""
    name = str(table.meta.get("name", "the line list"))
    if "wavelength" not in table.colnames or not 0 < len(table) <= _MOST_LINES:
        raise ValueError(
            f"{name} has {len(table)} rows and the columns {table.colnames}. Pass 1 to "
            f"{_MOST_LINES:,} lines, with a column 'wavelength' and, if known, 'depth'."
        )
    stated = table["medium"] if "medium" in table.colnames else table.meta.get("medium")
    if (media := stated if medium is None else medium) is None:
        raise ValueError(
            f"{name} does not say whether it is in air or vacuum, which differ by 83 km/s. Pass "
            "template_medium='air' or template_medium='vacuum'."
        )
    for word in np.unique(media):
        check_choice("template_medium", str(word), ("air", "vacuum"))
    given = table["wavelength"]
    wavelength = (_numbers(given) * (given.unit or u.AA)).to_value(u.AA, u.spectral())
    depth = _numbers(table["depth"]) if "depth" in table.colnames else np.ones(len(table))
    if (bad := np.flatnonzero(~(wavelength > 0) | ~np.isfinite(wavelength + depth))).size:
        raise ValueError(f"Row {bad[0]} of {name} has no valid wavelength or depth. Remove it.")
    wavelength = _in_vacuum(wavelength, media)
    signs = [1] if "depth" in table.colnames else [1, -1]
    return [LineList(name, wavelength, sign * depth) for sign in signs]


def _numbers(column: Any) -> FloatArray:
    return np.where(getattr(column, "mask", False), np.nan, np.array(column, float))
