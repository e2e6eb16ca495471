"""A saved table of velocities, as the result that it was."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable, Table
from specutils import Spectrum

from ..._binary.result import BINARY_TABLE_VERSION, SHARED_COLUMNS, BinaryResult
from ..._inputs.circumstances import Circumstances
from ..._utils.flags import Flag
from ..._utils.problems import KMS
from ..._velocities.diagnostics import saved_diagnostics
from ..._velocities.result import INDICATORS, VelocityResult
from ..spectra.finding import read_start
from ..spectra.own_files import is_own_table
from .result_files import TABLE_SUFFIXES, read_table
from .small_tables import SmallTable, naming_file, read_small_table
from .velocity_tables import KNOWN_TITLES, standard_columns

_INDICATOR_UNITS = [u.m / u.s * KMS] * 2 + [u.m / u.s] * 2


def _one_star(table: QTable, prefix: str = "") -> VelocityResult:
    def get(name: str, blank: Any = np.nan, unit: u.UnitBase | None = None) -> Any:
        name = name if name in SHARED_COLUMNS else prefix + name
        if name not in table.colnames:
            values = np.full(len(table), blank)
        else:
            own = table[name]
            own = own.to(unit) if unit is not None and own.unit else own
            values = np.where(
                getattr(own, "mask", False), blank, np.asarray(own).astype(type(blank))
            )
        return values if unit is None else values * unit

    def is_true(name: str) -> Any:
        return np.isin(np.char.lower(get(name, "")), ["true", "1", "1.0"])

    count, saved = len(table), table.meta.get(f"{prefix}templates".upper())
    templates = None
    if saved:
        templates = QTable(
            {k: v if k in ("name", "weight", "score") else v * KMS for k, v in saved.items()}
        )
    nowhere = np.full((count, 2), np.nan), np.full((count, 3), np.nan)
    remarks, time, bjd = get("bjd_remarks", "").astype(object), get("time_mjd"), get("bjd_tdb")
    velocity, uncertainty = get("velocity", unit=KMS), get("uncertainty", unit=KMS)
    flags = np.nan_to_num(get("flags")).astype(int)
    return VelocityResult(
        names=get("name", "").tolist(),
        velocity=velocity,
        uncertainty=uncertainty,
        flags=np.where(np.isnan(velocity + uncertainty) & (flags == 0), Flag.NO_SIGNAL, flags),
        snr=get("snr"),
        correlation=get("correlation"),
        barycentric=get("barycentric", 0.0, KMS),
        noise_estimated=is_true("noise_estimated"),
        time_mjd=time,
        medium=[medium or None for medium in get("medium", "").tolist()],
        wavelength_weights=QTable({"wavelength": [] * u.AA, "weight": []}),
        _pairs=None,
        zero_point_uncertainty=get("zero_point_uncertainty", unit=KMS)[0],
        templates=templates,
        bands=QTable(
            {"start": [] * u.AA, "end": [] * u.AA, "weight": []}
            | {name: np.empty((0, count)) * KMS for name in ("velocity", "uncertainty")}
        ),
        instrument=get("instrument", "unknown"),
        _circumstances=Circumstances(time, *nowhere, remarks, bjd),
        _corrected=is_true("already_corrected"),
        _options=table.meta.get("OPTIONS", {}),
        model=str(get("model", "")[0]) or None,
        converged=bool(is_true("converged")[0]) if "converged" in table.colnames else None,
        diagnostics=saved_diagnostics(table.meta.get(f"{prefix}diagnostics".upper(), {})),
        **{name: get(name, unit=unit) for name, unit in zip(INDICATORS, _INDICATOR_UNITS)},
    )


def read_velocities(path: str | os.PathLike) -> VelocityResult | BinaryResult:
    """Read a table of velocities that any release of this package saved, or one of your own.

    Tables do not store the spectra, matrices, bands or weights, so the result lacks those.

    Parameters
    ----------
    path : path
        A file from ``write``, `write_velocities` or the command. Any other text, ECSV or FITS table
        needs a date, a velocity with its unit, and an error, as in ``bjd, rv (m/s), rv_err``.

    Returns
    -------
    VelocityResult or BinaryResult
        The saved result. A row with an empty velocity or error is flagged.

    Examples
    --------
    >>> import tempfile
    >>> import specutils_selfimprove as si
    >>> rv = si.measure_velocities(si.simulate.survey(3).spectra)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rv.write(f"{folder}/rv.ecsv")
    ...     len(si.read_velocities(f"{folder}/rv.ecsv"))
    3
    """
    return read_any_velocities(Path(path))


def read_any_velocities(
    path: Path, unit: u.UnitBase | None = None
) -> VelocityResult | BinaryResult:
    """Do as `read_velocities`. ``unit`` is that of velocities that do not state theirs."""
    if not path.exists():
        raise FileNotFoundError(f"Cannot read {path}: there is no such file. Check the path.")
    start = read_start(path).replace(b"\0", b"")
    ours = is_own_table(start) or all(word in start for word in (b"name", b"uncertainty", b"flags"))
    if ours and path.suffix.lower() in TABLE_SUFFIXES:
        return _from_own_table(read_table(path), str(path))
    with naming_file(path):
        return _one_star(standard_columns(read_small_table(path, KNOWN_TITLES), path.name, unit))


def result_from_table(table: Table, name: str) -> VelocityResult | BinaryResult:
    """Return the result for a table from ``to_table``, or any table of dates and velocities."""
    if {"name", "flags"} <= {column.removeprefix("primary_") for column in table.colnames}:
        stated = [table[c].unit for c in ("velocity", "primary_velocity") if c in table.colnames]
        if any(stated) and {"bjd_tdb", "time_mjd"} & set(table.colnames):
            filled = [
                c.filled(np.nan) if c.dtype.kind == "f" and hasattr(c, "filled") else c
                for c in table.itercols()
            ]
            return _from_own_table(QTable(filled, names=table.colnames, meta=table.meta), name)
    with naming_file(name):
        return _one_star(standard_columns(SmallTable.of(table), name))


def _from_own_table(table: QTable, name: str) -> VelocityResult | BinaryResult:
    if table.meta.get("SBFORMAT", BINARY_TABLE_VERSION) > BINARY_TABLE_VERSION:
        raise ValueError(f"{name} is in a later format. Upgrade specutils_selfimprove.")
    prefix = "primary_" if "primary_velocity" in table.colnames else ""
    needed = {"name", *(prefix + column for column in ("velocity", "uncertainty", "flags"))}
    if lacking := sorted(needed - set(table.colnames)) or ["rows"] * (not len(table)):
        raise ValueError(
            f"{name} is not a table of velocities: it has no {', '.join(lacking)}. Pass one that "
            "this package saved."
        )
    if not prefix:
        return _one_star(table)
    empty = Spectrum(
        flux=np.full(2, np.nan) * u.one,
        spectral_axis=[1, 2] * u.AA,
        uncertainty=StdDevUncertainty(np.full(2, np.nan)),
        mask=np.ones(2, bool),
        meta={"medium": None, "light_ratio": np.nan, "light_ratio_assumed": False},
    )
    q, error, significance, offset = (
        float(table.meta.get(key, np.nan)) for key in ("Q", "Q_ERR", "SIGNIF", "TWINZERO")
    )
    stars = _one_star(table, "primary_"), _one_star(table, "secondary_")
    return replace(
        BinaryResult(*stars, q, error, significance, (empty, empty)), _frame_offset=offset
    )
