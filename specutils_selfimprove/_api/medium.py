"""Air or vacuum: finding out which, and converting."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.wcs import WCS

from .._core.arrays import Array

MEDIA = ("air", "vacuum")
#: In ångströms. Shorter wavelengths are always quoted in vacuum.
_SHORTEST_IN_AIR = 2000.0


def air_to_vacuum(air: Array) -> Array:
    """Convert ångströms by Morton (2000). specutils refuses any array that dips below 200 nm."""
    vacuum = air
    for _ in range(2):
        wavenumber_squared = (1e4 / np.maximum(vacuum, _SHORTEST_IN_AIR)) ** 2
        dispersion = 2.406147e-2 / (130 - wavenumber_squared)
        dispersion += 1.5998e-4 / (38.9 - wavenumber_squared)
        vacuum = air * (1 + 8.34254e-5 + dispersion)
    return np.where(air > _SHORTEST_IN_AIR, vacuum, air)


def as_given(vacuum: Array, medium: str | None) -> Array:
    """Return vacuum wavelengths in ``medium``, well enough to label them (10 m/s)."""
    return vacuum**2 / air_to_vacuum(vacuum) if medium == "air" else vacuum


def _medium_of_axis_type(axis_type: Any) -> str | None:
    return {"AWAV": "air", "WAVE": "vacuum"}.get(str(axis_type).split("-")[0].strip())


def medium_in_header(header: Mapping[str, Any]) -> str | None:
    """Return the medium that a FITS header states, if any."""
    if isinstance(vacuum := header.get("VACUUM"), bool):
        return "vacuum" if vacuum else "air"
    if word := {"air": "air", "vac": "vacuum"}.get(str(header.get("AIRORVAC")).lower()[:3]):
        return word
    labels = " ".join(str(header.get(key, "")) for key in ("TUCD1", "WAT1_001", "WAT2_001"))
    if re.search(r"obs\.atmos|label=awav", labels, re.IGNORECASE):
        return "air"
    return _medium_of_axis_type(header.get("CTYPE1"))


def stated_medium(spectrum: Any, meta: Mapping[str, Any], name: str) -> str | None:
    """Return the medium that a spectrum's meta, WCS or header states, if any."""
    if (medium := meta.get("medium")) is not None:
        if str(medium).lower() not in MEDIA:
            raise ValueError(f"{name} has meta['medium'] = {medium!r}. Use 'air' or 'vacuum'.")
        return str(medium).lower()
    header = meta.get("header")
    if header is not None and hasattr(header, "get") and (medium := medium_in_header(header)):
        return medium
    if isinstance(wcs := spectrum.wcs, WCS):
        return next(filter(None, map(_medium_of_axis_type, wcs.wcs.ctype)), None)
    return None
