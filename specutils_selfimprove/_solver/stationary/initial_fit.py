"""The fit of one star alone, and the masks for the stationary features that it may follow.

Each mask starts a fit afresh, with its own weights and line width, and stays only if that fit
finds a star that moves against the masked lines.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import Observer, Sample, Shifts
from ..._utils.arrays import BoolArray, FloatArray, runs
from ..._utils.findings import Finding, record
from ..._utils.log import logger
from ..alignment import (
    Solution,
    Stack,
    State,
    apply_fixed_weight,
    begin,
    converge,
    diagnose,
    first_step,
    locate_peaks,
    pixel_information,
    quantile_spread,
    start_from_guess,
    start_from_pairs,
)
from ..components import choose_subsample
from .masks import (
    InFrame,
    apply_mask,
    find_emission,
    find_narrow_lines,
    find_sky_residuals,
    mask_cosmic_rays,
)
from .telescope import berv_slope
from .thresholds import (
    MAX_MASKING_LOSS,
    MAX_TELLURIC_INFORMATION,
    MIN_LINE_WIDTH,
    MIN_LOCKED_SLOPE,
    MIN_MEASURED_FRACTION,
    MIN_MOTION_AGAINST_TELLURICS,
    MIN_RV_SIGNIFICANCE,
    MIN_SHIFT_AFTER_LOCK,
    MIN_SHIFT_SIGNIFICANCE,
    MIN_WIDTH_RATIO,
)

#: The weight of the telluric bands during the first search.
_FIRST_WEIGHT_IN_BANDS = 0.1
#: Their permanent weight if the star moves too little to show whether they follow it.
_WEIGHT_WHEN_UNTESTABLE = 1e-3
#: The telescope's lines are masked at most this many times: first the strong ones, then the weak.
_MAX_MASKS = 2


class InitialFit(NamedTuple):
    """The shifts as one star, and what was set aside to find them."""

    solution: Solution
    #: The weight of each pixel, which is low in telluric bands that cannot be modelled.
    fixed_weight: FloatArray
    #: Each mask, with the reason for it.
    masks: tuple[Finding, ...]
    #: Whether something stationary had to be masked for the star to be found.
    has_stationary: bool = False

    def with_masks(self, star: Solution) -> Solution:
        """Enter the masks in a final solution."""
        for mask in self.masks:
            star = star._replace(robust_weight=star.robust_weight * ~np.asarray(mask.pixels))
        return star.noting(*self.masks)

    def without_cosmic_rays(self) -> "InitialFit":
        """Mask those of the fit's outliers that no other model could explain."""
        sample = mask_cosmic_rays(self.solution.sample)
        return self._replace(solution=self.solution._replace(sample=sample))


def absorbing_bands(stack: Stack, bands: BoolArray) -> BoolArray:
    """Return the telluric bands, except those with emission lines, which cannot be telluric."""
    bands, cubes = bands.copy(), stack.mean() ** 3 * stack.weight
    for start, stop in runs(bands):
        bands[start:stop] = cubes[start:stop].sum() <= 0
    return bands


def _weigh_telluric_bands(state: State, observer: Observer) -> FloatArray:
    """Return the weight of each pixel, which is low in telluric bands that cannot be modelled."""
    shift, _, member = state.placement
    bands = absorbing_bands(state.last.comparison.stack, observer.telluric)
    apart = quantile_spread((shift - observer.telescope)[member])
    blind = bool(apart < MIN_MOTION_AGAINST_TELLURICS * state.line_width and bands.any())
    if blind:
        information = (
            pixel_information(state.last.comparison.stack, state.last.fit) / state.fixed_weight
        )
        blind = information[bands].sum() < MAX_TELLURIC_INFORMATION * information.sum()
    if blind:
        logger.info("The telluric bands are left out: the star moves by %.2g pixels", apart)
    return np.where(bands & blind, _WEIGHT_WHEN_UNTESTABLE, 1).astype(np.float32)


def _align(sample: Sample, limit: float, observer: Observer) -> InitialFit:
    state = begin(sample, limit, np.where(observer.telluric, _FIRST_WEIGHT_IN_BANDS, 1))
    guess = observer.guess
    state = start_from_pairs(state) if guess is None else start_from_guess(state, guess)
    state = first_step(locate_peaks(state))
    fixed_weight = _weigh_telluric_bands(state, observer)
    solution = diagnose(converge(apply_fixed_weight(state, fixed_weight / state.fixed_weight)))
    logger.info(
        "One star: %d of %d measured, on lines %.1f pixels wide",
        *(solution.measured.sum(), len(sample), solution.fit.line_width),
    )
    return InitialFit(solution, fixed_weight, ())


def _masking(what: str, mask: BoolArray, frame: FloatArray) -> Finding:
    return Finding(what, outcome="masked", pixels=np.roll(mask, round(np.median(frame))))


def _refit_masked(
    initial: InitialFit,
    what: str,
    mask: BoolArray,
    frame: FloatArray,
    limit: float,
    observer: Observer,
) -> InitialFit:
    """Start afresh without some pixels of a frame. ``what`` says what they hold."""
    fit = _align(apply_mask(initial.solution.sample, mask, frame), limit, observer)
    return fit._replace(masks=(*initial.masks, _masking(what, mask, frame)), has_stationary=True)


