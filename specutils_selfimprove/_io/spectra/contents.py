"""The types that every reader returns, and the parsing of units."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._inputs.headers import Header
from ..._inputs.observations import share_wavelengths
from ..._utils.arrays import BoolArray, FloatArray, IndexArray


class UnreadableError(ValueError):
    """A file is not a spectrum, or cannot be read without further options."""


class NoSpectrumError(UnreadableError):
    """A file holds no spectrum. If ``plainly``, it is clearly another kind of file."""

    def __init__(self, message: str, plainly: bool = False) -> None:
        super().__init__(message)
        self.plainly = plainly


class Hints(NamedTuple):
    """What the user has said about the files."""

    columns: Mapping[str, str | int] | None = None
    hdu: int | str | None = None
    wavelength_unit: u.UnitBase | None = None


class Trace(NamedTuple):
    """One order, arm or chip as found in a file."""

    wavelength: FloatArray
    wavelength_unit: u.UnitBase | None
    flux: FloatArray
    flux_unit: u.UnitBase = u.one
    #: The values, and their role: "error", "variance" or "ivar".
    uncertainty: tuple[FloatArray, str] | None = None
    mask: BoolArray | None = None
    #: What had to be assumed, for the user to be told.
    assumed: str = ""


class Exposure(NamedTuple):
    """The traces of one observation, and what the file says about them."""

    traces: Sequence[Trace]
    header: Any
    #: Tells it from the file's other exposures.
    label: str = ""
    medium: str | None = None
    #: For "wavelength", "flux", "error" and "mask": where in the file it is.
    sources: Mapping[str, str] = {}
    #: The name of the record that the file's layout showed.
    record: str | None = None

    def assuming(self, assumed: str) -> "Exposure":
        """Note something that had to be assumed, unless it is empty."""
        first = self.traces[0]
        note = "; ".join(filter(None, [first.assumed, assumed]))
        return self._replace(traces=[first._replace(assumed=note), *self.traces[1:]])


def group(traces: Sequence[Trace], header: Any, **facts: Any) -> list[Exposure]:
    """Take rows that share their wavelengths as exposures, and other rows as orders of one."""
    if len(traces) > 1 and share_wavelengths([trace.wavelength for trace in traces]):
        return [Exposure([trace], header, str(row), **facts) for row, trace in enumerate(traces)]
    return [Exposure(traces, header, **facts)]


def bad_pixels(flags: IndexArray, header: Header) -> BoolArray:
    """Return the pixels that a quality array marks as bad. Some surveys also set harmless bits."""
    if header.says("mask_marks_good"):
        return flags == 0
    if flags.dtype.kind == "f":
        # An unset flag is NaN, which becomes the lowest integer if it is cast to one.
        flags = np.where(np.isnan(flags) | (flags == np.iinfo(np.int32).min), 0, flags)
        if not (np.isfinite(flags) & (flags == np.round(flags))).all():
            return flags != 0
    return flags.astype(np.int64) & (int(header.says("serious_bits") or 0) or -1) != 0


#: The relative error of a wavelength whose logarithm was once a float32.
_FLOAT32_POWER_ERROR = 1e-6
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
    (r"(?<=[a-zA-Z])(-\d)(?=[a-zA-Z])", r"\1 "),
    (r"\b(W|ergs?)(?=[ms]-)", r"\1 "),
    (r"\b10\s*(\^|\*\*)\s*\(?(-?\d+)\)?", r"1e\2"),
]


@lru_cache
def axis_unit(text: Any) -> u.UnitBase | None:
    """Return the spectral unit that some words name, if any."""
    words = str(text or "").strip()
    for pattern, unit in _AXIS_UNITS.items():
        if re.fullmatch(pattern, words.lower()):
            return unit
    unit = u.Unit(words, parse_strict="silent")
    known = not isinstance(unit, u.UnrecognizedUnit) and unit.is_equivalent(u.AA, u.spectral())
    return unit if known else None


@lru_cache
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


def from_logarithm(values: FloatArray) -> FloatArray:
    """Return wavelengths from their log10. Rounding to float32, up to 100 m/s, is smoothed out."""
    logarithm = np.asarray(values, float)
    if values.dtype.itemsize == 4 and values.size > 100 and np.isfinite(logarithm).all():
        pixel, tolerance = np.linspace(-1, 1, values.size), np.spacing(np.abs(values).max())
        for degree in (1, 5, 9):
            smooth = np.polynomial.Legendre.fit(pixel, logarithm, degree)(pixel)
            if np.abs(smooth - logarithm).max() < 1.5 * tolerance:
                return 10**smooth
    return 10**logarithm


def snapped(wavelength: FloatArray) -> FloatArray:
    """Return wavelengths without their rounding to float32, if they are uniform in log λ."""
    exact = np.asarray(wavelength, float)
    if wavelength.dtype.itemsize == 4 and (exact > 0).all():
        pixel = np.arange(exact.size)
        uniform = np.exp(np.polynomial.Polynomial.fit(pixel, np.log(exact), 1)(pixel))
        if np.allclose(uniform, exact, rtol=_FLOAT32_POWER_ERROR, atol=0):
            return uniform
    return exact
