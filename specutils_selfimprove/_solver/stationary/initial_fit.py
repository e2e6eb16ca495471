"""The fit of one star, and the masks that free it from whatever else it has followed.

Each mask starts a fit afresh, with its own weights and line width, and stays only if that fit
finds a star that moves against the masked lines.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import Observer, Sample, Shifts
from ..._utils.arrays import BoolArray, FloatArray, runs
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
from .telescope import pull_of_telescope
from .thresholds import (
    BLIND_BELOW,
    CLEAR_OF_LOCK,
    DIFFERENT,
    LOCKED,
    MOST_MASKING_LOSS,
    MOST_SPECTRA,
    MOSTLY_TELLURIC,
    SHARPEST_LINE,
    UNCOVERED,
    WIDER,
)

#: The weight of the telluric bands in the search, and for good if the shifts are too small to
#: show what they deserve.
_FIRST_WEIGHT_IN_BANDS, _WEIGHT_WHEN_BLIND = 0.1, 1e-3
#: The telescope's lines are masked at most this often: the strong ones, and then the weak.
_MOST_MASKS = 2


class InitialFit(NamedTuple):
    """The shifts as one star, and what was set aside to find them."""

    solution: Solution
    #: For each pixel: the weight given to the telluric bands, and whether it was masked.
    fixed_weight: FloatArray
    masked: BoolArray

    def without_cosmic_rays(self) -> "InitialFit":
        """Mask those of the fit's outliers that no other model could explain."""
        sample = mask_cosmic_rays(self.solution.sample)
        return self._replace(solution=self.solution._replace(sample=sample))


def absorbing_bands(stack: Stack, bands: BoolArray) -> BoolArray:
    """Return the telluric bands without those whose lines are in emission, as no tellurics are."""
    bands, cubes = bands.copy(), stack.mean() ** 3 * stack.weight
    for start, stop in runs(bands):
        bands[start:stop] = cubes[start:stop].sum() <= 0
    return bands


def _weigh_telluric_bands(state: State, observer: Observer) -> FloatArray:
    """Return the weight of each pixel, which is low in the bands where the model is blind."""
    shift, _, member = state.placement
    bands = absorbing_bands(state.comparison.stack, observer.telluric)
    apart = quantile_spread((shift - observer.telescope)[member])
    blind = bool(apart < BLIND_BELOW * state.line_width and bands.any())
    if blind:
        information = pixel_information(state.comparison.stack, state.fit) / state.fixed_weight
        blind = information[bands].sum() < MOSTLY_TELLURIC * information.sum()
    if blind:
        logger.info("The telluric bands are left out: the star moves by %.2g pixels", apart)
    return np.where(bands & blind, _WEIGHT_WHEN_BLIND, 1).astype(np.float32)


def _align(sample: Sample, limit: float, observer: Observer, lost: BoolArray) -> InitialFit:
    state = begin(sample, limit, np.where(observer.telluric, _FIRST_WEIGHT_IN_BANDS, 1))
    state = first_step(locate_peaks(start_from_pairs(state)))
    fixed_weight = _weigh_telluric_bands(state, observer)
    solution = diagnose(converge(apply_fixed_weight(state, fixed_weight / state.fixed_weight)))
    logger.info(
        "One star, with %.0f%% masked: %d of %d measured, on lines %.1f pixels wide",
        *(100 * lost.mean(), solution.measured.sum(), len(sample), solution.fit.line_width),
    )
    return InitialFit(solution, fixed_weight, lost)


def _refit_masked(
    initial: InitialFit, mask: BoolArray, frame: FloatArray, limit: float, observer: Observer
) -> InitialFit:
    """Start afresh without some pixels of a frame."""
    lost = initial.masked | np.roll(mask, round(np.median(frame)))
    return _align(apply_mask(initial.solution.sample, mask, frame), limit, observer, lost)


def errors_from(solution: Solution, shift: FloatArray) -> float:
    """Return by how many of its errors a solution differs from other shifts."""
    rows = solution.measured
    return quantile_spread((solution.placement.shift - shift)[rows]) / np.median(
        solution.error[rows]
    )


def _has_a_star(initial: InitialFit, first: InitialFit, observer: Observer) -> bool:
    """Return whether a later fit measures enough spectra, and does not follow the telescope."""
    enough = initial.solution.measured.sum() >= max(first.solution.measured.sum() / 2, 2)
    return (
        bool(enough)
        and initial.solution.fit.line_width > SHARPEST_LINE
        and not pull_of_telescope(initial.solution, observer)
    )


def _refit_without_telescope(first: InitialFit, limit: float, observer: Observer) -> InitialFit:
    """If the shifts go with the telescope, mask the lines that set them and fit again."""
    initial = first
    for done in range(_MOST_MASKS):
        if (pull := pull_of_telescope(initial.solution, observer)) <= LOCKED * done:
            break
        logger.info("The shifts follow %.2f of the telescope's: masking its lines", pull)
        solution, frame = initial.solution, observer.telescope
        rows = choose_subsample(solution.sample, solution.measured)
        chunk = solution.sample.take(rows)
        scale = (solution.placement.scale / solution.fit.noise)[rows, None].astype(np.float32)
        chunk = chunk._replace(weight=chunk.weight * scale)
        mask = find_narrow_lines(chunk, frame[rows], solution.fit.line_width)
        initial = _refit_masked(initial, mask, frame, limit, observer)
        if _has_a_star(initial, first, observer):
            apart = errors_from(initial.solution, first.solution.placement.shift)
            wider = initial.solution.fit.line_width / first.solution.fit.line_width
            logger.info("The rest is %.1f errors away, on lines %.1f times as wide", apart, wider)
            needed = CLEAR_OF_LOCK if done or pull > LOCKED else DIFFERENT
            return initial if apart > needed or wider > WIDER else first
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
    if not mask.any() or not _has_a_star(
        initial := _refit_masked(first, mask, frame, limit, observer), first, observer
    ):
        return first
    solution = initial.solution
    motion, apart = (errors_from(solution, shift) for shift in (frame, plain.placement.shift))
    better = motion > UNCOVERED and apart > DIFFERENT
    better &= solution.measured.sum() >= MOST_SPECTRA * plain.measured.sum()
    loss = np.median(solution.error[solution.measured] / plain.error[solution.measured])
    better |= motion > DIFFERENT and loss < MOST_MASKING_LOSS
    logger.info(
        "Emission is %s: without it the star moves by %.1f errors, and is %.1f from where it was",
        *("masked" if better else "kept", motion, apart),
    )
    return initial if better else first


def fit_initial_star(sample: Sample, limit: float, observer: Observer) -> InitialFit:
    """Solve for one star, and again without whatever else that solution may have followed."""
    rows = choose_subsample(sample, sample.quality.pixels > 0)
    sky = np.zeros(sample.length, bool)
    if not sample.quality.noise_estimated[rows].all():
        sky = find_sky_residuals(*sample.collect_some(rows, InFrame.of, Shifts(observer.telescope)))
    lost = np.roll(sky, round(np.median(observer.telescope)))
    initial = _align(apply_mask(sample, sky, observer.telescope), limit, observer, lost)
    if rows.size > 1:
        initial = _refit_without_telescope(initial, limit, observer)
        for frame in observer.frames(initial.solution.fit.line_width):
            initial = _refit_without_emission(initial, frame, limit, observer)
    return initial
