"""Other starts for a solution that stationary features may have captured.

Each returns a solver that is set on a new course, or None if the data show no sign of one.
"""

from copy import copy

import numpy as np

from .arrays import Array, ratio, row_dot
from .bands import bands_of
from .disentangling import find_stretch, mobility, steadiness
from .focus import slope_power
from .joint import Solver
from .prepare import Chunk
from .reference import Foreground
from .smoothing import running_sum
from .solution import Solution, stack_of

#: A change of less than this many line widths is not worth a new start.
_NEGLIGIBLE = 0.02
_FEWEST_TO_DISENTANGLE = 8


def spread_of(shift: Array) -> float:
    """Return how far from their median most of the shifts reach."""
    return float(np.quantile(np.abs(shift - np.median(shift)), 0.8))


def information_in(solution: Solution) -> Array:
    """Return the share of each pixel in setting the shifts."""
    power, _ = slope_power(solution.stack, solution.fit)
    density = running_sum(power, int(2 * solution.fit.line_width) + 2).clip(0)
    return ratio(density, density.sum())


def _unscreened(chunk: Chunk, foreground: Foreground) -> Chunk:
    weighted = chunk.weight * (foreground.trust * foreground.pattern)
    strength = ratio(row_dot(weighted, chunk.signal), weighted @ foreground.pattern, 1)
    fresh = Chunk.of(chunk.signal, chunk.weight, np.zeros(len(strength), bool))
    return fresh._replace(pattern_strength=strength)


def _afresh(solver: Solver, foreground: Foreground) -> Solver:
    """Copy a solver without the outliers that it found, which may be the star's own lines."""
    other = copy(solver)
    other.sample = solver.sample.changed(_unscreened, foreground)
    other.foreground, other.fit = foreground, None
    return other


def _moves(other: Solver, first: Solution) -> bool:
    """Refine, and return whether the shifts then differ from the first beyond their errors."""
    for _ in range(6):
        if other.refine() < 2:
            break
    both = first.measured & other.placement.member
    if both.sum() < max(first.measured.sum() / 2, 2):
        return False
    change = spread_of((other.placement.shift - first.placement.shift)[both])
    return change > max(2.5 * np.median(other.error[both]), _NEGLIGIBLE * first.fit.line_width)


def without_the_mean(solver: Solver, first: Solution) -> Solver | None:
    """Subtract all that stands still, and look for a peak in what is left."""
    blank = Foreground.of(np.ones(solver.sample.length))
    unshifted = first.placement._replace(shift=np.zeros(len(solver.sample)))
    pattern = stack_of(_afresh(solver, blank).sample, unshifted, blank).mean()
    other = _afresh(solver, blank._replace(pattern=pattern))
    seeds, table = other.seed()
    shift, middle = other.placement.shift[seeds].astype(int), table.shape[-1] // 2
    lag = shift - shift[:, None]
    apart = np.nonzero((np.abs(lag) > 2 * first.fit.line_width) & (np.abs(lag) <= middle))
    if not apart[0].size:
        return None
    height = np.median(table[(*apart, middle + lag[apart])])
    # A feature that only changes in depth leaves side lobes, but far more at zero lag.
    at_rest, chance = np.median(np.abs(table[(*apart, middle)])), 1.48 * np.median(np.abs(table))
    if height < max(at_rest, 3 * chance):
        return None
    other.locate()
    return other


def by_broad_features(solver: Solver, first: Solution, broader: float) -> Solver | None:
    """Follow only features that are ``broader`` times as wide, as a star's often are."""
    other = _afresh(solver, Foreground.of(np.ones(solver.sample.length)))
    octaves = np.log2(bands_of(solver.sample.length).centres * broader * first.fit.line_width)
    other.passband = np.exp(-0.5 * (octaves / 0.65) ** 2)
    if other.passband.max() < 0.5:
        return None
    seeds, table = other.seed()
    if np.median(table.max(axis=-1)[np.triu_indices(seeds.size, 1)]) < 0.3:
        return None
    other.locate()
    return other if _moves(other, first) else None


def by_moving_features(solver: Solver, first: Solution) -> Solver | None:
    """Follow only the wavelengths that move more than the first solution says."""
    seeds = solver.representatives(first.measured)
    chunk, shift = solver.sample.take(seeds), first.placement.shift[seeds]
    votes = mobility(chunk, shift, first.fit.line_width)
    if not votes.max() > 0.5 or votes @ information_in(first) > 0.7:
        return None
    other = _afresh(solver, Foreground.of(votes))
    other.votes = other.foreground.trust
    if not _moves(other, first):
        return None
    other.locate()
    return other


def disentangled(solver: Solver, first: Solution) -> Solver | None:
    """Undo the shrinking of all shifts by features that blend with the star's."""
    seeds, shift = solver.representatives(first.measured), first.placement.shift
    if seeds.size < _FEWEST_TO_DISENTANGLE:
        return None
    chunk, width = solver.sample.take(seeds), first.fit.line_width
    trust = steadiness(chunk, shift[seeds])
    stretch = find_stretch(chunk, shift[seeds], trust, width)
    if stretch is None or stretch.factor < 1 + _NEGLIGIBLE:
        return None
    # One changing line can mimic a factor, but not in both halves of the spectrum.
    information = information_in(first)
    bluer = np.cumsum(information * trust) < information @ trust / 2
    for half in (bluer, ~bluer):
        check = find_stretch(chunk, shift[seeds], trust * half, width)
        if check is None or not 0.5 < (check.factor - 1) / (stretch.factor - 1) < 2:
            return None
    other = _afresh(solver, Foreground.of(trust)._replace(pattern=stretch.pattern))
    other.placement = first.placement._replace(
        shift=stretch.factor * (shift - np.mean(shift[seeds]))
    )
    other.scale_error = stretch.error
    return other
