"""Tables of velocities and their matrices, as files."""

import io
import os
import re
from contextlib import suppress
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table

from ..._velocities.result import TABLE_VERSION, VelocityResult
from ..spectra.finding import read_start
from ..spectra.text import decode
from ..writing import atomic_write, for_fits, from_fits
from .small_tables import naming_file, read_small_table

TABLE_SUFFIXES = (".ecsv", ".csv", ".fits")
#: A spreadsheet takes a cell that starts with one of these for a formula, unless a quote leads.
_FORMULA_MARKS = tuple("=+-@\t\r'")
_CHOSEN_TEXT = ("name", "instrument")
_MATRICES = ("measured", "measured_uncertainty", "improved", "improved_uncertainty")
_IN_KMS = re.compile(r"((primary|secondary)_)?(velocity|(zero_point_)?uncertainty)|barycentric")
#: The columns that hold text, even where it looks like a number.
_TEXT = re.compile(r"name|instrument|.*flag_names|medium|model|bjd_remarks|velocity_unit")
#: The keywords of a binary's table, which CSV holds as columns.
_FIGURES = "Q", "Q_ERR", "SIGNIF", "TWINZERO"


def write_table(table: Table, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write a table as ECSV, CSV or FITS, by the ending of its name."""
    kind = Path(path).suffix.lower()
    with atomic_write(path, overwrite) as partial:
        if kind == ".fits":
            for_fits(table).write(partial, format="fits")
            return
        if kind == ".csv":
            table = Table(table)
            for column in set(_CHOSEN_TEXT) & set(table.colnames):
                table[column] = ["'" * t.startswith(_FORMULA_MARKS) + t for t in table[column]]
            if "flags" in table.colnames or "primary_flags" in table.colnames:
                table["velocity_unit"] = "km/s"
                table.update(
                    {key: [table.meta[key]] * len(table) for key in _FIGURES if key in table.meta}
                )
        table.write(stream := io.StringIO(), format=f"ascii{kind}")
        text = stream.getvalue()
        if kind == ".ecsv":
            # Unquoted, a row that starts with # is a comment.
            start = re.search(r"(?m)^[^#]", text).start()  # type: ignore[union-attr]
            text = text[:start] + re.sub(r"(?m)^(#\S*)", r'"\1"', text[start:])
        partial.write_text(text, "utf-8", errors="replace", newline="")


def _read_csv(path: Path) -> Table:
    """Read a CSV table as it was written, or as a spreadsheet has saved it again."""
    if read_start(path).startswith(b"name,") and b",," not in read_start(path).splitlines()[0]:
        with suppress(ValueError):
            lines = [line for line in decode(path.read_bytes()).splitlines() if line.strip(", ")]
            table = Table.read(
                lines, format="ascii.csv", converters=dict.fromkeys(_CHOSEN_TEXT, str)
            )
            if all(c.dtype.kind in "if" for c in table.itercols() if _IN_KMS.fullmatch(c.name)):
                for name in set(_CHOSEN_TEXT) & set(table.colnames):
                    table[name] = [text.removeprefix("'") for text in np.ma.filled(table[name], "")]
                return table
    with naming_file(path):
        found = read_small_table(path, "name|(primary)?(velocity|flags)")
        return Table(
            {
                c.name: (found.text if _TEXT.fullmatch(c.name) else found.numbers)(c)
                for c in found.columns
            }
        )


def read_table(path: str | os.PathLike) -> QTable:
    """Read a table of velocities that `write_table` wrote."""
    kind = Path(path).suffix.lower()
    if kind not in TABLE_SUFFIXES:
        raise ValueError(f"{path} is not a table of velocities. Use {', '.join(TABLE_SUFFIXES)}.")
    if kind == ".fits":
        with Path(path).open("rb") as stream, fits.open(stream, memmap=False) as hdus:
            table = from_fits(hdus[-1])
    elif kind == ".ecsv":
        table = Table.read(decode(Path(path).read_bytes()).splitlines(), format="ascii.ecsv")
    else:
        Path(path).stat()
        table = _read_csv(Path(path))
    if table.meta.get("RVFORMAT", TABLE_VERSION) > TABLE_VERSION:
        raise ValueError(f"{path} is in a later format. Upgrade specutils_selfimprove.")
    if len(table):
        table.meta.update({key: float(table[key][0]) for key in _FIGURES if key in table.colnames})
    units = (
        set(np.ma.compressed(table["velocity_unit"])) - {""}
        if "velocity_unit" in table.colnames
        else set()
    )
    if len(units) > 1:
        raise ValueError(f"{path} has several values of velocity_unit. Use one unit for all rows.")
    for name in filter(_IN_KMS.fullmatch, table.colnames):
        if (unit := table[name].unit or next(iter(units), None)) is not None:
            # An empty cell is an unknown value. As a Quantity, it would become zero.
            values = np.where(getattr(table[name], "mask", False), np.nan, np.asarray(table[name]))
            table[name] = u.Quantity(values, unit)
    return QTable(table)


def write_matrices(rv: VelocityResult, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write the four matrices as FITS images, followed by the table that names their rows."""
    images = [
        fits.ImageHDU(getattr(rv, name).value, fits.Header({"BUNIT": "km/s"}), name.upper())
        for name in _MATRICES
    ]
    table = fits.BinTableHDU(for_fits(rv.to_table()), name="VELOCITIES")
    with atomic_write(path, overwrite) as partial:
        fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto(partial)
