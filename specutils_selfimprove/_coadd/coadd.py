"""Shifting and stacking exposures."""

from collections.abc import Iterator, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from specutils import Spectrum

from .._grid import Resampled, Segment, merge
from .._grid.axes import AXES, no_usable_pixels, segments_of
from .._inputs.bad_pixels import screen
from .._inputs.barycentric import as_shift
from .._inputs.frames import already_corrected
from .._inputs.medium import MEDIA
from .._inputs.observations import Observation, as_observations, with_media
from .._utils.arrays import IndexArray
from .._utils.flags import spell_out
from .._utils.problems import KMS, LIGHT_SPEED, check_choice, listing, warn
from .._utils.progress import counting
from .._velocities.measure import measure_velocities
from .._velocities.offsets import OFFSET_UNITS, measure_offsets
from . import gather, stack
from .header import describe_stack
from .output_axis import GRIDS, axis_arguments, choose_output_axis
from .shifts import Alignment, alignment_of, reasons_to_leave_out, without_needless_shifts
from .subtraction import Subtraction

#: Exposures times pixels. Each takes about 80 bytes at the peak.
MOST_CELLS = 300_000_000


def _moved(segment: Segment, axis: str, shift: float) -> Segment:
    """Return a segment at zero shift, along ln λ or, for offsets in pixels, along pixels."""
    coordinate = segment.coordinate - shift
    return segment._replace(coordinate=np.log(coordinate) if axis == "wavelength" else coordinate)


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
    progress: bool = False,
) -> Spectrum:
    """Shift exposures to zero velocity, match their levels, reject cosmic rays and stack them.

    Parameters
    ----------
    spectra : sequence of observations, or 2-D `~specutils.Spectrum`
        The exposures, in flux units that convert to the first one's.
    velocities : VelocityResult, OffsetResult, table or `~astropy.units.Quantity`, optional
        The shift of each: a result, its table, or plain values. By default they are measured.
    axis : {"velocity", "wavelength", "pixel"}, optional
        What the shifts are constant in. By default velocity, or what the result says.
    medium : {"air", "vacuum"} or sequence of them, optional
        The medium of the wavelengths. By default, what the result or the spectra state.
    spectral_axis : `~astropy.units.Quantity`, optional
        The pixels of the stack. By default they cover all that any exposure covers. With
        ``axis="pixel"`` they are the first exposure's own.
    grid : {"log", "linear"}, optional
        Whether the default pixels are uniform in ln λ or in λ. A linear stack has a FITS WCS, so
        that specutils can write it as ``"wcs1d-fits"``.
    output_medium : {"vacuum", "air"}, optional
        The medium of the stack's wavelengths, and of ``spectral_axis``.
    method : {"mean", "median"}, optional
        The weighted mean, or the plain median, which is noisier.
    scale : bool, optional
        Whether to match the exposures' flux levels.
    reject : bool, optional
        Whether to reject cosmic rays.
    remove_stationary : bool, optional
        Whether to fit what is stationary while the star moves, such as sky and nebular lines, and
        take it out of each exposure first.
    errors : {"pixel", "integrated"}, optional
        Whether each uncertainty is that of its pixel, or is raised so that the sum of many pixels
        has the right error when they are added in quadrature.
    progress : bool, optional
        Show progress, on a terminal or in a notebook.

    Returns
    -------
    `~specutils.Spectrum`
        With a `~astropy.nddata.StdDevUncertainty`, and NaN and masked where there are no data.
        Its ``meta`` holds ``medium``, ``frame``, ``barycentric``, ``method``, ``n_exposures``,
        ``neighbour_correlation``, ``errors``, ``stationary_removed``, the table ``exposures``, and
        a FITS ``header`` with the object, position, date and options.

    Warns
    -----
    SelfImproveWarning
        If exposures are flagged or too faint to measure, if the headers point at different
        targets, if the medium is not known, or if stationary features cannot be removed.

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
    spectra = list(spectra) if isinstance(spectra, Iterator) else spectra
    # A measurement warns of what is corrupt, so this need not.
    observations = screen(as_observations(spectra), quiet=velocities is None)
    if velocities is None and axis in OFFSET_UNITS:
        velocities = measure_offsets(spectra, axis, medium=medium, progress=progress)
    elif velocities is None:
        velocities = measure_velocities(spectra, medium=medium, progress=progress)
    alignment, faint = without_needless_shifts(alignment_of(velocities, observations, axis))
    observations = with_media(observations, alignment.medium if medium is None else medium)
    reasons = reasons_to_leave_out(alignment, observations)
    rows = np.flatnonzero([not reason for reason in reasons])
    if not rows.size:
        why = listing(f"{o.name} ({reason})" for o, reason in zip(observations, reasons))
        raise ValueError(
            f"Nothing can be aligned: {why}. Pass velocities, or zero to stack them as they are."
        )
    used, shifts = [observations[row] for row in rows], alignment.value[rows]
    if alignment.axis == "velocity":
        shifts = (shifts - as_shift(alignment.barycentric[rows])) / LIGHT_SPEED
    output, places = choose_output_axis(
        used, alignment.axis, shifts, spectral_axis, grid, output_medium
    )
    if (cells := rows.size * places.size) > MOST_CELLS:
        raise ValueError(
            f"{rows.size:,} exposures of {places.size:,} pixels need {8e-8 * cells:.0f} GB. "
            "Co-add them in groups and then the groups, or pass a shorter spectral_axis."
        )
    ascending = slice(None, None, 1 if places[-1] > places[0] else -1)
    unit = used[0].parts[0].flux_unit

    subtraction = None
    if remove_stationary:
        subtraction = Subtraction.of(used, alignment.axis, shifts, alignment.barycentric[rows])

    with counting("Stacking", progress, rows.size) as advance:

        def on_grid(row: int, shift: float) -> Resampled | None:
            advance()
            segments = segments_of(used[row], alignment.axis, unit=unit)
            segments = subtraction.applied(row, segments) if subtraction else segments
            moved = [_moved(segment, alignment.axis, shift) for segment in segments]
            return merge(moved, places[ascending], stacking=True)

        exposures = gather(
            map(on_grid, range(rows.size), shifts), rows.size, places.size, errors == "integrated"
        )
        if not exposures.weight.any():
            raise no_usable_pixels([observation.name for observation in used])
        for row in rows[~exposures.weight.any(axis=1)]:
            reasons[row] = "no usable pixels"
        estimated = np.array([observation.lacks_uncertainty for observation in used])
        stacked = stack(exposures, estimated, method, scale, reject)
    if not np.isfinite(stacked.flux).any():
        raise no_usable_pixels([observation.name for observation in used])

    table = _exposure_table(observations, alignment, reasons)
    for name in ("scale", "weight", "rejected"):
        table[name][rows] = getattr(stacked, name)
    table["too_faint"] = faint & table["used"]
    _warn_of_flags(table, alignment.flags)
    if used[0].medium is None:
        warn("The medium is not known, so the stack is not converted. Pass medium= for vacuum.")
    variance = stacked.variance * (subtraction.removal.variance_factor if subtraction else 1)
    meta = {
        "medium": used[0].medium if alignment.axis == "pixel" else used[0].medium and output_medium,
        "frame": alignment.frame,
        "barycentric": all(
            correction != 0 or already_corrected(observation.header)
            for observation, correction in zip(used, alignment.barycentric[rows])
        ),
        "method": method,
        "errors": errors,
        "stationary_removed": subtraction is not None,
        "n_exposures": stacked.exposures[ascending],
        "neighbour_correlation": np.roll(
            stacked.neighbour_correlation[ascending], min(ascending.step, 0)
        ),
        "exposures": table,
    }
    options = {
        "COMBINE": (method, "of the exposures"),
        "SHIFTS": (alignment.axis, "what the shifts are constant in"),
        "GRID": (grid if spectral_axis is None and alignment.axis != "pixel" else "given", ""),
        "SCALED": (bool(scale), "whether the flux levels were matched"),
        "REJECTED": (bool(reject), "whether outliers were rejected"),
        "STATREM": (subtraction is not None, "whether stationary features were removed"),
        "ERRORS": (errors, "pixel, or integrated for sums"),
    }
    present = stacked.weight > 0
    stacked_exposures = [observation for observation, keep in zip(used, present) if keep]
    meta["header"] = describe_stack(stacked_exposures, stacked.weight[present], meta, options)
    return Spectrum(
        flux=stacked.flux[ascending] << unit,
        uncertainty=StdDevUncertainty(np.sqrt(variance[ascending])),
        mask=stacked.exposures[ascending] == 0,
        meta=meta,
        **axis_arguments(output, meta["medium"], meta["header"]),
    )


def _exposure_table(
    observations: Sequence[Observation], alignment: Alignment, reasons: Sequence[str]
) -> QTable:
    count = len(observations)
    shift = "velocity" if alignment.axis == "velocity" else "offset"
    return QTable(
        {
            "name": [observation.name for observation in observations],
            shift: alignment.value * OFFSET_UNITS.get(alignment.axis, KMS),
            "barycentric": alignment.barycentric * KMS,
            "scale": np.full(count, np.nan),
            "weight": np.zeros(count),
            "rejected": np.zeros(count, int),
            "noise_estimated": [observation.lacks_uncertainty for observation in observations],
            "medium": [observation.medium or "" for observation in observations],
            "used": [not reason for reason in reasons],
            "reason": reasons,
        }
    )


def _warn_of_flags(table: QTable, flags: IndexArray) -> None:
    left_out = listing(f"{row['name']} ({row['reason']})" for row in table[~table["used"]])
    sentences = [f"Left out of the stack: {left_out}."] if left_out else []
    if doubtful := np.bitwise_or.reduce(flags[table["used"]]):
        sentences.append(
            f"All are flagged ({spell_out(doubtful)}), so those with a velocity were used."
        )
    if table["too_faint"].any():
        sentences.append(
            "Too faint to measure, and stacked with only the known correction, since no motion is "
            f"seen: {listing(table['name'][table['too_faint']])}."
        )
    if sentences:
        warn(" ".join(sentences))
