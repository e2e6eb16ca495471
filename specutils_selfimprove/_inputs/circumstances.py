"""The time, target and site of many exposures, and whether they fit one another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.constants import R_earth, c
from astropy.coordinates import EarthLocation, RadialDifferential, SkyCoord, get_body_barycentric
from astropy.time import Time

from .._io.instruments.record import JD_OF_MJD_ZERO
from .._utils.arrays import BoolArray, FloatArray, TextArray
from .._utils.problems import warn
from .clocks import mid_exposure, offline
from .headers import Header
from .pointing import moved, site_of, target_of

#: In degrees of altitude: a header's airmass may be for the start of a long exposure, and so be off
#: by this much.
_AIRMASS_TOLERANCE = 15.0
#: In degrees: refraction raises a star on the horizon by less than this.
_HORIZON_TOLERANCE = 2.0
#: In degrees: a longitude is taken as west-positive if the target's altitude then fits better by
#: this much.
_MIN_WESTWARD_GAIN = 5.0
_MJD_OF_J2000 = 51544.5
#: For each circumstance, the argument that gives it.
KEYWORDS = {"time": "times", "target": "target", "site": "location"}
HOW_TO_GIVE_TIMES = (
    "Add them to the headers, or pass bjd= (--bjd), or times=, target= and location= when "
    "measuring (--times, --target and --location, with --no-barycentric if the spectra are "
    "corrected)."
)


def as_bjd(bjd: Any) -> FloatArray:
    """Return Julian dates in TDB, from numbers of days or a `~astropy.time.Time`."""
    if isinstance(bjd, Time):
        with offline():
            return np.asarray(bjd.tdb.jd)
    return np.array(u.Quantity(np.ma.filled(bjd, np.nan), u.day, float).value)


class Given(NamedTuple):
    """The values that the caller gives in place of the headers' own."""

    times: Any = None
    target: Any = None
    location: Any = None
    bjd: Any = None

    def check(self, count: int) -> None:
        """Refuse an argument of the wrong kind or length."""
        for name, given, kind in zip(self._fields, self, (Time, SkyCoord, EarthLocation)):
            if given is not None and not isinstance(given, kind):
                raise TypeError(f"{name} is a {type(given).__name__}. Pass a {kind.__name__}.")
            if given is not None and given.shape not in [(), (count,)]:
                raise ValueError(
                    f"{name} has shape {given.shape}. Pass one, or one for each of the {count}."
                )

    @property
    def is_empty(self) -> bool:
        """Whether the time, the target and the site are all left to the headers."""
        return all(given is None for given in self[:3])


def _at_dates(target: SkyCoord, mjd: FloatArray) -> FloatArray:
    """Return right ascension and declination at each date, in degrees, with any proper motion."""
    icrs, offset = target.icrs, np.zeros((2, mjd.size))
    velocity = target.data.differentials.get("s")
    if velocity is not None and not isinstance(velocity, RadialDifferential):
        speeds = [s.to_value(u.arcsec / u.yr) for s in (icrs.pm_ra_cosdec, icrs.pm_dec)]
        if target.obstime is None and np.any(speeds):
            warn(
                "The target has a proper motion but no obstime, so its position was taken to be "
                "for J2000. Give it the epoch of its catalogue, such as Time('J2016') for Gaia DR3."
            )
        epoch = _MJD_OF_J2000 if target.obstime is None else target.obstime.mjd
        offset = np.nan_to_num([speed * u.day.to(u.yr, mjd - epoch) for speed in speeds])
    return np.transpose(moved(icrs.ra.deg, icrs.dec.deg, *offset))


def _utc_of(bjd: FloatArray, target: FloatArray) -> FloatArray:
    """Return the UTC as MJD at which light arrived, from its barycentric date, to 0.1 s."""
    time, direction = Time(bjd, format="jd", scale="tdb"), SkyCoord(*target.T * u.deg).cartesian
    return (time - get_body_barycentric("earth", time, "builtin").dot(direction) / c).utc.mjd


def _sun(mjd: FloatArray) -> FloatArray:
    """Return the Sun's right ascension and declination to two degrees, without an ephemeris."""
    longitude, tilt = np.radians(280.46 + 0.9856474 * (mjd - _MJD_OF_J2000)), np.radians(23.44)
    ra = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    return np.degrees([ra, np.arcsin(np.sin(tilt) * np.sin(longitude))]).T


def _altitude(
    body: FloatArray, mjd: FloatArray, longitude: FloatArray, latitude: FloatArray
) -> FloatArray:
    """Return the altitude above the horizon in degrees, accurate to half a degree."""
    hour_angle = np.radians(280.46 + 360.98564737 * (mjd - _MJD_OF_J2000) + longitude - body[:, 0])
    north, dec = np.radians(latitude), np.radians(body[:, 1])
    sine = np.sin(north) * np.sin(dec) + np.cos(north) * np.cos(dec) * np.cos(hour_angle)
    return np.degrees(np.arcsin(sine.clip(-1, 1)))


def _eastward(
    site: FloatArray, target: FloatArray, mjd: FloatArray, stated: FloatArray
) -> FloatArray:
    """Return east-positive longitudes. The target's altitude shows if a header counts westward."""
    longitude, latitude, _, sure = site.T
    misfits = []
    for east in (longitude, -longitude):
        up, daylight = (_altitude(body, mjd, east, latitude) for body in (target, _sun(mjd)))
        # Infrared spectra are taken by day too, so the Sun counts only if nothing else does.
        misfit = np.where(np.isnan(stated), daylight.clip(0), np.abs(up - stated))
        misfits.append(misfit - up.clip(None, 0))
    westward = (misfits[0] > misfits[1] + _MIN_WESTWARD_GAIN) & (sure == 0)
    return np.where(westward, -longitude, longitude)


