"""Converting specutils objects to observations made of plain arrays."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from specutils import Spectrum, SpectrumCollection

from .._utils.arrays import BoolArray, FloatArray
from .._utils.problems import KMS, check_choice, listing, warn
from .headers import Header
from .medium import MEDIA, medium_in_header, stated_medium

#: The power of the standard deviation that each kind of uncertainty holds.
_POWERS = {StdDevUncertainty: 1, VarianceUncertainty: 2, InverseVariance: -2}


class Part(NamedTuple):
    """One order, arm or chip as it was given. The arrays may be the caller's own."""

    axis: FloatArray
    axis_unit: u.UnitBase
    flux: FloatArray
    flux_unit: u.UnitBase
    #: The standard deviation in the flux's unit, raised to ``power``.
    uncertainty: FloatArray | None
    power: int
    mask: BoolArray | None

    def wavelength(self) -> FloatArray:
        """Return the axis in float64 ångströms."""
        axis = np.asarray(self.axis, float)
        if self.axis_unit is u.AA:
            return axis
        with np.errstate(divide="ignore"):
            return self.axis_unit.to(u.AA, axis, u.spectral())


class MaskedRange(NamedTuple):
    """A stretch of one order that was found to carry no information."""

    #: Its ends, on the spectral axis as it was given.
    low: float
    high: float
    unit: u.UnitBase
    reason: str
    #: False for what pipelines leave routinely, which needs no warning.
    unexpected: bool


