"""Shifting and stacking exposures."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from specutils import Spectrum, SpectrumList

from .._grid.axes import AXES, no_usable_pixels
from .._inputs.bad_pixels import screen
from .._inputs.frames import already_corrected
from .._inputs.medium import MEDIA
from .._inputs.observations import Observation, as_observations, with_media
from .._utils.arrays import IndexArray
from .._utils.problems import check_choice, listing, warn
from .._utils.progress import counting
from .._velocities.measure import measure_velocities
from .._velocities.offsets import OFFSET_UNITS, measure_offsets
from .core import stack_orders
from .header import describe_stack
from .orders import Aligner
from .output_axis import GRIDS, choose_output_axis
from .result import as_spectra, exposure_table, warn_of_exposures
from .shifts import Alignment, alignment_of, merge_constant_shifts, reasons_to_leave_out
from .subtraction import Subtraction

#: The largest number of exposures times pixels. Each takes about 80 bytes at the peak.
MAX_CELLS = 300_000_000


def _rows_to_stack(observations: Sequence[Observation], reasons: Sequence[str]) -> IndexArray:
    """Return the indices of the exposures with no reason to be left out, which must not be none."""
    if all(reasons):
        why = listing(f"{o.name} ({reason})" for o, reason in zip(observations, reasons))
        raise ValueError(
            f"Nothing can be aligned: {why}. Pass velocities (--velocities), or zero to stack them "
            "as they are (--no-shift)."
        )
    return np.flatnonzero([not reason for reason in reasons])


def _check_size(exposures: int, pixels: int) -> None:
    if (cells := exposures * pixels) > MAX_CELLS:
        raise ValueError(
            f"{exposures:,} exposures of {pixels:,} pixels need {8e-8 * cells:.0f} GB. Co-add them "
            "in groups and then the groups, or use a shorter spectral_axis."
        )


def _frame_of_stack(
    used: Sequence[Observation], alignment: Alignment, rows: IndexArray, output_medium: str
) -> dict[str, Any]:
    """Return the items of a stack's meta that say what its wavelengths mean."""
    if (medium := used[0].medium) is None:
        warn(
            "The medium is not known, so the stack is not converted to vacuum. Pass medium= "
            "(--medium)."
        )
    corrected = (
        correction != 0 or already_corrected(observation.header)
        for observation, correction in zip(used, alignment.barycentric[rows])
    )
    return {
        "medium": medium if alignment.axis == "pixel" else medium and output_medium,
        "frame": alignment.frame,
        "barycentric": all(corrected),
        "shifts_applied": alignment.measured is None,
    }


