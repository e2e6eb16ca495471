"""Velocities in the formats that orbit fitters read."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..._binary.result import BinaryResult
from ..._inputs.circumstances import HOW_TO_GIVE_TIMES
from ..._utils.problems import KMS, check_choice, listing, warn
from ..._velocities.result import VelocityResult
from ..instruments.record import JD_OF_MJD_ZERO
from ..writing import atomic_write, check_writable
from .result_files import TABLE_SUFFIXES, write_table

#: The titles of each format's columns, and the unit of its velocities.
FORMATS = {
    "radvel": (("time", "mnvel", "errvel", "tel"), u.m / u.s),
    "juliet": (("time", "mnvel", "errvel", "tel"), u.m / u.s),
    "thejoker": (("bjd", "rv", "rv_err"), KMS),
    "rdb": (("rjd", "vrad", "svrad"), KMS),
}
#: Words that pandas or numpy would not leave as text.
_NOT_TEXT = re.compile(r"(?i)(nan?|n-a|null|none|inf(inity)?|true|false)$|[^a-z]|$")


def plain_names(names: Sequence[str]) -> list[str]:
    """Return distinct words of letters, digits and hyphens. juliet splits at underscores."""
    plain: dict[str, str] = {}
    for name in dict.fromkeys(names):
        word = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")
        word = f"inst{word}" if _NOT_TEXT.match(word) else word
        while word in plain.values():
            word += "x"
        plain[name] = word
    return [plain[name] for name in names]


def _rows(rv: VelocityResult, format: str) -> Table:
    """Return a format's table of the unflagged velocities."""
    titles, unit = FORMATS[format]
    good, names = rv.flags == 0, np.array(rv.names)
    if not good.any():
        raise ValueError(
            "Every velocity is flagged, so none is left to fit. Leave out format= (--format)."
        )
    if (undated := good & np.isnan(rv.bjd_tdb)).any():
        raise ValueError(
            f"The {format} format needs barycentric times, but {listing(names[undated])} has "
            f"{rv.bjd_remarks[int(undated.argmax())]}. {HOW_TO_GIVE_TIMES}"
        )
    time = rv.bjd_tdb - (JD_OF_MJD_ZERO - 0.5 if format == "rdb" else 0)
    columns = time, rv.velocity.to(unit), rv.uncertainty.to(unit), plain_names(list(rv.instrument))
    return Table(dict(zip(titles, columns)))[good]


def _warn_of_traps(rv: VelocityResult, format: str) -> None:
    good, names = rv.flags == 0, np.array(rv.names)
    if doubts := [(n, remark) for n, remark in zip(names, rv.bjd_remarks) if "would be" in remark]:
        warn(f"The time of {listing(n for n, _ in doubts)} may be wrong: {doubts[0][1]}.")
    if (raw := good & ~rv._corrected & (rv.barycentric.value == 0)).any():
        warn(
            f"Nothing shows a barycentric correction for {listing(names[raw])}. If it is missing, "
            "measure again with barycentric=True (--barycentric)."
        )
    if len(FORMATS[format][0]) < 4 and len(instruments := set(rv.instrument[good])) > 1:
        warn(
            f"The {format} format cannot tell {listing(sorted(instruments))} apart, whose zero "
            "points may differ. Use format='radvel' (--format radvel), or measure each alone."
        )


def format_row(time: float, velocity: float, error: float) -> list[str]:
    """Return the cells of one row."""
    return [f"{time:.8f}", f"{velocity:.12g}", f"{error:.6g}"]


def _write_rows(table: Table, path: Path, format: str) -> None:
    if path.suffix.lower() == ".ecsv" and format == "thejoker":
        table.write(path, format="ascii.ecsv")
        return
    lines = [] if format == "juliet" else [table.colnames]
    lines += [["-" * len(title) for title in table.colnames]] * (format == "rdb")
    lines += [[*format_row(time, v, error), *name] for time, v, error, *name in table]
    commas = path.suffix.lower() == ".csv" and format != "juliet"
    separator = "\t" if format == "rdb" else "," if commas else " "
    path.write_text("".join(separator.join(line) + "\n" for line in lines), "ascii")


def secondary_path(path: Path) -> Path:
    """Return the name of the file for the second star."""
    return path.with_stem(f"{path.stem}_secondary")


def write_velocities(
    result: VelocityResult | BinaryResult,
    path: str | os.PathLike,
    format: str | None = None,
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write velocities as a full table, or in the format of an orbit fitter.

    Parameters
    ----------
    result : VelocityResult or BinaryResult
        What to write.
    path : path
        Without a format, its name ends in ``.ecsv``, ``.csv`` or ``.fits``.
    format : {"radvel", "juliet", "thejoker", "rdb"}, optional
        These hold one star's unflagged velocities against BJD in TDB. A binary's second star goes
        to a file of its own, with ``_secondary`` added to the name.
    overwrite : bool, optional
        Whether to replace files that exist.

    Returns
    -------
    list of `~pathlib.Path`
        The files that were written.

    Raises
    ------
    ValueError
        If a fitter's format is asked for and a barycentric time is not known.

    Warns
    -----
    SelfImproveWarning
        With the number of flagged rows that were left out.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.write_velocities(rv, "rv.txt", "radvel")  # doctest: +SKIP
    """
    path = Path(path)
    if format is None:
        if path.suffix.lower() not in TABLE_SUFFIXES:
            raise ValueError(f"Cannot write {path}. End its name in {' or '.join(TABLE_SUFFIXES)}.")
        write_table(result.to_table(), path, overwrite)
        return [path]
    check_choice("format", format, FORMATS)
    stars = {path: result.primary if isinstance(result, BinaryResult) else result}
    if isinstance(result, BinaryResult) and (result.secondary.flags == 0).any():
        stars[secondary_path(path)] = result.secondary
    tables = {own: _rows(rv, format) for own, rv in stars.items()}
    for own in tables:
        check_writable(own, overwrite)
    _warn_of_traps(stars[path], format)
    for own, table in tables.items():
        with atomic_write(own, overwrite) as partial:
            _write_rows(table, partial, format)
        if flagged := len(result) - len(table):
            warn(f"Left out of {own.name}: {flagged} flagged of {len(result)} velocities.")
    return list(tables)
