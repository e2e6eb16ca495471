"""The coordinate in which shifts are constant, and the uniform grid laid along it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import astropy.units as u
import numpy as np

from .._inputs.medium import air_to_vacuum
from .._inputs.observations import Observation, Part
from .._inputs.regions import Selection
from .._utils.arrays import MIN_PIXELS, FloatArray
from .._utils.problems import listing
from . import Pixels, Segment, make_segments

#: ln λ, λ in ångströms, and the pixel number.
AXES = ("velocity", "wavelength", "pixel")
MAX_GRID_PIXELS = 20_000_000
#: Above a million pixels, a grid may be at most this many times longer than any spectrum.
_MAX_LENGTH_RATIO = 100
#: The pixel size of an axis is sampled at this many places.
_PROBES = 32
#: Each sample averages over at most this many pixels.
_MAX_PROBE_LENGTH = 16

T = TypeVar("T")


def _wavelength(part: Part, name: str) -> FloatArray:
    try:
        return part.wavelength()
    except u.UnitConversionError:
        raise ValueError(
            f"{name} has a spectral axis in '{part.axis_unit}', which is not a wavelength. "
            "Give it one, or use measure_offsets with axis='pixel'."
        ) from None


def to_coordinate(wavelength: FloatArray, medium: str | None, axis: str) -> FloatArray:
    """Convert wavelengths as given. Those that are not positive become NaN."""
    if not wavelength.min() > 0:
        wavelength = np.where(wavelength > 0, wavelength, np.nan)
    vacuum = air_to_vacuum(wavelength) if medium == "air" else wavelength
    return np.log(vacuum) if axis == "velocity" else vacuum


def _variance(part: Part) -> FloatArray | None:
    if part.uncertainty is None:
        return None
    values = np.asarray(part.uncertainty, float)
    with np.errstate(all="ignore"):
        return values * np.abs(values) if part.power == 1 else values ** (part.power // 2)


def _to_unit(part: Part, unit: u.UnitBase, name: str) -> FloatArray | float:
    """Return the factor that takes a part's flux to ``unit``."""
    if part.flux_unit is unit or part.flux_unit.is_equivalent(unit):
        return part.flux_unit.to(unit)
    try:
        return part.flux_unit.to(unit, 1.0, u.spectral_density(part.wavelength() * u.AA))
    except u.UnitConversionError:
        raise u.UnitConversionError(
            f"{name} has flux in '{part.flux_unit}', which does not convert to the first "
            f"spectrum's '{unit}'. Give all the spectra one unit."
        ) from None


def pixels_of(observation: Observation, axis: str) -> list[Pixels]:
    """Arrange the axis of each order."""
    if axis == "pixel":
        return [Pixels.of(np.arange(part.flux.size, dtype=float)) for part in observation.parts]
    each = (_wavelength(part, observation.name) for part in observation.parts)
    return [Pixels.of(to_coordinate(own, observation.medium, axis)) for own in each]


def _same_axes(a: Observation, b: Observation) -> bool:
    return (a.medium, len(a.parts)) == (b.medium, len(b.parts)) and all(
        p.axis_unit is q.axis_unit and p.axis.size == q.axis.size and (p.axis == q.axis).all()
        for p, q in zip(a.parts, b.parts)
    )


def by_axes(
    function: Callable[[Observation], T], observations: Iterable[Observation]
) -> Iterator[T]:
    """Apply a function of the spectral axes alone, once for each run of equal axes."""
    last = None
    for observation in observations:
        if last is None or not _same_axes(last, observation):
            last, found = observation, function(observation)
        yield found


def segments_of(
    observation: Observation,
    axis: str,
    selection: Selection = Selection(),
    unit: u.UnitBase | None = None,
    pixels: Sequence[Pixels] | None = None,
) -> list[Segment]:
    """Return the usable pixels of an observation, with flux in ``unit`` if that is given."""
    segments = []
    for part, own in zip(observation.parts, pixels or pixels_of(observation, axis)):
        flux, variance = np.asarray(part.flux, float), _variance(part)
        good = np.ones(flux.size, bool) if part.mask is None else part.mask == 0
        if selection.selects:
            good &= selection.keeps(_wavelength(part, observation.name))
        if unit is not None and part.flux_unit is not unit:
            factor = _to_unit(part, unit, observation.name)
            flux, variance = flux * factor, None if variance is None else variance * factor**2
        segments += make_segments(own, flux, variance, good)
    return segments


class Extent(NamedTuple):
    """Where one observation lies along the coordinate, and how finely it is sampled."""

    low: float
    high: float
    step: float
    fine_step: float
    #: The width of a typical order.
    order_width: float
    pixels: int


