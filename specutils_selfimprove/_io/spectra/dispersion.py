"""The wavelengths that a FITS header describes, by the FITS standard or by IRAF's conventions."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from numpy.polynomial import chebyshev, legendre

from ..._utils.arrays import FloatArray
from .contents import UnreadableError, axis_unit

#: A first "wavelength" below this, in a logarithmic solution, is itself a logarithm.
_LARGEST_LOGARITHM = 20

#: A logarithm above this is natural: as log10 it would be over 100 microns, and as ln 40 nm.
_LARGEST_LOG10 = 6


class Dispersion(NamedTuple):
    """The wavelength of every pixel of every row, and NaN for those that are only padding."""

    wavelength: FloatArray
    unit: u.UnitBase | None
    source: str
    assumed: str = ""


def _attributes(header: Any, axis: int) -> str:
    """Join IRAF's continued cards, restoring the trailing blanks that FITS drops."""
    return "".join(str(value).ljust(68) for value in header[f"WAT{axis}_*"].values())


def header_unit(header: Any) -> u.UnitBase | None:
    """Return the wavelength unit that a header names anywhere."""
    iraf = re.search(r"units=(\S+)", _attributes(header, 1))
    words = [header.get("CUNIT1"), iraf and iraf[1], header.get("CTYPE1")]
    return next((unit for word in words if (unit := axis_unit(word)) is not None), None)


def _step(header: Any) -> float:
    numbers = [header.get(key) for key in ("CD1_1", "CDELT1", "PC1_1")]
    matrix, size, factor = (n if isinstance(n, int | float) else None for n in numbers)
    if size is None and factor is None:
        return matrix or 0
    return matrix or (1 if size is None else size) * (1 if factor is None else factor)


def has_dispersion(header: Any) -> bool:
    """Return whether a header gives wavelengths, and not just pixels or a place on the sky."""
    if "spec1" in _attributes(header, 2):
        return True
    if str(header.get("CTYPE1")).endswith("-TAB"):
        return True
    step = _step(header)
    elsewhere = re.match(r"RA\b|DEC|[GE]L(ON|AT)|VELO|VRAD|VOPT", str(header.get("CTYPE1")))
    return (
        bool(step)
        and isinstance(header.get("CRVAL1"), int | float)
        and not elsewhere
        and (step != 1 or abs(header["CRVAL1"]) > 1)
    )


def _multispec_function(numbers: Iterator[float], pixel: FloatArray) -> FloatArray:
    """Evaluate one of the functions whose weighted sum is a non-linear solution."""
    kind, order = int(next(numbers)), int(next(numbers))
    if kind == 5:
        return np.interp(pixel, np.arange(1, order + 1), np.fromiter(numbers, float, order))
    if kind not in (1, 2, 3, 4):
        raise UnreadableError(f"its multispec function of type {kind} is not known. Linearise it.")
    first, last = next(numbers), next(numbers)
    terms = np.fromiter(numbers, float, order + {3: 3, 4: 1}.get(kind, 0))
    fraction = (pixel - first) / (last - first)
    if kind < 3:
        return (chebyshev.chebval if kind == 1 else legendre.legval)(2 * fraction - 1, terms)
    piece = np.clip((fraction * order).astype(int), 0, order - 1)
    b = fraction * order - piece
    a = 1 - b
    basis = [a, b] if kind == 4 else [a**3, 1 + 3 * a * (1 + a * b), 1 + 3 * b * (1 + a * b), b**3]
    return np.sum([terms[piece + index] * values for index, values in enumerate(basis)], axis=0)


def _multispec(description: str, pixel: FloatArray) -> FloatArray:
    numbers = [float(w) for w in description.replace("INDEF", "nan").replace("D", "E").split()]
    _, _, kind, start, step, count, redshift = numbers[:7]
    if kind == 0:
        wavelength = start + step * (pixel - 1)
    elif kind == 1 and start < _LARGEST_LOGARITHM:
        wavelength = 10 ** (start + step * (pixel - 1))
    elif kind == 1:
        wavelength = start * (1 + step * (count - 1) / start) ** ((pixel - 1) / (count - 1))
    elif kind == 2:
        wavelength, rest = np.zeros(pixel.size), iter(numbers[9:])
        for weight in rest:
            wavelength += weight * (next(rest) + _multispec_function(rest, pixel))
    else:
        raise UnreadableError("it has no wavelength solution. Calibrate it first.")
    # IRAF fills a short order up with its last value.
    return np.where((pixel > count) & (count > 0), np.nan, wavelength) / (
        1 + np.nan_to_num(redshift)
    )


def _regular(header: Any, offset: FloatArray, unit: Any) -> tuple[FloatArray, u.UnitBase | None]:
    """Return a linear or logarithmic axis, given each pixel's offset from CRVAL1."""
    kind, start = str(header.get("CTYPE1", "")).upper(), header["CRVAL1"]
    if header.get("DC-FLAG") != 1 and "LOG" not in kind and not kind.startswith("LN"):
        return start + offset, unit
    # By the standard CRVAL1 is a wavelength, but many files have its logarithm there.
    in_microns = unit == u.um and header.get("DC-FLAG") != 1
    in_metres = (unit or u.m) == u.m and start < 1
    if kind[4:] == "-LOG" and (
        start > _LARGEST_LOGARITHM or in_microns or in_metres or (unit is None and start < 2.5)
    ):
        return start * np.exp(offset / start), unit
    if start < _LARGEST_LOGARITHM and unit != u.um:
        base = np.e if start > _LARGEST_LOG10 or kind.startswith("LN") else 10
        return base ** (start + offset), unit or u.AA
    raise UnreadableError(
        f"its axis is marked logarithmic, but CRVAL1 = {start} is unclear. Fix CTYPE1 or DC-FLAG."
    )


def dispersion(header: Any, rows: int, length: int, hdus: Any = None) -> Dispersion:
    """Evaluate a header's solution. A tabulated one needs the file's ``hdus``."""
    pixel, unit = np.arange(1.0, length + 1), header_unit(header)
    if orders := dict(re.findall(r'spec(\d+)\s*=\s*"([^"]*)"', _attributes(header, 2))):
        if len(orders) != rows:
            raise UnreadableError(
                f"it has {rows} orders but {len(orders)} wavelength solutions. Check the file."
            )
        physical = (pixel - header.get("LTV1", 0)) / header.get("LTM1_1", 1)
        each = [_multispec(orders[key], physical) for key in sorted(orders, key=int)]
        return Dispersion(np.array(each), unit, "WAT2_*")

    kind = str(header.get("CTYPE1", "")).upper()
    if re.fullmatch(r"(WAVE|AWAV|FREQ)-\w{3}", kind) and kind[4:] not in ("-WAV", "-LOG"):
        solution = WCS(header, hdus, naxis=[1])
        wavelength, unit = solution.wcs_pix2world(pixel, 1)[0], solution.wcs.cunit[0]
    else:
        wavelength, unit = _regular(header, _step(header) * (pixel - header.get("CRPIX1", 0)), unit)
    source = ", ".join(k for k in ("CRVAL1", "CD1_1", "CDELT1", "CTYPE1", "DC-FLAG") if k in header)
    assumed = "" if "CRPIX1" in header else "CRPIX1 is 0, as the FITS standard says (set it if not)"
    return Dispersion(np.broadcast_to(wavelength, (rows, length)), unit, source, assumed)