@dataclass(frozen=True)
class Observation:
    """One exposure."""

    name: str
    parts: Sequence[Part]
    medium: str | None
    header: Header
    #: Its first spectral axis, which may state a velocity.
    spectral_axis: Any = None
    #: The caller's own name for its instrument.
    label: str | None = None
    #: Whether it is a stack of this package at the mean velocity of its exposures.
    is_relative: bool = False
    #: What the screening for bad pixels has masked, or None before it has run.
    masked: Sequence[MaskedRange] | None = None

    @property
    def medium_is_convention(self) -> bool:
        """Whether its medium is known only as that of its instrument."""
        convention = self.header.says("medium") or self.header.says("usual_medium")
        usual = self.medium is not None and self.medium == convention
        return usual and medium_in_header(self.header.cards) is None

    @property
    def centre(self) -> float:
        """The ln λ of the middle pixel of its first part, apart from a constant, or NaN."""
        axis, unit, *_ = self.parts[0]
        middle = float(axis[axis.size // 2]) if axis.size else 0
        sign = 1 if unit is u.AA or unit.is_equivalent(u.m) else -1
        return sign * math.log(middle) if 0 < middle < math.inf else math.nan

    def stated_velocity(self) -> u.Quantity | None:
        """Return the ``radial_velocity`` that the spectrum carries, if any."""
        velocity = getattr(self.spectral_axis, "radial_velocity", None)
        return None if velocity is None or velocity.shape else velocity.to(KMS)

    @property
    def lacks_uncertainty(self) -> bool:
        """Whether any of its noise has to be estimated from the flux."""
        return any(part.uncertainty is None for part in self.parts)


def _uncertainty(spectrum: Any, flux_unit: u.UnitBase, name: str) -> tuple[FloatArray | None, int]:
    uncertainty = spectrum.uncertainty
    if uncertainty is None or uncertainty.array is None:
        return None, 1
    power = next((p for kind, p in _POWERS.items() if isinstance(uncertainty, kind)), None)
    if power is None:
        raise TypeError(
            f"{name} has an uncertainty of unknown kind. Wrap it in StdDevUncertainty, "
            "VarianceUncertainty or InverseVariance."
        )
    unit, wanted = uncertainty.unit, flux_unit if power == 1 else flux_unit**power
    if unit is None or unit is wanted or unit == wanted:
        return uncertainty.array, power
    if not unit.is_equivalent(wanted):
        raise u.UnitConversionError(
            f"{name} has flux in '{flux_unit}' but uncertainty in '{unit}'. Give them like units."
        )
    return unit.to(wanted, np.asarray(uncertainty.array, float)), power


def _parts(spectrum: Any, name: str) -> list[Part]:
    """Return each row of a Spectrum or SpectrumCollection."""
    axis, flux = spectrum.spectral_axis, spectrum.flux
    if axis.unit is not u.AA and axis.unit.is_equivalent(KMS):
        if getattr(axis, "doppler_rest", None) is None:
            raise ValueError(f"{name} has a velocity axis. Give it a rest_value and a convention.")
        axis = axis.to(u.AA)
    uncertainty, power = _uncertainty(spectrum, flux.unit, name)
    mask = spectrum.mask
    if mask is not None and np.shape(mask) != flux.shape:
        mask = np.broadcast_to(mask, flux.shape)
    whole = Part(np.asarray(axis), axis.unit, np.asarray(flux), flux.unit, uncertainty, power, mask)
    if flux.ndim == 1:
        return [whole]
    along = getattr(spectrum, "spectral_axis_index", -1) if isinstance(spectrum, Spectrum) else -1
    length = flux.shape[along]
    rows = {
        field: np.moveaxis(values, along, -1).reshape(-1, length)
        for field in ("axis", "flux", "uncertainty", "mask")
        if np.ndim(values := getattr(whole, field)) > 1
    }
    return [
        whole._replace(**{field: values[row] for field, values in rows.items()})
        for row in range(len(rows["flux"]))
    ]


def _meta(spectrum: Any) -> Mapping[str, Any]:
    meta = spectrum.meta
    if isinstance(meta, list | tuple):
        meta = meta[0] if meta else None
    return meta or {}


def as_observation(given: Any, fallback_name: str) -> Observation:
    """Convert one Spectrum, or the orders of one exposure."""
    if isinstance(given, Observation):
        return given
    members = list(given) if isinstance(given, list | tuple) else [given]
    for member in members or [given]:
        if not isinstance(member, Spectrum | SpectrumCollection):
            remedy = "Pass a Spectrum, a SpectrumCollection or a list of Spectrum."
            if isinstance(member, str | PathLike):
                remedy = "Open files with read_spectra first."
            raise TypeError(f"{fallback_name} is a {type(member).__name__}. {remedy}")
    meta = _meta(members[0])
    name = str(meta.get("name", fallback_name))
    media = {stated_medium(member, _meta(member), name) for member in members} - {None}
    if len(media) > 1:
        raise ValueError(f"{name} has orders in air and in vacuum. Convert them to one medium.")
    parts = [part for member in members for part in _parts(member, name)]
    header = Header.of(meta.get("header"), meta.get("pipeline")).slimmed()
    medium = next(iter(media), header.says("medium"))
    label = meta["instrument"] if isinstance(meta.get("instrument"), str) else None
    relative = "n_exposures" in meta and meta.get("frame") == "mean"
    return Observation(name, parts, medium, header, members[0].spectral_axis, label, relative)


def share_wavelengths(axes: Sequence[FloatArray]) -> bool:
    """Tell repeat exposures, which mostly overlap, from orders, which do not."""
    lows, highs = np.transpose([(np.nanmin(axis), np.nanmax(axis)) for axis in axes])
    return bool(highs.min() - lows.max() > 0.75 * (highs - lows).min())


def as_observations(
    spectra: Any, noun: str = "spectrum", store: Callable[[Observation], Observation] | None = None
) -> list[Observation]:
    """Convert a sequence of observations, or one 2-D Spectrum with one in each row.

    ``store`` is applied to each item of a sequence before the next is taken.
    """
    if isinstance(spectra, Spectrum | SpectrumCollection):
        whole = as_observation(spectra, noun)
        orders = isinstance(spectra, SpectrumCollection)
        if len(whole.parts) == 1 or (
            orders and not share_wavelengths([p.axis for p in whole.parts])
        ):
            return [whole]
        return [
            replace(whole, name=f"{whole.name} {row}", parts=[part])
            for row, part in enumerate(whole.parts)
        ]
    if isinstance(spectra, str | PathLike) or not isinstance(spectra, Iterable):
        as_observation(spectra, "The input")
    observations = []
    for index, given in enumerate(spectra):
        observation = as_observation(given, f"{noun} {index}")
        observations.append(store(observation) if store else observation)
        if isinstance(given, Spectrum) and len(observations[-1].parts) > 1:
            raise ValueError(
                f"{observations[-1].name} has {len(observations[-1].parts)} rows. "
                "Pass a 2-D Spectrum by itself, or put its rows in the list one by one."
            )
    if not observations:
        raise ValueError(f"No {noun} was given. Pass a list of Spectrum objects.")
    return observations


def _given_media(medium: Any, count: int, keyword: str) -> list[str | None]:
    """Check the caller's ``medium``, and return its value for each spectrum."""
    given = [medium] * count if medium is None or isinstance(medium, str) else list(medium)
    if len(given) != count:
        raise ValueError(f"{keyword} has {len(given)} values. Pass one, or {count}.")
    for value in set(given) - {None}:
        check_choice(keyword, value, MEDIA)
    return given


def check_media_known(
    names: Sequence[str], media: Sequence[str | None], keyword: str, needed: bool
) -> None:
    """Refuse a mix of known and unknown media, or any unknown medium if ``needed``."""
    unknown = [name for name, value in zip(names, media) if value is None]
    if unknown and (needed or len(unknown) < len(names)):
        raise ValueError(
            f"It is not known whether the wavelengths of {listing(unknown)} are in air or vacuum, "
            f"and a wrong guess costs 83 km/s. Pass {keyword}='air' or {keyword}='vacuum' "
            f"(--{keyword.replace('_', '-')})."
        )


def ignore_default_media(
    names: Sequence[str], stated: Sequence[str | None], conventions: Sequence[bool]
) -> bool:
    """Return whether to ignore instruments' default media because other media are unknown."""
    unknown = [name for name, medium in zip(names, stated) if medium is None]
    if not unknown or not any(conventions) or len(unknown) + sum(conventions) < len(names):
        return False
    warn(
        f"The medium of {listing(unknown)} is not known, so no spectrum was converted. If it is "
        "not that of the others, the velocities are 83 km/s apart. Pass medium= (--medium)."
    )
    return True


def _warn_of_assumed_media(assumed: Sequence[Observation], keyword: str) -> None:
    for medium in MEDIA:
        if names := [observation.name for observation in assumed if observation.medium == medium]:
            warn(
                f"The headers of {listing(names)} name neither a known pipeline nor a medium, so "
                f"the wavelengths are assumed to be in {medium}, as is usual for the spectrograph. "
                f"If they are not, absolute velocities are wrong by 83 km/s. Pass {keyword}= "
                f"(--{keyword.replace('_', '-')})."
            )


def with_media(
    observations: Sequence[Observation], medium: Any, keyword: str = "medium", needed: bool = False
) -> list[Observation]:
    """Return the observations with their media settled."""
    names = [observation.name for observation in observations]
    given = _given_media(medium, len(names), keyword)
    usual = [None if o.medium else o.header.says("usual_medium") for o in observations]
    stated = [o.medium or guess for o, guess in zip(observations, usual)]
    conventions = [bool(guess) or o.medium_is_convention for o, guess in zip(observations, usual)]
    if not any(given) and not needed and ignore_default_media(names, stated, conventions):
        stated = usual = [None] * len(names)
    if needed or any(stated):
        # A frequency or an energy is the same in any medium, and converts to vacuum.
        stated = [
            own or (None if observation.parts[0].axis_unit.is_equivalent(u.m) else "vacuum")
            for own, observation in zip(stated, observations)
        ]
    media = [value or own for value, own in zip(given, stated)]
    check_media_known(names, media, keyword, needed)
    settled = [o if o.medium == m else replace(o, medium=m) for o, m in zip(observations, media)]
    assumed = [o for o, guess, value in zip(settled, usual, given) if guess and not value]
    _warn_of_assumed_media(assumed, keyword)
    return settled
