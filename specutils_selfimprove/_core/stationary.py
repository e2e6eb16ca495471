"""Solving a sample in which strong features may stand still while the star moves.

Such features line up at zero lag and close perfectly, so they can capture the solution. When
the spectra come out at rest, other starts look for something that does move.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from .arrays import Array, neighbourhood_max, ratio, runs
from .flags import Flag
from .joint import Solver
from .reference import Foreground
from .restarts import (
    by_broad_features,
    by_moving_features,
    disentangled,
    information_in,
    spread_of,
    without_the_mean,
)
from .sample import Sample
from .screening import misfit_of_chunk
from .smoothing import running_sum
from .solution import Solution

#: The weight of the telluric bands until the data have shown what they deserve.
_FIRST_TRUST_IN_BANDS = 0.1
#: Line widths that differ by this factor tell a star from the unresolved lines around it.
_CLEARLY_BROADER = 1.4
#: White noise has a line width of 0.48 pixels, and a line with 2 pixels per FWHM has 0.7.
_SHARPEST_LINE = 0.52
_MOST_SUSPECTS = 8
#: A new solution must explain this share of what the first left unexplained.
_ENOUGH_EXPLAINED = 0.5
_EXCERPT_PIXELS = 2**15


class Earth(NamedTuple):
    """What the atmosphere can do."""

    #: Which pixels lie in telluric bands.
    bands: Array
    #: The range of shifts, in pixels, that a barycentric correction can give its lines.
    reach: float


def _spread(solution: Solution) -> float:
    return spread_of(solution.placement.shift[solution.measured])


def _typical_error(solution: Solution) -> float:
    return float(np.median(solution.error[solution.measured]))


def _restarts(first: Solution) -> list[Callable[[Solver, Solution], Solver | None]]:
    """List the starts worth trying. What stands still cannot give shifts of many line widths."""
    spread, width = _spread(first), first.fit.line_width
    starts: list[Callable[[Solver, Solution], Solver | None]] = []
    if spread < width / 2 + 2 * _typical_error(first):
        starts += [without_the_mean, *(partial(by_broad_features, broader=b) for b in (3, 8))]
    # Features that blend with a moving star leave residuals, which the screening would have seen.
    trust, pattern = first.foreground
    spotless = trust.mean() > 0.99 and np.count_nonzero(pattern) < 0.05 * pattern.size
    if spread < 3 * width and (starts or not spotless):
        starts += [by_moving_features, disentangled]
    return starts


def _follow(other: Solver) -> Iterator[Solution]:
    """Yield the solutions that a new start leads to."""
    yield (solution := other.converge())
    if np.ndim(other.passband):
        other = copy(other)
        other.passband = 1.0
        yield (solution := other.converge())
    if other.votes.min() < 1:
        other = copy(other)
        other.votes = np.ones_like(other.votes)
        yield (solution := other.converge())
    for _ in range(2):
        if solution.measured.sum() < 3 or (stretched := disentangled(other, solution)) is None:
            return
        yield (solution := (other := stretched).converge())


def _misfit(solution: Solution) -> tuple[Array, Array]:
    """Return the mean deviance around each pixel, and the number of values behind it."""
    sums = solution.sample.total(
        misfit_of_chunk, solution.placement, solution.foreground, solution.stack
    )
    count, deviance = (running_sum(values, 3) for values in sums)
    return ratio(deviance, count), count


def _explained(first: Solution, candidates: list[Solution]) -> Array:
    """Return the share of the first solution's excess residuals that each candidate removes."""
    deviance, count = _misfit(first)
    usual = np.quantile(deviance[count > 0], 0.3)
    excess = (deviance - usual) * (deviance > usual * (1 + 6 / np.sqrt(count + 1)))
    shares = []
    for candidate in candidates:
        # What the candidate disowns does not count, unless that is most of what there was.
        owned = np.sqrt(candidate.foreground.trust) * (excess > 0)
        gain = (deviance - np.maximum(_misfit(candidate)[0], usual)) @ owned
        shares.append(ratio(gain, max(excess @ owned, 0.3 * excess.sum())))
    return np.array(shares)


