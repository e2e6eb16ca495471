"""The joint solution: every spectrum against the stack of all the others, until they agree."""

from copy import copy
from typing import Any

import numpy as np

from .arrays import Array, ratio
from .bands import bands_of, compare_chunk
from .fit import Fit, make_consistent, solve_bands
from .flags import Flag
from .focus import focus_on_lines, slope_power
from .prepare import Chunk
from .reference import Foreground, Placement, Stack
from .sample import Sample, take_rows
from .screening import earned_trust, screen_chunk, shared_pattern
from .search import (
    Peaks,
    align_pairs,
    first_filter,
    pair_table,
    search_chunk,
    weighted_rows,
    whole_lags,
)
from .solution import Solution, stack_of

_MOST_SEEDS = 32
_SEED_PIXELS = 2_000_000
_MOST_ROUNDS = 8
#: The chance that pure noise passes for a peak somewhere in the search range.
_FALSE_ALARM = 1e-4
_UNLIKE_BELOW = 0.7
_SHALLOWEST = 0.4
_RIVAL_ABOVE = 0.33
#: In line widths: the error left by a pattern as strong as the star, as simulations show.
_BLEND_ERROR = 0.08
#: Shifts that a step moves by less than this many line widths need no second screening.
_BARELY_MOVED = 0.03
#: A step below this many pixels is small, however small the errors.
_NEGLIGIBLE_STEP = 1e-3


def _unlike(fit: Fit, member: Array, threshold: float) -> Array:
    """Return the spectra whose lines are other lines, or of quite another depth."""
    likeness, depth = (
        ratio(values, np.median(values[member])) for values in (fit.likeness, fit.depth)
    )
    shortfall = np.median(fit.depth[member]) - fit.depth
    shallow = (depth < _SHALLOWEST) & (shortfall > threshold * fit.depth_error)
    return (likeness < _UNLIKE_BELOW) & (fit.mismatch > threshold) | shallow


