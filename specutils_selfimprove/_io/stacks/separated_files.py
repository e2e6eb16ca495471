"""One star of a binary as a file, which `specutils.Spectrum.read` opens."""

import io
import os
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import registry
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from specutils import Spectrum

from ..tables.result_files import write_table

_FORMAT, _MARK = "selfimprove-separated", b"LIGHTRAT"
#: The mark is in the header, which is no longer than this.
_SEARCHED_BYTES = 2**14


def write_separated(spectrum: Spectrum, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write one star of a binary as a FITS or ECSV table, which `read_spectra` opens."""
    meta = spectrum.meta
    table = Table(
        {
            "wavelength": u.Quantity(spectrum.spectral_axis),
            "flux": spectrum.flux.value,
            "uncertainty": spectrum.uncertainty.array,
            "mask": spectrum.mask,
        },
        meta={"LIGHTRAT": meta["light_ratio"], "LIGHTASS": meta["light_ratio_assumed"]},
    )
    if meta["medium"]:
        table.meta |= (
            {"VACUUM": True} if Path(path).suffix.lower() == ".fits" else {"medium": "vacuum"}
        )
    write_table(table, path, overwrite)


def _read(source: Any) -> Spectrum:
    """Read the spectrum of one star of a binary."""
    if hasattr(source, "read"):
        source.seek(0)
        content = source.read()
    else:
        content = Path(source).read_bytes()
    if content.startswith(b"SIMPLE"):
        table = Table.read(io.BytesIO(content), format="fits", mask_invalid=False)
    else:
        table = Table.read(content.decode().splitlines(), format="ascii.ecsv")
    meta = table.meta
    return Spectrum(
        flux=np.array(table["flux"], float) * u.one,
        spectral_axis=u.Quantity(table["wavelength"], dtype=float),
        uncertainty=StdDevUncertainty(np.array(table["uncertainty"], float)),
        mask=np.array(table["mask"], bool),
        meta={
            "medium": "vacuum" if meta.get("VACUUM") else meta.get("medium"),
            "light_ratio": meta["LIGHTRAT"],
            "light_ratio_assumed": meta["LIGHTASS"],
        },
    )


def _identify(origin: str, _: Any, stream: Any, *__: Any, **___: Any) -> bool:
    if origin != "read" or stream is None:
        return False
    place, start = stream.tell(), stream.read(_SEARCHED_BYTES)
    stream.seek(place)
    return isinstance(start, bytes) and _MARK in start


def register() -> None:
    """Make the format known to specutils, whose own readers refuse a flux with no unit."""
    registry.register_reader(_FORMAT, Spectrum, _read, force=True, priority=100)
    registry.register_identifier(_FORMAT, Spectrum, _identify, force=True)
