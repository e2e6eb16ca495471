"""From a state that has converged to errors and flags.

    error² = max(σ² × (scatter of the bands)², σ² + jackknife variance),

where σ is the error from the residuals. The change in line width is their projection on the
stack's second derivative (Zechmeister et al. 2018).
"""

import numpy as np

from ..._grid import Sample
from ..._utils.arrays import BoolArray, FloatArray, IndexArray, ratio
from ..._utils.flags import Flag
from ..._utils.log import logger
from .frequency_sums import frequency_bins
from .iteration import find_misplaced, refine
from .solution import Solution, Widths
from .state import State, begin
from .thresholds import (
    BLURRED_PULL,
    CLEAR_OF_RIVALS,
    FAR_APART_SIGMA,
    FAR_APART_WIDTHS,
    ONE_STRETCH_DECIDES,
    RIVAL_ABOVE,
    RIVAL_SIGMA,
)
from .wavelength_bands import Bands, describe_bands, jackknife_variance


def _unsupported(state: State, bands: Bands) -> BoolArray:
    weight = np.nan_to_num(bands.error**-2.0)
    spread = ratio((weight * np.nan_to_num(bands.offset) ** 2).sum(axis=1), weight.sum(axis=1))
    far = np.sqrt(spread) > FAR_APART_WIDTHS * state.line_width
    return far & (bands.scatter > FAR_APART_SIGMA)


def _flags(state: State, bands: Bands) -> IndexArray:
    shift, peaks, relative = state.placement.shift, state.peaks, state.reference is None
    found = state.fit.significance > state.threshold
    found &= found.sum() > 1 or not relative
    middle = np.median(shift[found]) if found.any() and relative else 0
    # The median of two lies halfway between them.
    reach = state.limit / (2 if found.sum() == 2 and relative else 1)
    rivalled = (peaks.rival > RIVAL_ABOVE) & (peaks.rival_contrast > RIVAL_SIGMA)
    # The search's filter does not suit a blurred spectrum.
    rivalled = rivalled & (state.fit.sharpness == 1) | find_misplaced(state)
    found &= ~rivalled | (state.fit.significance > CLEAR_OF_RIVALS * state.threshold)
    had_others = state.comparison.placement.member.sum() > 1
    reasons = [
        (~state.usable, Flag.NO_SIGNAL),
        (state.outside | found & (np.abs(shift - middle) > reach), Flag.SEARCH_LIMIT),
        ((state.sums.pixels == 0) & had_others, Flag.NO_OVERLAP),
        (~found, Flag.NO_SIGNAL),
        (state.unlike, Flag.UNLIKE_OTHERS),
        (rivalled, Flag.RIVAL_PEAK),
        (_unsupported(state, bands), Flag.BANDS_DISAGREE),
    ]
    return np.select([where for where, _ in reasons], [flag for _, flag in reasons], 0)


def _widths(state: State) -> Widths:
    """Project the residuals on the stack's second derivative, through the optimal filter."""
    sums, optimal, share = state.sums, state.filter, state.steps.others_share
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
    parts = state.sample, state.placement, state.robust_weight, state.comparison.stack, state.fit
    return Solution(*parts, error, flags, bands, _widths(state))


def diagnose(state: State) -> Solution:
    """Give each shift its error and its flags."""
    bands = describe_bands(state)
    # A peak that is barely there is less well placed than its curvature says.
    marginal = np.minimum(ratio(state.threshold, state.fit.significance, 1), 1)
    error = state.error * np.sqrt(1 + marginal**4) * bands.scatter
    error *= np.where(state.fit.sharpness < 1, BLURRED_PULL, 1)
    if (added := jackknife_variance(state)) > 0:
        logger.info(
            "Leaving out a stretch of wavelengths moves the shifts by %.2g pixels", added**0.5
        )
        error = np.maximum(error, np.sqrt(state.error**2 + added))
    solution = _described(state, error, _flags(state, bands), bands)
    torn = added > (ONE_STRETCH_DECIDES * np.median(state.error)) ** 2
    return solution.flagged(torn, Flag.BANDS_DISAGREE)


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
    return _described(state, error, flags, describe_bands(state))
