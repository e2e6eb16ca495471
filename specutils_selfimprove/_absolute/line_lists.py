"""Lists of laboratory lines: the package's own, and a user's."""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._inputs.medium import air_to_vacuum
from .._utils.arrays import FloatArray, TextArray
from .._utils.problems import check_choice

#: The maximum number of lines in a list. The CCF masks of cool stars hold about 10,000.
_MAX_LINES = 100_000


#: In km/s: no star is faster than this, and no galaxy or quasar approaches faster.
FASTEST_STAR = 1500.0
#: In km/s: the highest velocity, and the range of line widths σ, of each kind of object.
_STARS = FASTEST_STAR, (0, 1500)
_KINDS = {
    "old galaxies": (np.inf, (80, 500)),
    "emission lines": (np.inf, (0, 600)),
    "quasars": (np.inf, (500, 3000)),
}


class LineList(NamedTuple):
    """A list of laboratory lines, and the kind of object in which they are sought."""

    name: str
    species: TextArray
    #: In ångströms, in vacuum.
    wavelength: FloatArray
    #: Negative for emission.
    depth: FloatArray
    #: In km/s: how far blends may move each line, and the ranges of velocity and line width σ.
    blend: FloatArray
    velocities: tuple[float, float] = (-np.inf, np.inf)
    widths: tuple[float, float] = (0, np.inf)
    #: Whether the wavelengths came without a unit, and were taken for ångströms.
    unit_assumed: bool = False


def _in_vacuum(wavelength: FloatArray, media: Any) -> FloatArray:
    return np.where(np.asarray(media) == "air", air_to_vacuum(wavelength), wavelength)


@cache
def built_in_lists() -> list[LineList]:
    """Return the lists that come with the package."""
    text = files("specutils_selfimprove").joinpath("_absolute", "lines.csv").read_text("utf-8")
    table = Table.read(text.splitlines(), format="ascii.csv", comment="#")
    lists = []
    for name in dict.fromkeys(map(str, table["list"])):
        rows, (fastest, widths) = table[table["list"] == name], _KINDS.get(name, _STARS)
        wavelength = _in_vacuum(np.array(rows["wavelength"]), rows["medium"])
        species, depth, blend = (np.array(rows[key]) for key in ("species", "depth", "blend"))
        lists.append(
            LineList(name, species, wavelength, depth, blend, (-FASTEST_STAR, fastest), widths)
        )
    return lists


def lists_from_table(table: Table, medium: Any) -> list[LineList]:
    """Read a user's lines. Without depths, they may be in absorption or in emission."""
    name = str(table.meta.get("name", "the line list"))
    if "wavelength" not in table.colnames or not 0 < len(table) <= _MAX_LINES:
        raise ValueError(
            f"{name} has {len(table)} rows and the columns {table.colnames}. Pass 1 to "
            f"{_MAX_LINES:,} lines, with a column 'wavelength' and, if known, 'depth'."
        )
    stated = table["medium"] if "medium" in table.colnames else table.meta.get("medium")
    if (media := stated if medium is None else medium) is None:
        raise ValueError(
            f"{name} does not say whether it is in air or vacuum, which differ by 83 km/s. Pass "
            "template_medium='air' or template_medium='vacuum' (--template-medium)."
        )
    for word in np.unique(media):
        check_choice("template_medium", str(word), ("air", "vacuum"))
    given = table["wavelength"]
    has_unit = given.unit not in (None, u.one)
    wavelength = (_numbers(given) * (given.unit if has_unit else u.AA)).to_value(u.AA, u.spectral())
    depth = _numbers(table["depth"]) if "depth" in table.colnames else np.ones(len(table))
    if (bad := np.flatnonzero(~(wavelength > 0) | ~np.isfinite(wavelength + depth))).size:
        raise ValueError(f"Row {bad[0]} of {name} has no valid wavelength or depth. Remove it.")
    wavelength = _in_vacuum(wavelength, media)
    signs = [1] if "depth" in table.colnames else [1, -1]
    species = np.array(table.columns.get("species", [""] * len(table)), str)
    return [
        LineList(name, species, wavelength, sign * depth, 0 * depth, unit_assumed=not has_unit)
        for sign in signs
    ]


def _numbers(column: Any) -> FloatArray:
    return np.where(getattr(column, "mask", False), np.nan, np.array(column, float))
