"""Tables of velocities and their matrices, as files."""

import io
import os
import re
from pathlib import Path

import astropy.units as u
from astropy.io import fits
from astropy.table import QTable, Table

from ..._velocities.result import TABLE_VERSION, VelocityResult
from ..spectra.finding import glance
from ..writing import for_fits, from_fits, whole_or_nothing

TABLE_SUFFIXES = (".ecsv", ".csv", ".fits")
#: A spreadsheet takes a cell that starts with one of these for a formula, unless a quote leads.
_FORMULA_MARKS = tuple("=+-@\t\r'")
_CHOSEN_TEXT = ("name", "instrument")
_MATRICES = ("measured", "measured_uncertainty", "improved", "improved_uncertainty")
_IN_KMS = ("velocity", "uncertainty", "barycentric", "zero_point_uncertainty")


def write_table(table: Table, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write a table as ECSV, CSV or FITS, by the ending of its name."""
    kind = Path(path).suffix.lower()
    with whole_or_nothing(path, overwrite) as partial:
        if kind == ".fits":
            for_fits(table).write(partial, format="fits")
            return
        if kind == ".csv":
            table = Table(table)
            for column in set(_CHOSEN_TEXT) & set(table.colnames):
                table[column] = ["'" * t.startswith(_FORMULA_MARKS) + t for t in table[column]]
            if "flags" in table.colnames or "primary_flags" in table.colnames:
                table["velocity_unit"] = "km/s"
        table.write(stream := io.StringIO(), format=f"ascii{kind}")
        text = stream.getvalue()
        if kind == ".ecsv":
            # Unquoted, a row that starts with # is a comment.
            start = re.search(r"(?m)^[^#]", text).start()  # type: ignore[union-attr]
            text = text[:start] + re.sub(r"(?m)^(#\S*)", r'"\1"', text[start:])
        partial.write_text(text, "utf-8", errors="replace", newline="")


def read_table(path: str | os.PathLike) -> QTable:
    """Read a table of velocities that `write_table` wrote."""
    kind = Path(path).suffix.lower()
    if kind not in TABLE_SUFFIXES:
        raise ValueError(f"{path} is not a table of velocities. Use {', '.join(TABLE_SUFFIXES)}.")
    if kind == ".fits":
        with Path(path).open("rb") as stream, fits.open(stream, memmap=False) as hdus:
            table = from_fits(hdus[-1])
    else:
        options = {"converters": dict.fromkeys(_CHOSEN_TEXT, str)} if kind == ".csv" else {}
        lines = Path(path).read_text("utf-8-sig").splitlines()
        table = QTable.read(lines, format=f"ascii{kind}", **options)
    if table.meta.get("RVFORMAT", TABLE_VERSION) > TABLE_VERSION:
        raise ValueError(f"{path} is in a later format. Upgrade specutils_selfimprove.")
    if kind == ".csv" and {"name", "velocity_unit"} <= set(table.colnames):
        for column in set(_CHOSEN_TEXT) & set(table.colnames):
            table[column] = [text.removeprefix("'") for text in table[column]]
        for name in set(_IN_KMS) & set(table.colnames):
            table[name] = u.Quantity(table[name], table["velocity_unit"][0])
    return table


def holds_velocities(path: Path) -> bool:
    """Return whether a file is a saved table of velocities, by the names of its columns."""
    return path.suffix.lower() in TABLE_SUFFIXES and b"flag_names" in glance(path)


def write_matrices(rv: VelocityResult, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write the four matrices as FITS images, followed by the table that names their rows."""
    images = [
        fits.ImageHDU(getattr(rv, name).value, fits.Header({"BUNIT": "km/s"}), name.upper())
        for name in _MATRICES
    ]
    table = fits.BinTableHDU(for_fits(rv.to_table()), name="VELOCITIES")
    with whole_or_nothing(path, overwrite) as partial:
        fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto(partial)
