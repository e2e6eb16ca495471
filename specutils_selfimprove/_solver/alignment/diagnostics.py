"""The errors and the flags of a converged alignment.

    error² = max(σ² × (scatter of the bands)², σ² + jackknife variance),

where σ is the error from the residuals. The change in line width is their projection on the
stack's second derivative (Zechmeister et al. 2018).
"""

import numpy as np

from ..._grid import Sample
from ..._utils.arrays import BoolArray, FloatArray, IndexArray, ratio
from ..._utils.findings import Finding
from ..._utils.flags import Flag
from ..levels import HIGHLY_SIGNIFICANT, SIGNIFICANT
from .frequency_sums import frequency_bins
from .iteration import find_misplaced, refine
from .solution import Solution, Widths, for_flag
from .state import State, begin
from .thresholds import (
    BLURRED_ERROR_FACTOR,
    CLEAR_PEAK_FACTOR,
    MAX_BAND_SCATTER,
    MAX_JACKKNIFE_SHIFT,
    MAX_SECOND_PEAK,
    MIN_LIKENESS,
    MIN_LINE_DEPTH,
    MIN_OUTSIDE_PEAK_RATIO,
    RIVALLED_PEAK_FACTOR,
)
from .wavelength_bands import Bands, describe_bands, jackknife_variance


def _unsupported(state: State, bands: Bands) -> BoolArray:
    weight = np.nan_to_num(bands.error**-2.0)
    spread = ratio((weight * np.nan_to_num(bands.offset) ** 2).sum(axis=1), weight.sum(axis=1))
    far = np.sqrt(spread) > MAX_BAND_SCATTER * state.line_width
    return far & (bands.scatter > SIGNIFICANT)


def _flags(state: State, bands: Bands) -> tuple[IndexArray, list[Finding]]:
    """Return each spectrum's flag, and the reasons."""
    shift, peaks, fit = state.placement.shift, state.peaks, state.last.fit
    relative, threshold = state.reference is None, state.threshold
    found = fit.significance > threshold
    alone = found & relative & (found.sum() == 1)
    found &= ~alone
    middle = np.median(shift[found]) if found.any() and relative else 0
    # The median of two lies halfway between them.
    distance = np.abs(shift - middle) / state.limit * (2 if found.sum() == 2 and relative else 1)
    # The coarse search includes outliers that the fit rejects, and they can make a false peak
    # outside the search range. That peak is ignored if the fit itself is clearly good.
    misled = (
        state.outside
        & (fit.significance > CLEAR_PEAK_FACTOR * threshold)
        & (fit.likeness > MIN_LIKENESS)
    )
    rivalled = (
        (peaks.rival > MAX_SECOND_PEAK) & (peaks.rival_contrast > HIGHLY_SIGNIFICANT) & ~misled
    )
    # The search's filter does not suit a blurred spectrum.
    rivalled, misplaced = rivalled & (fit.sharpness == 1), find_misplaced(state)
    unclear = (rivalled | misplaced) & ~(fit.significance > RIVALLED_PEAK_FACTOR * threshold)
    found &= ~unclear
    had_others = state.last.comparison.placement.member.sum() > 1
    far_peak = ratio(peaks.outside_contrast, peaks.contrast)
    # The first reason that holds gives the flag.
    reasons = [
        (~state.usable, Flag.NO_SIGNAL, Finding("Has no usable pixels")),
        (
            state.outside & ~misled,
            Flag.SEARCH_LIMIT,
            Finding(
                "CCF peak outside the search / best peak inside", far_peak, MIN_OUTSIDE_PEAK_RATIO
            ),
        ),
        (
            found & (distance > 1),
            Flag.SEARCH_LIMIT,
            Finding("Distance from the median velocity / max_velocity", distance, 1),
        ),
        (
            (state.last.sums.pixels == 0) & had_others,
            Flag.NO_OVERLAP,
            Finding("Shares no pixels with the other spectra"),
        ),
        (alone, Flag.NO_SIGNAL, Finding("No other spectrum has a significant CCF peak")),
        (
            unclear & (fit.significance > threshold),
            Flag.NO_SIGNAL,
            Finding(
                "CCF peak among rivals, in σ", fit.significance, RIVALLED_PEAK_FACTOR * threshold
            ),
        ),
        (
            ~found,
            Flag.NO_SIGNAL,
            Finding("Height of the CCF peak, in σ", fit.significance, threshold),
        ),
        (
            state.unlike & (fit.likeness < MIN_LIKENESS),
            Flag.UNLIKE_OTHERS,
            Finding("Noise-corrected correlation with the stack", fit.likeness, MIN_LIKENESS),
        ),
        (
            state.unlike,
            Flag.UNLIKE_OTHERS,
            Finding("Line depth / that of the other spectra", fit.depth, MIN_LINE_DEPTH),
        ),
        (misplaced, Flag.RIVAL_PEAK, Finding("The highest CCF peak is at another velocity")),
        (
            rivalled,
            Flag.RIVAL_PEAK,
            Finding("Height of the second CCF peak / first peak", peaks.rival, MAX_SECOND_PEAK),
        ),
        (
            _unsupported(state, bands),
            Flag.BANDS_DISAGREE,
            Finding("Scatter of the wavelength bands, in σ", bands.scatter, SIGNIFICANT),
        ),
    ]
    flags, findings = np.zeros(shift.size, int), []
    for where, flag, reason in reasons:
        if (new := where & (flags == 0)).any():
            flags[new] = flag
            findings.append(for_flag(reason, new, flag))
    return flags, findings


