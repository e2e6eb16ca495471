"""Aligning one star: every spectrum against the stack of all the others, until they agree.

The shifts δ minimise Σ_i Σ_x w_i(x) [y_i(x) - S_i(x - δ_i)]², where S_i is the stack without
spectrum i. This is the self-improvement of Allende Prieto (2007), with the correlations added up
before their peak is found. It is worked in pixels, so that each keeps its own weight.
"""

import numpy as np

from ..._grid import Sample, Threads, split, take_rows
from ..._utils.arrays import BoolArray, FloatArray, IndexArray, ratio
from ..._utils.log import logger
from ..levels import NEARLY_ALL, UPPER_QUARTILE
from .frequency_sums import compare_chunk, frequency_bins
from .line_weights import line_weights_for
from .optimal_filter import Fit, Steps, make_consistent, solve_bins
from .peak_search import align_pairs, first_filter, pair_table, search_chunk, weighted_rows
from .screening import find_robust_weights, screen_chunk
from .state import Comparison, Refinement, State
from .thresholds import (
    BLURRED_WIDTH,
    CLEAR_PEAK_FACTOR,
    MAX_CLEAR_SECOND_PEAK,
    MIN_LIKENESS,
    MIN_LINE_DEPTH,
    MIN_MEMBER_PEAK,
    MIN_OUTSIDE_PEAK_RATIO,
    MIN_SEED_PEAK,
)
from .wavelength_bands import weigh_bands

#: The first stack is made from at most this many spectra.
_MAX_SEEDS = 32
#: For long spectra, only as many are chosen as hold this many pixels in total.
_CHOSEN_PIXELS = 2_000_000
#: At least this many spectra are chosen.
_MIN_CHOSEN = 8
#: Simulations at the faintest S/N that can be measured settle within this many rounds.
_MAX_ROUNDS = 8
#: The maximum number of peak searches. A further search follows only if a spectrum moved to a
#: higher peak.
_MAX_SEARCHES = 3
#: The search stops when only this fraction of the spectra has moved to another peak.
_FEW_MOVED = 0.03
#: Shifts that a step moves by less than this many line widths need no second screening.
_BARELY_MOVED = 0.03
#: A step below this many pixels is small, however small the errors.
_NEGLIGIBLE_STEP = 1e-3
#: The shifts have converged when this fraction of them change by less than their errors.
_SETTLED_FRACTION = 0.95
#: A spectrum's residuals count as normal up to this multiple of the median variance.
_MAX_QUIET_VARIANCE = 1.1
#: One step changes a weight by at most this factor.
_MAX_RESCALING = 100
#: No member may have more than this multiple of the next weight, or the others are lost in float32
#: rounding.
_MAX_DOMINANCE = 300