class Solver:
    """The state of the iteration, and the passes over the sample that advance it.

    Parameters
    ----------
    sample : Sample
        The spectra.
    limit : float
        The largest offset to accept, in pixels.
    foreground : Foreground
        What to assume about stationary features until the data have shown them.
    reference : Stack, optional
        A stack to measure against, in place of the sample's own.
    """

    def __init__(
        self, sample: Sample, limit: float, foreground: Foreground, reference: Stack | None = None
    ) -> None:
        self.sample, self.limit = sample, limit
        self.foreground, self.reference = foreground, reference
        self.max_lag = whole_lags(limit)
        self.usable = sample.quality.pixels > 0
        self.outside, self.unlike = np.zeros((2, len(sample)), bool)
        #: Weights for each wavelength that hold whatever the residuals say.
        self.votes = np.ones(sample.length, np.float32)
        #: The same for each band of frequency.
        self.passband: Array | float = 1.0
        #: The relative error of all the shifts together.
        self.scale_error = 0.0
        self.pattern_strength = 1.0
        self.line_width = 2.0
        self.fit: Any = None
        # Until it has been seen to resemble the rest, no spectrum may dominate the stack.
        weight = sample.quality.snr**2
        ceiling = 3 * np.quantile(weight[self.usable], 0.5, method="lower")
        scale = np.minimum(ratio(ceiling, weight, 1), 1)
        self.held_back = scale < 1
        self.placement = Placement(np.zeros(len(sample)), scale, np.zeros(len(sample), bool))

    @property
    def threshold(self) -> float:
        """The significance that a peak needs, by Rice's count of the peaks in noise."""
        trials = 1 + self.max_lag / (np.pi * self.line_width)
        # The filter is chosen from the data, which flatters a peak more in a smaller sample.
        return float(np.sqrt(2 * np.log(trials / _FALSE_ALARM)) + 1.5 / np.sqrt(self.usable.sum()))

    def _update(self, **changes: Array) -> None:
        self.placement = self.placement._replace(**changes)

    def _shared(self) -> tuple[Placement, Foreground, Stack]:
        """Stack the members as they now stand, and return what every pass needs."""
        if self.reference is None:
            self.stack = stack_of(self.sample, self.placement, self.foreground)
            return self.placement, self.foreground, self.stack
        self.stack = self.reference
        outsiders = self.placement._replace(member=np.zeros_like(self.usable))
        return outsiders, self.foreground, self.stack

    def _admit(self, score: Array) -> None:
        """Keep out of the stack the spectra that fall far short of the better ones."""
        bar = min(self.threshold, 0.4 * np.quantile(score[self.usable], 0.75))
        self._update(member=self.usable & ~self.outside & ~self.unlike & (score > bar))

    def _centre(self) -> None:
        shift, _, member = self.placement
        if member.any() and self.reference is None:
            self._update(shift=shift - np.round(np.median(shift[member])))

    def representatives(self, among: Array) -> Array:
        """Choose a few spectra, spread through the better half."""
        count = int(np.clip(_SEED_PIXELS // self.sample.length, 6, _MOST_SEEDS))
        merit = self.sample.quality.snr**2 * self.sample.quality.pixels * among
        ranked = np.argsort(-merit, kind="stable")[: among.sum()]
        best = np.sort(ranked[: max(count, ranked.size // 2)])
        return best[np.linspace(0, best.size - 1, min(count, best.size)).astype(int)]

    def excerpt(self, solution: Solution, rows: Array, columns: slice) -> "tuple[Solver, Solution]":
        """Return this solver and its solution for some of the spectra, on part of the grid."""
        chunk = self.sample.take(rows)
        few = copy(self)
        few.sample = Sample.of(Chunk(*(f if f.ndim == 1 else f[:, columns].copy() for f in chunk)))
        few.placement = take_rows(self.placement, rows)
        few.foreground = take_rows(self.foreground, columns)
        few.usable, few.held_back = self.usable[rows], self.held_back[rows]
        few.outside, few.unlike = self.outside[rows], self.unlike[rows]
        few.votes, few.fit = self.votes[columns], None
        few.filter = np.zeros(bands_of(few.sample.length).modes.size)
        few.refine()
        return few, few._solution(solution.flags[rows])

    def _blending(self) -> float:
        """Return from 0 to 1 how far the shifts rest on telling a pattern from the star."""
        pattern, weight = self.foreground.pattern * self.pattern_strength, self.stack.weight
        if not pattern.any() or not self.placement.member.any():
            return 0.0
        star, still = (
            slope_power(s, self.fit)[0].sum() for s in (self.stack, Stack(pattern * weight, weight))
        )
        separation = np.std(self.placement.shift[self.placement.member]) / (4 * self.line_width)
        return float(min(ratio(still, star), 1) / (1 + separation**2))

    def _solution(self, flags: Array) -> Solution:
        # A peak that is barely there is less well placed than its curvature says.
        marginal = np.minimum(ratio(self.threshold, self.fit.significance, 1), 1)
        error = self.error * np.sqrt(1 + marginal**4)
        error = np.hypot(error, self.scale_error * self.placement.shift)
        error = np.hypot(error, _BLEND_ERROR * self.line_width * self._blending())
        state = self.sample, self.placement, self.foreground, self.stack, self.fit
        return Solution(*state, error, flags)

    def seed(self) -> tuple[Array, Array]:
        """Start from the pairs among a few of the better spectra. Returns those and their table."""
        seeds = self.representatives(self.usable)
        rows = weighted_rows(self.sample.take(seeds), self.foreground)
        self.filter = first_filter(rows) * self.passband
        table = pair_table(rows, self.filter, min(2 * self.max_lag, rows.shape[1] // 2))
        shifts, heights = align_pairs(table)
        self._update(shift=np.zeros(len(self.sample)), member=np.zeros(len(self.sample), bool))
        self.placement.shift[seeds] = shifts
        bar = min(0.3 * np.quantile(heights, 0.75), heights.max())
        self.placement.member[seeds] = heights >= bar
        self._centre()
        return seeds, table

    def search(self, shared: tuple[Placement, Foreground, Stack]) -> Peaks:
        """Find each spectrum's highest correlation peak, and note if it lies out of range."""
        band_filter = self.filter
        if self.fit is not None:
            # Wiggles far broader than the lines say little about the place, and often stand still.
            squared = (2 * self.line_width * bands_of(self.sample.length).centres) ** 2
            band_filter = band_filter * squared / (1 + squared)
        peaks = self.sample.collect(search_chunk, *shared, band_filter, self.max_lag)
        self.outside = peaks.outside_contrast > np.maximum(1.2 * peaks.contrast, self.threshold + 1)
        return peaks

    def _move_to(self, peaks: Peaks, which: Array) -> None:
        shift, _, member = self.placement
        # Each member is half of the other's reference when there are just two.
        share = member / max(member.sum(), 1) * (self.reference is None)
        self._update(shift=np.where(which, peaks.shift + share * (shift - peaks.shift), shift))

    def locate(self) -> None:
        """Move every spectrum to its highest peak, until the stack stops growing."""
        for _ in range(_MOST_ROUNDS):
            before, peaks = self.placement.shift, self.search(self._shared())
            self._move_to(peaks, self.usable)
            self._admit(peaks.contrast)
            moved = self.placement.member & (np.abs(self.placement.shift - before) > 1)
            self._centre()
            clear = (peaks.contrast > 2 * self.threshold)[self.usable].mean() > 0.9
            if clear or moved.mean() < 0.03:
                break

    def screen(self, refine_noise: bool) -> Array:
        """Reject outliers afresh, and weigh each wavelength by how well it follows the star.

        Returns what the residuals would add to the stationary pattern.
        """
        self.sample, residuals = self.sample.revise(screen_chunk, *self._shared(), refine_noise)
        if not residuals.spectra.any():
            return np.zeros_like(self.votes)
        self.pattern_strength = float(residuals.strength / self.placement.member.sum().clip(1))
        trust = self.votes * earned_trust(residuals, self.line_width)
        self.foreground = self.foreground._replace(trust=trust)
        return shared_pattern(residuals, self.line_width)

    def _add_to_pattern(self, change: Array) -> None:
        self.foreground = self.foreground._replace(pattern=self.foreground.pattern + change)

    def refine(self) -> float:
        """Take one Newton step for every spectrum, and return a large one in units of its error."""
        shared, (shift, scale, member) = self._shared(), self.placement
        self._compared_with = shared
        focus = focus_on_lines(self.stack, self.fit, shared[0].member)
        sums = self.sample.collect(compare_chunk, *shared, focus.weight)
        fit = solve_bands(sums, bands_of(self.sample.length), member, self.filter, self.passband)
        self.fit = fit = fit._replace(step=np.clip(fit.step, -fit.line_width, fit.line_width))
        self.line_width, self.filter, self.compared = fit.line_width, fit.filter, sums.pixels > 0
        step, variance = fit.step, fit.variance
        if self.reference is None and member.any():
            step, variance = make_consistent(fit, sums, self.stack, member)
            step -= np.median(step[member])
            self.unlike = _unlike(fit, member, self.threshold)
        self.error = np.sqrt(variance * focus.variance_factor)
        self._update(shift=np.clip(shift + step, -2 * self.max_lag, 2 * self.max_lag))
        self._admit(fit.significance)
        if not (member := self.placement.member).any():
            return 0.0
        noise = np.clip(fit.noise / np.median(fit.noise[member]), 1e-2, 1e2)
        # A spectrum that was held back gets its full weight once its residuals prove quiet.
        proved = self.held_back & member & (noise < 1.1)
        self.held_back = np.zeros_like(member)
        self._rescale(np.where(proved, 1, scale / noise))
        return float(np.quantile(np.abs(step / self.error.clip(_NEGLIGIBLE_STEP))[member], 0.95))

    def _rescale(self, scale: Array) -> None:
        """Set the scales, but let no member drown the next best in float32 rounding."""
        weight = scale * self.sample.quality.snr**2
        ceiling = 300 * np.sort(weight[self.placement.member])[-2:][0]
        self._update(scale=scale * np.minimum(ratio(ceiling, weight, 1), 1))

    def converge(self) -> Solution:
        """Alternate between weighing the wavelengths and fitting the shifts, then judge each."""
        change, before = self.screen(refine_noise=True), self.placement.shift
        self.refine()
        moved = np.abs(self.placement.shift - before)[self.placement.member]
        # A pattern learnt from rough shifts would hold part of the star, and keep them wrong.
        screened = np.median(moved) < _BARELY_MOVED * self.line_width if moved.size else True
        for attempt in range(3):
            for _ in range(_MOST_ROUNDS):
                self._add_to_pattern(change if screened else self.screen(refine_noise=False))
                screened = False
                # A strong pattern and the star trade places slowly, in small steps.
                if (step := self.refine()) < 0.3 or (step < 1 and self._blending() < 0.1):
                    break
            # With the final weights and filter, another peak may now be the highest.
            peaks = self.search(self._compared_with)
            astray = np.abs(peaks.shift - self.placement.shift) > max(self.line_width, 1)
            astray &= (peaks.contrast > self.threshold) & ~self.outside & ~self.unlike
            if attempt == 2 or not astray.any():
                break
            self._move_to(peaks, astray)
        return self._solution(self._flags(peaks, astray))

    def _flags(self, peaks: Peaks, astray: Array) -> Array:
        shift = self.placement.shift
        # An error that spans much of the search range is no measurement.
        found = (self.fit.significance > self.threshold) & (self.error < max(self.limit / 4, 2))
        found &= found.sum() > 1 or self.reference is not None
        centre = np.median(shift[found]) if found.any() and self.reference is None else 0
        # The median of two lies halfway between them.
        reach = self.limit / (2 if found.sum() == 2 and self.reference is None else 1)
        rivalled = astray | (peaks.rival > _RIVAL_ABOVE) & (peaks.rival_contrast > 4)
        had_others = self._compared_with[0].member.sum() > 1
        reasons = [
            (~self.usable, Flag.NO_SIGNAL),
            (self.outside | found & (np.abs(shift - centre) > reach), Flag.SEARCH_LIMIT),
            (~self.compared & had_others, Flag.NO_OVERLAP),
            (~found, Flag.NO_SIGNAL),
            (self.unlike, Flag.UNLIKE_OTHERS),
            (rivalled, Flag.RIVAL_PEAK),
        ]
        return np.select([where for where, _ in reasons], [flag for _, flag in reasons], 0)