class Circumstances(NamedTuple):
    """A row for each observation, with NaN for what is not known."""

    #: The UTC of mid-exposure as MJD.
    time: FloatArray
    #: Right ascension and declination, in degrees of ICRS.
    target: FloatArray
    #: Degrees east and north, and metres.
    site: FloatArray
    #: The reason why the time, the target and the site are inconsistent, or an empty string.
    doubt: TextArray
    #: The barycentric dates that were given, which nothing else then overrules.
    bjd: FloatArray

    @classmethod
    def of(cls, headers: Sequence[Header], given: Given = Given()) -> "Circumstances":
        """Read the headers for what is not given."""
        given.check(count := len(headers))
        time, target, site = np.full(count, np.nan), *(np.full((count, k), np.nan) for k in (2, 4))
        airmass, cards = np.full(count, np.nan), np.full((count, 3), "", object)
        for row, header in enumerate(headers):
            if (
                row
                and header.cards is headers[row - 1].cards
                and header.records == headers[row - 1].records
            ):
                for column in (time, target, site, airmass, cards):
                    column[row] = column[row - 1]
            elif header.records:
                facts = mid_exposure(header), target_of(header), site_of(header)
                cards[row] = [fact.source for fact in facts]
                time[row], target[row], site[row] = (fact.value for fact in facts)
                airmass[row] = np.nan if header.instrument else header.number("AIRMASS")
        location = (
            getattr(given.times, "location", None) if given.location is None else given.location
        )
        bjd = np.full(count, np.nan) if given.bjd is None else as_bjd(given.bjd)
        if bjd.shape != (count,) or np.isinf(bjd).any():
            raise ValueError(f"bjd has shape {bjd.shape}. Pass one date for each of the {count}.")
        with offline():
            if given.times is not None:
                time[:], cards[:, 0] = given.times.utc.mjd, ""
            if given.target is not None:
                dates = np.where(np.isnan(time), bjd - JD_OF_MJD_ZERO, time)
                target[:], cards[:, 1] = _at_dates(given.target, dates), ""
            if (undated := np.isnan(time) & np.isfinite(bjd + target[:, 0])).any():
                time[undated] = _utc_of(bjd[undated], target[undated])
        if location is not None:
            east, north, height = location.geodetic
            site[:, :3] = np.transpose([east.deg, north.deg, height.to_value(u.m)])
            site[:, 3], cards[:, 2] = True, ""
        stated = np.degrees(np.arcsin(1 / np.where(airmass >= 1, airmass, np.nan)))
        site[:, 0] = _eastward(site, target, time, stated)
        up, doubt = _altitude(target, time, site[:, 0], site[:, 1]), np.full(count, "", object)
        for row in np.flatnonzero(
            (up < -_HORIZON_TOLERANCE) | (np.abs(up - stated) > _AIRMASS_TOLERANCE)
        ).tolist():
            doubt[row] = _doubt(up[row], airmass[row], cards[row])
        return cls(time, target, site[:, :3], doubt, bjd)

    def lacking(self) -> dict[str, FloatArray]:
        """Return, for the time, the target and the site, which observations lack it."""
        return dict(zip(KEYWORDS, np.isnan([self.time, self.target[:, 0], self.site[:, 0]])))

    def as_astropy(self, rows: BoolArray) -> tuple[Time, SkyCoord, EarthLocation]:
        """Return some of them as astropy's objects."""
        east, north, height = self.site[rows].T
        site = EarthLocation.from_geodetic(east * u.deg, north * u.deg, height * u.m)
        return Time(self.time[rows], format="mjd"), SkyCoord(*self.target[rows].T * u.deg), site

    def barycentric_dates(self) -> FloatArray:
        """Return BJD in TDB."""
        dates = self.bjd.copy()
        known = np.isnan(dates) & ~np.any([*self.lacking().values()], axis=0)
        if known.any():
            with offline():
                time, target, _ = self.as_astropy(known)
                observer = get_body_barycentric("earth", time, "builtin")
                nearer = observer.dot(target.cartesian)
                # astropy's light_travel_time would load 100 MB of tables, and improve this by only
                # 0.2 ms.
                up = _altitude(self.target[known], self.time[known], *self.site[known, :2].T)
                dates[known] = (time.tdb + (nearer + R_earth * np.sin(up * u.deg)) / c).jd
        return dates

    def remarks(self) -> list[str]:
        """Say why each barycentric date is missing or in doubt, or nothing if it is sound."""
        lacking = self.lacking()
        return [
            f"no {' or '.join(what)}"
            if (what := [k for k in lacking if lacking[k][row]]) and np.isnan(self.bjd[row])
            else doubt
            for row, doubt in enumerate(self.doubt)
        ]


def _doubt(altitude: float, airmass: float, cards: FloatArray) -> str:
    if not any(cards):
        return ""
    where = f"{-altitude:.0f}° below the horizon"
    if altitude > 0:
        where = f"at airmass {1 / np.sin(np.radians(altitude)):.2f}, but AIRMASS is {airmass:.2f}"
    read = "; ".join(f"{what} from {own}" for what, own in zip(KEYWORDS, cards) if own)
    return f"the target would be {where} ({read})"