def coadd(
    spectra: Any,
    velocities: Any = None,
    *,
    axis: str | None = None,
    medium: str | Sequence[str] | None = None,
    spectral_axis: u.Quantity | None = None,
    grid: str = "log",
    output_medium: str = "vacuum",
    method: str = "mean",
    scale: bool = True,
    reject: bool = True,
    remove_stationary: bool = False,
    errors: str = "pixel",
    normalize: bool = False,
    merge_orders: bool = True,
    progress: bool = False,
) -> Spectrum | SpectrumList:
    """Shift exposures to zero velocity, match their levels, reject cosmic rays and stack them.

    Parameters
    ----------
    spectra : sequence of observations, or 2-D `~specutils.Spectrum`
        The exposures, in flux units that convert to the first one's.
    velocities : VelocityResult, OffsetResult, table or `~astropy.units.Quantity`, optional
        The shift of each exposure, given as a result, its table, or plain values. By default they
        are measured. The rows of a result or a table are matched to the exposures by name.
    axis : {"velocity", "wavelength", "pixel"}, optional
        The coordinate in which to shift. The default is that of the result, or else velocity.
    medium : {"air", "vacuum"} or sequence of them, optional
        The medium of the wavelengths. By default, what the result or the spectra state.
    spectral_axis : `~astropy.units.Quantity`, optional
        The output grid. By default it spans all the exposures. With ``axis="pixel"`` it is that of
        the first exposure.
    grid : {"log", "linear"}, optional
        Whether the default pixels are uniform in ln λ or in λ. A linear stack has a FITS WCS, so
        that specutils can write it as ``"wcs1d-fits"``.
    output_medium : {"vacuum", "air"}, optional
        The medium of the stack's wavelengths, and of ``spectral_axis``.
    method : {"mean", "median"}, optional
        The weighted mean, or the plain median, which is noisier.
    scale : bool, optional
        Whether to match the exposures' flux levels, and to subtract light that was added to one.
    reject : bool, optional
        Whether to reject cosmic rays.
    remove_stationary : bool, optional
        Whether to fit the features that do not move with the star, such as sky and nebular lines,
        and subtract them from each exposure.
    errors : {"pixel", "integrated"}, optional
        "pixel" gives the error of each pixel. "integrated" gives larger errors, which allow for
        correlated noise when many pixels are added in quadrature, as for an equivalent width.
    normalize : bool, optional
        Whether to divide the stack by its continuum, which is then in ``meta["continuum"]``.
    merge_orders : bool, optional
        Whether to join echelle orders and arms into one spectrum, or return a stack for each.
    progress : bool, optional
        Show progress, on a terminal or in a notebook.

    Returns
    -------
    `~specutils.Spectrum`, or `~specutils.SpectrumList` if the orders are not merged
        With a `~astropy.nddata.StdDevUncertainty`, and NaN and masked where there are no data.
        Its ``meta`` is described in :doc:`/coadding`.

    Warns
    -----
    SelfImproveWarning
        If exposures are flagged, are too faint to measure or have added light, if the shifts that
        you passed were not applied, if the headers point at different targets, if the medium is not
        known, if stationary features cannot be removed, or if no continuum is detected.

    Examples
    --------
    >>> from specutils_selfimprove import coadd, simulate
    >>> stack = coadd(simulate.survey(4).spectra, grid="linear", output_medium="air")
    >>> stack.meta["medium"], stack.meta["header"]["NCOMBINE"]
    ('air', 4)
    """
    check_choice("method", method, ("mean", "median"))
    check_choice("axis", axis or "velocity", AXES)
    check_choice("errors", errors, ("pixel", "integrated"))
    check_choice("grid", grid, GRIDS)
    check_choice("output_medium", output_medium, MEDIA)
    observations, passed = screen(as_observations(spectra)), velocities is not None
    if not passed and axis in OFFSET_UNITS:
        velocities = measure_offsets(observations, axis, medium=medium, progress=progress)
    elif not passed:
        velocities = measure_velocities(observations, medium=medium, progress=progress)
    alignment, faint = merge_constant_shifts(alignment_of(velocities, observations, axis))
    observations = with_media(observations, alignment.medium if medium is None else medium)
    reasons = reasons_to_leave_out(alignment, observations)
    rows = _rows_to_stack(observations, reasons)
    used, shifts = [observations[row] for row in rows], alignment.shifts[rows]
    output = choose_output_axis(used, alignment.axis, shifts, spectral_axis, grid, output_medium)
    _check_size(rows.size, output.values.size)
    subtraction = None
    if remove_stationary:
        subtraction = Subtraction.of(used, alignment.axis, shifts, alignment.barycentric[rows])

    unit, integrated = used[0].parts[0].flux_unit, errors == "integrated"
    estimated = np.array([observation.lacks_uncertainty for observation in used])
    with counting("Stacking", progress, sum(len(o.parts) for o in used)) as advance:
        places = output.coordinate[output.ascending]
        aligner = Aligner(
            used, alignment.axis, shifts, places, unit, subtraction, integrated, advance
        )
        stacks, contributions = stack_orders(aligner.orders(), estimated, method, scale, reject)
    if not stacks:
        raise no_usable_pixels([observation.name for observation in used])
    if subtraction is not None:
        factor = subtraction.removal.variance_factor
        stacks = [stack._replace(variance=stack.variance * factor) for stack in stacks]

    table = exposure_table(observations, alignment, reasons, faint, contributions)
    warn_of_exposures(table, alignment, passed)
    meta = _frame_of_stack(used, alignment, rows, output_medium)
    meta |= {"method": method, "errors": errors, "stationary_removed": subtraction is not None}
    meta["exposures"] = table
    options = {
        "SHIFTS": (alignment.axis, "what the shifts are constant in"),
        "GRID": (grid if spectral_axis is None and alignment.axis != "pixel" else "given", ""),
        "SCALED": (bool(scale), "whether the flux levels were matched"),
        "REJECTED": (bool(reject), "whether outliers were rejected"),
    }
    meta["header"] = describe_stack(observations, meta, options)
    found = as_spectra(stacks, output, unit, meta, normalize, merge_orders)
    return found[0] if merge_orders else SpectrumList(found)
