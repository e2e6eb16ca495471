"""The barycentric correction (BERV): the Earth's motion toward the target."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from .._io.instruments.record import GEOCENTRIC, TOPOCENTRIC
from .._utils.arrays import BoolArray, FloatArray
from .._utils.problems import KMS, LIGHT_SPEED, finite_value_in, listing, warn
from .circumstances import KEYWORDS, Circumstances, Given
from .clocks import offline
from .frames import (
    STACK_CORRECTION,
    already_corrected,
    applied_correction,
    cards_like_a_correction,
    frame_of,
    moves_against_barycentre,
    pipeline_correction,
)
from .observations import Observation, as_observations

#: Marks corrections that were computed with no regard to what the data already include.
_COMPUTED = "Barycentric correction for topocentric data"
#: A geocentric observer is placed at the pole, which moves as the centre does. At the centre
#: itself, astropy's gravitational potential is infinite.
_POLE = 0.0, 90.0, 0.0


def _of_stack(observation: Observation) -> float:
    """Return the correction that a stack of several dates records, since no one date gives it."""
    try:
        return float(observation.header.text(STACK_CORRECTION))
    except ValueError:
        raise ValueError(
            f"{observation.name} is a stack of exposures that were shifted or taken at different "
            "times, so its date does not give its barycentric correction. Measure the exposures "
            "with barycentric=True (--barycentric), and stack them again."
        ) from None


def _computed(
    observations: Sequence[Observation], known: Circumstances, rows: BoolArray
) -> FloatArray:
    """Return the corrections in km/s for those observations where ``rows`` is true."""
    stacks = np.array([bool(o.header.text(STACK_CORRECTION)) for o in observations]) & rows
    if stacks.any():
        correction = np.zeros(rows.size)
        correction[stacks] = [_of_stack(o) for o in compress(observations, stacks)]
        if (others := rows & ~stacks).any():
            correction[others] = _computed(observations, known, others)
        return correction[rows]
    names = np.array([observation.name for observation in observations], object)
    geocentric = [frame_of(observation.header).value == GEOCENTRIC for observation in observations]
    known = known._replace(site=np.where(np.c_[geocentric], _POLE, known.site))
    for what, lacking in known.lacking().items():
        if (lacking & rows).any():
            raise ValueError(
                f"The header of {listing(names[lacking & rows])} does not give the {what}, which "
                f"the barycentric correction needs. Add it there. Outside a survey, you can also "
                f"pass {KEYWORDS[what]}= (--{KEYWORDS[what]})."
            )
    if (doubted := rows & (known.doubt != "")).any():
        warn(
            f"The barycentric correction of {listing(names[doubted])} may be wrong: "
            f"{known.doubt[doubted][0]}. Correct those cards. Outside a survey, you can also pass "
            "times=, target= or location= (--times, --target, --location)."
        )
    with offline():
        time, target, site = known.as_astropy(rows)
        return target.radial_velocity_correction(obstime=time, location=site).to_value(KMS)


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
        The spectra. Any of the following that you do not pass is read from their
        ``meta["header"]``.
    target : `~astropy.coordinates.SkyCoord`, optional
        The position of the target, for all the observations or for each. A proper motion is applied
        from its ``obstime``.
    location : `~astropy.coordinates.EarthLocation`, optional
        The observatory: one, or one per observation.
    times : `~astropy.time.Time`, optional
        The middle of each exposure.

    Returns
    -------
    `~astropy.units.Quantity`
        The velocity v for which ``λ (1 + v / c)`` is barycentric, if λ is topocentric. Pass it to
        `measure_velocities` as ``barycentric``, which does not apply it to an observation whose
        header shows that it is already corrected.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.barycentric_correction(si.read_spectra("night1/"))  # doctest: +SKIP
    """
    observations = as_observations(spectra)
    known = Circumstances.of([o.header for o in observations], Given(times, target, location))
    correction = _computed(observations, known, np.ones(len(observations), bool)) * KMS
    correction.info.description = _COMPUTED
    return correction


