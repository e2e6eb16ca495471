"""Writing a stack to FITS or ECSV and reading it back whole, as a specutils format."""

import io
import os
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits, registry
from astropy.io.misc import yaml
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable, Table, vstack
from astropy.utils.data import get_readable_fileobj
from specutils import Spectrum, SpectrumList

from ..._coadd.output_axis import axis_arguments, wcs_cards
from ..._utils.problems import warn
from ..._version import __version__
from ..writing import atomic_write, for_fits, from_fits

FORMAT = "selfimprove"
#: Version 3 is for normalised stacks and for one stack per order. Other stacks are written as
#: version 2, which release 0.3.0 opens too.
FORMAT_VERSION = 3
_VERSION_KEY = "SIFORMAT"
_SUFFIXES = ".fits", ".fit", ".fits.gz", ".ecsv"
_PER_PIXEL = ("n_exposures", "neighbour_correlation")
#: specutils gives a file with one of these telescopes to a survey's own loader, which then fails.
_SURVEY_TELESCOPES = {"sdss 2.5-m", "hst", "jwst", "multi"}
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
    if "n_rejected" in stack.meta:
        table["n_rejected"] = stack.meta["n_rejected"]
    if "continuum" in stack.meta:
        table["continuum"] = stack.meta["continuum"].value
    if not _plain_specutils_reads(stack.flux.unit):
        table["flux"].unit = table["uncertainty"].unit = _STAND_IN_UNIT
    return table


def _other_meta(stack: Spectrum) -> dict[str, Any]:
    apart = (*_PER_PIXEL, "n_rejected", "continuum", "exposures", "header", "order")
    return {key: value for key, value in stack.meta.items() if key not in apart}


def _provenance(stack: Spectrum) -> fits.Header:
    """Return the stack's cards. One that was read from format 1 has only what its meta says."""
    header = fits.Header({"CREATOR": f"specutils_selfimprove {__version__}"})
    if stack.meta.get("medium"):
        header["VACUUM"] = stack.meta["medium"] == "vacuum"
    if stack.meta.get("frame") == "rest" or stack.meta.get("barycentric"):
        header["SPECSYS"] = "SOURCE" if stack.meta.get("frame") == "rest" else "BARYCENT"
    header["ERRORS"] = stack.meta.get("errors", "pixel"), "pixel, or integrated for sums"
    header.update(stack.meta.get("header", {}))
    if str(header.get("TELESCOP")).lower() in _SURVEY_TELESCOPES:
        header.rename_keyword("TELESCOP", "ORIGTEL")
        header.comments["ORIGTEL"] = "telescope of the exposures"
    return header


def _saved_meta(stack: Spectrum) -> dict[str, Any]:
    """Return what the columns and the table of exposures do not hold."""
    saved = {"flux_unit": stack.flux.unit, "meta": _other_meta(stack)}
    if "continuum" in stack.meta:
        saved["continuum_unit"] = stack.meta["continuum"].unit
    if "header" in stack.meta:
        cards = fits.Header(stack.meta["header"]).cards
        saved["cards"] = [[card.keyword, card.value, card.comment] for card in cards]
    return saved


def _version_of(saved: dict[str, Any]) -> int:
    return FORMAT_VERSION if {"continuum_unit", "orders"} & set(saved) else 2


def _as_fits(stacks: Sequence[Spectrum], saved: dict[str, Any]) -> fits.HDUList:
    header = fits.Header({_VERSION_KEY: _version_of(saved)})
    header.update(_provenance(stacks[0]))
    hdus = [
        fits.PrimaryHDU(header=header),
        *(
            fits.BinTableHDU(_spectrum_table(stack), name="SPECTRUM", ver=number)
            for number, stack in enumerate(stacks, start=1)
        ),
        fits.BinTableHDU(for_fits(stacks[0].meta["exposures"]), name="EXPOSURES"),
        fits.ImageHDU(np.frombuffer(yaml.dump(saved).encode(), np.uint8), name="META"),
    ]
    return fits.HDUList(hdus)


def _as_ecsv(stacks: Sequence[Spectrum], saved: dict[str, Any]) -> Table:
    tables = [_spectrum_table(stack) for stack in stacks]
    table = vstack(tables)
    if "orders" in saved:
        table["order"] = np.repeat(saved["orders"], [len(own) for own in tables])
    table.meta = {
        _VERSION_KEY: _version_of(saved),
        "medium": stacks[0].meta.get("medium"),
        **saved,
        "exposures": [
            [name, np.asarray(column).tolist(), str(column.unit or "")]
            for name, column in stacks[0].meta["exposures"].columns.items()
        ],
    }
    return table


