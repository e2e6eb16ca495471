"""A user's list of lines, or a mask, as a text file."""

from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..spectra.columns import is_axis_name
from ..spectra.contents import UnreadableError, axis_unit
from ..spectra.text import decode, parse_column, parse_table

#: The two edges of a line in a mask are within this share of each other.
_MASK_WIDTH = 1e-3


def read_line_list(path: Path) -> Table:
    """Read wavelengths and any depths. Three unnamed columns are a mask's edges and weight."""
    try:
        lines = decode(path.read_bytes()).splitlines()
        columns, header = parse_column(lines) or parse_table(lines)
    except UnreadableError as error:
        raise ValueError(f"Cannot read {path}: {error}") from error
    if garbled := next((column.name for column in columns if column.name[:1].isdigit()), None):
        raise ValueError(
            f"Cannot read {path}: its first row, with {garbled!r}, is neither numbers nor titles. "
            "Mend it."
        )
    named = {column.name.lower(): column.values for column in columns}
    numbers = [column for column in columns if column.values.dtype.kind in "iuf"]
    axis = next((column for column in numbers if is_axis_name(column.name)), numbers[0])
    table = Table({"wavelength": axis.values * (axis_unit(axis.unit) or u.AA)})
    depth = next((named[name] for name in ("depth", "weight") if name in named), None)
    if set(named) == {""} and len(numbers) > 1:
        depth = numbers[-1].values
        if len(numbers) == 3 and np.allclose(numbers[1].values, axis.values, rtol=_MASK_WIDTH):
            table["wavelength"] = (axis.values + numbers[1].values) / 2 * u.AA
        elif len(numbers) > 2:
            raise ValueError(f"Cannot read {path}: name its columns 'wavelength' and 'depth'.")
    table.update(
        {k: v for k, v in [("depth", depth), ("medium", named.get("medium"))] if v is not None}
    )
    table.meta = {"name": path.name, "medium": header.get("AIRORVAC")}
    return table
