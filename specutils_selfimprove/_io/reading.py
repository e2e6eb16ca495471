"""From paths to observations."""

import glob
import gzip
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from specutils import Spectrum

from .._api.medium import medium_in_header
from .._api.problems import listing, warn
from .._api.progress import counting
from .._core.arrays import Array
from .._core.segments import FEWEST_PIXELS
from .columns import ROLES
from .contents import Exposure, Hints, Trace, UnreadableError, axis_unit
from .dispersion import header_unit
from .fits_files import NoSpectrumError, open_whole, read_fits
from .text import read_text

MOST_FITS_BYTES = 1_000_000_000
MOST_TEXT_BYTES = 100_000_000
_FITS_NAME = re.compile(r"(?i)\.(fits?|fts)(\.gz|\.fz)?$")
_TEXT_NAME = re.compile(r"(?i)\.(txt|dat|e?csv|tsv|asc|ascii)(\.gz)?$")
_UNCERTAINTIES = {
    "error": StdDevUncertainty,
    "variance": VarianceUncertainty,
    "ivar": InverseVariance,
}
#: Unlabelled wavelengths that reach into this range can hardly be anything but ångströms.
_SURELY_ANGSTROMS = 3000, 60_000


def _content(path: Path) -> bytes:
    """Return the bytes of a file, unzipped, without ever holding more than the limit."""
    if not path.is_file():
        raise UnreadableError(
            "it is not a file. Check the path."
            if path.exists()
            else "there is no such file. Check the path."
        )
    with path.open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(-4 * zipped, os.SEEK_END)
        # The last four bytes of a gzip file give its unzipped size, which the read then checks.
        size = int.from_bytes(raw.read(4), "little") if zipped else raw.tell()
        raw.seek(0)
        stream: Any = gzip.GzipFile(fileobj=raw) if zipped else raw
        start = stream.read(6)
        limit = MOST_FITS_BYTES if start == b"SIMPLE" else MOST_TEXT_BYTES
        if (
            size <= limit
            and len(content := start + stream.read(size + 1 if not zipped else limit)) <= limit
        ):
            return content
    damaged = ", or is truncated" if zipped else ""
    raise UnreadableError(f"it is over the limit of {limit // 10**6:,} MB{damaged}. Split it up.")


def error_file(path: Path) -> Path | None:
    """Return the file beside a FITS file that holds its errors, if there is one."""
    if match := _FITS_NAME.search(path.name):
        stem = path.name[: match.start()]
        stems = [stem + ending for ending in ("_err", "_error", "_sig", "_sigma", ".sigma")]
        stems += [stem[:-4] + "err"] * stem.endswith("flux")
        stems += [stem[:-1] + {"f": "e", "F": "E"}[stem[-1]]] if stem[-2:] in ("_f", "_F") else []
        return next((p for s in stems if (p := path.with_name(s + match[0])).is_file()), None)
    return None


def expand(paths: Any) -> list[Path]:
    """List the files meant by paths, folders and patterns, less those that hold others' errors."""
    files: list[Path] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"read_spectra was given a {type(given).__name__}. Pass paths.")
        path = Path(given).expanduser()
        if path.is_dir():
            inside = sorted(p for p in path.iterdir() if not p.name.startswith("."))
            spectra = [p for p in inside if _FITS_NAME.search(p.name)]
            files += spectra or [p for p in inside if _TEXT_NAME.search(p.name)] or [path]
        else:
            matches = [] if path.exists() else sorted(glob.glob(str(path)))
            files += [Path(match) for match in matches] or [path]
    errors = set(map(error_file, files))
    return [path for path in files if path not in errors]


def _wavelength(trace: Trace, header: Any, hints: Hints, assumed: set[str]) -> u.Quantity:
    unit = hints.wavelength_unit or trace.wavelength_unit or header_unit(header)
    wavelength = np.array(trace.wavelength, float)
    if unit is None:
        if not _SURELY_ANGSTROMS[0] < wavelength.max() < _SURELY_ANGSTROMS[1]:
            raise UnreadableError(
                f"its wavelengths, {wavelength.min():g} to {wavelength.max():g}, have no unit. "
                "Give it with wavelength_unit= or --wavelength-unit."
            )
        assumed.add("the wavelengths are in ångströms (see wavelength_unit=)")
    return wavelength << (unit or u.AA)


def _spectrum(trace: Trace, wavelength: u.Quantity, meta: Mapping[str, Any]) -> Spectrum:
    flux = np.array(trace.flux, float)
    mask = ~np.isfinite(flux) | (False if trace.mask is None else trace.mask)
    uncertainty = None
    # Pipelines fill the column with zeros when they have no errors to give.
    if trace.uncertainty is not None and (
        (trace.uncertainty[0] > 0).any() or trace.uncertainty[1] == "ivar"
    ):
        values: Array = np.array(trace.uncertainty[0], float)
        uncertainty = _UNCERTAINTIES[trace.uncertainty[1]](values)
        mask |= ~((values > 0) & np.isfinite(values))
    return Spectrum(
        flux=flux << trace.flux_unit,
        spectral_axis=wavelength,
        uncertainty=uncertainty,
        mask=mask,
        meta=dict(meta),
    )