def _widths(state: State) -> Widths:
    """Project the residuals on the stack's second derivative, through the optimal filter."""
    sums, optimal, share = state.last.sums, state.filter, state.last.steps.others_fraction
    steepness = sums.bend_cross @ optimal
    change = ratio((sums.bend @ optimal + sums.bend_by_level) * share, steepness, np.nan)
    # Wider lines respond less as well, which would overstate their change in the second order.
    lost = change * ratio(
        sums.bend_cross @ (optimal * frequency_bins(state.sample.length).centres ** 2), steepness
    )
    return Widths(
        change * (1 - lost.clip(-1, 1) / 2),
        ratio(np.sqrt(sums.bend_variance @ optimal**2 * share), steepness, np.nan),
    )


def _described(state: State, error: FloatArray, flags: IndexArray, bands: Bands) -> Solution:
    parts = (
        state.sample,
        state.placement,
        state.robust_weight,
        state.last.comparison.stack,
        state.last.fit,
    )
    return Solution(*parts, error, flags, bands, _widths(state), converged=state.converged)


def diagnose(state: State) -> Solution:
    """Give each shift its error and its flags."""
    bands = describe_bands(state)
    # A marginal peak has a larger error than its curvature implies.
    marginal = np.minimum(ratio(state.threshold, state.last.fit.significance, 1), 1)
    error = state.last.error * np.sqrt(1 + marginal**4)
    error *= np.where(state.last.fit.sharpness < 1, BLURRED_ERROR_FACTOR, 1)
    flags, findings = _flags(state, bands)
    solution = _described(state, error, flags, bands).noting(*findings)
    solution = solution.with_errors(error * bands.scatter, "The wavelength bands disagree")
    if (down := state.fixed_weight < 1).any():
        test = "Telluric bands, or bands whose velocities disagree with the rest"
        solution = solution.noting(Finding(test, outcome="weighted down", pixels=down))
    if (added := jackknife_variance(state)) > 0:
        error = np.maximum(solution.error, np.sqrt(state.last.error**2 + added))
        solution = solution.with_errors(error, "Leaving out a band moves the velocities")
    moved = float(ratio(np.sqrt(added), np.median(state.last.error)))
    reason = Finding("Shift from leaving out one band, in σ", moved, MAX_JACKKNIFE_SHIFT)
    return solution.flagged(moved > MAX_JACKKNIFE_SHIFT, Flag.BANDS_DISAGREE, reason)


def describe_at_shifts(
    sample: Sample, shift: FloatArray, error: FloatArray, flags: IndexArray
) -> Solution:
    """Describe a sample at shifts that another method found.

    The arrays have shape (n,). Shifts and errors are in pixels.
    """
    state = begin(sample, sample.length, np.ones(sample.length))
    placement = state.placement._replace(shift=shift, scale=np.ones(len(sample)), member=flags == 0)
    # The first pass finds the filter that the second needs for the bands.
    for _ in range(2):
        state = refine(state._replace(placement=placement))
    state = state._replace(placement=placement)
    solution = _described(state, error, flags, describe_bands(state))
    reason = Finding("The CCF peaks of its pairs, by the published method")
    return solution.noting(
        *(for_flag(reason, flags == f, Flag(f)) for f in set(flags.tolist()) - {0})
    )
