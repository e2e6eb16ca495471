"""Air or vacuum: finding out which, and converting.

With s the vacuum wavenumber in inverse micrometres, the refractive index of air is

    n = 1 + 8.34254e-5 + 2.406147e-2 / (130 - s²) + 1.5998e-4 / (38.9 - s²).

References
----------
Morton, D. C. 2000, ApJS, 130, 403
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.wcs import WCS

from .._io.instruments import text
from .._utils.arrays import FloatArray
from .headers import Fact

MEDIA = ("air", "vacuum")
#: In ångströms. Shorter wavelengths are always quoted in vacuum.
_SHORTEST_IN_AIR = 2000.0


def air_to_vacuum(air: FloatArray) -> FloatArray:
    """Convert ångströms by Morton (2000). specutils refuses any array that dips below 200 nm."""
    # The index of refraction less one needs only single precision: that is good to 0.01 m/s.
    wavenumber_squared = (1e4 / np.maximum(np.asarray(air, np.float32), _SHORTEST_IN_AIR)) ** 2
    excess = np.zeros_like(wavenumber_squared)
    for _ in range(2):
        in_vacuum = wavenumber_squared * (1 - 2 * excess)
        excess = 8.34254e-5 + 2.406147e-2 / (130 - in_vacuum) + 1.5998e-4 / (38.9 - in_vacuum)
    return air + air * (excess * (air > _SHORTEST_IN_AIR))


def as_given(vacuum: FloatArray, medium: str | None) -> FloatArray:
    """Return vacuum wavelengths in ``medium``, well enough to label them (10 m/s)."""
    return vacuum**2 / air_to_vacuum(vacuum) if medium == "air" else vacuum


def vacuum_to_air(vacuum: FloatArray) -> FloatArray:
    """Undo `air_to_vacuum`."""
    air = as_given(vacuum, "air")
    return air * vacuum / air_to_vacuum(air)


def _medium_of_axis_type(axis_type: Any) -> str | None:
    return {"AWAV": "air", "WAVE": "vacuum"}.get(str(axis_type).split("-")[0].strip())


def medium_card(header: Mapping[str, Any]) -> Fact:
    """Return the medium that a FITS header states, if any, and the card that does."""
    if word := {"True": "vacuum", "False": "air"}.get(text(header, "VACUUM")):
        return Fact(word, "VACUUM")
    if word := {"air": "air", "vac": "vacuum"}.get(text(header, "AIRORVAC").lower()[:3]):
        return Fact(word, "AIRORVAC")
    for key in ("TUCD1", "WAT1_001", "WAT2_001"):
        if re.search(r"obs\.atmos|label=awav", text(header, key), re.IGNORECASE):
            return Fact("air", key)
    word = _medium_of_axis_type(text(header, "CTYPE1"))
    return Fact(word, "CTYPE1" if word else "")


def medium_in_header(header: Mapping[str, Any]) -> str | None:
    """Return the medium that a FITS header states, if any."""
    return medium_card(header).value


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
