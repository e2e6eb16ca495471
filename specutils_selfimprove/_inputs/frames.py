"""The frame that a spectrum's wavelengths are in."""

import re

import numpy as np

from .._io.instruments.record import (
    AT_REST,
    BARYCENTRIC,
    GEOCENTRIC,
    HELIOCENTRIC,
    TOPOCENTRIC,
    ByCard,
)
from .._utils.problems import LIGHT_SPEED
from .headers import Fact, Header

#: By how SPECSYS starts (FITS 4.0, section 8.4). Any other frame moves against the barycentre.
_STANDARD = {
    "TOPO": TOPOCENTRIC, "GEO": GEOCENTRIC, "BARY": BARYCENTRIC, "HELIO": HELIOCENTRIC,
    "SOURCE": AT_REST,
}  # fmt: skip
_LIKE_A_CORRECTION = re.compile(
    r"BARY|HELI|BERV|VHEL|^[BH]CV$|[BH]VCOR|^[BH]CORR?$|(V|VEL|DOP|DOPP)[-_ ]?CORR?|REFFRAME"
)
#: The card in which a stack of this package gives the correction, in km/s, that it still lacks.
STACK_CORRECTION = "STACKBC"
#: Such names are dates, and not velocities.
_LIKE_A_DATE = re.compile(r"JD|TIME|DATE")
#: In km/s: no correction is larger, so a larger value is a placeholder.
_LARGEST_CORRECTION = 35


def frame_of(header: Header) -> Fact:
    """Return the frame, or None if nothing says."""
    if system := header.text("SPECSYS").upper():
        return Fact(
            next((f for k, f in _STANDARD.items() if system.startswith(k)), system), "SPECSYS"
        )
    if header.text(STACK_CORRECTION):
        return Fact(TOPOCENTRIC, STACK_CORRECTION)
    for record in header.records:
        if isinstance(rule := record.frame, ByCard):
            for pattern, frame in rule.frames.items():
                if re.match(pattern, header.text(rule.card)):
                    return Fact(frame, rule.card if header.text(rule.card) else record.name)
        elif rule is not None:
            return Fact(rule, record.name)
    return Fact()


def already_corrected(header: Header) -> bool:
    """Return whether the wavelengths are barycentric-corrected."""
    return frame_of(header).value not in (None, TOPOCENTRIC, GEOCENTRIC)


def moves_against_barycentre(header: Header) -> bool:
    """Return whether the frame is one such as the local standard of rest."""
    return frame_of(header).value not in (None, *_STANDARD.values())


def pipeline_correction(header: Header) -> Fact:
    """Return the pipeline's own barycentric correction in km/s, applied or not, or NaN."""
    if (rule := header.says("correction")) is not None:
        value = header.number(rule.card)
        value = (value - 1) * LIGHT_SPEED if rule.to_kms is None else value * rule.to_kms
        if abs(value) < _LARGEST_CORRECTION:
            return Fact(value, rule.card)
    return Fact(np.nan)


def applied_correction(header: Header) -> float:
    """Return the barycentric correction in km/s that the wavelengths include, or NaN."""
    frame = frame_of(header).value
    if frame in (BARYCENTRIC, HELIOCENTRIC):
        return pipeline_correction(header).value
    return 0.0 if frame == TOPOCENTRIC else np.nan


def cards_like_a_correction(header: Header) -> list[str]:
    """Return the cards that suggest a correction, in a header whose frame is not known."""
    if frame_of(header).value is not None:
        return []
    names = (str(key).upper() for key in header.cards)
    alike = [k for k in names if _LIKE_A_CORRECTION.search(k) and not _LIKE_A_DATE.search(k)]
    return [
        key
        for key in alike
        if not re.fullmatch(r"(?i)[-+0.]*|false|no(ne)?|f|omit", header.text(key))
    ]
