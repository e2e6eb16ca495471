"""When, where and at what an exposure was taken, by the usual FITS keywords."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle, EarthLocation

Header = Mapping[str, Any]

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_JD_MINUS_MJD = 2400000.5
_DAY = 86400.0
_TARGET_KEYWORDS = [
    ("PLUG_RA", "PLUG_DEC"), ("RA_TARG", "DEC_TARG"), ("TARGRA", "TARGDEC"), ("CAT-RA", "CAT-DEC"),
    ("RA", "DEC"), ("OBJCTRA", "OBJCTDEC"), ("OBJ-RA", "OBJ-DEC"),
]  # fmt: skip
_SITE_KEYWORDS = [
    ("OBSGEO-L", "OBSGEO-B", "OBSGEO-H"), ("ESO TEL GEOLON", "ESO TEL GEOLAT", "ESO TEL GEOELEV"),
    ("GEO_LONG", "GEO_LAT", "GEO_ELEV"), ("BSS_LONG", "BSS_LAT", "BSS_ELEV"),
    ("SITELONG", "SITELAT", "SITEELEV"), ("LONGITUD", "LATITUDE", "ALTITUDE"),
    ("LONG-OBS", "LAT-OBS", "ALT-OBS"), ("OBS-LONG", "OBS-LAT", "OBS-ELEV"),
]  # fmt: skip
#: SDSS headers name the telescope, but not where it stands.
_SITES = {"apo": (-105.8203, 32.7803, 2788.0), "lco25m": (-70.6926, -29.0146, 2380.0)}


def number(header: Header, *keys: str) -> float:
    """Return the first of these keywords that holds a number other than zero, or NaN."""
    for key in keys:
        try:
            if value := float(header.get(key)):  # type: ignore[arg-type]
                return value
        except (TypeError, ValueError):
            continue
    return np.nan


def _date(header: Header, key: str, *clock_keys: str) -> float:
    """Return a date as MJD, or NaN if it has no time of day."""
    text = str(header.get(key, "")).strip()
    if ":" not in text:
        text += "T" + next(
            (str(header[k]).strip() for k in clock_keys if ":" in str(header.get(k))), ""
        )
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return np.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO).total_seconds() / _DAY


def _first_known(*values: float) -> float:
    return next((value for value in values if np.isfinite(value) and value > 0), np.nan)


def mid_exposure(header: Header) -> float:
    """Return the UTC of the middle of the exposure as MJD, or NaN."""
    if not header:
        return np.nan
    start = _first_known(
        # SDSS counts TAI seconds, 35 ± 3 ahead of UTC. LAMOST counts minutes of Beijing time.
        (number(header, "TAI-BEG") - 35) / _DAY,
        number(header, "LMJM") / 1440 - 1 / 3,
        _date(header, "DATE-BEG") if "LMJMLIST" not in header else np.nan,
        _date(header, "DATE-OBS", "TIME-OBS", "UT", "UTC", "UTSTART", "UT-START"),
        number(header, "MJD-OBS", "MJD-BEG", "EXPSTART"),
        number(header, "JD-OBS") - _JD_MINUS_MJD,
    )
    duration = np.nan_to_num(number(header, "EXPTIME", "EXPOSURE", "XPOSURE"))
    middle = number(header, "JD-MID")
    return _first_known(
        number(header, "MJD-AVG", "MJD-MID", "TMID"),
        _date(header, "DATE-AVG"),
        # Some programs copy the start into this card.
        np.nan if middle == number(header, "JD-OBS") else middle - _JD_MINUS_MJD,
        start + duration / 2 / _DAY,
    )


def _degrees(value: Any, sexagesimal_unit: u.UnitBase = u.deg) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        if not re.fullmatch(r"[-+]?\d+[: hd]+\d+(\.\d*)?([: m]+[\d.]+s?)?", str(value).strip()):
            return np.nan
        return Angle(value, sexagesimal_unit).deg


def _unpack(packed: float) -> float:
    """Return ESO's hhmmss.s or ddmmss.s as hours or degrees."""
    whole, rest = divmod(abs(packed), 10000)
    return float(np.copysign(whole + rest // 100 / 60 + rest % 100 / 3600, packed))


def target_of(header: Header) -> tuple[float, float] | None:
    """Return the right ascension and declination in degrees, at the date of observation."""
    ra, dec = number(header, "ESO TEL TARG ALPHA"), number(header, "ESO TEL TARG DELTA")
    if np.isfinite(ra + dec):
        ra, dec = 15 * _unpack(ra), _unpack(dec)
        years = (
            2000 + (mid_exposure(header) - 51544.5) / 365.25 - number(header, "ESO TEL TARG EPOCH")
        )
        east, north = (np.nan_to_num(number(header, f"ESO TEL TARG PM{k}") * years) for k in "AD")
        return ra + east / 3600 / np.cos(np.radians(dec)), dec + north / 3600
    for ra_key, dec_key in _TARGET_KEYWORDS:
        ra, dec = _degrees(header.get(ra_key), u.hourangle), _degrees(header.get(dec_key))
        if np.isfinite(ra) and abs(dec) <= 90 and (ra or dec):
            return ra, dec
    return None


def site_of(header: Header) -> tuple[float, float, float] | None:
    """Return the longitude and latitude in degrees, and the height in metres."""
    if np.isfinite(geocentric := [number(header, f"OBSGEO-{axis}") for axis in "XYZ"]).all():
        longitude, latitude, height = EarthLocation.from_geocentric(*geocentric, u.m).geodetic
        return longitude.deg, latitude.deg, height.value
    for east, north, up in _SITE_KEYWORDS:
        longitude, latitude = _degrees(header.get(east)), _degrees(header.get(north))
        if np.isfinite(longitude) and abs(latitude) <= 90 and (longitude or latitude):
            return longitude, latitude, np.nan_to_num(number(header, up))
    telescope = str(header.get("TELESCOP")).lower().replace("sdss 2.5", "apo")
    return next((site for name, site in _SITES.items() if telescope.startswith(name)), None)


def already_corrected(header: Header) -> bool:
    """Return whether a header shows that the Earth's motion is out of the wavelengths."""
    if frame := str(header.get("SPECSYS", "")).strip().upper():
        return not frame.startswith(("TOPO", "GEO"))
    if isinstance(helio := header.get("HELIO"), bool):
        return helio
    applied = ("HELIO_RV", "ESO DRS BERV", "ESO QC BERV", "DOPCOR", "DOPCOR01", "NVISITS")
    return (
        any(key in header for key in applied)
        or header.get("HELCORR") == "COMPLETE"
        or bool(np.isfinite(number(header, "BSS_VHEL")))
    )
