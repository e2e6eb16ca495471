"""Making a sample's relative velocities absolute, by the velocity of its stack."""

from typing import NamedTuple

import numpy as np
from astropy.table import QTable, vstack

from .._grid import Chunk, Sample
from .._grid.layout import Layout
from .._solver.alignment import Solution
from .._utils.arrays import FloatArray
from .._utils.findings import Finding
from .._utils.flags import Flag
from .._utils.log import logger
from .._utils.problems import KMS, LIGHT_SPEED, listing, warn
from .anchors import Templates
from .match import combine
from .search import Found, search, shifted_template
from .templates import as_chunk, measure_against_template

#: In km/s: the difference between air and vacuum wavelengths from 400 to 1000 nm.
_AIR_SHIFT = 83.0
#: In km/s: the tolerance on that difference.
_AIR_SHIFT_RANGE = 5.0
#: With fewer effective lines than this, their scatter says little about the error.
_FEW_LINES = 2.5
#: The maximum number of competing matches that are listed.
_MAX_RIVALS = 5
#: A competing match is listed only if it has this fraction of the best score.
_LISTED_FRACTION = 0.7


class Anchor(NamedTuple):
    """For the plot: the stack at rest in vacuum, the model that set its zero, and its score."""

    name: str
    wavelength: FloatArray
    stack: FloatArray
    model: FloatArray
    #: In km/s from the adopted zero point.
    velocity: FloatArray
    score: FloatArray


class Calibrated(NamedTuple):
    """A solution whose shifts are absolute."""

    solution: Solution
    #: In km/s.
    zero_point_error: float
    table: QTable
    #: The velocities of the lines are offsets from the zero point.
    lines: QTable | None
    anchor: Anchor


def _table_of(found: Found, zero: float, weight: FloatArray, pixel_size: float) -> QTable:
    """Return a row for each template or for the list of lines, and then the competing matches."""
    shift, error, _, broadening, rotation, _ = np.array(found.matches).T * pixel_size
    speeds = {
        "offset": shift - zero,
        "uncertainty": error,
        "broadening": broadening,
        "vsini": rotation,
    }
    table = QTable(
        {"name": found.names, "weight": weight} | {k: v * KMS for k, v in speeds.items()}
    )
    table["score"] = np.array(found.scores, float)
    least = _LISTED_FRACTION * found.ranked[0].merit
    for place, (peak, name) in enumerate(
        zip(found.ranked[1 : _MAX_RIVALS + 1], found.ranked_names[1:])
    ):
        if peak.merit > least or (found.doubt and not place):
            speeds = (
                np.array([peak.shift - zero / pixel_size, np.nan, peak.width, np.nan]) * pixel_size
            )
            table = vstack(
                [table, QTable(rows=[(name, 0.0, *speeds * KMS, peak.score)], names=table.colnames)]
            )
    return table


def _warn_of(found: Found, table: QTable, by_lines: bool) -> None:
    name, names = found.names[found.leader], np.array(table["name"])
    offset, error = table["offset"].value, np.nan_to_num(table["uncertainty"].value)
    if np.isnan(offset).any():
        warn(f"No correlation peak with {listing(names[np.isnan(offset)])}, which was not used.")
    suspect = np.abs(np.abs(offset - offset[found.leader]) - _AIR_SHIFT) < _AIR_SHIFT_RANGE + error
    suspect &= (names != name) & (np.hypot(error, error[found.leader]) < _AIR_SHIFT / 3)
    if suspect.any() and not by_lines:
        warn(
            f"Templates are about 83 km/s apart, as air and vacuum are: {name} against "
            f"{listing(names[suspect])}. Check the template_medium= (--template-medium) of each."
        )
    if found.doubt:
        warn(
            f"The match with {name} is in doubt, so the result is flagged: {found.doubt}. Narrow "
            "the search, or use more wavelengths or a more similar template."
        )
    elif found.matches[found.leader].lines < _FEW_LINES:
        warn(
            f"One or two lines decide the zero point against {name}, so a blend or a wind in them "
            "would go unseen. Look at the plot of the zero point."
        )


