"""Tying the relative velocities of a sample to templates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from .._core.alignment import Solution
from .._core.arrays import FloatArray, IndexArray
from .._core.flags import Flag
from .._core.grid import Sample
from .._core.zero_point import as_chunk, combine, measure_against_template, padded
from .._intake.damage import mask_damage
from .._intake.layout import Layout
from .._intake.observations import Observation, as_observations, with_media
from .._intake.problems import KMS, LIGHT_SPEED, finite_value_in, listing, warn


class NoMatchError(ValueError):
    """No template looks like the spectra."""


def _warn_of_stated_velocities(observations: Sequence[Observation]) -> None:
    moving = [
        f"{observation.name} ({stated:.6g})"
        for observation in observations
        if (stated := observation.stated_velocity()) is not None and stated.value != 0
    ]
    if moving:
        warn(
            f"The radial_velocity of {listing(moving)} is not used: a template is taken to be at "
            "rest. Pass template_velocities=, with zero for one that is at rest."
        )


class Templates(NamedTuple):
    """Templates, and their velocities in km/s."""

    observations: Sequence[Observation]
    velocity: FloatArray

    @classmethod
    def of(cls, templates: Any, velocities: Any, medium: Any) -> "Templates | None":
        """Read the three template arguments."""
        if templates is None:
            if velocities is not None:
                raise ValueError("template_velocities has no templates. Pass templates= too.")
            return None
        observations = with_media(
            as_observations(templates, "template"), medium, "template_medium", True
        )
        observations = mask_damage(observations)
        if velocities is None:
            _warn_of_stated_velocities(observations)
        velocities = 0 * KMS if velocities is None else velocities
        return cls(
            observations, finite_value_in(KMS, "template_velocities", velocities, len(observations))
        )


class Tied(NamedTuple):
    """A solution whose shifts are absolute."""

    solution: Solution
    zero_point_error: float
    table: QTable


def _no_match(templates: Templates) -> NoMatchError:
    return NoMatchError(
        f"No template ({listing(t.name for t in templates.observations)}) gives a correlation peak "
        "with the spectra. Use one of a like star, or raise max_velocity."
    )


def tie(solution: Solution, layout: Layout, templates: Templates) -> Tied:
    """Measure the stack against each template, and then any spectrum that the others missed."""
    # A template's own tellurics must go too, but it needs its pixels beyond the regions.
    layout = replace(layout, selection=layout.selection._replace(regions=None))
    layout, extra = layout.widened(templates.observations)
    chunks = [layout.prepare([template]) for template in templates.observations]
    names = [template.name for template in templates.observations]
    if not any(chunk.weight.any() for chunk in chunks):
        raise ValueError(
            f"There is no common wavelength range between the spectra and the usable pixels of "
            f"{listing(names)}. Check the template's range and the unit of its axis."
        )
    pixel_size = layout.step * LIGHT_SPEED
    known = templates.velocity / pixel_size
    shift, error = solution.placement.shift.copy(), solution.error.copy()
    flags = solution.flags.copy()
    correlation = solution.fit.correlation.copy()

    def against_each(sample: Sample) -> tuple[FloatArray, FloatArray, IndexArray]:
        sample = padded(sample, extra, layout.grid.size)
        found = [measure_against_template(sample, chunk, layout.limit) for chunk in chunks]
        shifts = np.array([np.where(f.measured, f.placement.shift, np.nan) for f in found])
        return (
            shifts + known[:, None],
            np.array([f.error for f in found]),
            np.array([f.flags & Flag.RIVAL_PEAK for f in found]),
        )

    usable = solution.sample.quality.pixels > 0
    missed = np.flatnonzero(usable & ~solution.measured)
    if not solution.measured.any():
        # There is no stack, so the best spectrum stands in for it.
        shifts, errors, _ = against_each(solution.sample)
        best = np.argmax(np.nansum(np.isfinite(shifts) / errors**2, axis=0))
        estimates, uncertainties, rivalled = shifts[:, best], errors[:, best], np.zeros(len(names))
    else:
        estimates, uncertainties, rivalled = (
            v[:, 0] for v in against_each(Sample.of(as_chunk(solution.stack)))
        )
    matched = np.isfinite(estimates)
    if not matched.any():
        raise _no_match(templates)
    if not matched.all():
        warn(f"No correlation peak with {listing(np.array(names)[~matched])}, which was not used.")
    weight = np.zeros(len(names))
    zero, zero_error, weight[matched] = combine(estimates[matched], uncertainties[matched])
    shift += zero
    if rivalled[leader := int(np.argmax(weight))]:
        flags |= Flag.RIVAL_PEAK * solution.measured
        warn(
            f"{names[leader]} fits about as well at another velocity, so the "
            "result is flagged. Lower max_velocity, or use a template with more lines in common."
        )

    if missed.size:
        direct = measure_against_template(
            padded(Sample.of(solution.sample.take(missed)), extra, layout.grid.size),
            chunks[leader],
            layout.limit,
        )
        saved = missed[direct.measured]
        shift[missed] = direct.placement.shift + known[leader] + zero - estimates[leader]
        error[missed], flags[saved] = direct.error, direct.flags[direct.measured]
        correlation[saved] = direct.fit.correlation[direct.measured]
    table = QTable(
        {
            "name": names,
            "weight": weight,
            "offset": (estimates - zero) * pixel_size * KMS,
            "uncertainty": np.where(matched, uncertainties, np.nan) * pixel_size * KMS,
        }
    )
    tied = solution._replace(
        placement=solution.placement._replace(shift=shift),
        fit=solution.fit._replace(correlation=correlation),
        error=error,
        flags=flags,
    )
    return Tied(tied, zero_error * pixel_size, table)
