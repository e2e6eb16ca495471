"""Setting the zero of a sample's relative velocities, by templates or laboratory lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable, Table

from .._grid import Chunk, Sample
from .._grid.layout import Layout
from .._inputs.bad_pixels import screen
from .._inputs.observations import Observation, as_observations, with_media
from .._inputs.regions import TELLURIC_BANDS, within
from .._solver.alignment import Solution
from .._solver.stationary import absorbing_bands
from .._utils.arrays import FloatArray
from .._utils.flags import Flag
from .._utils.log import logger
from .._utils.problems import KMS, LIGHT_SPEED, finite_value_in, listing, warn
from . import (
    Comparison,
    Lines,
    Match,
    as_chunk,
    combine,
    match_lines,
    match_template,
    measure_against_template,
    padded,
)
from .line_lists import LineList, built_in_lists, lists_from_table

#: In km/s: gravitational redshift and convective blueshift move a star's lines by about this
#: (Gullberg & Lindegren 2002).
_LABORATORY_FLOOR = 0.4
#: In km/s: the σ of the broadest lines that are sought, those of quasars.
_BROADEST_LINES = 2500.0
#: In km/s: air less vacuum from 400 to 1000 nm is within the second figure of the first.
_AIR_SHIFT, _AIR_SHIFT_RANGE = 83.0, 5.0
#: With fewer effective lines than this, their scatter says little of the error.
_FEW_LINES = 2.5
#: The stack is not set against templates in the telluric bands, if this share of it is elsewhere.
_CLEAR_SHARE = 0.2


class NoMatchError(ValueError):
    """No template looks like the spectra."""

    #: The result without templates, where there is one.
    relative: Any = None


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
    """Templates and their velocities in km/s, or else lists of lines to choose from."""

    observations: Sequence[Observation]
    velocity: FloatArray
    lists: Sequence[LineList] = ()

    @classmethod
    def of(cls, templates: Any, velocities: Any, medium: Any) -> "Templates | None":
        """Read the three template arguments."""
        if templates is None:
            if velocities is not None:
                raise ValueError("template_velocities has no templates. Pass templates= too.")
            return None
        if isinstance(templates, Table) or (isinstance(templates, str) and templates == "lines"):
            if velocities is not None:
                raise ValueError("Laboratory lines are at rest. Leave out template_velocities.")
            own = isinstance(templates, Table)
            lists = lists_from_table(templates, medium) if own else built_in_lists()
            return cls([], np.zeros(1), lists)
        observations = with_media(
            as_observations(templates, "template"), medium, "template_medium", True
        )
        observations = screen(observations)
        if velocities is None:
            _warn_of_stated_velocities(observations)
        velocities = 0 * KMS if velocities is None else velocities
        return cls(
            observations, finite_value_in(KMS, "template_velocities", velocities, len(observations))
        )


class Anchor(NamedTuple):
    """The stack at rest in vacuum, the model that set its zero, and their correlation."""

    name: str
    wavelength: FloatArray
    stack: FloatArray
    model: FloatArray
    #: In km/s from the adopted zero.
    velocity: FloatArray
    curve: FloatArray


class Calibrated(NamedTuple):
    """A solution whose shifts are absolute."""

    solution: Solution
    zero_point_error: float
    table: QTable
    anchor: Anchor


def _reference(solution: Solution, layout: Layout) -> Chunk:
    """Return the stack, or else the best spectrum, without the bands that tellurics fill."""
    if not solution.measured.any():
        return solution.sample.take(np.argmax(solution.sample.quality.snr, keepdims=True))
    stack = solution.stack
    clear = ~absorbing_bands(stack, within(np.exp(layout.grid), TELLURIC_BANDS))
    if stack.weight[clear].sum() > _CLEAR_SHARE * stack.weight.sum():
        stack = stack._replace(
            weighted_signal=stack.weighted_signal * clear, weight=stack.weight * clear
        )
    return as_chunk(stack)


def _by_lines(
    stack: Chunk, layout: Layout, lists: Sequence[LineList]
) -> Iterator[tuple[str, Match, Comparison]]:
    pixel_size = layout.step * LIGHT_SPEED
    on_grid = [Lines((np.log(x.wavelength) - layout.grid[0]) / layout.step, x.depth) for x in lists]
    index, match, comparison = match_lines(
        stack, on_grid, layout.wanted_limit, _BROADEST_LINES / pixel_size
    )
    if np.isnan(match.shift):
        raise NoMatchError(
            f"The lines of no list ({listing(dict.fromkeys(x.name for x in lists))}) stand out in "
            "the spectra. Raise max_velocity, or use a template of a like star."
        )
    error = np.hypot(match.error, _LABORATORY_FLOOR / pixel_size)
    yield lists[index].name, match._replace(error=error), comparison


def _by_templates(
    stack: Chunk, layout: Layout, observations: Sequence[Observation]
) -> Iterator[tuple[str, Match, Comparison | None]]:
    overlaps = False
    for observation in observations:
        template = layout.prepare([observation])
        overlaps |= bool(template.weight.any())
        yield observation.name, *match_template(stack, template, layout.limit)
    if not overlaps:
        raise ValueError(
            f"There is no common wavelength range between the spectra and the usable pixels of "
            f"{listing(o.name for o in observations)}. Check the template's range and the unit of "
            "its axis."
        )


def _warn_of(table: QTable, leader: int, match: Match) -> None:
    names, offset = np.array(table["name"]), table["offset"].value
    if np.isnan(offset).any():
        warn(f"No correlation peak with {listing(names[np.isnan(offset)])}, which was not used.")
    gap = np.abs(np.abs(offset - offset[leader]) - _AIR_SHIFT)
    if (suspect := gap < _AIR_SHIFT_RANGE + table["uncertainty"].value).any():
        warn(
            f"Templates are about 83 km/s apart, as air and vacuum are: {names[leader]} against "
            f"{listing(names[suspect])}. Check the template_medium= of each."
        )
    if match.rivalled:
        warn(
            f"{names[leader]} fits about as well at another velocity, so the "
            "result is flagged. Lower max_velocity, or use a template with more lines in common."
        )
    if match.lines < _FEW_LINES:
        warn(
            f"One or two lines decide the zero point against {names[leader]}, so a blend or a "
            "wind in them would go unseen. Look at the plot of the zero point."
        )


def _with_missed(
    solution: Solution, template: Chunk, zero: float, extra: int, limit: float
) -> Solution:
    """Measure what the other spectra missed against a template, which is at ``zero`` pixels."""
    missed = np.flatnonzero((solution.sample.quality.pixels > 0) & ~solution.measured)
    if not missed.size:
        return solution
    sample = padded(Sample.of(solution.sample.take(missed)), extra, template.signal.shape[1])
    direct = measure_against_template(sample, template, limit)
    shift, error, flags = (
        x.copy() for x in (solution.placement.shift, solution.error, solution.flags)
    )
    correlation, saved = solution.fit.correlation.copy(), missed[direct.measured]
    shift[missed], error[missed] = direct.placement.shift + zero, direct.error
    flags[saved] = direct.flags[direct.measured]
    correlation[saved] = direct.fit.correlation[direct.measured]
    return solution._replace(
        placement=solution.placement._replace(shift=shift),
        fit=solution.fit._replace(correlation=correlation),
        error=error,
        flags=flags,
    )


def calibrate_zero_point(solution: Solution, layout: Layout, templates: Templates) -> Calibrated:
    """Measure the stack against each template, and then any spectrum that the others missed."""
    stack, extra = _reference(solution, layout), 0
    if templates.lists:
        found: Iterator = _by_lines(stack, layout, templates.lists)
    else:
        # A template needs its pixels beyond the regions.
        layout = replace(layout, selection=layout.selection._replace(regions=None))
        layout, extra = layout.widened(templates.observations)
        stack = padded(Sample.of(stack), extra, layout.grid.size).take(np.arange(1))
        found = _by_templates(stack, layout, templates.observations)
    names, matches, best = list[str](), list[Match](), None
    for name, match, comparison in found:
        if np.isfinite(match.shift) and (best is None or match.error < best[1].error):
            best = len(names), match, comparison
        names.append(name)
        matches.append(match)
    if best is None:
        raise NoMatchError(
            f"No template ({listing(names)}) gives a correlation peak with the spectra. Use one of "
            "a like star, or raise max_velocity."
        )
    (leader, match, comparison), pixel_size = best, layout.step * LIGHT_SPEED
    shift, error, broadening, rotation = np.array([m[:4] for m in matches]).T * pixel_size
    estimate, weight = shift + templates.velocity, np.zeros(len(names))
    matched = np.isfinite(estimate)
    zero, zero_error, weight[matched] = combine(estimate[matched], error[matched])
    logger.info("The zero point is %.4g ± %.2g km/s, led by %s", zero, zero_error, names[leader])
    speeds = {"offset": estimate - zero, "uncertainty": error}
    speeds |= {"broadening": broadening, "vsini": rotation}
    table = QTable({"name": names, "weight": weight} | {k: v * KMS for k, v in speeds.items()})
    _warn_of(table, leader, match)

    placement = solution.placement._replace(shift=solution.placement.shift + zero / pixel_size)
    solution = solution._replace(placement=placement).flagged(match.rivalled, Flag.RIVAL_PEAK)
    if templates.lists:
        # Lines that are drawn say nothing of those between them, so the stack is the template.
        solution = _with_missed(solution, stack, zero / pixel_size, 0, layout.limit)
    else:
        template = layout.prepare([templates.observations[leader]])
        at = (zero - shift[leader]) / pixel_size
        solution = _with_missed(solution, template, at, extra, layout.limit)
    anchor = Anchor(
        names[leader],
        np.exp(layout.grid[layout.inner] - zero / LIGHT_SPEED),
        np.where(stack.weight[0] > 0, stack.signal[0], np.nan)[layout.inner],
        comparison.model[layout.inner],
        (comparison.lags - match.shift) * pixel_size,
        comparison.curve,
    )
    return Calibrated(solution, zero_error, table, anchor)
