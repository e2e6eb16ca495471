"""Writing a stack to FITS or ECSV and reading it back whole, as a specutils format."""

import io
import os
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits, registry
from astropy.io.misc import yaml
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable, Table
from astropy.utils.data import get_readable_fileobj
from specutils import Spectrum

from ..._coadd.output_axis import axis_arguments, wcs_cards
from ..._version import __version__
from ..writing import for_fits, from_fits, whole_or_nothing

FORMAT = "selfimprove"
FORMAT_VERSION = 2
_VERSION_KEY = "SIFORMAT"
_SUFFIXES = ".fits", ".fit", ".fits.gz", ".ecsv"
_PER_PIXEL = ("n_exposures", "neighbour_correlation")
#: specutils refuses a table with no flux unit. It reads this one, which means "of any scale".
_STAND_IN_UNIT = u.ct
#: The version is among the first cards or comments.
_SEARCHED_BYTES = 4096
_standing_aside = ContextVar("standing_aside", default=False)
_registered: set[type] = set()


def _is_ecsv(path: Any) -> bool:
    return str(path).lower().endswith(".ecsv")


def _is_whole_stack(spectrum: Spectrum) -> bool:
    described = {*_PER_PIXEL, "exposures"} <= set(spectrum.meta)
    return described and np.shape(spectrum.meta["n_exposures"]) == spectrum.flux.shape


def _spectrum_table(stack: Spectrum) -> Table:
    sigma = stack.uncertainty.represent_as(StdDevUncertainty).quantity.to(stack.flux.unit)
    axis = u.Quantity(stack.spectral_axis)
    name = "wavelength" if axis.unit.is_equivalent(u.m) else "spectral_axis"
    columns = {name: axis, "flux": stack.flux, "uncertainty": sigma, "mask": stack.mask}
    table = Table(columns | {key: stack.meta[key] for key in _PER_PIXEL})
    if not _plain_specutils_reads(stack.flux.unit):
        table["flux"].unit = table["uncertainty"].unit = _STAND_IN_UNIT
    return table


def _other_meta(stack: Spectrum) -> dict[str, Any]:
    return {k: v for k, v in stack.meta.items() if k not in (*_PER_PIXEL, "exposures", "header")}


def _provenance(stack: Spectrum) -> fits.Header:
    """Return the stack's cards. One that was read from format 1 has only what its meta says."""
    header = fits.Header({"CREATOR": f"specutils_selfimprove {__version__}"})
    if stack.meta.get("medium"):
        header["VACUUM"] = stack.meta["medium"] == "vacuum"
    if stack.meta.get("frame") == "rest" or stack.meta.get("barycentric"):
        header["SPECSYS"] = "SOURCE" if stack.meta.get("frame") == "rest" else "BARYCENT"
    header["ERRORS"] = stack.meta.get("errors", "pixel"), "pixel, or integrated for sums"
    header.update(stack.meta.get("header", {}))
    return header


def _saved_meta(stack: Spectrum) -> dict[str, Any]:
    """Return what the columns and the table of exposures do not hold."""
    saved = {"flux_unit": stack.flux.unit, "meta": _other_meta(stack)}
    if "header" in stack.meta:
        cards = fits.Header(stack.meta["header"]).cards
        saved["cards"] = [[card.keyword, card.value, card.comment] for card in cards]
    return saved


def _as_fits(stack: Spectrum, table: Table) -> fits.HDUList:
    header = fits.Header({_VERSION_KEY: FORMAT_VERSION})
    header.update(_provenance(stack))
    text = yaml.dump(_saved_meta(stack))
    hdus = [
        fits.PrimaryHDU(header=header),
        fits.BinTableHDU(table, name="SPECTRUM"),
        fits.BinTableHDU(for_fits(stack.meta["exposures"]), name="EXPOSURES"),
        fits.ImageHDU(np.frombuffer(text.encode(), np.uint8), name="META"),
    ]
    return fits.HDUList(hdus)


