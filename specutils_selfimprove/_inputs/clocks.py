"""When an exposure was taken, and in which era of its instrument."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.utils import iers

from .._io.instruments.conventions import COMMON
from .._io.instruments.record import Clock
from .headers import Fact, Header

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_DAY = 86400.0
#: The years 1886 to 2132. Outside them, a card holds a placeholder or another kind of date.
PLAUSIBLE_MJD = 10_000, 100_000
#: The cards that may hold the end of an exposure, by the one that holds its start.
_ENDS = {"DATE-BEG": ("DATE-END",), "MJD-BEG": ("MJD-END",), "EXPSTART": ("EXPEND",)}
#: The values of TIMESYS that are not UTC, as astropy's scale and the seconds to add.
_SCALES = {
    "TAI": ("tai", 0), "IAT": ("tai", 0), "GPS": ("tai", 19), "TT": ("tt", 0), "TDT": ("tt", 0),
    "ET": ("tt", 0), "TDB": ("tdb", 0), "TCG": ("tcg", 0), "TCB": ("tcb", 0),
}  # fmt: skip


@contextmanager
def offline() -> Iterator[None]:
    """Keep astropy from the network, and from loading its tables of the Earth's rotation.

    Loading them takes over a second, and they change a barycentric correction by under 0.04 m/s.
    """
    steady = {"MJD": PLAUSIBLE_MJD * u.day, "UT1_UTC": (0, 0) * u.s}
    steady |= {name: (0, 0) * u.arcsec for name in ("PM_x", "PM_y")}
    with (
        iers.earth_orientation_table.set(iers.IERS_B(steady)),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "(?s).*(polar motion|dubious year|IERS|leap.second)")
        yield


def _date(words: str) -> float:
    # Before 2000, a date was DD/MM/YY (FITS 4.0, section 4.4.2). IRAF pads hours with a blank.
    words = re.sub(r"^(\d\d)/(\d\d)/(\d\d)(?!\d)", r"19\3-\2-\1", words)
    words = re.sub(r"[T ] *(\d):", r"T0\1:", words)
    try:
        moment = datetime.fromisoformat(words)
    except ValueError:
        return np.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO).total_seconds() / _DAY


def _read(header: Header, clock: Clock) -> Fact:
    """Return a time as MJD. A date without a time of day counts as missing."""
    words, cards = header.text(clock.card), clock.card
    if not words:
        return Fact()
    mjd = header.number(clock.card) / clock.per_day + clock.zero
    if np.isnan(mjd):
        if ":" not in words:
            key = next((key for key in clock.time_of_day if ":" in header.text(key)), "")
            words, cards = f"{words}T{key and header.text(key)}", f"{cards}, {key}"
        mjd = _date(words)
    return Fact(mjd, cards) if PLAUSIBLE_MJD[0] < mjd < PLAUSIBLE_MJD[1] else Fact()


def _first(header: Header, clocks: tuple[Clock, ...]) -> Fact:
    return next((fact for clock in clocks if (fact := _read(header, clock)).source), Fact())


def _from_start(header: Header, start: Fact) -> Fact:
    length, centroid = (
        next((key for key in header.each(field) if 0 < header.number(key) < most), None)
        for field, most in [("duration", np.inf), ("centroid", 1)]
    )
    # The exposure time leaves out dead time, so the end time is preferred if there is one.
    ends = _ENDS.get(start.source, ()) if length else ("DATE-END", "MJD-END", "EXPEND")
    end = _first(header, tuple(map(Clock, ends)))
    if centroid is None and end.source and end.value > start.value:
        return Fact((start.value + end.value) / 2, f"midway from {start.source} to {end.source}")
    if length is None:
        return Fact(start.value, f"{start.source}, with no length of exposure")
    share = 0.5 if centroid is None else header.number(centroid)
    middle = start.value + share * header.number(length) / _DAY
    return Fact(middle, f"{start.source} + {centroid or 0.5} × {length}")


def _in_utc(header: Header, time: Fact) -> Fact:
    if (system := header.text("TIMESYS").upper().split("(")[0]) not in _SCALES:
        return time
    scale, seconds = _SCALES[system]
    with offline():
        mjd = Time(time.value + seconds / _DAY, format="mjd", scale=scale).utc.mjd
    return Fact(float(mjd), f"{time.source}, TIMESYS")


def mid_exposure(header: Header) -> Fact:
    """Return the UTC of the middle of the exposure as MJD, weighted by flux if that is known."""
    for record in header.records:
        middle = _first(header, record.middle)
        # Some programs copy the start into this card.
        copied = middle.source == "JD-MID" and header.number("JD-MID") == header.number("JD-OBS")
        if not middle.source or copied:
            if not (start := _first(header, record.start)).source:
                continue
            middle = _from_start(header, start)
        return _in_utc(header, middle) if record is COMMON else middle
    return Fact(np.nan)


def end_of_exposure(header: Header) -> float:
    """Return the MJD at which the header says that the exposure ended, or NaN."""
    end = _first(header, tuple(Clock(card) for cards in _ENDS.values() for card in cards))
    return _in_utc(header, end).value if end.source else np.nan


def instrument_at(header: Header, mjd: float) -> str:
    """Return a name that is shared only by exposures with one zero point."""
    if (record := header.instrument) is None:
        return header.text("INSTRUME") or header.text("BSS_INST") or "unknown"
    later = [name for date, name in record.eras.items() if mjd >= _date(date)]
    name = later[-1] if later else header.says("instrument") or record.name.split()[0]
    return "-".join(filter(None, [name, record.copy_card and header.text(record.copy_card)]))