def write_image(stack: Spectrum, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write a stack as a one-dimensional image, with its errors and its mask in further HDUs."""
    if (axis := wcs_cards(stack.spectral_axis, stack.meta["medium"])) is None:
        raise ValueError(
            f"Cannot write {path} as an image: a logarithmic axis must be in a known medium. "
            "Pass medium='air' or medium='vacuum' (--medium), or grid='linear' (--grid linear)."
        )
    if axis["CTYPE1"].endswith("-LOG"):
        warn(
            f"{path} has a logarithmic axis, written as the FITS standard says. IRAF and iSpec "
            "take it for a linear one, and so get wrong wavelengths. For them, use grid='linear' "
            "(--grid linear)."
        )
    else:
        axis["WAT1_001"] = "wtype=linear label=Wavelength units=Angstroms"
    unit = stack.flux.unit
    axis["BUNIT"] = _unit_name(unit)
    # Older tools stop at a NaN, so the mask alone marks the pixels without data.
    flux, error = np.nan_to_num([stack.flux.value, stack.uncertainty.array])
    # Both specutils and iSpec know an HDU by the name VAR.
    variance_cards = axis.copy()
    variance_cards["BUNIT"] = _unit_name(unit**2)
    hdus = [
        fits.PrimaryHDU(flux, axis + _provenance(stack)),
        fits.ImageHDU(error**2, variance_cards, "VAR"),
        fits.ImageHDU(np.asarray(stack.mask, np.uint8), fits.Header({"BFORM": "L"}), "MASK"),
    ]
    with atomic_write(path, overwrite) as partial:
        fits.HDUList(hdus).writeto(partial)


def _unit_name(unit: u.UnitBase) -> str:
    return unit.to_string("fits" if _has_fits_name(unit) else "generic")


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


def write_stack(given: Spectrum | SpectrumList, path: Any, *args: Any, **options: Any) -> None:
    """Write what `coadd` returned: as ECSV if the name ends in ``.ecsv``, or else as FITS.

    astropy chooses a writer by the file's name alone, so any other spectrum is handed back, to
    be written as if this package were not there.
    """
    per_order = isinstance(given, SpectrumList)
    stacks = list(given) if per_order else [given]
    if stacks and all(_is_whole_stack(s) and (not per_order or "order" in s.meta) for s in stacks):
        _write(stacks, per_order, path, *args, **options)
        return
    token = _standing_aside.set(True)
    try:
        given.write(path, *args, **options)
    finally:
        _standing_aside.reset(token)


def _write(
    stacks: Sequence[Spectrum], per_order: bool, path: str | os.PathLike, overwrite: bool = False
) -> None:
    saved = _saved_meta(stacks[0])
    if per_order:
        saved["orders"] = [int(stack.meta["order"]) for stack in stacks]
    with atomic_write(path, overwrite) as partial:
        if _is_ecsv(path):
            with partial.open("w", encoding="utf-8") as stream:
                _as_ecsv(stacks, saved).write(stream, format="ascii.ecsv")
        else:
            _as_fits(stacks, saved).writeto(partial)


def _check_version(version: Any, path: Any) -> None:
    if version is None:
        raise ValueError(f"{path} is not a stack written by this package. Use read_spectra.")
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}. Upgrade specutils_selfimprove.")


def _as_spectrum(table: Table, saved: dict[str, Any], exposures: QTable) -> Spectrum:
    axis = table.columns[0]
    meta = {"errors": "pixel", "stationary_removed": False, "normalized": False} | saved["meta"]
    if "cards" in saved:
        meta["header"] = fits.Header(list(map(tuple, saved["cards"])))
    if "continuum_unit" in saved:
        meta["continuum"] = np.array(table["continuum"], float) << saved["continuum_unit"]
    meta |= {
        n: np.array(table[n], int) for n in ("n_exposures", "n_rejected") if n in table.colnames
    }
    meta["neighbour_correlation"] = np.array(table["neighbour_correlation"], float)
    return Spectrum(
        flux=np.array(table["flux"], float) << saved["flux_unit"],
        **axis_arguments(np.array(axis, float) << axis.unit, meta["medium"], meta.get("header")),
        uncertainty=StdDevUncertainty(np.array(table["uncertainty"], float)),
        mask=np.array(table["mask"], bool),
        meta=meta | {"exposures": exposures},
    )


def read_stacks(source: Any) -> SpectrumList:
    """Read a stack, or the stack of each order, with all its ``meta``, from a path or a file."""
    path = getattr(source, "name", source)
    with get_readable_fileobj(
        Path(source) if isinstance(source, str) else source, "binary"
    ) as stream:
        content = stream.read()
    if not content.startswith(b"SIMPLE"):
        table = Table.read(content.decode().splitlines(), format="ascii.ecsv")
        _check_version(table.meta.get(_VERSION_KEY), path)
        saved = {"flux_unit": table["flux"].unit or u.one} | dict(table.meta)
        tables = [table[table["order"] == order] for order in saved.get("orders", [])] or [table]
        exposures = QTable(
            {k: v * u.Unit(unit) if unit else v for k, v, unit in table.meta["exposures"]}
        )
    else:
        with fits.open(io.BytesIO(content)) as hdus:
            _check_version(hdus[0].header.get(_VERSION_KEY), path)
            tables = [from_fits(hdu) for hdu in hdus if hdu.name == "SPECTRUM"]
            exposures = from_fits(hdus["EXPOSURES"])
            saved = yaml.load(hdus["META"].data.tobytes().decode())
        exposures.meta.clear()
    stacks = SpectrumList(_as_spectrum(table, saved, exposures) for table in tables)
    for stack, order in zip(stacks, saved.get("orders", [])):
        stack.meta["order"] = order
    return stacks


def read_stack(source: Any) -> Spectrum:
    """Read a stack whose orders were merged."""
    if len(stacks := read_stacks(source)) > 1:
        raise ValueError(
            f"{getattr(source, 'name', source)} holds a stack for each of {len(stacks)} orders. "
            "Open it with SpectrumList.read or read_spectra."
        )
    return stacks[0]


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
    with registry.delay_doc_updates(SpectrumList):
        registry.register_reader(FORMAT, SpectrumList, read_stacks, force=True, priority=100)
        registry.register_writer(FORMAT, SpectrumList, write_stack, force=True, priority=100)
        registry.register_identifier(FORMAT, SpectrumList, _identify, force=True)
