"""Deciding whether there is a second star, and measuring both if there is.

The evidence is the best ln L with two stars less the best with one, each less its Occam penalty.
Evidence that fails a test of being a star is not dropped: it widens the errors, or flags them.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import Observer
from ..._utils.arrays import BoolArray, FloatArray, IndexArray
from ..._utils.findings import Finding, record
from ..._utils.flags import Flag
from ..alignment import Solution, quantile_spread
from ..components import (
    CERTAIN_TWIN_LIKENESS,
    MIN_EVIDENCE,
    STRONG_EVIDENCE,
    Candidate,
    Model,
    Separation,
    Subsample,
    fit_light_ratios,
    likeness,
    measure_stars,
    select_best,
    separate,
    sort_twins,
    try_exchanges,
)
from ..levels import HIGHLY_SIGNIFICANT, SIGNIFICANT
from ..stationary import (
    InitialFit,
    add_line_change,
    add_stationary,
    check_result,
    distance_from,
    is_another_peak,
    is_constant,
    widen_errors,
)
from .correlated_prior import are_mirrored, may_be_blended_twins, mimics_varying_blur
from .search import fit_two_star_model, has_residual_peak, is_a_star, moves_apart
from .thresholds import (
    MAX_UNDECIDED_FRACTION,
    MIN_BINARY_SPECTRA,
    MIN_COMPANION_EVIDENCE,
    MIN_ECLIPSE_DEPTH,
)


class Companion(NamedTuple):
    """What the search for a second star found."""

    #: Δln L, or NaN if none was sought.
    evidence: float = np.nan
    #: The model of two stars, if it passes every test.
    model: Model | None = None
    #: Whether the second component moves as a star does, even if it fails another test.
    stellar: bool = False
    #: Shape (spectra of the subsample, any), in pixels: the shifts that the model would allow.
    shifts: FloatArray | None = None
    #: Whether the residuals of one star hinted at it, as a search without ``thorough`` needs.
    hinted: bool = True
    #: Whether changes in the width of one star's lines, which every model has, explain it.
    explained: bool = False

    @property
    def is_strong(self) -> bool:
        """Whether the evidence is too strong to be ignored, even if it is not due to a star."""
        return self.evidence > STRONG_EVIDENCE and (self.hinted or self.stellar)


def _suggests_two_stars(subsample: Subsample, singles: list[Candidate], first: Solution) -> bool:
    """Return whether a second star is worth a search. A stationary component may hide its peak."""
    alone, best = singles[0].model, select_best(singles).model
    # Where the initial fit went wrong, the star is too smeared to leave a peak in the residuals.
    if first.flags[subsample.rows].any() and best.has_stationary:
        return True
    peaks = (
        has_residual_peak(subsample, model)
        for model in ([alone] if best is alone else [best, alone])
    )
    return may_be_blended_twins(subsample, alone) or any(peaks)


def find_companion(
    initial: InitialFit,
    subsample: Subsample,
    singles: list[Candidate],
    observer: Observer,
    thorough: bool,
) -> Companion:
    """Search for a second star if the residuals hint at one, or always if ``thorough``."""
    if subsample.rows.size < MIN_BINARY_SPECTRA:
        return Companion()
    if not ((hinted := _suggests_two_stars(subsample, singles, initial.solution)) or thorough):
        return Companion()
    pair, rival, alone = (
        fit_two_star_model(subsample, singles, observer),
        select_best(singles),
        singles[0].model,
    )
    if pair.score > rival.score:
        rival = select_best([rival, add_line_change(subsample, rival)])
    if pair.score > rival.score and not rival.model.has_stationary:
        # Two stars in opposition can also mimic something broad that is stationary.
        rival = select_best([rival, add_stationary(subsample, alone, observer)])
    evidence, shifts = max(pair.score - rival.score + MIN_EVIDENCE, 0), pair.model.mixing.shift
    outcome = "two stars are tried" if evidence > MIN_COMPANION_EVIDENCE else "there is none"
    record("Evidence for a second star, in ln L", evidence, MIN_COMPANION_EVIDENCE, outcome)
    if evidence <= MIN_COMPANION_EVIDENCE:
        return Companion(evidence)
    stellar = is_a_star(subsample, pair.model, observer) and moves_apart(subsample, pair.model)
    if not stellar:
        record("The second component does not move as a star does", np.nan, np.nan, "it is no star")
    if not mimics_varying_blur(subsample, alone, pair.model):
        return Companion(evidence, pair.model if stellar else None, stellar, shifts, hinted)
    test = "One star whose line width varies fits as well as two"
    record(test, np.nan, np.nan, "one star is fitted")
    # One star of changing width gives two that are not mirrored, or twins whose blend never moves.
    twins = likeness(pair.model.posterior, subsample.data.frequencies)[0] > CERTAIN_TWIN_LIKENESS
    stellar &= are_mirrored(subsample, pair.model)
    stellar &= not (twins and is_constant(subsample, alone, subsample.data.rest))
    shifts = np.column_stack([shifts, rival.model.mixing.shift[:, 0]])
    return Companion(evidence, None, stellar, shifts, hinted, explained=True)


def _are_blended(separation: Separation) -> BoolArray:
    """Return the spectra in which the two stars' lines overlap."""
    frequencies, shift = separation.data.frequencies, separation.model.mixing.shift
    apart = shift[:, 1] - shift[:, 0] + likeness(separation.model.posterior, frequencies)[1]
    period = frequencies.length
    return np.abs((apart + period / 2) % period - period / 2) < 2 * frequencies.line_width


