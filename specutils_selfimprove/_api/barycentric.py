"""The Earth's motion toward the target."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord, get_sun
from astropy.time import Time
from astropy.utils import iers

from .._core.arrays import Array
from .headers import already_corrected, mid_exposure, number, site_of, target_of
from .intake import Observation, as_observations
from .problems import KMS, LIGHT_SPEED, finite_value_in, listing, warn

#: Marks corrections that were computed with no regard to what the data already include.
_COMPUTED = "Barycentric correction for topocentric data"


def _from_headers(
    observations: Sequence[Observation], read: Callable[[Any], Any], what: str, keyword: str
) -> Array:
    values = [read(observation.header) for observation in observations]
    lacking = [o.name for o, v in zip(observations, values) if v is None or np.isnan(v).any()]
    if lacking:
        raise ValueError(
            f"The header of {listing(lacking)} does not give the {what}, which the barycentric "
            f"correction needs. Pass {keyword}= to barycentric_correction, or --{keyword}."
        )
    return np.array(values)


def _altitude(body: SkyCoord, time: Time, longitude: Array, latitude: Array) -> Array:
    """Return the height above the horizon in degrees, good to half of one."""
    hour_angle = np.radians(280.46 + 360.98564737 * (time.mjd - 51544.5) + longitude - body.ra.deg)
    north, dec = np.radians(latitude), body.dec.rad
    sine = np.sin(north) * np.sin(dec) + np.cos(north) * np.cos(dec) * np.cos(hour_angle)
    return np.degrees(np.arcsin(sine))


def _site(observations: Sequence[Observation], target: SkyCoord, time: Time) -> EarthLocation:
    """Read the sites. Some headers count longitude westward, which the sky gives away."""
    longitude, latitude, height = _from_headers(observations, site_of, "site", "location").T
    airmass = np.array([number(o.header, "AIRMASS") for o in observations])
    stated = np.degrees(np.arcsin(1 / np.where(airmass >= 1, airmass, np.nan)))
    sun, misfits = get_sun(time), []
    for east in (longitude, -longitude):
        up, daylight = (_altitude(body, time, east, latitude) for body in (target.icrs, sun))
        misfits.append(np.nan_to_num(np.abs(up - stated)) - up.clip(None, 0) + daylight.clip(0))
    longitude = np.where(misfits[0] > misfits[1] + 5, -longitude, longitude)
    return EarthLocation.from_geodetic(longitude * u.deg, latitude * u.deg, height * u.m)


def _compute(
    observations: Sequence[Observation], target: Any = None, location: Any = None, times: Any = None
) -> Array:
    for name, given, kind in [
        ("target", target, SkyCoord), ("location", location, EarthLocation), ("times", times, Time)
    ]:  # fmt: skip
        if given is not None and not isinstance(given, kind):
            raise TypeError(f"{name} is a {type(given).__name__}. Pass a {kind.__name__}.")
        if given is not None and given.shape not in [(), (len(observations),)]:
            raise ValueError(f"{name} has shape {given.shape}. Pass one, or one per spectrum.")
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(),
    ):
        # Stale tables of the Earth's rotation cost well under 0.1 m/s.
        warnings.filterwarnings("ignore", "(?s).*(polar motion|dubious year|IERS|leap.second)")
        if times is None:
            times = Time(_from_headers(observations, mid_exposure, "time", "times"), format="mjd")
        if target is None:
            target = SkyCoord(*_from_headers(observations, target_of, "target", "target").T * u.deg)
        if location is None:
            location = (
                times.location if times.location is not None else _site(observations, target, times)
            )
        plain = Time(times.jd1, times.jd2, format="jd", scale=times.scale)
        direction = SkyCoord(target.icrs.ra, target.icrs.dec)
        correction = direction.radial_velocity_correction(obstime=plain, location=location)
    return np.broadcast_to(correction.to_value(KMS), len(observations)).copy()


def barycentric_correction(
    spectra: Any,
    target: SkyCoord | None = None,
    location: EarthLocation | None = None,
    times: Time | None = None,
) -> u.Quantity:
    """Compute the barycentric correction of each observation, without using the network.

    Parameters
    ----------
    spectra : sequence of observations
        What is not given below is read from their ``meta["header"]``.
    target : `~astropy.coordinates.SkyCoord`, optional
        Where the star was when observed: one position, or one per observation.
    location : `~astropy.coordinates.EarthLocation`, optional
        The observatory: one, or one per observation.
    times : `~astropy.time.Time`, optional
        The middle of each exposure.

    Returns
    -------
    `~astropy.units.Quantity`
        The velocity v for which ``λ (1 + v / c)`` is barycentric, if λ is topocentric. Pass it
        to `measure_velocities` as ``barycentric``, which will leave out any observation whose
        header shows that it is already corrected.
    """
    correction = _compute(as_observations(spectra), target, location, times) * KMS
    correction.info.description = _COMPUTED
    return correction


def still_to_apply(observations: Sequence[Observation], barycentric: Any) -> Array:
    """Turn the ``barycentric`` argument into the correction, in km/s, that each one lacks."""
    correction = np.zeros(len(observations))
    if barycentric is None or barycentric is False:
        return correction
    done = np.array([already_corrected(observation.header) for observation in observations])
    if barycentric is True:
        if not done.all():
            correction[~done] = _compute([o for o, skip in zip(observations, done) if not skip])
        return correction
    correction = finite_value_in(KMS, "barycentric", barycentric, len(observations))
    if names := listing(
        o.name for o, twice in zip(observations, done & (correction != 0)) if twice
    ):
        computed = getattr(getattr(barycentric, "info", None), "description", None) == _COMPUTED
        outcome = "It was not applied again." if computed else "Yours was applied on top of it."
        warn(
            f"The header of {names} shows that a barycentric correction is already applied. "
            f"{outcome} If the header is out of date, set its SPECSYS to 'TOPOCENT'."
        )
        correction[done & computed] = 0
    return correction


def as_shift(correction: Array) -> Array:
    """Return c Δln λ for the factor ``1 + correction / c``."""
    return LIGHT_SPEED * np.log1p(correction / LIGHT_SPEED)