def _with_rows(
    solution: Solution, rows: FloatArray, shift: FloatArray, error: FloatArray, flags: FloatArray
) -> Solution:
    """Return a solution with new values in some of its rows."""
    reason = Finding("Measured against the template by itself", outcome="it has a velocity")
    for flag in np.unique(flags).astype(int).tolist():
        chosen = np.isin(np.arange(solution.flags.size), rows[flags == flag])
        solution = solution.reflagged(chosen, Flag(flag), reason)
    shifts, errors = solution.placement.shift.copy(), solution.error.copy()
    shifts[rows], errors[rows] = shift, error
    return solution._replace(placement=solution.placement._replace(shift=shifts), error=errors)


def _with_missed(solution: Solution, template: Chunk, at: float, limit: float) -> Solution:
    """Measure against the template, shifted by ``at``, the spectra that have no velocity yet."""
    missed = np.flatnonzero((solution.sample.quality.pixels > 0) & ~solution.measured)
    if not missed.size:
        return solution
    direct = measure_against_template(Sample.of(solution.sample.take(missed)), template, limit)
    saved, correlation = direct.measured, solution.fit.correlation.copy()
    correlation[missed[saved]] = direct.fit.correlation[saved]
    solution = solution._replace(fit=solution.fit._replace(correlation=correlation))
    found = direct.placement.shift + at, direct.error, direct.flags
    return _with_rows(solution, missed[saved], *(values[saved] for values in found))


def calibrate_zero_point(solution: Solution, layout: Layout, templates: Templates) -> Calibrated:
    """Measure the stack, and then any spectrum that could not be measured against the others."""
    alone, best = not solution.measured.any(), np.argmax(solution.sample.quality.snr, keepdims=True)
    stack = solution.sample.take(best) if alone else as_chunk(solution.stack)
    found, size = search(stack, layout, templates), layout.pixel_size
    estimate, error = np.array(found.matches)[:, :2].T * size
    matched, weight, leader = np.isfinite(estimate), np.zeros(estimate.size), found.leader
    zero, zero_error, weight[matched] = combine(estimate[matched], error[matched])
    logger.info("The zero point is %.4g ± %.2g km/s, by %s", zero, zero_error, found.names[leader])
    table = _table_of(found, zero, weight, size)
    _warn_of(found, table, bool(templates.lists))

    placement = solution.placement._replace(shift=solution.placement.shift + zero / size)
    solution = solution._replace(placement=placement)
    if alone:
        # The stack is this one spectrum, so its photon noise is its own error, and counts once.
        noise = np.array([found.matches[leader].noise])
        solution = _with_rows(solution, best, np.array([zero / size]), noise, np.zeros(1))
        used = stack.weight[0] > 0
        solution.fit.correlation[best] = np.corrcoef(stack.signal[0, used], found.model[used])[0, 1]
        zero_error = np.sqrt(max(zero_error**2 - (noise[0] * size) ** 2, 0))
    # A synthetic line list has no flux between its lines, so the stack serves as the template.
    template = stack
    if not templates.lists and not solution.measured.all():
        shift = (estimate[leader] - templates.velocity[leader]) / size
        template = shifted_template(templates.observations[leader], layout, shift)
    solution = _with_missed(solution, template, zero / size, layout.limit)
    if found.lines is not None:
        found.lines["velocity"] -= zero * KMS
    anchor = Anchor(
        found.names[leader],
        np.exp(layout.grid[layout.inner] - zero / LIGHT_SPEED),
        np.where(stack.weight[0] > 0, stack.signal[0], np.nan)[layout.inner],
        found.model[layout.inner],
        found.ranked[0].shifts * size - zero,
        found.ranked[0].curve,
    )
    test, score = f"Score of the match with {found.names[leader]}", found.ranked[0].score
    solution = solution.noting(Finding(test, score, outcome="it sets the zero point"))
    doubt = Finding(f"The zero point is in doubt: {found.doubt}")
    solution = solution.flagged(bool(found.doubt), Flag.RIVAL_PEAK, doubt)
    return Calibrated(solution, float(zero_error), table, found.lines, anchor)