def write_image(stack: Spectrum, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write a stack as a one-dimensional image, with its errors and its mask in further HDUs."""
    if (axis := wcs_cards(stack.spectral_axis, stack.meta["medium"])) is None:
        raise ValueError(
            f"Cannot write {path} as an image: a logarithmic axis must be in a known medium. "
            "Pass medium='air' or medium='vacuum', or grid='linear'."
        )
    if not axis["CTYPE1"].endswith("-LOG"):
        axis["WAT1_001"] = "wtype=linear label=Wavelength units=Angstroms"
    unit = stack.flux.unit
    axis["BUNIT"] = unit.to_string("fits" if _has_fits_name(unit) else "generic")
    # Older tools stop at a NaN, so the mask alone marks the pixels without data.
    flux, error = np.nan_to_num([stack.flux.value, stack.uncertainty.array])
    hdus = [
        fits.PrimaryHDU(flux, axis + _provenance(stack)),
        fits.ImageHDU(error, axis, "UNCERT"),
        fits.ImageHDU(np.asarray(stack.mask, np.uint8), fits.Header({"BFORM": "L"}), "MASK"),
    ]
    with whole_or_nothing(path, overwrite) as partial:
        fits.HDUList(hdus).writeto(partial)


def _has_fits_name(unit: u.UnitBase) -> bool:
    try:
        unit.to_string("fits")
    except ValueError:
        return False
    return True


def _plain_specutils_reads(unit: u.UnitBase) -> bool:
    others = [u.ct, u.adu, u.ct / u.s, u.adu / u.s]
    known = unit.is_equivalent(u.Jy, u.spectral_density(1 * u.AA)) or unit in others
    return known and _has_fits_name(unit)


def write_stack(stack: Spectrum, path: Any, *args: Any, **options: Any) -> None:
    """Write a stack from `coadd`: as ECSV if the name ends in ``.ecsv``, or else as FITS.

    astropy chooses a writer by the file's name alone, so any other spectrum is handed back, to
    be written as if this package were not there.
    """
    if _is_whole_stack(stack):
        _write(stack, path, *args, **options)
        return
    token = _standing_aside.set(True)
    try:
        stack.write(path, *args, **options)
    finally:
        _standing_aside.reset(token)


def _write(stack: Spectrum, path: str | os.PathLike, overwrite: bool = False) -> None:
    table = _spectrum_table(stack)
    with whole_or_nothing(path, overwrite) as partial:
        if _is_ecsv(path):
            columns = stack.meta["exposures"].columns
            table.meta = {
                _VERSION_KEY: FORMAT_VERSION,
                "medium": stack.meta.get("medium"),
                **_saved_meta(stack),
                "exposures": [
                    [name, np.asarray(column).tolist(), str(column.unit or "")]
                    for name, column in columns.items()
                ],
            }
            with partial.open("w", encoding="utf-8") as stream:
                table.write(stream, format="ascii.ecsv")
        else:
            _as_fits(stack, table).writeto(partial)


def _check_version(version: Any, path: Any) -> None:
    if version is None:
        raise ValueError(f"{path} is not a stack written by this package. Use read_spectra.")
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}. Upgrade specutils_selfimprove.")


def read_stack(source: Any) -> Spectrum:
    """Read a stack with all its ``meta``, from a path or an open file."""
    path = getattr(source, "name", source)
    with get_readable_fileobj(
        Path(source) if isinstance(source, str) else source, "binary"
    ) as stream:
        content = stream.read()
    if not content.startswith(b"SIMPLE"):
        table = Table.read(content.decode().splitlines(), format="ascii.ecsv")
        _check_version(table.meta.get(_VERSION_KEY), path)
        saved = {"flux_unit": table["flux"].unit or u.one} | dict(table.meta)
        exposures = QTable(
            {k: v * u.Unit(unit) if unit else v for k, v, unit in table.meta["exposures"]}
        )
    else:
        with fits.open(io.BytesIO(content)) as hdus:
            _check_version(hdus[0].header.get(_VERSION_KEY), path)
            table, exposures = from_fits(hdus["SPECTRUM"]), from_fits(hdus["EXPOSURES"])
            saved = yaml.load(hdus["META"].data.tobytes().decode())
        exposures.meta.clear()
    axis, meta = table.columns[0], dict(saved["meta"])
    if "cards" in saved:
        meta["header"] = fits.Header(list(map(tuple, saved["cards"])))
    return Spectrum(
        flux=np.array(table["flux"], float) << saved["flux_unit"],
        **axis_arguments(np.array(axis, float) << axis.unit, meta["medium"], meta.get("header")),
        uncertainty=StdDevUncertainty(np.array(table["uncertainty"], float)),
        mask=np.array(table["mask"], bool),
        meta={"errors": "pixel", "stationary_removed": False}
        | meta
        | {
            "n_exposures": np.array(table["n_exposures"], int),
            "neighbour_correlation": np.array(table["neighbour_correlation"], float),
            "exposures": exposures,
        },
    )


def is_stack(content: bytes) -> bool:
    """Return whether a file is a stack. Other programs copy our keyword, but not the rest."""
    if _VERSION_KEY.encode() not in content[:_SEARCHED_BYTES]:
        return False
    if content.startswith(b"SIMPLE"):
        return all(f"EXTNAME = '{name}".encode() in content for name in ("EXPOSURES", "META"))
    return all(word.encode() in content for word in (*_PER_PIXEL, "exposures:"))


def _identify(origin: str, path: Any, stream: Any, *_: Any, **__: Any) -> bool:
    """Claim FITS and ECSV names for writing, and only files with our version for reading."""
    _register_for(Spectrum)
    if origin == "write":
        return not _standing_aside.get() and str(path).lower().endswith(_SUFFIXES)
    if stream is None:
        return False
    place = stream.tell()
    try:
        start = stream.read(_SEARCHED_BYTES)
        marked = isinstance(start, bytes) and _VERSION_KEY.encode() in start
        return marked and is_stack(start + stream.read())
    finally:
        stream.seek(place)


def _register_for(kind: type[Any]) -> None:
    """Give the format its priority for a class and its subclasses, even those made since import.

    astropy finds a format through a class's parents, but its priority by the exact class alone.
    """
    if kind not in _registered:
        _registered.add(kind)
        with registry.delay_doc_updates(kind):
            registry.register_reader(FORMAT, kind, read_stack, force=True, priority=100)
            registry.register_writer(FORMAT, kind, write_stack, force=True, priority=100)
    for subclass in kind.__subclasses__():
        _register_for(subclass)


def register() -> None:
    """Make the format known to `specutils.Spectrum`, ahead of its general table formats."""
    _register_for(Spectrum)
    registry.register_identifier(FORMAT, Spectrum, _identify, force=True)
