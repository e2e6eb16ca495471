"""The joint solution: every spectrum against the stack of all the others, until they agree."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Array, ratio
from .bands import bands_of, compare_chunk
from .fit import Fit, make_consistent, solve_bands
from .flags import UNMEASURED, Flag
from .prepare import Chunk
from .reference import Foreground, Placement, Stack, stack_chunk
from .sample import Sample
from .screening import Residuals, earned_trust, equal_votes, screen_chunk, shared_pattern
from .search import Peaks, align_pairs, first_filter, pair_table, search_chunk, weighted_rows

_MOST_SEEDS = 32
_SEED_PIXELS = 3_000_000
_MOST_ROUNDS = 8
#: The chance that pure noise passes for a peak somewhere in the search range.
_FALSE_ALARM = 1e-4
_UNLIKE_BELOW = 0.75
_RIVAL_ABOVE = 0.4
DEBUG = False


class Quality(NamedTuple):
    """Each spectrum's weights in brief."""

    mean_weight: Array
    pixels: Array


class Solution(NamedTuple):
    """The shifts of a sample, and the state that they rest on."""

    sample: Sample
    placement: Placement
    foreground: Foreground
    stack: Stack
    fit: Fit
    #: Each spectrum's own 1σ error, in pixels.
    error: Array
    flags: Array
    snr: Array
    suspect: Array | None = None

    @property
    def measured(self) -> Array:
        """Which spectra have a shift."""
        return self.flags & UNMEASURED == 0


def _quality(chunk: Chunk, _: Placement) -> Quality:
    pixels = np.count_nonzero(chunk.weight, axis=1)
    return Quality(ratio(np.sqrt(chunk.weight).sum(axis=1), pixels) ** 2, pixels)


