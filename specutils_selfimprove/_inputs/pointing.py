"""Where the telescope stood, and at what it pointed."""

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import FK4, FK5, EarthLocation, SkyCoord

from .._io.instruments.record import JD_OF_MJD_ZERO, Position, ProperMotion
from .._utils.arrays import FloatArray
from .clocks import mid_exposure
from .headers import Fact, Header

#: In degrees: a target lies within this of where the telescope points, even on a wide field.
_WIDEST_FIELD = 5.0
#: The years that an equinox may be. EPOCH often holds a serial number instead.
_EQUINOXES = 1850, 2150
#: Without RADESYS, an equinox before this year means FK4 (FITS 4.0, section 8.3).
_FIRST_FK5 = 1984
_MJD_OF_J2000, _DAYS_PER_YEAR = 51544.5, 365.25
#: In arcseconds per year. Barnard's star has 10.4, so a larger value is a placeholder.
_MAX_PROPER_MOTION = 11.0
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+)[: hd]+(\d+\.?\d*)(?:[: m]+(\d+\.?\d*)s?)?")


def _year(mjd: float) -> float:
    return 2000 + (mjd - _MJD_OF_J2000) / _DAYS_PER_YEAR


def _angle(words: str) -> tuple[float, bool]:
    """Return a number in hours or degrees, and whether it was sexagesimal."""
    if match := _SEXAGESIMAL.fullmatch(words):
        size = int(match[2]) + float(match[3]) / 60 + float(match[4] or 0) / 3600
        return -size if match[1] == "-" else size, True
    try:
        return float(words), False
    except ValueError:
        return np.nan, False


def _unpack(packed: float) -> float:
    whole, rest = divmod(abs(packed), 10000)
    return float(np.copysign(whole + rest // 100 / 60 + rest % 100 / 3600, packed))


def _in_icrs(header: Header, ra: float, dec: float) -> tuple[float, float, str]:
    """Precess a position from the header's equinox. Also returns that card's name, if used."""
    system = (header.text("RADESYS") or header.text("RADECSYS")).upper()
    card = next((key for key in ("EQUINOX", "EPOCH") if header.text(key)), "RADESYS")
    year = _angle(header.text(card).lstrip("JB"))[0]
    if system.startswith("GAPPT"):
        year = _year(mid_exposure(header).value)
    elif system.startswith("FK4") and np.isnan(year):
        year = 1950
    if system == "ICRS" or year == 2000 or not _EQUINOXES[0] < year < _EQUINOXES[1]:
        return ra, dec, ""
    old = system.startswith("FK4") or (not system and year < _FIRST_FK5)
    frame = FK4(equinox=f"B{year}") if old else FK5(equinox=f"J{year}")
    place = SkyCoord(ra * u.deg, dec * u.deg, frame=frame).icrs
    return place.ra.deg, place.dec.deg, f", {card}"


def moved(ra: Any, dec: Any, east: Any, north: Any) -> tuple[Any, Any]:
    """Return positions in degrees after offsets east and north in arcseconds."""
    # SkyCoord's own methods take a millisecond, which adds up over the headers of a survey.
    tilt, east, north = np.radians(dec), np.radians(east / 3600), np.radians(north / 3600)
    outward, up = np.cos(tilt) - north * np.sin(tilt), np.sin(tilt) + north * np.cos(tilt)
    latitude = np.arctan2(up, np.hypot(outward, east))
    return ra + np.degrees(np.arctan2(east, outward)), np.degrees(latitude)


def _motion_since_epoch(header: Header, cards: ProperMotion) -> FloatArray:
    """Return the offsets east and north in arcseconds, which are zero if they are not known."""
    speed = np.nan_to_num([header.number(cards.east), header.number(cards.north)])
    if not speed.any():
        return speed
    comments = getattr(header.cards, "comments", None)
    words = comments[cards.north].lower() if comments and cards.north in header.cards else ""
    speed *= 1e-3 if re.search(r"\bmas\b|milli", words) else 1 if "arcs" in words else cards.unit
    epoch = _angle(header.text(cards.epoch).lstrip("JB"))[0]
    if epoch > JD_OF_MJD_ZERO:
        epoch = _year(epoch - JD_OF_MJD_ZERO)
    epoch = epoch if _EQUINOXES[0] < epoch < _EQUINOXES[1] else 2000
    plausible = np.hypot(*speed) < _MAX_PROPER_MOTION
    return np.nan_to_num(speed * (_year(mid_exposure(header).value) - epoch) * plausible)


def _position(header: Header, cards: Position) -> Fact:
    (ra, in_hours), (dec, _) = _angle(header.text(cards.ra)), _angle(header.text(cards.dec))
    if not np.isfinite(ra + dec):
        return Fact()
    if cards.numbers == "packed" and not in_hours:
        ra, dec = _unpack(ra), _unpack(dec)
    ra *= 15 if in_hours or cards.numbers != "degrees" else 1
    if abs(dec) > 90 or abs(ra) > 360 or not (ra or dec):
        return Fact()
    equinox = ""
    if cards.of_equinox:
        ra, dec, equinox = _in_icrs(header, ra, dec)
    if cards.motion and (offset := _motion_since_epoch(header, cards.motion)).any():
        ra, dec = moved(ra, dec, *offset)
        equinox += f", {cards.motion.east}, {cards.motion.north}"
    return Fact((ra, dec), f"{cards.ra}, {cards.dec}{equinox}")


def _apart(a: tuple[float, float], b: tuple[float, float]) -> float:
    east = (a[0] - b[0] + 180) % 360 - 180
    return float(np.hypot(east * np.cos(np.radians(a[1])), a[1] - b[1]))


def target_of(header: Header) -> Fact:
    """Return the right ascension and declination in degrees of ICRS, at the date of observation."""
    first = Fact()
    for cards in header.each("targets"):
        if header.text(cards.ra) and (found := _position(header, cards)).source:
            # Plain numbers may be in radians or in hours. Sexagesimal ones leave no doubt.
            if _angle(header.text(cards.ra))[1]:
                agrees = first.source and _apart(first.value, found.value) < _WIDEST_FIELD
                return first if agrees else found
            first = first if first.source else found
            if cards.numbers != "degrees":
                break
    return first


def site_of(header: Header) -> Fact:
    """Return longitude, latitude and height, and whether longitude is sure to count eastward."""
    if np.isfinite(geocentric := [header.number(f"OBSGEO-{axis}") for axis in "XYZ"]).all():
        longitude, latitude, height = EarthLocation.from_geocentric(*geocentric, u.m).geodetic
        return Fact((longitude.deg, latitude.deg, height.value, True), "OBSGEO-X, -Y, -Z")
    stated = Fact()
    for cards in header.each("site_cards"):
        longitude, latitude = (_angle(header.text(key))[0] for key in cards[:2])
        if np.isfinite(longitude) and abs(latitude) <= 90 and (longitude or latitude):
            height = np.nan_to_num(header.number(cards.height))
            stated = Fact((longitude, latitude, height, cards.eastward), ", ".join(cards[:2]))
            if cards.eastward:
                return stated
            break
    for record in header.records:
        for telescope, site in record.sites.items():
            if re.match(telescope, header.text("TELESCOP")):
                return Fact((*site, True), f"the site of {record.name}")
    return stated
