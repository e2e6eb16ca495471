"""Opening a FITS file, and what every reader asks of its HDUs."""

import io
import re
from typing import Any

import numpy as np
from astropy.io import fits

from ..._utils.arrays import FloatArray
from .columns import Column
from .contents import UnreadableError
from .dispersion import has_dispersion

_STRUCTURE = re.compile(
    r"XTENSION|[PG]COUNT|TFIELDS|T(TYPE|FORM|UNIT|DIM|NULL)\d+|COMMENT|HISTORY|"
)
#: The standard's limits, beyond which astropy would spend minutes on a damaged header.
_COUNTS = re.compile(rb"(?:NAXIS|TFIELDS) *= *(?:\d{4,}|-[1-9])")
_CARD, _BLOCK = 80, 2880


def _check_counts(content: bytes, start: int) -> None:
    for match in _COUNTS.finditer(content, start, start + _BLOCK):
        if match.start() % _CARD == 0:
            raise UnreadableError("its count of axes or columns is damaged. Copy it again.")


def open_whole(content: bytes) -> fits.HDUList:
    """Open a FITS file, refusing one that ends early."""
    _check_counts(content, 0)
    hdus = fits.open(io.BytesIO(content), ignore_missing_simple=True)
    end = 0
    for hdu in hdus:
        place, size = hdu.fileinfo(), getattr(hdu, "_bintable", hdu).size
        if size < 0 or place["datLoc"] + size > len(content):
            raise UnreadableError("it is truncated. Copy or download it again.")
        end = place["datLoc"] + place["datSpan"]
        _check_counts(content, end)
    if content[end : end + 1] == b"X":
        raise UnreadableError("it is truncated. Copy or download it again.")
    return hdus


def full_header(hdus: fits.HDUList, hdu: Any) -> fits.Header:
    """Return an HDU's header, with what it inherits from the primary one."""
    if hdu is hdus[0]:
        return hdu.header
    own = [card for card in hdu.header.cards if not _STRUCTURE.fullmatch(card.keyword)]
    replaced = {card.keyword for card in own}
    if has_dispersion(hdu.header):
        replaced |= {"CD1_1", "CDELT1", "PC1_1", "CRPIX1", "CTYPE1", "DC-FLAG"}
    return fits.Header([c for c in hdus[0].header.cards if c.keyword not in replaced] + own)


def hdu_named(hdus: fits.HDUList, key: str | int) -> Any:
    """Return the HDU of a name or number, or None."""
    try:
        return hdus[key]
    except (KeyError, IndexError):
        # Gemini's HDUs are all SCI or VAR, and say in this card what they hold.
        return next((hdu for hdu in hdus if hdu.header.get("EXTDESC") == key), None)


def label_of(hdus: fits.HDUList, hdu: Any) -> str:
    """Return an HDU as a user would choose it."""
    return f"HDU {hdu.name if hdu.name not in ('', 'PRIMARY') else hdus.index(hdu)}"


def is_table(hdu: Any) -> bool:
    """Return whether an HDU is a table with rows."""
    return isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and bool(hdu.header["NAXIS2"])


def columns_of(hdu: Any, rows: FloatArray | slice = slice(None)) -> list[Column]:
    """Return a table's columns."""
    columns = [
        Column(c.name, np.asarray(hdu.data[c.name])[rows], c.unit or "") for c in hdu.columns
    ]
    return [
        c._replace(values=np.stack(list(c.values)))
        if c.values.dtype == object and len(c.values) == 1
        else c
        for c in columns
    ]