def _observation(
    exposure: Exposure, path: Path, alone: bool, hints: Hints, assumed: set[str]
) -> Any:
    meta = {
        "name": path.name if alone else f"{path.name}[{exposure.label}]",
        "header": exposure.header,
    }
    if medium := exposure.medium or medium_in_header(exposure.header):
        meta["medium"] = medium
    orders = [
        _spectrum(trace, _wavelength(trace, exposure.header, hints, assumed), meta)
        for trace in exposure.traces
        if trace.flux.size >= FEWEST_PIXELS
    ]
    if not orders:
        raise UnreadableError(f"it has fewer than {FEWEST_PIXELS} pixels. Check that it is whole.")
    assumed.update(trace.assumed for trace in exposure.traces if trace.assumed)
    return orders if len(orders) > 1 else orders[0]


def _read_file(path: Path, hints: Hints, assumed: set[str]) -> list[Any]:
    content = _content(path)
    if content.startswith(b"SIMPLE") and b"\n" not in content[:160]:
        companion = error_file(path)
        errors = None if companion is None else open_whole(_content(companion))[0].data
        try:
            exposures = read_fits(content, hints, errors)
        except NoSpectrumError as refusal:
            return [_read_with_specutils(path, hints, refusal)]
    else:
        exposures = read_text(content, hints)
    return [_observation(e, path, len(exposures) == 1, hints, assumed) for e in exposures]


def _read_with_specutils(path: Path, hints: Hints, refusal: UnreadableError) -> Spectrum:
    """Try specutils' loaders for particular instruments. Its general ones guess."""
    from astropy.io.registry import identify_format

    formats = set(identify_format("read", Spectrum, str(path), None, [str(path)], {}))
    formats -= {"tabular-fits", "wcs1d-fits", "iraf"}
    if len(formats) != 1 or hints.columns or hints.hdu is not None:
        raise refusal
    spectrum = Spectrum.read(str(path), format=formats.pop())
    spectrum.meta["name"] = path.name
    return spectrum


def _hints(columns: Any, hdu: Any, wavelength_unit: Any) -> Hints:
    if columns is not None and not isinstance(columns, Mapping):
        columns = dict(zip(["wavelength", "flux", "error"], columns))
    if unknown := set(columns or {}) - set(ROLES):
        raise ValueError(f"columns has no role {unknown.pop()!r}. Use {', '.join(ROLES)}.")
    unit = None if wavelength_unit is None else axis_unit(str(wavelength_unit))
    if wavelength_unit is not None and unit is None:
        raise ValueError(f"wavelength_unit={wavelength_unit!r} is not known. Use one such as 'nm'.")
    return Hints(columns, hdu, unit)


def read_spectra(
    paths: str | os.PathLike | Iterable[str | os.PathLike],
    *,
    columns: Mapping[str, str | int] | None = None,
    hdu: int | str | None = None,
    wavelength_unit: str | u.UnitBase | None = None,
    skip_unreadable: bool = False,
    progress: bool = False,
) -> list[Any]:
    """Read FITS and text files as a list of observations.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, folders or patterns. A folder stands for its FITS files, or else its text files.
    columns : dict, optional
        The column, by name or by number from 0, for any of ``"wavelength"``,
        ``"log_wavelength"``, ``"flux"``, ``"error"``, ``"variance"``, ``"ivar"`` and ``"mask"``.
    hdu : int or str, optional
        The one HDU to read.
    wavelength_unit : str or `~astropy.units.Unit`, optional
        The unit of the wavelengths, whatever the files say.
    skip_unreadable : bool, optional
        Warn about a file that cannot be read, and go on.
    progress : bool, optional
        Show progress, if standard error is a terminal.

    Returns
    -------
    list
        For each exposure, a `~specutils.Spectrum`, or a list of them if it has several orders,
        arms or chips. Their ``meta`` holds ``name``, ``header`` and, if stated, ``medium``.

    Raises
    ------
    ValueError
        If a file cannot be read, or not without a choice. The message names the file.
    FileNotFoundError
        If a file does not exist.

    Warns
    -----
    SelfImproveWarning
        If something that a file does not state was assumed.
    """
    hints, files = _hints(columns, hdu, wavelength_unit), expand(paths)
    observations, skipped, assumptions = [], [], defaultdict(list)
    with counting("Reading", progress, len(files)) as advance:
        for path in files:
            assumed: set[str] = set()
            try:
                with warnings.catch_warnings():
                    # astropy remarks on every non-standard card; what matters is raised.
                    warnings.simplefilter("ignore")
                    observations += _read_file(path, hints, assumed)
            except Exception as error:
                cause = " ".join(str(error).split())
                if not isinstance(error, UnreadableError):
                    cause = f"it is damaged or not a spectrum ({cause}). Check the file."
                skipped.append(f"Cannot read {path}: {cause}")
                if not skip_unreadable:
                    raise (ValueError if path.exists() else FileNotFoundError)(
                        skipped[0]
                    ) from error
            else:
                for assumption in sorted(assumed):
                    assumptions[assumption].append(path.name)
            advance()
    for message in skipped:
        warn(f"{message} It was skipped.")
    for assumption, names in assumptions.items():
        warn(f"Assumed for {listing(names)}: {assumption}.")
    return observations
