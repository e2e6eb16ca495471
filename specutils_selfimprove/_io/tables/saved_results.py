"""A saved table of velocities, as the result that it was."""

import os
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from specutils import Spectrum

from ..._binary.result import BINARY_TABLE_VERSION, SHARED_COLUMNS, BinaryResult
from ..._inputs.circumstances import Circumstances
from ..._utils.problems import KMS
from ..._velocities.diagnostics import saved_diagnostics
from ..._velocities.result import INDICATORS, VelocityResult
from .result_files import read_table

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
        return np.isin(get(name, ""), ["True", "1"])

    count, saved = len(table), table.meta.get(f"{prefix}templates".upper())
    templates = None
    if saved:
        templates = QTable(
            {k: v if k in ("name", "weight", "score") else v * KMS for k, v in saved.items()}
        )
    nowhere = np.full((count, 2), np.nan), np.full((count, 3), np.nan)
    remarks, time, bjd = get("bjd_remarks", "").astype(object), get("time_mjd"), get("bjd_tdb")
    return VelocityResult(
        names=get("name", "").tolist(),
        velocity=get("velocity", unit=KMS),
        uncertainty=get("uncertainty", unit=KMS),
        flags=get("flags", 0),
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
    """Read a table that any release of this package saved.

    A table holds no spectra, pairs, bands or weights: those are empty in what is read.

    Parameters
    ----------
    path : path
        A ``.ecsv``, ``.csv`` or ``.fits`` file from ``write``, `write_velocities` or the command.

    Returns
    -------
    VelocityResult or BinaryResult
        As was saved.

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
    table = read_table(path)
    if table.meta.get("SBFORMAT", BINARY_TABLE_VERSION) > BINARY_TABLE_VERSION:
        raise ValueError(f"{path} is in a later format. Upgrade specutils_selfimprove.")
    prefix = "primary_" if "primary_velocity" in table.colnames else ""
    needed = {"name", *(prefix + name for name in ("velocity", "uncertainty", "flags"))}
    if lacking := sorted(needed - set(table.colnames)) or ["rows"] * (not len(table)):
        raise ValueError(
            f"{path} is not a table of velocities: it has no {', '.join(lacking)}. Pass one that "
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