def extent_of(observation: Observation, axis: str, selection: Selection = Selection()) -> Extent:
    """Return the range and pixel size of an observation, or NaN if it has no usable wavelengths."""
    ends, steps, pixels = [], [], 0
    for part in observation.parts:
        if axis == "pixel":
            if len(observation.parts) > 1:
                raise ValueError(
                    f"{observation.name} has several orders, so its pixels have no single "
                    "numbering. Pass one order at a time with axis='pixel'."
                )
            return Extent(0, part.flux.size - 1, 1, 1, part.flux.size, part.flux.size)
        wavelength = _wavelength(part, observation.name)
        if selection.selects or not 0 < wavelength.min() <= wavelength.max() < np.inf:
            usable = (wavelength > 0) & (wavelength < np.inf)
            wavelength = wavelength[usable & selection.keeps(wavelength)]
        if wavelength.size < MIN_PIXELS:
            continue
        # Steps are taken over several pixels, which averages out rounded wavelengths.
        stride = max(min(wavelength.size // _PROBES, _MAX_PROBE_LENGTH), 1)
        first = np.arange(_PROBES) * (wavelength.size - 1 - stride) // (_PROBES - 1)
        probes = to_coordinate(wavelength[[first, first + stride]], observation.medium, axis)
        ends.append(sorted([probes[0, 0], probes[1, -1]]))
        steps.append(np.abs(probes[1] - probes[0]) / stride)
        pixels += wavelength.size
    ordered = np.sort(np.concatenate([[], *steps]))
    if not (ordered := ordered[ordered > 0]).size:
        return Extent(np.nan, np.nan, np.nan, np.nan, np.nan, 0)
    widths = sorted(high - low for low, high in ends)
    return Extent(
        min(low for low, _ in ends),
        max(high for _, high in ends),
        ordered[ordered.size // 2],
        ordered[ordered.size // 10],
        widths[len(widths) // 2],
        pixels,
    )


class Extents:
    """The extents of many observations, from which their common grid is chosen."""

    def __init__(self, extents: Sequence[Extent], names: Sequence[str]) -> None:
        table = np.array(extents)
        known = table[:, -1] > 0
        if not known.any():
            raise no_usable_pixels(names)
        #: The indices of the observations that have usable pixels, which the arrays describe.
        self.rows = np.flatnonzero(known)
        self.empty = [name for name, keep in zip(names, known) if not keep]
        self.names = [name for name, keep in zip(names, known) if keep]
        self.low, self.high, self.step, self.fine_step, self.order_width, self.pixels = table[
            known
        ].T

    def shared_range(self) -> tuple[float, float]:
        """Return the range from the first place that two observations cover to the last."""
        if len(self.names) < 2:
            raise no_usable_pixels(self.empty)
        lows, highs = np.sort(self.low), np.sort(self.high)
        overlaps = np.flatnonzero(lows[1:] < highs[:-1])
        if not overlaps.size:
            raise ValueError(
                f"There is no common wavelength range: no two of {listing(self.names)} overlap. "
                "Check the units of their spectral axes. Orders of one exposure go in one list."
            )
        return lows[1:][overlaps[0]], highs[:-1][overlaps[-1]]

    def grid(self, low: float, high: float, step: float) -> FloatArray:
        """Lay a grid within a range, through the pixels of an observation with that step."""
        size = (high - low) / step
        if size > min(MAX_GRID_PIXELS, max(1e6, _MAX_LENGTH_RATIO * self.pixels.max())):
            odd = dict.fromkeys([self.low.argmin(), self.high.argmax(), self.step.argmin()])
            raise ValueError(
                f"The common grid would need {size:,.0f} pixels ({size * 8e-9:.2g} GB a spectrum), "
                f"though the longest spectrum has {self.pixels.max():,.0f}. Check the unit and "
                f"step of the spectral axis of {listing(self.names[i] for i in odd)}, or pass "
                "each wavelength range by itself."
            )
        anchor = self.low[np.argmin(np.abs(self.step - step) > 1e-6 * step)]
        first, last = (low - anchor) / step, (high - anchor) / step
        return anchor + step * np.arange(np.ceil(first - 1e-3), np.floor(last + 1e-3) + 1)

    def union_grid(self) -> FloatArray:
        """Return a grid over all the observations, as fine as their finer parts."""
        return self.grid(self.low.min(), self.high.max(), lower_median(self.fine_step))


def lower_median(values: FloatArray) -> float:
    """Return the median, or the lower of the two middle values."""
    return float(np.quantile(values, 0.5, method="lower"))


def no_usable_pixels(names: Sequence[str]) -> ValueError:
    """Return the error for spectra in which nothing is left to measure."""
    return ValueError(
        f"There are no usable pixels in {listing(names)}: all are masked, not finite, without a "
        "positive uncertainty, corrupt or left out. Check the masks, uncertainties, regions and "
        "exclude."
    )