@dataclass
class Solver:
    """The state of the iteration, and the passes over the sample that advance it."""

    sample: Sample
    max_lag: int
    foreground: Foreground
    #: A stack to measure against, in place of the sample's own.
    reference: Stack | None = None

    def __post_init__(self) -> None:
        count = len(self.sample)
        self.placement = Placement(np.zeros(count), np.ones(count), np.zeros(count, bool))
        self.quality = self.sample.collect(_quality, self.placement)
        self.usable = self.quality.pixels > 0
        self.threshold = np.sqrt(2 * np.log((2 * self.max_lag + 1) / _FALSE_ALARM))
        self.line_width = 2.0
        self.outside = np.zeros(count, bool)
        # Until it has been seen to resemble the rest, no spectrum may dominate the stack.
        weight = self.quality.mean_weight
        self._update(scale=np.minimum(ratio(3 * np.median(weight[self.usable]), weight, 1), 1))

    def _update(self, **changes: Array) -> None:
        self.placement = self.placement._replace(**changes)

    def _shared(self) -> tuple[Placement, Foreground, Stack]:
        """Stack the members as they now stand, and return what every pass needs."""
        if self.reference is not None:
            self.stack = self.reference
            outsiders = self.placement._replace(member=np.zeros_like(self.usable))
            return outsiders, self.foreground, self.stack
        sums = self.sample.total(stack_chunk, self.placement, self.foreground)
        self.stack = Stack(*(total.astype(np.float32) for total in sums))
        return self.placement, self.foreground, self.stack

    def _admit(self, score: Array, allowed: Array) -> None:
        """Keep out of the stack the spectra that fall far short of the better ones."""
        bar = min(self.threshold, 0.4 * np.quantile(score[self.usable], 0.75))
        self._update(member=self.usable & allowed & (score > bar))

    def _centre(self) -> None:
        shift, _, member = self.placement
        if member.any() and self.reference is None:
            self._update(shift=shift - np.round(np.median(shift[member])))

    def seed(self) -> None:
        """Start from the pairs among a few spectra, spread through the better half."""
        count = int(np.clip(_SEED_PIXELS // self.sample.length, 8, _MOST_SEEDS))
        merit = self.quality.mean_weight * self.quality.pixels
        ranked = np.argsort(-merit, kind="stable")[: self.usable.sum()]
        best = np.sort(ranked[: max(count, ranked.size // 2)])
        seeds = best[np.linspace(0, best.size - 1, min(count, best.size)).astype(int)]
        rows = weighted_rows(self.sample.take(seeds), self.foreground)
        self.filter = first_filter(rows)
        if self.reference is None:
            self.table = pair_table(rows, self.filter, min(2 * self.max_lag, rows.shape[1] // 2))
            shifts, heights = align_pairs(self.table)
            self.placement.shift[seeds] = shifts
            self.placement.member[seeds] = heights >= min(0.3 * np.quantile(heights, 0.75), heights.max())
            self._centre()

    def search(self) -> Peaks:
        """Find each spectrum's highest correlation peak, and note if it lies out of range."""
        peaks = self.sample.collect(search_chunk, *self._shared(), self.filter, self.max_lag)
        self.outside = peaks.outside_contrast > np.maximum(1.2 * peaks.contrast, self.threshold + 1)
        return peaks

    def locate(self) -> None:
        """Move every spectrum to its highest peak, until the stack stops growing."""
        for _ in range(_MOST_ROUNDS):
            before = self.placement
            peaks = self.search()
            # Each member is half of the other's reference when there are just two.
            share = before.member / max(before.member.sum(), 1) * (self.reference is None)
            self._update(shift=peaks.shift + share * (before.shift - peaks.shift))
            self._admit(peaks.contrast, ~self.outside)
            moved = self.placement.member & (np.abs(self.placement.shift - before.shift) > 1)
            self._centre()
            settled = (peaks.contrast > 2 * self.threshold)[self.usable].mean() > 0.9
            if DEBUG: print('locate',np.round(np.percentile(peaks.contrast,[0,10,50,100]),1),moved.sum(),self.placement.member.sum(),np.round(self.placement.shift[:10],2))
            if settled or moved.mean() < 0.03:
                break

    def screen(self, refine_noise: bool = False) -> Residuals:
        """Reject outliers afresh, and return the residuals by wavelength."""
        placement, foreground, stack = self._shared()
        self.sample, residuals = self.sample.revise(
            screen_chunk, placement, foreground, stack, refine_noise
        )
        return residuals

    def refine(self) -> float:
        """Take one Newton step for every spectrum, and return a large one in units of its error."""
        sums = self.sample.collect(compare_chunk, *self._shared())
        shift, scale, member = self.placement
        fit = solve_bands(sums, bands_of(self.sample.length), member)
        self.line_width = fit.line_width
        self.filter = fit.filter
        self.fit = fit = fit._replace(step=np.clip(fit.step, -fit.line_width, fit.line_width))
        step, variance = fit.step, fit.variance
        if self.reference is None:
            step, variance = make_consistent(fit, sums, self.stack, member)
            step = step - (np.median(step[member]) if member.any() else 0)
        self.error = np.sqrt(variance)
        self.compared = sums.pixels > 0
        self._update(shift=np.clip(shift + step, -2 * self.max_lag, 2 * self.max_lag))
        self.unlike = self._unlike(fit)
        self._admit(fit.significance, ~self.outside & ~self.unlike)
        member = self.placement.member
        if not member.any():
            return 0.0
        self._rescale(scale / np.clip(fit.noise / np.median(fit.noise[member]), 1e-2, 1e2))
        if DEBUG: print('refine w',round(fit.line_width,2),'z',np.round(np.percentile(fit.significance,[0,10,50]),1),'like',np.round(np.percentile(fit.likeness,[0,10,50]),2),'m',member.sum(),'step',np.round(np.quantile((np.abs(step) / self.error)[member], 0.95),2),'noise',np.round(np.percentile(fit.noise,[0,50,100]),2),'tr',np.round(self.foreground.trust.mean(),2),np.round(self.placement.shift[:8]-self.placement.shift[0],3))
        return float(np.quantile((np.abs(step) / np.maximum(self.error, 1e-3))[member], 0.95))

    def _rescale(self, scale: Array) -> None:
        """Set the scales, but let no member drown the next best in float32 rounding."""
        weight = scale * self.quality.mean_weight
        ceiling = 300 * np.sort(weight[self.placement.member])[-2:][0]
        self._update(scale=scale * np.minimum(ratio(ceiling, weight, 1), 1))

    def _unlike(self, fit: Fit) -> Array:
        if self.reference is not None or self.placement.member.sum() < 2:
            return np.zeros_like(self.usable)
        usual = np.median(fit.likeness[self.placement.member])
        return (fit.likeness < _UNLIKE_BELOW * usual) & (fit.mismatch > self.threshold)

    def converge(self) -> None:
        """Alternate between weighing the wavelengths and fitting the shifts."""
        for round_number in range(_MOST_ROUNDS):
            if not self.placement.member.any():
                return
            residuals = self.screen(refine_noise=round_number == 0)
            if residuals.count.any():
                pattern = self.foreground.pattern + shared_pattern(residuals, self.line_width)
                self.foreground = Foreground(earned_trust(residuals, self.line_width), pattern)
            if self.refine() < 1:
                return

    def flags(self, peaks: Peaks) -> Array:
        """Say what is wrong with each spectrum."""
        found = self.fit.significance > self.threshold
        flags = np.select(
            [~self.usable, self.outside, ~self.compared, ~found, self.unlike],
            [Flag.NO_SIGNAL, Flag.SEARCH_LIMIT, Flag.NO_OVERLAP, Flag.NO_SIGNAL, Flag.UNLIKE_OTHERS],
            0,
        )
        rivalled = (peaks.rival > _RIVAL_ABOVE) & (peaks.rival_contrast > 4)
        flags[rivalled & (flags == 0)] = Flag.RIVAL_PEAK
        return flags


def solve(sample: Sample, limit: float, reference: Stack | None = None) -> Solution:
    max_lag = max(int(np.ceil(limit)), 2)
    prior_trust = np.ones(sample.length, np.float32)
    solver = Solver(sample, max_lag, Foreground(prior_trust, np.zeros_like(prior_trust)), reference)
    solver.seed()
    solver.locate()
    residuals = solver.screen()
    if residuals.count.any():
        trust = prior_trust * equal_votes(residuals, solver.line_width)
        solver.foreground = solver.foreground._replace(trust=trust)
    for _ in range(_MOST_ROUNDS):
        if solver.refine() < 10:
            break
    solver.converge()
    peaks = solver.search()
    if DEBUG: print('rival',np.round(np.percentile(peaks.rival,[50,90,100]),2),np.round(np.percentile(peaks.rival_contrast,[50,90,100]),2), np.abs(peaks.shift-solver.placement.shift).max())
    return Solution(solver.sample, solver.placement, solver.foreground, solver.stack, solver.fit, solver.error, solver.flags(peaks), np.sqrt(solver.quality.mean_weight))


def at_shifts(sample: Sample, shift: Array, error: Array, flags: Array, snr: Array) -> Solution:
    """Describe a sample at shifts that another method found."""
    placement = Placement(shift, np.ones(len(sample)), flags == 0)
    foreground = Foreground(*np.outer([1, 0], np.ones(sample.length)).astype(np.float32))
    sums = sample.total(stack_chunk, placement, foreground)
    stack = Stack(*(total.astype(np.float32) for total in sums))
    sums = sample.collect(compare_chunk, placement, foreground, stack)
    fit = solve_bands(sums, bands_of(sample.length), placement.member)
    return Solution(sample, placement, foreground, stack, fit, error, flags, snr)
