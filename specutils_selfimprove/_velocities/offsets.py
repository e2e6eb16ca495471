"""Instrumental offsets that are constant in wavelength or in pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from .._grid.layout import Layout
from .._inputs.bad_pixels import screen
from .._inputs.observations import as_observations, with_media
from .._inputs.regions import Selection
from .._utils.arrays import IndexArray
from .._utils.problems import check_choice, value_in
from .messages import warn_of_flags, warn_of_second_star
from .metadata import ExposureMetadata
from .methods import centred, per_observation, require_two, run_method
from .ordering import standard_order

OFFSET_UNITS = {"wavelength": u.AA, "pixel": u.pix}
#: By default, offsets are sought up to this fraction of an order.
_SEARCHED_FRACTION = 0.05
_MIN_SEARCHED_PIXELS = 15


@dataclass(frozen=True, eq=False)
class OffsetResult:
    """The offsets of the observations in their input order, as returned by `measure_offsets`.

    Attributes
    ----------
    offset : `~astropy.units.Quantity`
        In ångströms or pixels, positive toward higher values. The weighted mean is zero.
    uncertainty : `~astropy.units.Quantity`
        Each offset's own 1σ error.
    flags : ndarray
        The bits of `Flag`. Zero is good.
    axis : {"wavelength", "pixel"}
        The coordinate in which the offsets were measured.
    medium : list of str or None
        The medium in which each observation's wavelengths were taken to be.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.measure_offsets(si.simulate.survey(3).spectra, axis="pixel").offset.unit
    Unit("pix")
    """

    offset: u.Quantity
    uncertainty: u.Quantity
    flags: IndexArray
    axis: str
    medium: Sequence[str | None]


def measure_offsets(
    spectra: Any,
    axis: str = "wavelength",
    *,
    medium: str | Sequence[str] | None = None,
    max_offset: u.Quantity | None = None,
    regions: Any = None,
    exclude: Any = None,
    progress: bool = False,
) -> OffsetResult:
    """Measure offsets that are the same at every wavelength, or at every pixel.

    Parameters
    ----------
    spectra : sequence of observations, or 2-D `~specutils.Spectrum`
        As for `measure_velocities`.
    axis : {"wavelength", "pixel"}, optional
        With ``"pixel"``, the spectral axes are ignored, and each observation must be one order.
    medium : {"air", "vacuum"} or sequence of them, optional
        The medium of the wavelengths. By default, what each spectrum states.
    max_offset : `~astropy.units.Quantity`, optional
        The search range, relative to the other spectra. By default, 5% of an order or 15 pixels.
    regions, exclude : `~specutils.SpectralRegion` or pairs of wavelengths, optional
        The wavelength ranges to use, and those to leave out.
    progress : bool, optional
        Show progress, on a terminal or in a notebook.

    Returns
    -------
    OffsetResult
        The offsets, by the joint method.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.measure_offsets(si.simulate.survey(5).spectra).offset.unit
    Unit("Angstrom")
    """
    check_choice("axis", axis, OFFSET_UNITS)
    unit, observations = OFFSET_UNITS[axis], screen(as_observations(spectra))
    require_two(observations, "Pass more.")
    if axis == "wavelength":
        observations = with_media(observations, medium)
    order = standard_order(observations)
    media = [observation.medium for observation in observations]
    observations = [observations[row] for row in order.tolist()]
    extents = Layout.extents(observations, axis, selection := Selection.of(regions, exclude))
    if max_offset is None:
        limit = max(
            _SEARCHED_FRACTION * extents.order_width.max(),
            _MIN_SEARCHED_PIXELS * extents.step.min(),
        )
    elif not (limit := float(value_in(unit, "max_offset", max_offset))) > 0:
        raise ValueError(f"max_offset is {max_offset}. Pass a positive value.")
    layout = Layout.choose(extents, axis, selection, limit)
    metadata = ExposureMetadata.of(observations)
    found = run_method(observations, layout, metadata, progress=progress)
    solution = found.decomposition.stars[0]
    warn_of_second_star(found.decomposition)
    warn_of_flags(solution, layout, metadata.names.tolist(), media[0])
    offset, error, flags = (own[np.argsort(order)] for own in per_observation(solution, found))
    size = layout.step * unit
    return OffsetResult(centred(offset, error, flags) * size, error * size, flags, axis, media)