def significance_from(solution: Solution, shift: FloatArray) -> float:
    """Return the difference between a solution and other shifts, in σ."""
    rows = solution.measured
    return quantile_spread((solution.placement.shift - shift)[rows]) / np.median(
        solution.error[rows]
    )


def _is_valid_refit(initial: InitialFit, first: InitialFit, observer: Observer) -> bool:
    """Return whether a later fit measures enough spectra, and does not follow the telescope."""
    enough = initial.solution.measured.sum() >= max(first.solution.measured.sum() / 2, 2)
    return (
        bool(enough)
        and initial.solution.fit.line_width > MIN_LINE_WIDTH
        and not berv_slope(initial.solution, observer)
    )


def _refit_without_telescope(first: InitialFit, limit: float, observer: Observer) -> InitialFit:
    """If the shifts follow the telescope, mask the lines that set them and fit again."""
    initial = first
    for done in range(_MAX_MASKS):
        if (pull := berv_slope(initial.solution, observer)) <= MIN_LOCKED_SLOPE * done:
            break
        logger.info("The shifts follow %.2f of the telescope's: masking its lines", pull)
        solution, frame = initial.solution, observer.telescope
        rows = choose_subsample(solution.sample, solution.measured)
        chunk = solution.sample.take(rows)
        scale = (solution.placement.scale / solution.fit.noise)[rows, None].astype(np.float32)
        chunk = chunk._replace(weight=chunk.weight * scale)
        mask = find_narrow_lines(chunk, frame[rows], solution.fit.line_width)
        what = "Lines that move with the telescope"
        initial = _refit_masked(initial, what, mask, frame, limit, observer)
        if _is_valid_refit(initial, first, observer):
            apart = significance_from(initial.solution, first.solution.placement.shift)
            wider = initial.solution.fit.line_width / first.solution.fit.line_width
            needed = (
                MIN_SHIFT_AFTER_LOCK if done or pull > MIN_LOCKED_SLOPE else MIN_SHIFT_SIGNIFICANCE
            )
            better = apart > needed or wider > MIN_WIDTH_RATIO
            test = "Shift from masking the lines that move with the telescope, in σ"
            record(test, apart, needed, "they are masked" if better else "they are kept")
            return initial if better else first
    return first


def _refit_without_emission(
    first: InitialFit, frame: FloatArray, limit: float, observer: Observer
) -> InitialFit:
    """Mask the emission that is at rest in a frame, if a star then moves against it."""
    plain = first.solution
    rows = choose_subsample(plain.sample, plain.sample.quality.pixels > 0)
    mask = find_emission(
        *plain.sample.collect_some(rows, InFrame.of, Shifts(frame)), plain.fit.line_width
    )
    if not mask.any():
        return first
    initial = _refit_masked(first, "Stationary emission lines", mask, frame, limit, observer)
    if not _is_valid_refit(initial, first, observer):
        return first
    solution = initial.solution
    motion, apart = (significance_from(solution, shift) for shift in (frame, plain.placement.shift))
    better = motion > MIN_RV_SIGNIFICANCE and apart > MIN_SHIFT_SIGNIFICANCE
    better &= solution.measured.sum() >= MIN_MEASURED_FRACTION * plain.measured.sum()
    loss = np.median(solution.error[solution.measured] / plain.error[solution.measured])
    better |= motion > MIN_SHIFT_SIGNIFICANCE and loss < MAX_MASKING_LOSS
    test = "Motion of the star against emission lines, in σ"
    needed = MIN_SHIFT_SIGNIFICANCE if loss < MAX_MASKING_LOSS else MIN_RV_SIGNIFICANCE
    record(test, motion, needed, "they are masked" if better else "they count as the star's")
    return initial if better else first


def fit_initial_star(
    sample: Sample, limit: float, observer: Observer, refit: bool, bands: BoolArray | None
) -> InitialFit:
    """Solve for one star. If ``refit``, try again without whatever else it may have followed.

    ``bands`` are telluric bands to leave out from the start, as a mask of shape (m,).
    """
    rows, frame = choose_subsample(sample, sample.quality.pixels > 0), observer.telescope
    masks = {} if bands is None else {"Telluric bands": (bands, 0 * frame)}
    if not sample.quality.noise_estimated[rows].all():
        sky = find_sky_residuals(*sample.collect_some(rows, InFrame.of, Shifts(frame)))
        masks["Residuals of sky lines"] = sky, frame
    for mask in masks.values():
        sample = apply_mask(sample, *mask)
    initial = _align(sample, limit, observer)._replace(
        masks=tuple(_masking(what, *mask) for what, mask in masks.items()),
        has_stationary=bands is not None,
    )
    if refit and rows.size > 1:
        initial = _refit_without_telescope(initial, limit, observer)
        for frame in observer.frames(initial.solution.fit.line_width):
            initial = _refit_without_emission(initial, frame, limit, observer)
    return initial