def _flag_eclipses(
    stars: list[Solution], separation: Separation, blended: BoolArray
) -> list[Solution]:
    """Flag each star in the spectra in which it is dimmed, or in a blend may be."""
    light = fit_light_ratios(separation)
    dimmed = max(MIN_ECLIPSE_DEPTH, HIGHLY_SIGNIFICANT * quantile_spread(light, 0.68))
    reason = Finding("Change in the log of the light ratio, as in eclipse", np.abs(light), dimmed)
    either = (np.abs(light) > dimmed) & blended
    return [
        star.flagged((sign * light > dimmed) | either, Flag.UNLIKE_OTHERS, reason)
        for star, sign in zip(stars, (1, -1))
    ]


def measure_two_stars(
    initial: InitialFit, subsample: Subsample, model: Model, observer: Observer
) -> tuple[list[Solution], Separation]:
    """Fit two stars to the whole sample, and flag the spectra in which they could change places."""
    separation, as_twins = sort_twins(separate(initial.solution, subsample, model, observer))
    separation, stars = measure_stars(separation, subsample.reach, initial.fixed_weight)
    sigmas, distance = try_exchanges(separation.data, separation.model)
    blended = _are_blended(separation)
    unordered = np.sum(
        (as_twins < HIGHLY_SIGNIFICANT) & ~blended
    ) > MAX_UNDECIDED_FRACTION * np.sum(~blended)
    exchangeable = (np.minimum(sigmas, as_twins) < HIGHLY_SIGNIFICANT) | unordered
    rivalled = exchangeable & (distance > SIGNIFICANT * stars[0].error)
    test = "Preference for this order of the two stars over the other, in σ"
    reason = Finding(test, np.minimum(sigmas, as_twins), HIGHLY_SIGNIFICANT)
    if unordered:
        reason = Finding("The order of the twins is undecided in too many of the spectra")
    stars = _flag_eclipses(stars, separation, blended)
    stars = [star.flagged(rivalled, Flag.RIVAL_PEAK, reason) for star in stars]
    return [check_result(star, observer) for star in stars], separation


def allow_for_companion(
    star: Solution, companion: Companion, rows: IndexArray
) -> tuple[Solution, bool, bool]:
    """Enlarge the errors of one star to cover a rejected model of two stars.

    ``rows`` are the indices of the subsample. Also returns whether the star was flagged, and
    whether there is strong evidence for something that its model does not explain.
    """
    if companion.shifts is None or not companion.is_strong:
        return star, False, False
    apart = distance_from(star, rows, companion.shifts)
    blended = companion.stellar or is_another_peak(star, apart)
    test = "Evidence for a second component that cannot be separated, in ln L"
    star = widen_errors(star, apart, "A model with a second star gives other velocities")
    reason = Finding(test, companion.evidence, STRONG_EVIDENCE)
    return star.flagged(blended, Flag.RIVAL_PEAK, reason), blended, not companion.explained
