"""From a state that has converged to errors and flags."""

import numpy as np

from ..arrays import Array, ratio
from ..flags import Flag
from ..grid.sample import Sample
from ..log import logger
from .aligning import astray, refine
from .bands import bands_of
from .solution import Solution, Widths
from .state import State, begin
from .zones import Zones, jackknife_variance, zones_of

#: A second peak is a rival above this share of the first, and this many σ. Side lobes of single
#: stars stay below.
_RIVAL_ABOVE, _RIVAL_SIGMA = 0.33, 4
#: A rival shows that the noise has peaks of its own, so a peak then needs this times the threshold.
#: LAMOST exposures of blank sky reach 1.1.
_CLEAR_OF_RIVALS = 1.25
#: Spectra of a twentieth of the others' resolution scatter by this times their formal errors.
_BLURRED_PULL = 1.5
#: Zones do not support a shift if they scatter by this many errors and this many line widths.
#: Calibration errors of the real sets stay below one of the two, and are put in the error.
_FAR_APART_SIGMA, _FAR_APART_WIDTHS = 3, 0.25
#: If one stretch moves the shifts by this many times their noise, the rest is no check on how far.
_ONE_STRETCH_DECIDES = 20


def _unsupported(state: State, zones: Zones) -> Array:
    weight = np.nan_to_num(zones.error**-2.0)
    spread = ratio((weight * np.nan_to_num(zones.offset) ** 2).sum(axis=1), weight.sum(axis=1))
    far = np.sqrt(spread) > _FAR_APART_WIDTHS * state.line_width
    return far & (zones.scatter > _FAR_APART_SIGMA)


def _flags(state: State, zones: Zones) -> Array:
    shift, peaks, relative = state.placement.shift, state.peaks, state.reference is None
    found = state.fit.significance > state.threshold
    found &= found.sum() > 1 or not relative
    middle = np.median(shift[found]) if found.any() and relative else 0
    # The median of two lies halfway between them.
    reach = state.limit / (2 if found.sum() == 2 and relative else 1)
    rivalled = (peaks.rival > _RIVAL_ABOVE) & (peaks.rival_contrast > _RIVAL_SIGMA)
    # The search's filter does not suit a blurred spectrum.
    rivalled = rivalled & (state.fit.sharpness == 1) | astray(state)
    found &= ~rivalled | (state.fit.significance > _CLEAR_OF_RIVALS * state.threshold)
    had_others = state.comparison.placement.member.sum() > 1
    reasons = [
        (~state.usable, Flag.NO_SIGNAL),
        (state.outside | found & (np.abs(shift - middle) > reach), Flag.SEARCH_LIMIT),
        ((state.sums.pixels == 0) & had_others, Flag.NO_OVERLAP),
        (~found, Flag.NO_SIGNAL),
        (state.unlike, Flag.UNLIKE_OTHERS),
        (rivalled, Flag.RIVAL_PEAK),
        (_unsupported(state, zones), Flag.BANDS_DISAGREE),
    ]
    return np.select([where for where, _ in reasons], [flag for _, flag in reasons], 0)


def _widths(state: State) -> Widths:
    """Project the residuals on the stack's second derivative, through the optimal filter."""
    sums, optimal, share = state.sums, state.filter, state.steps.others_share
    grip = sums.bend_cross @ optimal
    change = ratio((sums.bend @ optimal + sums.bend_by_level) * share, grip, np.nan)
    # Wider lines lose grip as well, which would overstate their change in the second order.
    lost = change * ratio(
        sums.bend_cross @ (optimal * bands_of(state.sample.length).centres ** 2), grip
    )
    return Widths(
        change * (1 - lost.clip(-1, 1) / 2),
        ratio(np.sqrt(sums.bend_variance @ optimal**2 * share), grip, np.nan),
    )


def _described(state: State, error: Array, flags: Array, zones: Zones) -> Solution:
    parts = state.sample, state.placement, state.trust, state.comparison.stack, state.fit
    return Solution(*parts, error, flags, zones, _widths(state))


def judged(state: State) -> Solution:
    """Give each shift its error and its flags."""
    zones = zones_of(state)
    # A peak that is barely there is less well placed than its curvature says.
    marginal = np.minimum(ratio(state.threshold, state.fit.significance, 1), 1)
    error = state.error * np.sqrt(1 + marginal**4) * zones.scatter
    error *= np.where(state.fit.sharpness < 1, _BLURRED_PULL, 1)
    if (added := jackknife_variance(state)) > 0:
        logger.info("Leaving out a stretch of wavelengths moves the shifts by %.2g pixels", added**0.5)
        error = np.maximum(error, np.sqrt(state.error**2 + added))
    solution = _described(state, error, _flags(state, zones), zones)
    torn = added > (_ONE_STRETCH_DECIDES * np.median(state.error)) ** 2
    return solution.flagged(torn, Flag.BANDS_DISAGREE)


def at_shifts(sample: Sample, shift: Array, error: Array, flags: Array) -> Solution:
    """Describe a sample at shifts that another method found."""
    state = begin(sample, sample.length, np.ones(sample.length))
    placement = state.placement._replace(shift=shift, scale=np.ones(len(sample)), member=flags == 0)
    # The first pass finds the filter that the second needs for the zones.
    for _ in range(2):
        state = refine(state._replace(placement=placement))
    state = state._replace(placement=placement)
    return _described(state, error, flags, zones_of(state))