def _warn_of_hints(observations: Sequence[Observation]) -> None:
    """Warn of headers that suggest a correction which no record explains."""
    hints = {o.name: cards for o in observations if (cards := cards_like_a_correction(o.header))}
    unsettled = [
        o.name
        for o in observations
        if o.name not in hints and o.header.instrument and frame_of(o.header).value is None
    ]
    if unsettled:
        warn(
            "Some pipelines of this instrument correct the wavelengths, and the header does "
            f"not say, in {listing(unsettled)}. The barycentric correction was applied all the "
            "same. Set SPECSYS to 'BARYCENT' if they are corrected, or else to 'TOPOCENT'."
        )
    if hints:
        warn(
            f"The header of {listing(hints)} has {listing(next(iter(hints.values())))}, so its "
            "wavelengths may be corrected already. The barycentric correction was applied all the "
            "same. Set SPECSYS in it to 'BARYCENT' if they are, or to 'TOPOCENT' if they are not."
        )


def _warn_of_mixed_frames(observations: Sequence[Observation], done: BoolArray) -> None:
    raw = [o.name for o in observations if frame_of(o.header).value == TOPOCENTRIC]
    if raw and done.any():
        warn(
            f"{observations[int(done.argmax())].name} is barycentric-corrected, but these are not: "
            f"{listing(raw)}. Pass barycentric=True (--barycentric), which corrects only those "
            "that need it."
        )


def _from_headers(
    observations: Sequence[Observation], done: BoolArray, known: Circumstances, given: Given
) -> FloatArray:
    """Return the pipeline's own correction, which uses the exposure meter, or else compute one."""
    if others := [o for o in observations if moves_against_barycentre(o.header)]:
        warn(
            f"{listing(o.name for o in others)} has SPECSYS = {others[0].header.text('SPECSYS')}, "
            "a frame that moves against the barycentre, and was left in it. Pass the difference "
            "as barycentric= (--corrections), or convert the wavelengths and set SPECSYS to "
            "'BARYCENT'."
        )
    correction = np.where(done, 0, np.nan)
    for row, observation in enumerate(observations):
        if given.is_empty and frame_of(observation.header).value == TOPOCENTRIC:
            correction[row] = pipeline_correction(observation.header).value
    if (unknown := np.isnan(correction)).any():
        correction[unknown] = _computed(observations, known, unknown)
    return correction


def pending_corrections(
    observations: Sequence[Observation], barycentric: Any, known: Circumstances, given: Given
) -> FloatArray:
    """Turn the ``barycentric`` argument into the correction, in km/s, that each one lacks."""
    done = np.array([already_corrected(observation.header) for observation in observations], bool)
    if barycentric is None or barycentric is False:
        _warn_of_mixed_frames(observations, done)
        return np.zeros(len(observations))
    computed = getattr(getattr(barycentric, "info", None), "description", None) == _COMPUTED
    if barycentric is True:
        correction = _from_headers(observations, done, known, given)
        _warn_of_hints(observations)
        return correction
    if computed:
        _warn_of_hints(observations)
    correction = finite_value_in(KMS, "barycentric", barycentric, len(observations))
    if names := listing(
        o.name for o, twice in zip(observations, done & (correction != 0)) if twice
    ):
        outcome = "It was not applied again." if computed else "Yours was applied on top of it."
        warn(
            f"The header of {names} shows that a barycentric correction is already applied. "
            f"{outcome} If the header is out of date, set its SPECSYS to 'TOPOCENT'."
        )
        correction[done & computed] = 0
    return correction


def as_shift(correction: FloatArray) -> FloatArray:
    """Return c Δln λ for the factor ``1 + correction / c``."""
    return LIGHT_SPEED * np.log1p(correction / LIGHT_SPEED)


class Corrections(NamedTuple):
    """The barycentric corrections of some observations, in km/s."""

    #: What the wavelengths include, or NaN if that is not known.
    applied: FloatArray
    #: What they still lack.
    pending: FloatArray

    @classmethod
    def of(cls, observations: Sequence[Observation], pending: FloatArray) -> "Corrections":
        """Read the headers. Data that lack a correction are taken to include none."""
        applied = np.array([applied_correction(o.header) for o in observations], float)
        return cls(np.where(np.isnan(applied) & (pending != 0), 0, applied), pending)

    def as_shifts(self) -> tuple[FloatArray, FloatArray]:
        """Return both as Δln λ."""
        return as_shift(self.applied) / LIGHT_SPEED, as_shift(self.pending) / LIGHT_SPEED