def choose_representatives(sample: Sample, among: BoolArray, most: int) -> IndexArray:
    """Choose a few spectra, spread through the better half.

    ``among`` is a mask of shape (n,). The result is at most ``most`` ascending indices.
    """
    count = int(np.clip(_CHOSEN_PIXELS // sample.length, _MIN_CHOSEN, most))
    merit = sample.quality.snr**2 * sample.quality.pixels * among
    ranked = np.argsort(-merit, kind="stable")[: among.sum()]
    best = np.sort(ranked[: max(count, ranked.size // 2)])
    return best[np.linspace(0, best.size - 1, min(count, best.size)).astype(int)]


def _admit(state: State, score: FloatArray) -> State:
    """Exclude from the stack the spectra whose score is far below that of the better ones."""
    bar = min(state.threshold, MIN_MEMBER_PEAK * np.quantile(score[state.usable], UPPER_QUARTILE))
    return state.with_placement(
        member=state.usable & ~state.outside & ~state.unlike & (score > bar)
    )


def recentre(state: State) -> State:
    """Put the median member within a pixel of zero, so that the stack stays on the grid."""
    shift, _, member = state.placement
    if not member.any() or state.reference is not None:
        return state
    return state.with_placement(shift=shift - np.round(np.median(shift[member])))


def _seed_rows(state: State) -> tuple[IndexArray, FloatArray]:
    """Return a few of the better spectra, and their weighted pixels."""
    seeds = choose_representatives(state.sample, state.usable, _MAX_SEEDS)
    chunk, parts = state.sample.take(seeds), split(seeds.size, state.sample.length)
    tasks = [(take_rows(chunk, part),) for part in parts]
    return seeds, np.concatenate(list(Threads().map(weighted_rows, tasks, state.robust_weight)))


def start_from_guess(state: State, shift: FloatArray) -> State:
    """Start from the user's shifts, in pixels, at which the first stack is then made."""
    state = state._replace(filter=first_filter(_seed_rows(state)[1]))
    return recentre(state.with_placement(shift=shift, member=state.usable))


def start_from_pairs(state: State) -> State:
    """Start from the pairs among a few of the better spectra."""
    sample, (seeds, rows) = state.sample, _seed_rows(state)
    bin_filter = first_filter(rows)
    shift, member = np.zeros(len(sample)), np.zeros(len(sample), bool)
    table = pair_table(rows, bin_filter, min(2 * state.max_lag, sample.length // 2))
    shift[seeds], heights = align_pairs(table)
    member[seeds] = heights >= min(
        MIN_SEED_PEAK * np.quantile(heights, UPPER_QUARTILE), heights.max()
    )
    return recentre(state._replace(filter=bin_filter).with_placement(shift=shift, member=member))


def search_peaks(state: State, comparison: Comparison) -> State:
    """Find each spectrum's highest correlation peak, and note if it lies out of range."""
    bin_filter = state.filter
    if state.refinement is not None:
        # Features much broader than the lines constrain the shift poorly, and are often stationary.
        squared = (2 * state.line_width * frequency_bins(state.sample.length).centres) ** 2
        bin_filter = bin_filter * squared / (1 + squared)
    peaks = state.sample.collect(search_chunk, *comparison, bin_filter, state.max_lag)
    to_beat = np.maximum(MIN_OUTSIDE_PEAK_RATIO * peaks.contrast, state.threshold + 1)
    return state._replace(search=peaks, outside=peaks.outside_contrast > to_beat)


def _move_to_peaks(state: State, which: BoolArray) -> State:
    (shift, _, member), peak = state.placement, state.peaks.shift
    # Members that move simultaneously take only part of the step, or two would swap places.
    moving, count = (member & which).sum(), member.sum()
    share = member * ratio(max(moving - 1, 0), count * (count - 1)) * (state.reference is None)
    return state.with_placement(shift=np.where(which, peak + share * (shift - peak), shift))


def locate_peaks(state: State) -> State:
    """Move every spectrum to its highest peak, until the stack stops growing."""
    for _ in range(_MAX_ROUNDS):
        before, state = state.placement.shift, search_peaks(state, state.compared())
        state = _admit(_move_to_peaks(state, state.usable), state.peaks.contrast)
        moved = state.placement.member & (np.abs(state.placement.shift - before) > 1)
        state = recentre(state)
        clear = (state.peaks.contrast > CLEAR_PEAK_FACTOR * state.threshold)[state.usable]
        if clear.mean() > NEARLY_ALL or moved.mean() < _FEW_MOVED:
            break
    return state


def screen(state: State, refine_noise: bool = False) -> State:
    """Find the outliers again, and weight each wavelength by how well it follows the star."""
    sample, residuals = state.sample.revise(screen_chunk, *state.compared(), refine_noise)
    factor = find_robust_weights(residuals, state.line_width) if residuals.spectra.any() else 1
    return state._replace(sample=sample, robust_weight=state.fixed_weight * factor)


def _unlike(fit: Fit, member: BoolArray, threshold: float) -> BoolArray:
    """Return the spectra whose lines differ from the others' in position or in depth."""
    likeness, depth = (ratio(v, np.median(v[member])) for v in (fit.likeness, fit.depth))
    shortfall = np.median(fit.depth[member]) - fit.depth
    shallow = depth < MIN_LINE_DEPTH
    # Where the depths of all the others scatter widely, a shallow one is no surprise.
    scatter = np.std(fit.depth[member & ~shallow]) if (member & ~shallow).any() else 0
    shallow &= shortfall > threshold * np.maximum(fit.depth_error, scatter)
    return (likeness < MIN_LIKENESS) & (fit.mismatch > threshold) | shallow


def _reweigh(state: State) -> State:
    """Scale each spectrum's weights by the noise that its residuals show."""
    _, scale, member = state.placement
    if not member.any():
        return state
    # A spectrum of much lower resolution has small residuals only because it has little signal.
    noise = state.last.fit.noise / state.last.fit.sharpness**2
    sharp = member & (state.last.fit.sharpness == state.last.fit.sharpness[member].max())
    noise /= np.quantile(noise[sharp], 0.5, method="higher")
    noise = np.clip(noise, 1 / _MAX_RESCALING, _MAX_RESCALING)
    # A spectrum with no usable pixels has no residuals, so its scale would grow until it overflows.
    noise[~state.usable] = 1
    scale = np.where(state.held_back & member & (noise < _MAX_QUIET_VARIANCE), 1, scale / noise)
    weight = scale * state.sample.quality.snr**2
    ceiling = _MAX_DOMINANCE * np.sort(weight[member])[-2:][0]
    scale = scale * np.minimum(ratio(ceiling, weight, 1), 1)
    return state._replace(held_back=np.zeros_like(member)).with_placement(scale=scale)


def refine(state: State) -> State:
    """Take one Newton step for every spectrum."""
    comparison, (shift, _, member) = state.compared(), state.placement
    last_fit = None if state.refinement is None else state.refinement.fit
    line_weights = line_weights_for(comparison.stack, last_fit, comparison.placement.member)
    last_filter = state.filter * (last_fit is not None)
    sums = state.sample.collect(compare_chunk, *comparison, line_weights.weight, last_filter)
    fit = solve_bins(sums, frequency_bins(state.sample.length), member, state.filter)
    fit = fit._replace(step=np.clip(fit.step, -fit.line_width, fit.line_width))
    steps = Steps(fit.step, fit.variance, np.ones(shift.size))
    if state.reference is None and member.any():
        steps = make_consistent(fit, sums, comparison.stack, member)
        steps = steps._replace(step=steps.step - np.median(steps.step[member]))
    error = np.sqrt(steps.variance * line_weights.variance_factor)
    state = state._replace(
        refinement=Refinement(comparison, sums, fit, error, steps), filter=fit.filter
    )
    if state.reference is None and member.any():
        state = state._replace(unlike=_unlike(fit, member, state.threshold))
    state = state.with_placement(
        shift=np.clip(shift + steps.step, -2 * state.max_lag, 2 * state.max_lag)
    )
    return _reweigh(_admit(state, fit.significance))


def _typical_step(state: State, unit: FloatArray | float, quantile: float) -> float:
    steps = np.abs(state.last.steps.step / unit)[state.placement.member]
    return float(np.quantile(steps, quantile)) if steps.size else 0.0


def apply_fixed_weight(state: State, factor: FloatArray) -> State:
    """Permanently lower the weight of some wavelengths.

    ``factor`` has shape (m,).
    """
    factor = factor.astype(np.float32)
    return state._replace(
        fixed_weight=state.fixed_weight * factor, robust_weight=state.robust_weight * factor
    )


def first_step(state: State) -> State:
    """Screen and refine once, which gives the first measure of the noise and the lines."""
    return refine(screen(state, refine_noise=True))


def iterate_shifts(state: State) -> State:
    """Alternate between weighting the wavelengths and fitting the shifts, until both converge."""
    for later in range(_MAX_ROUNDS):
        # Outliers were replaced at the previous shifts, which would bias the fit toward those.
        if later or _typical_step(state, state.line_width, 0.5) > _BARELY_MOVED:
            state = screen(state)
        state = refine(state)
        if _typical_step(state, state.last.error.clip(_NEGLIGIBLE_STEP), _SETTLED_FRACTION) < 1:
            return state._replace(converged=True)
    logger.info("The shifts had not converged after %d rounds", _MAX_ROUNDS)
    return state._replace(converged=False)


def find_misplaced(state: State) -> BoolArray:
    """Return the spectra whose current shift is not at their highest CCF peak."""
    sharpness = state.last.fit.sharpness
    width = max(state.line_width, 1) * np.where(sharpness < 1, BLURRED_WIDTH / sharpness**0.5, 1)
    apart = np.abs(state.peaks.shift - state.placement.shift) > width
    return apart & (state.peaks.contrast > state.threshold) & ~state.outside & ~state.unlike


def _rebased(state: State) -> State:
    """Move the peaks of an earlier search to the stack's present zero."""
    moved = np.median(state.placement.shift - state.peaks.shift)
    return state._replace(search=state.peaks._replace(shift=state.peaks.shift + moved))


def _is_unambiguous(state: State) -> bool:
    """Return whether each spectrum has one clear CCF peak, and its shift is at that peak."""
    peaks = state.peaks
    rival = np.maximum(peaks.rival, ratio(peaks.outside_contrast, peaks.contrast))
    clear = (
        (peaks.contrast > CLEAR_PEAK_FACTOR * state.threshold)
        & (rival < MAX_CLEAR_SECOND_PEAK)
        & ~find_misplaced(state)
    )
    return bool(clear[state.usable].all())


def converge(state: State, searches: int = _MAX_SEARCHES) -> State:
    """Iterate the shifts to convergence, at the highest peaks and without discrepant bands."""
    state = iterate_shifts(first_step(state) if state.refinement is None else state)
    if (factor := weigh_bands(state)).min() < 1:
        logger.info(
            "%.0f%% of the range disagrees, and is weighted down", 100 * (factor < 1).mean()
        )
        state = iterate_shifts(apply_fixed_weight(state, factor))
    if state.reference is None and _is_unambiguous(known := _rebased(state)):
        return known
    # With the final weights and filter, another peak may now be the highest.
    state = search_peaks(state, state.last.comparison)
    for _ in range(searches - 1):
        if not find_misplaced(state).any():
            break
        state = iterate_shifts(refine(screen(_move_to_peaks(state, find_misplaced(state)))))
        state = search_peaks(state, state.last.comparison)
    return state
