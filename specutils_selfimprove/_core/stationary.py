"""Solving a sample in which strong features may stand still while the star moves.

Such features line up at zero lag and close perfectly, so they can capture the solution. When
the spectra come out at rest, two other starts look for something that does move.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from .arrays import Array, neighbourhood_max, ratio, runs
from .flags import Flag
from .focus import slope_power
from .joint import Solution, Solver, stack_of
from .reference import Foreground
from .sample import Sample
from .smoothing import running_sum

#: The weight of the telluric bands until the data have shown what they deserve.
_FIRST_TRUST_IN_BANDS = 0.1
#: Line widths that differ by this factor tell a star from the unresolved lines around it.
_CLEARLY_BROADER = 1.4
_MOST_SUSPECTS = 8


class Earth(NamedTuple):
    """What the atmosphere can do."""

    #: Which pixels lie in telluric bands.
    bands: Array
    #: The range of shifts, in pixels, that a barycentric correction can give its lines.
    reach: float


def _spread(solution: Solution) -> float:
    """Return how far from their median most of the shifts reach."""
    shift = solution.placement.shift[solution.measured]
    return float(np.quantile(np.abs(shift - np.median(shift)), 0.8))


def _typical_error(solution: Solution) -> float:
    return float(np.median(solution.error[solution.measured]))


def _information(solution: Solution) -> Array:
    """Return the share of each pixel in setting the shifts."""
    power, _ = slope_power(solution.stack, solution.fit)
    density = running_sum(power, int(2 * solution.fit.line_width) + 2)
    return ratio(density.clip(0), density.sum())


def _with_equal_votes(solver: Solver, resting: Solution) -> Solver | None:
    """Start again with no few features outvoting the rest, if the rest then moves."""
    information = _information(resting)
    ceiling = np.quantile(information[resting.stack.weight > 0], 0.7)
    votes = np.minimum(ratio(ceiling, information, 1), 1)
    votes = -neighbourhood_max(-votes, int(_spread(resting)) + 2)
    if votes @ information > 0.25:
        return None
    other = copy(solver)
    # The first solution weighted down whatever disagreed with it, so its trust is no guide.
    other.foreground = Foreground.of(votes)
    for _ in range(6):
        if other.refine() < 2:
            break
    moved = np.abs(other.placement.shift - resting.placement.shift)[resting.measured]
    noise = np.median(other.error[resting.measured])
    return other if np.quantile(moved, 0.8) > max(3 * noise, _spread(resting)) else None


def _without_the_mean(solver: Solver, resting: Solution) -> Solver | None:
    """Start again with all that stands still subtracted, if what is left has a moving peak."""
    blank = Foreground.of(np.ones(solver.sample.length))
    unshifted = resting.placement._replace(shift=np.zeros(len(solver.sample)))
    pattern = stack_of(solver.sample, unshifted, blank).mean()
    other = Solver(solver.sample, solver.limit, blank._replace(pattern=pattern))
    seeds, table = other.seed()
    shift, middle = other.placement.shift[seeds].astype(int), table.shape[-1] // 2
    lag = shift - shift[:, None]
    apart = np.nonzero((np.abs(lag) > 2 * resting.fit.line_width) & (np.abs(lag) <= middle))
    if not apart[0].size:
        return None
    height = np.median(table[(*apart, middle + lag[apart])])
    # A feature that only changes in depth leaves side lobes, but far more at zero lag.
    at_rest, chance = np.median(np.abs(table[(*apart, middle)])), 1.48 * np.median(np.abs(table))
    if height < max(at_rest, 3 * chance):
        return None
    other.locate()
    return other


def _moving_alternatives(solver: Solver, resting: Solution) -> Iterator[Solution]:
    for start in (_without_the_mean, _with_equal_votes):
        if (other := start(solver, resting)) is not None:
            moving = other.converge()
            if moving.measured.sum() >= max(resting.measured.sum() / 2, 2) and _spread(moving) > max(
                2 * _spread(resting), 3 * _typical_error(moving)
            ):
                yield moving


def _in_doubt(solution: Solution, information: Array) -> Solution:
    """Flag a solution, and name the stretches that hold most of the doubtful information."""
    ordered = np.sort(information)[::-1]
    strong = information >= ordered[np.searchsorted(np.cumsum(ordered), 0.9 * ordered.sum())]
    stretches = runs(neighbourhood_max(strong, max(information.size // 400, 4)))
    held = np.array([information[start:stop].sum() for start, stop in stretches])
    return solution._replace(
        flags=solution.flags | Flag.STATIONARY_FEATURES * solution.measured,
        suspects=stretches[np.sort(np.argsort(-held)[:_MOST_SUSPECTS])],
    )


def _choose(resting: Solution, moving: Solution, earth: Earth) -> Solution:
    """Decide which of two sets of features is the star.

    It need not be the one that moves: after a barycentric correction the tellurics move, and a
    constant star does not.
    """
    if np.ptp(np.quantile(moving.placement.shift[moving.measured], [0.05, 0.95])) > earth.reach:
        return moving
    information = _information(resting)
    more_telluric = (information - _information(moving)) @ earth.bands
    broader = moving.fit.line_width / resting.fit.line_width
    for evidence in (more_telluric / 0.3, np.log(broader) / np.log(_CLEARLY_BROADER)):
        if abs(evidence) > 1:
            return moving if evidence > 0 else resting
    return _in_doubt(moving, information)


def solve(sample: Sample, limit: float, earth: Earth) -> Solution:
    """Find the shifts of the star, up to ``limit`` pixels from their median."""
    solver = Solver(sample, limit, Foreground.of(np.where(earth.bands, _FIRST_TRUST_IN_BANDS, 1)))
    solver.seed()
    solver.locate()
    solution = solver.converge()
    if solution.measured.sum() < 2:
        return solution
    if _spread(solution) < solution.fit.line_width / 2 + 2 * _typical_error(solution):
        if (moving := next(_moving_alternatives(solver, solution), None)) is not None:
            solution = _choose(solution, moving, earth)
    if np.ptp(solution.placement.shift[solution.measured]) < earth.reach:
        information = _information(solution) * earth.bands
        if information.sum() > 0.8 and earth.bands[solution.stack.weight > 0].mean() < 0.6:
            return _in_doubt(solution, information)
    return solution
