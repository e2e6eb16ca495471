"""The wavelengths that a FITS header describes, by the FITS standard or by IRAF's conventions."""

import re
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from numpy.polynomial import chebyshev, legendre

from .._core.arrays import Array
from .contents import UnreadableError, axis_unit

#: A first "wavelength" below this, in a logarithmic solution, is itself a logarithm.
_LARGEST_LOGARITHM = 20


def _attributes(header: Any, axis: int) -> str:
    """Join IRAF's continued cards, restoring the trailing blanks that FITS drops."""
    return "".join(str(value).ljust(68) for value in header[f"WAT{axis}_*"].values())


def header_unit(header: Any) -> u.UnitBase | None:
    """Return the wavelength unit that a header names anywhere."""
    iraf = re.search(r"units=(\S+)", _attributes(header, 1))
    words = [header.get("CUNIT1"), iraf and iraf[1], header.get("CTYPE1")]
    return next((unit for word in words if (unit := axis_unit(word)) is not None), None)


def has_dispersion(header: Any) -> bool:
    """Return whether a header gives wavelengths, and not just pixels or a place on the sky."""
    if "spec1" in _attributes(header, 2):
        return True
    step = header.get("CD1_1", header.get("CDELT1"))
    elsewhere = re.match(r"RA\b|DEC|[GE]L(ON|AT)|VELO|VRAD|VOPT", str(header.get("CTYPE1")))
    return (
        bool(step)
        and "CRVAL1" in header
        and not elsewhere
        and (step != 1 or abs(header["CRVAL1"]) > 1)
    )


def _multispec_function(numbers: Iterator[float], pixel: Array) -> Array:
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


def _multispec(description: str, pixel: Array) -> Array:
    numbers = [float(word) for word in description.replace("D", "E").split()]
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
    return wavelength / (1 + redshift)


def dispersion(header: Any, rows: int, length: int) -> tuple[Array, u.UnitBase | None]:
    """Return the wavelength of every pixel of every row, and their unit if it is known."""
    pixel, unit = np.arange(1.0, length + 1), header_unit(header)
    if orders := dict(re.findall(r'spec(\d+)\s*=\s*"([^"]*)"', _attributes(header, 2))):
        if len(orders) != rows:
            raise UnreadableError(f"it has {rows} orders but {len(orders)} wavelength solutions.")
        physical = (pixel - header.get("LTV1", 0)) / header.get("LTM1_1", 1)
        return np.array(
            [_multispec(orders[key], physical) for key in sorted(orders, key=int)]
        ), unit

    kind, start = str(header.get("CTYPE1", "")).upper(), header["CRVAL1"]
    step = header.get("CD1_1") or header["CDELT1"] * header.get("PC1_1", 1)
    offset = step * (pixel - header.get("CRPIX1", 1))
    logarithmic = header.get("DC-FLAG") == 1 or "LOG" in kind
    standard_log = kind[4:] == "-LOG" and (
        start > _LARGEST_LOGARITHM or ((unit or u.m) in (u.m, u.um) and not 2.5 < start < 5)
    )
    if standard_log:
        wavelength = start * np.exp(offset / start)
    elif logarithmic and start < 6 and (unit or u.AA) != u.um:
        wavelength, unit = 10 ** (start + offset), unit or u.AA
    elif logarithmic:
        raise UnreadableError(f"its axis is marked logarithmic, but CRVAL1 = {start} is unclear.")
    elif re.fullmatch(r"(WAVE|AWAV|FREQ)-\w{3}", kind) and kind[4:] != "-WAV":
        solution = WCS(header, naxis=[1])
        wavelength, unit = solution.wcs_pix2world(pixel, 1)[0], solution.wcs.cunit[0]
    else:
        wavelength = start + offset
    return np.broadcast_to(wavelength, (rows, length)), unit
