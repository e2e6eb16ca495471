"""What every reader hands back, and how a file's words become units."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._api.intake import share_wavelengths
from .._core.arrays import Array


class UnreadableError(ValueError):
    """A file is not a spectrum, or not without more to go on. The text says why."""


class Hints(NamedTuple):
    """What the user has said about the files."""

    columns: Mapping[str, str | int] | None = None
    hdu: int | str | None = None
    wavelength_unit: u.UnitBase | None = None


class Trace(NamedTuple):
    """One order, arm or chip as found in a file."""

    wavelength: Array
    wavelength_unit: u.UnitBase | None
    flux: Array
    flux_unit: u.UnitBase = u.one
    #: The values, and their role: "error", "variance" or "ivar".
    uncertainty: tuple[Array, str] | None = None
    mask: Array | None = None
    #: What had to be assumed, for the user to be told.
    assumed: str = ""


class Exposure(NamedTuple):
    """The traces of one observation, and what the file says about them."""

    traces: Sequence[Trace]
    header: Any
    #: Tells it from the file's other exposures.
    label: str = ""
    medium: str | None = None


def group(traces: Sequence[Trace], header: Any, medium: str | None = None) -> list[Exposure]:
    """Take rows that share their wavelengths as exposures, and other rows as orders of one."""
    if len(traces) > 1 and share_wavelengths([trace.wavelength for trace in traces]):
        return [Exposure([trace], header, str(row), medium) for row, trace in enumerate(traces)]
    return [Exposure(traces, header, medium=medium)]


def bad_pixels(flags: Array, header: Any) -> Array:
    """Return which pixels a quality array condemns. Some surveys also set bits as mere notes."""
    if flags.dtype.kind not in "iu":
        return flags != 0
    serious = header.get("SDQFLAGS") or next(
        (bits for key, bits in _SERIOUS_BITS.items() if key in header), -1
    )
    return flags.astype(np.int64) & serious != 0


#: By a keyword that marks the pipeline. APOGEE: the detector faults, bits 0 to 7 and 14.
#: SDSS optical: FULLREJECT, NOSKY, NODATA and COMBINEREJ.
_SERIOUS_BITS = {"LOCID": 0x40FF, "VERS2D": 1 << 18 | 1 << 22 | 1 << 24 | 1 << 25}
_AXIS_UNITS = {
    r"a|aa|å|ang|angs?tr(o|ö|oe)ms?|ångströms?|0\.1 ?nm": u.AA,
    r"nm|nanomet(er|re)s?": u.nm,
    r"um|µm|μm|mum|microns?|micromet(er|re)s?": u.um,
    r"m|met(er|re)s?": u.m,
    r"hz": u.Hz,
}
_FLUX_SPELLINGS = [
    (r"(?i)\b(angstroms?|ang|aa|a)\b|Å", "Angstrom"),
    (r"(?i)\bergs?\b", "erg"),
    (r"(?i)\b(counts?|cts)\b", "ct"),
    (r"(?i)\b(adus?|dn)\b", "adu"),
    (r"(?i)\belectrons?\b|^e-$", "electron"),
    (r"(?i)\bsec\b", "s"),
    (r"\b10\s*(\^|\*\*)\s*\(?(-?\d+)\)?", r"1e\2"),
]


def axis_unit(text: Any) -> u.UnitBase | None:
    """Return the spectral unit that some words name, if any."""
    words = str(text or "").strip()
    for pattern, unit in _AXIS_UNITS.items():
        if re.fullmatch(pattern, words.lower()):
            return unit
    unit = u.Unit(words, parse_strict="silent")
    known = not isinstance(unit, u.UnrecognizedUnit) and unit.is_equivalent(u.AA, u.spectral())
    return unit if known else None


def flux_unit(text: Any) -> u.UnitBase:
    """Return the flux unit that some words name. Words such as "relative" name none."""
    words = re.sub(r"(?i)^\s*flux[a-z ]*\((.*)\)\s*$", r"\1", str(text or "")).strip()
    if words.count("/") < 2:
        unit = u.Unit(words, parse_strict="silent")
        # "A" would be amperes, and "DU" Dobson units.
        if not isinstance(unit, u.UnrecognizedUnit) and u.A not in unit.bases:
            return unit
    for pattern, spelling in _FLUX_SPELLINGS:
        words = re.sub(pattern, spelling, words)
    top, *bottom = words.split("/")
    unit = u.Unit(f"{top} / ({' '.join(bottom)})" if bottom else top, parse_strict="silent")
    return u.one if isinstance(unit, u.UnrecognizedUnit) else unit


def from_logarithm(values: Array) -> Array:
    """Return wavelengths from their log10. Rounding to float32, up to 100 m/s, is smoothed out."""
    logarithm = np.asarray(values, float)
    if values.dtype.itemsize == 4 and values.size > 100 and np.isfinite(logarithm).all():
        pixel, tolerance = np.linspace(-1, 1, values.size), np.spacing(np.abs(values).max())
        for degree in (1, 5, 9):
            smooth = np.polynomial.Legendre.fit(pixel, logarithm, degree)(pixel)
            if np.abs(smooth - logarithm).max() < 1.5 * tolerance:
                return 10**smooth
    return 10**logarithm
