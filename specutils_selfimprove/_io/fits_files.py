"""Which HDUs of a FITS file hold spectra, and which of those make up one exposure."""

import io
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from astropy.io import fits

from .._api.intake import share_wavelengths
from .._core.arrays import Array
from .columns import NAME_THEM, Column, from_columns
from .contents import Exposure, Hints, UnreadableError
from .dispersion import has_dispersion
from .images import flux_images, from_image

#: SDSS and LAMOST name the HDU of a single exposure by its arm and its number.
_ARM_AND_EXPOSURE = re.compile(r"[BR]\d?-(\d+)")
_STRUCTURE = re.compile(
    r"XTENSION|[PG]COUNT|TFIELDS|T(TYPE|FORM|UNIT|DIM|NULL)\d+|COMMENT|HISTORY|"
)
#: The columns of a table with a row for each spectrum, as DESI has, and their keywords.
_ROW_KEYWORDS = {"TARGETID": "OBJECT", "TARGET_RA": "RA", "TARGET_DEC": "DEC", "MJD": "MJD-OBS",
                 "EXPTIME": "EXPTIME"}  # fmt: skip


class NoSpectrumError(UnreadableError):
    """No HDU looks like a spectrum."""


def open_whole(content: bytes) -> fits.HDUList:
    """Open a FITS file, refusing one that ends early."""
    hdus = fits.open(io.BytesIO(content), ignore_missing_simple=True)
    end = 0
    for hdu in hdus:
        place = hdu.fileinfo()
        if place["datLoc"] + getattr(hdu, "_bintable", hdu).size > len(content):
            raise UnreadableError("it is truncated. Copy or download it again.")
        end = place["datLoc"] + place["datSpan"]
    if content[end : end + 1] == b"X":
        raise UnreadableError("it is truncated. Copy or download it again.")
    return hdus


def _full_header(hdus: fits.HDUList, hdu: Any) -> fits.Header:
    """Return an HDU's header, with what it inherits from the primary one."""
    if hdu is hdus[0]:
        return hdu.header
    own = [card for card in hdu.header.cards if not _STRUCTURE.fullmatch(card.keyword)]
    replaced = {card.keyword for card in own}
    if has_dispersion(hdu.header):
        replaced |= {"CD1_1", "CDELT1", "PC1_1", "CRPIX1", "CTYPE1", "DC-FLAG"}
    return fits.Header([c for c in hdus[0].header.cards if c.keyword not in replaced] + own)


def _from_table(hdus: fits.HDUList, hdu: Any, hints: Hints) -> list[Exposure]:
    if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU) or not hdu.header["NAXIS2"]:
        return []
    names = {name.lower() for name in hdu.columns.names}
    wanted = [str(key).lower() for key in (hints.columns or {}).values()]
    if hints.hdu is None and not all(key in names or key.isdigit() for key in wanted):
        return []
    columns = [Column(c.name, np.asarray(hdu.data[c.name]), c.unit or "") for c in hdu.columns]
    columns = [
        c._replace(values=np.stack(list(c.values)))
        if c.values.dtype == object and len(c.values) == 1
        else c
        for c in columns
    ]
    return from_columns(columns, _full_header(hdus, hdu), hints)


def _as_one(pieces: Sequence[Exposure], label: str) -> Exposure:
    return pieces[0]._replace(traces=[t for piece in pieces for t in piece.traces], label=label)


def _assemble(found: Sequence[tuple[str, list[Exposure]]]) -> list[Exposure]:
    """Join the spectra of several named HDUs into exposures."""
    numbered: dict[str, list[Exposure]] = {}
    for name, exposures in found:
        if match := _ARM_AND_EXPOSURE.match(name):
            numbered.setdefault(match[1], []).extend(exposures)
    if numbered:
        return [_as_one(arms, number) for number, arms in numbered.items()]
    lists = [exposures for _, exposures in found]
    spans = [np.concatenate([t.wavelength for t in exposures[0].traces]) for exposures in lists]
    repeated = [share_wavelengths(pair) for pair in pairwise(spans)]
    if not any(repeated) and len(set(map(len, lists))) == 1:
        return [_as_one(arms, arms[0].label) for arms in zip(*lists)]
    if all(repeated) and len({name.rstrip("0123456789") for name, _ in found}) == 1:
        every = [exposure for exposures in lists for exposure in exposures]
        return [exposure._replace(label=str(index)) for index, exposure in enumerate(every)]
    names = ", ".join(name or "unnamed" for name, _ in found)
    raise UnreadableError(
        f"several HDUs could be the spectrum ({names}). Choose with hdu= or --hdu."
    )


def _with_row_keywords(exposures: list[Exposure], hdus: fits.HDUList) -> list[Exposure]:
    if "FIBERMAP" not in hdus or len(rows := hdus["FIBERMAP"].data) != len(exposures):
        return exposures
    exposures = [exposure._replace(header=exposure.header.copy()) for exposure in exposures]
    for exposure, row in zip(exposures, rows):
        exposure.header.update({k: row[c] for c, k in _ROW_KEYWORDS.items() if c in rows.names})
    return exposures


def read_fits(content: bytes, hints: Hints, errors: Array | None = None) -> list[Exposure]:
    """Return the exposures in a FITS file. ``errors`` come from a companion file."""
    hdus = open_whole(content)
    images = [hdu for hdu in hdus if hdu.is_image and 0 < len(hdu.shape) < 4 and all(hdu.shape)]
    spectra, chosen = flux_images(images), list(hdus)
    if hints.hdu is not None:
        try:
            chosen = [hdus[hints.hdu]]
        except (KeyError, IndexError):
            names = ", ".join(f"{index} {hdu.name}".strip() for index, hdu in enumerate(hdus))
            raise UnreadableError(f"it has no HDU {hints.hdu!r}. Choose from {names}.") from None
        if chosen[0] in images and chosen[0] not in spectra:
            spectra = chosen if has_dispersion(_full_header(hdus, chosen[0])) else []
    found = []
    for hdu in chosen:
        if hdu in spectra:
            found.append(
                (hdu.name, from_image(hdu, spectra, images, _full_header(hdus, hdu), errors))
            )
        elif exposures := _from_table(hdus, hdu, hints):
            found.append((hdu.name, exposures))
    if not found:
        raise NoSpectrumError(
            "it has no image with a wavelength solution, and no table with wavelength and flux "
            f"columns of the usual names. {NAME_THEM}"
        )
    return _with_row_keywords(_assemble(found), hdus)
