"""One record for each instrument or pipeline: how to recognise its files, and what they mean."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from astropy.io.fits import VerifyError

from . import conventions, echelles, infrared, slits, space, surveys
from .record import Record

#: Where several records fit one file, the earlier one decides each fact. So the pipelines that
#: serve many spectrographs come before the spectrographs' own records.
RECORDS: tuple[Record, ...] = (
    *conventions.LATER_STEPS,
    *slits.PYPEIT,
    infrared.APERO,
    *echelles.RECORDS,
    *slits.RECORDS,
    *infrared.RECORDS,
    *surveys.RECORDS,
    *space.RECORDS,
    *conventions.RECORDS,
)
_MARKED = {key for record in RECORDS for mark in record.marks for key in mark}


def has_cards(header: Mapping[str, Any], cards: Mapping[str, str]) -> bool:
    """Return whether a header has all these cards, with values that start as their patterns do."""
    return all(key in header and re.match(v, text(header, key)) for key, v in cards.items())


def text(header: Mapping[str, Any], key: str) -> str:
    """Return a card's value as text, which is empty if the card is missing or cannot be parsed."""
    try:
        value = header.get(key)
    except VerifyError:
        return ""
    return "" if value is None else str(value).strip()


@lru_cache
def _marked_by(cards: tuple[tuple[str, str], ...]) -> tuple[bool, ...]:
    marks = dict(cards)
    return tuple(any(has_cards(marks, mark) for mark in record.marks) for record in RECORDS)


def records_for(header: Mapping[str, Any], known: Any = None) -> tuple[Record, ...]:
    """Return the records that fit a header, and the one named ``known``, in order."""
    if not header and known is None:
        return ()
    # A FITS header is slow to search, so go through whichever list of cards is the shorter.
    keys = _MARKED & {str(key).upper() for key in header} if len(header) < len(_MARKED) else _MARKED
    marked = _marked_by(tuple((key, text(header, key)) for key in keys if key in header))
    return tuple(record for record, fits in zip(RECORDS, marked) if fits or record.name == known)