def _second_opinion(solver: Solver, first: Solution, earth: Earth) -> Solution:
    """Try the other starts. Returns the first solution itself if none casts doubt on it."""
    candidates = [
        candidate
        for start in _restarts(first)
        if (other := start(solver, first)) is not None
        for candidate in _follow(other)
        if candidate.measured.sum() >= max(first.measured.sum() / 2, 2)
        and _spread(candidate) > max(1.02 * _spread(first), 2 * _typical_error(candidate))
    ]
    if not candidates:
        return first
    explained = _explained(first, candidates)
    if explained.max() > _ENOUGH_EXPLAINED:
        # What stands still can only shrink the shifts, so of equally good ones the widest is best.
        good = [c for c, share in zip(candidates, explained) if share > 0.95 * explained.max()]
        precise = [c for c in good if _typical_error(c) < 1.3 * min(map(_typical_error, good))]
        return _choose(first, max(precise, key=_spread), earth)
    for moving in candidates:
        clear = max(2 * _spread(first), 4 * _typical_error(moving), 0.1 * first.fit.line_width)
        if _spread(moving) > clear and _choose(first, moving, earth) is not first:
            return _in_doubt(first, information_in(first))
    return first


def _doubtful_in_excerpt(solver: Solver, first: Solution, earth: Earth) -> bool:
    """Save time on a large sample by trying a few spectra first, where they say the most."""
    rows, width = solver.representatives(first.measured), min(first.sample.length, _EXCERPT_PIXELS)
    if (
        2 * rows.size * width > len(first.sample) * first.sample.length
        or 8 * solver.max_lag > width
    ):
        return True
    held = np.cumsum(np.r_[0, information_in(first)])
    start = int(np.argmax(held[width:] - held[:-width]))
    columns = slice(start, start + width)
    few, solution = solver.excerpt(first, rows, columns)
    return (
        _second_opinion(few, solution, earth._replace(bands=earth.bands[columns])) is not solution
    )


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
    # Nearly the same shifts are the same features, better measured.
    if _spread(moving) < 1.3 * _spread(resting):
        return moving
    if np.ptp(np.quantile(moving.placement.shift[moving.measured], [0.05, 0.95])) > earth.reach:
        return moving
    information = information_in(resting)
    more_telluric = (information - information_in(moving)) @ earth.bands
    broader = moving.fit.line_width / resting.fit.line_width
    for evidence in (more_telluric / 0.3, np.log(broader) / np.log(_CLEARLY_BROADER)):
        if abs(evidence) > 1:
            return moving if evidence > 0 else resting
    return _in_doubt(moving, information)


def _like_detector_noise(solution: Solution) -> bool:
    """Return whether the spectra are at rest, and share only features too sharp to be lines."""
    width = solution.fit.line_width
    faint = np.median(solution.fit.correlation[solution.measured]) < 0.3
    return _spread(solution) < width / 2 and width < _SHARPEST_LINE * (1.2 if faint else 1)


def solve(sample: Sample, limit: float, earth: Earth) -> Solution:
    """Find the shifts of the star, up to ``limit`` pixels from their median."""
    solver = Solver(sample, limit, Foreground.of(np.where(earth.bands, _FIRST_TRUST_IN_BANDS, 1)))
    solver.seed()
    solver.locate()
    solution = solver.converge()
    if solution.measured.sum() < 2:
        return solution
    if _restarts(solution) and _doubtful_in_excerpt(solver, solution, earth):
        solution = _second_opinion(solver, solution, earth)
    if _like_detector_noise(solution):
        return _in_doubt(solution, information_in(solution))
    if np.ptp(solution.placement.shift[solution.measured]) < earth.reach:
        information = information_in(solution) * earth.bands
        if information.sum() > 0.8 and earth.bands[solution.stack.weight > 0].mean() < 0.6:
            return _in_doubt(solution, information)
    return solution
