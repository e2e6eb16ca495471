"""The pixels of a stack."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from .._grid.axes import Extents, extent_of, to_coordinate
from .._inputs.medium import vacuum_to_air
from .._inputs.observations import Observation
from .._utils.arrays import FloatArray
from .._utils.problems import value_in

GRIDS = ("log", "linear")
#: An axis is uniform if no pixel is further than this fraction of its wavelength from its place.
_UNIFORM = 1e-12


class OutputAxis(NamedTuple):
    """The spectral axis of a stack, and each pixel's coordinate: vacuum ln λ, or its number."""

    values: u.Quantity
    coordinate: FloatArray

    @property
    def ascending(self) -> slice:
        """The slice that puts the pixels in ascending order of the coordinate, or back."""
        return slice(None, None, 1 if self.coordinate[-1] > self.coordinate[0] else -1)


def _given(spectral_axis: Any, medium: str) -> OutputAxis:
    with u.add_enabled_equivalencies(u.spectral()):
        wavelength = value_in(u.AA, "spectral_axis", spectral_axis)
    steps = np.diff(np.atleast_1d(wavelength))
    if (
        wavelength.ndim != 1
        or not steps.size
        or not (wavelength > 0).all()
        or abs(np.sign(steps).sum()) != steps.size
    ):
        raise ValueError(
            "spectral_axis is not valid. Pass positive values that only rise or only fall."
        )
    return OutputAxis(
        u.Quantity(spectral_axis, copy=True), to_coordinate(wavelength, medium, "velocity")
    )


def _covering(
    observations: Sequence[Observation], axis: str, shifts: FloatArray, grid: str, medium: str
) -> OutputAxis:
    along = "velocity" if grid == "log" else "wavelength"
    extents = []
    for observation, shift in zip(observations, shifts):
        extent = extent_of(observation, along)
        ends = np.exp(extent[:2]) if grid == "log" else np.array(extent[:2])
        ends = ends * np.exp(-shift) if axis == "velocity" else ends - shift
        ends = vacuum_to_air(ends) if medium == "air" else ends
        low, high = np.log(ends) if grid == "log" else ends
        extents.append(extent._replace(low=low, high=high))
    places = Extents(extents, [o.name for o in observations]).union_grid()
    wavelength = np.exp(places) if grid == "log" else places
    return OutputAxis(wavelength << u.AA, to_coordinate(wavelength, medium, "velocity"))


def choose_output_axis(
    observations: Sequence[Observation],
    axis: str,
    shifts: FloatArray,
    spectral_axis: Any,
    grid: str,
    medium: str,
) -> OutputAxis:
    """Return the axis that was asked for, or one over all the exposures once they are shifted."""
    if axis == "pixel":
        if (spectral_axis is not None) or (grid, medium) != ("log", "vacuum"):
            raise ValueError(
                "With axis='pixel' the stack has the first spectrum's axis. "
                "Leave spectral_axis, grid and output_medium out."
            )
        first = observations[0].parts[0]
        for observation in observations:
            extent_of(observation, "pixel")
        pixels = np.arange(first.axis.size, dtype=float)
        return OutputAxis(np.array(first.axis, float) << first.axis_unit, pixels)
    if medium == "air" and observations[0].medium is None:
        raise ValueError(
            "The medium of the spectra is not known, so the stack cannot be put in air. "
            "Pass medium='air' or medium='vacuum' (--medium)."
        )
    if spectral_axis is None:
        return _covering(observations, axis, shifts, grid, medium)
    if grid != "log":
        raise ValueError("spectral_axis and grid both choose the pixels. Leave one out.")
    return _given(spectral_axis, medium)


def wcs_cards(spectral_axis: u.Quantity, medium: str | None) -> fits.Header | None:
    """Return the FITS description of an axis that is uniform in λ or ln λ, or else None."""
    if not spectral_axis.unit.is_equivalent(u.AA):
        return None
    wavelength = u.Quantity(spectral_axis).to_value(u.AA)
    start, last = wavelength[0], wavelength.size - 1
    kind = {"air": "AWAV", "vacuum": "WAVE"}.get(medium or "")
    if np.allclose(np.linspace(start, wavelength[-1], last + 1), wavelength, _UNIFORM, 0):
        kind, step = kind or "LINEAR", (wavelength[-1] - start) / last
    elif kind and np.allclose(
        np.geomspace(start, wavelength[-1], last + 1), wavelength, _UNIFORM, 0
    ):
        kind, step = f"{kind}-LOG", start * np.log(wavelength[-1] / start) / last
    else:
        return None
    cards = {"CTYPE1": kind, "CUNIT1": "Angstrom", "CRPIX1": 1.0, "CRVAL1": start, "CDELT1": step}
    return fits.Header(cards)


def axis_arguments(spectral_axis: u.Quantity, medium: str | None, header: Any) -> dict[str, Any]:
    """Return how to give a `Spectrum` its axis: a linear one as a WCS, for wcs1d-fits."""
    if header is None or header.get("GRID") != "linear":
        return {"spectral_axis": spectral_axis}
    cards = wcs_cards(spectral_axis, medium)
    if cards is None:
        return {"spectral_axis": spectral_axis}
    cards.update({key: header[key] for key in ("SPECSYS", "MJD-AVG", "DATE-AVG") if key in header})
    return {"wcs": WCS(cards, preserve_units=True)}
