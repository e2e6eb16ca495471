"""From the text of an option to the library's argument.

astropy is imported inside the functions that need it, so that ``--help`` answers at once.
"""

import argparse
import re
from typing import Any


def ranges(text: str) -> list[Any]:
    """Read ranges of wavelength."""
    import astropy.units as u

    found: list[Any] = []
    for word in text.split(","):
        if match := re.fullmatch(r"\s*(\d+\.?\d*)\s*[-:]\s*(\d+\.?\d*)\s*(nm|um|)\s*", word):
            found.append([float(match[1]), float(match[2])] * u.Unit(match[3] or "AA"))
        elif word == "telluric":
            found.append(word)
        else:
            raise argparse.ArgumentTypeError(f"{word!r} is not a range such as 6860-6960")
    return found


def columns(text: str) -> dict[str, str]:
    """Read the roles of columns."""
    words = [word.strip() for word in text.split(",")]
    if all("=" in word for word in words):
        return dict(word.split("=", 1) for word in words)
    if len(words) not in (2, 3) or "=" in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not like wavelength=0,flux=1,error=2")
    return dict(zip(["wavelength", "flux", "error"], words))


def speed(text: str) -> Any:
    """Read a velocity, by default in km/s."""
    import astropy.units as u

    try:
        given = u.Quantity(text)
        return given * u.km / u.s if given.unit == u.one else given.to(u.km / u.s)
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a velocity such as 300") from None


def speed_unit(text: str) -> Any:
    """Read a unit of velocity."""
    import astropy.units as u

    if not (unit := u.Unit(text, parse_strict="silent")).is_equivalent(u.km / u.s):
        raise argparse.ArgumentTypeError(f"{text!r} is not a unit such as m/s or km/s")
    return unit


def target(text: str) -> Any:
    """Read a position."""
    import astropy.units as u
    from astropy.coordinates import SkyCoord

    sexagesimal = re.search("[:h]", text) or len(text.split()) > 2
    try:
        return SkyCoord(text.replace(",", " "), unit=(u.hourangle if sexagesimal else u.deg, u.deg))
    except (ValueError, u.UnitsError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like '14h04m23s +64d22m33s'") from None


def location(text: str) -> Any:
    """Read degrees east and north, and metres."""
    from astropy.coordinates import EarthLocation

    try:
        return EarthLocation.from_geodetic(*map(float, text.replace(",", " ").split()))
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like '17.9 28.8 2400'") from None


def hdu(text: str) -> int | str:
    """Read the name or the number of an HDU."""
    return int(text) if text.isdigit() else text


def standard(text: str) -> tuple[str, Any, Any]:
    """Read the name of a spectrum, its known velocity, and the error of that."""
    name, equals, known = text.rpartition("=")
    velocity, comma, error = known.partition(",")
    if not equals or (comma and not speed(error).value >= 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not like star.fits=-12.3,0.1")
    return name, speed(velocity), speed(error if comma else "0")


def period(text: str) -> float | tuple[float, float]:
    """Read a period in days, or a range of them."""
    try:
        days = [float(word) for word in re.split(r"(?<![eE])[-:,]", text)]
    except ValueError:
        days = []
    if len(days) not in (1, 2):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not days such as 3.5, or a range such as 1-20"
        )
    return days[0] if len(days) == 1 else (days[0], days[1])
