"""The first look at a sample, as if it held one star and nothing else."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, runs
from ..grid.sample import Sample
from ..log import logger
from .aligning import converge, first_step, locate, seed, with_prior
from .foreground import Earth
from .judging import judged
from .masking import emission_in, masked, narrow_lines_in, sky_residuals_in
from .probe import probe_rows
from .reference import Stack
from .solution import Solution, information_in, spread_of
from .state import State, begin
from .telescope import LOCKED, pull_of_telescope

#: The weight of the telluric bands in the search, and for good if the shifts are too small to
#: show what they deserve.
_FIRST_TRUST_IN_BANDS, _TRUST_WHEN_BLIND = 0.1, 1e-3
#: In line widths: below this spread of the star against the Earth, tellurics leave no residuals
#: that could betray them.
_BLIND_BELOW = 0.5
#: An answer rests on the telluric bands if they hold this share of its information.
MOSTLY_TELLURIC = 0.8
#: In pixels. White noise has a line width of 0.48, and a line with 2 pixels per FWHM has 0.7.
SHARPEST_LINE = 0.52
#: Two fits differ if their shifts are this many errors apart.
_DIFFERENT = 2.0
#: After a lock on the telescope, a star must be this many errors from it, or have lines this many
#: times wider. The weak tellurics that a mask left in simulations reached 3.4 and 2.3.
CLEAR_OF_LOCK, _WIDER = 5.0, 2.5
#: A mask of emission is cheap if it makes the errors no more than this many times larger.
_MOST_MASKING_LOSS = 1.5
#: A dearer one must uncover a star that moves by this many errors, in this share of the spectra.
#: What a mask leaves of a simulated galaxy's own lines moves by up to 9, or is found in half.
_UNCOVERED, _MOST_SPECTRA = 10.0, 0.75
#: The telescope's lines are masked at most this often: the strong ones, and then the weak.
_MOST_MASKS = 2


class Look(NamedTuple):
    """The shifts as one star, and what was set aside to find them."""

    solution: Solution
    #: For each pixel: the weight given to the telluric bands, and whether it was masked.
    prior: Array
    masked: Array


def absorbing_bands(stack: Stack, bands: Array) -> Array:
    """Return the telluric bands without those whose lines are in emission, as no tellurics are."""
    bands, cubes = bands.copy(), stack.mean() ** 3 * stack.weight
    for start, stop in runs(bands):
        bands[start:stop] = cubes[start:stop].sum() <= 0
    return bands


def _telluric_prior(state: State, earth: Earth) -> Array:
    """Return the weight of each pixel, which is low in the bands where the model is blind."""
    shift, _, member = state.placement
    bands = absorbing_bands(state.comparison.stack, earth.bands)
    apart = spread_of((shift - earth.telescope)[member])
    blind = bool(apart < _BLIND_BELOW * state.line_width and bands.any())
    if blind:
        information = information_in(state.comparison.stack, state.fit) / state.prior
        blind = information[bands].sum() < MOSTLY_TELLURIC * information.sum()
    if blind:
        logger.info("The telluric bands are left out: the star moves by %.2g pixels", apart)
    return np.where(bands & blind, _TRUST_WHEN_BLIND, 1).astype(np.float32)


def _one_star(sample: Sample, limit: float, earth: Earth, lost: Array) -> Look:
    state = begin(sample, limit, np.where(earth.bands, _FIRST_TRUST_IN_BANDS, 1))
    state = first_step(locate(seed(state)))
    prior = _telluric_prior(state, earth)
    solution = judged(converge(with_prior(state, prior / state.prior)))
    logger.info(
        "One star, with %.0f%% masked: %d of %d measured, on lines %.1f pixels wide",
        *(100 * lost.mean(), solution.measured.sum(), len(sample), solution.fit.line_width),
    )
    return Look(solution, prior, lost)


def _without(look: Look, mask: Array, frame: Array, limit: float, earth: Earth) -> Look:
    """Start afresh without some pixels of a frame."""
    lost = look.masked | np.roll(mask, round(np.median(frame)))
    return _one_star(masked(look.solution.sample, mask, frame), limit, earth, lost)


def errors_from(solution: Solution, shift: Array) -> float:
    """Return by how many of its errors a solution differs from other shifts."""
    rows = solution.measured
    return spread_of((solution.placement.shift - shift)[rows]) / np.median(solution.error[rows])


def _has_a_star(look: Look, first: Look, earth: Earth) -> bool:
    """Return whether a later look measures enough spectra, and does not follow the telescope."""
    enough = look.solution.measured.sum() >= max(first.solution.measured.sum() / 2, 2)
    return bool(enough) and look.solution.fit.line_width > SHARPEST_LINE and not pull_of_telescope(look.solution, earth)


def _behind_the_telescope(first: Look, limit: float, earth: Earth) -> Look:
    """If the shifts go with the telescope, mask the lines that set them and look again."""
    look = first
    for done in range(_MOST_MASKS):
        if (pull := pull_of_telescope(look.solution, earth)) <= LOCKED * done:
            break
        logger.info("The shifts follow %.2f of the telescope's: masking its lines", pull)
        solution, frame = look.solution, earth.telescope
        rows = probe_rows(solution.sample, solution.measured)
        chunk = solution.sample.take(rows)
        scale = (solution.placement.scale / solution.fit.noise)[rows, None].astype(np.float32)
        chunk = chunk._replace(weight=chunk.weight * scale)
        mask = narrow_lines_in(chunk, frame[rows], solution.fit.line_width)
        look = _without(look, mask, frame, limit, earth)
        if _has_a_star(look, first, earth):
            apart = errors_from(look.solution, first.solution.placement.shift)
            wider = look.solution.fit.line_width / first.solution.fit.line_width
            logger.info("The rest is %.1f errors away, on lines %.1f times as wide", apart, wider)
            needed = CLEAR_OF_LOCK if done or pull > LOCKED else _DIFFERENT
            return look if apart > needed or wider > _WIDER else first
    return first


def _behind_emission(first: Look, frame: Array, limit: float, earth: Earth) -> Look:
    """Mask the emission that is at rest in a frame, if a star then moves against it."""
    plain = first.solution
    rows = probe_rows(plain.sample, plain.sample.quality.pixels > 0)
    mask = emission_in(plain.sample.take(rows), frame[rows], plain.fit.line_width)
    if not mask.any() or not _has_a_star(look := _without(first, mask, frame, limit, earth), first, earth):
        return first
    solution = look.solution
    motion, apart = (errors_from(solution, shift) for shift in (frame, plain.placement.shift))
    better = motion > _UNCOVERED and apart > _DIFFERENT
    better &= solution.measured.sum() >= _MOST_SPECTRA * plain.measured.sum()
    loss = np.median((solution.error / plain.error)[solution.measured])
    better |= motion > _DIFFERENT and loss < _MOST_MASKING_LOSS
    logger.info(
        "Emission is %s: without it the star moves by %.1f errors, and is %.1f from where it was",
        *("masked" if better else "kept", motion, apart),
    )
    return look if better else first


def first_look(sample: Sample, limit: float, earth: Earth) -> Look:
    """Solve for one star, and again without whatever else that solution may have followed."""
    rows = probe_rows(sample, sample.quality.pixels > 0)
    sky = sky_residuals_in(sample.take(rows), earth.telescope[rows])
    lost = np.roll(sky, round(np.median(earth.telescope)))
    look = _one_star(masked(sample, sky, earth.telescope), limit, earth, lost)
    if rows.size > 1:
        look = _behind_the_telescope(look, limit, earth)
        for frame in earth.frames(look.solution.fit.line_width):
            look = _behind_emission(look, frame, limit, earth)
    return look
