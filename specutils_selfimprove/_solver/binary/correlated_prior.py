"""Searching for two stars with the same lines, which may always be blended.

Taken as unrelated they pay for two spectra, and lose to one star whose lines change. So the prior
is S₂ = ρ(k) S₁ + remainder: first with no remainder, and only then with one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._utils.arrays import FloatArray
from ..components import (
    Candidate,
    Model,
    Role,
    Subsample,
    correlate_priors,
    evaluate_model,
    evaluate_start,
    iterate_local_search,
    order_twins,
    rank_starts,
)
from .thresholds import (
    MAX_REMAINING_BLUR,
    MAX_TWIN_CORRELATION,
    MIN_BLEND_MOTION,
    MIN_RESOLVED_SEPARATION,
    MIN_TWIN_BLUR_SCATTER,
    SEPARATION_QUANTILE,
)

#: The trial light ratios of the two stars. Close pairs of unequal stars need the second.
_TRIAL_RATIOS = (1.0, 0.5)
#: In line widths: trial offsets of the separation, which is unknown if no exposure is at
#: conjunction.
_TRIAL_OFFSETS = np.linspace(-4, 4, 9)
#: The number of best starts that are maximised for each ratio.
_STARTS = 2


def _half_separation(subsample: Subsample, alone: Model) -> FloatArray:
    """Return how far twins would be from their middle, to blur the lines as they are."""
    blur = alone.mixing.blur
    return subsample.data.frequencies.line_width * np.sqrt(blur - blur.min())


def may_be_blended_twins(subsample: Subsample, alone: Model) -> bool:
    """Return whether the lines change in width by more than they move, as those of twins do."""
    motion = np.std(alone.mixing.shift[:, 0] - subsample.data.rest)
    unsteady = alone.mixing.blur.std() > MIN_TWIN_BLUR_SCATTER
    return bool(unsteady and motion < _half_separation(subsample, alone).mean())


def are_mirrored(subsample: Subsample, pair: Model) -> bool:
    """Return whether two stars move in opposition, as those of one orbit do."""
    return bool(
        np.corrcoef(pair.mixing.shift.T[:2] - subsample.data.rest)[0, 1] < MAX_TWIN_CORRELATION
    )


def mimics_varying_blur(subsample: Subsample, alone: Model, pair: Model) -> bool:
    """Return whether two close stars only mimic one star of varying resolution or rotation."""
    first, second = pair.mixing.shift.T[:2] - subsample.data.rest
    parted = (
        np.quantile(np.abs(first - second), SEPARATION_QUANTILE)
        / subsample.data.frequencies.line_width
    )
    blur = alone.mixing.blur.std()
    if blur < MIN_TWIN_BLUR_SCATTER or parted > MIN_RESOLVED_SEPARATION:
        return False
    explained = pair.mixing.blur.std() < MAX_REMAINING_BLUR * blur
    # A change of resolution does not move the blend.
    moves = (
        np.std(alone.mixing.shift[:, 0] - subsample.data.rest)
        > MIN_BLEND_MOTION * subsample.data.frequencies.line_width
    )
    return not ((explained or moves) and are_mirrored(subsample, pair))


def _part_blend(subsample: Subsample, alone: Model, ratio: float) -> FloatArray:
    """Return the shifts of two stars whose blend is placed and blurred as the one star is."""
    middle, half = alone.mixing.shift[:, 0], _half_separation(subsample, alone)
    # The blend leans toward the brighter star.
    lean = middle - subsample.data.rest
    half *= np.where(lean < lean[half.argmin()], -1, 1)
    return middle + np.outer([np.sqrt(ratio), -1 / np.sqrt(ratio)], half)


def _copies(subsample: Subsample, shifts: Sequence[FloatArray], ratio: float) -> Iterator[Model]:
    """Evaluate each pair of shifts with the second star a fainter copy of the first."""
    first = evaluate_start(subsample, (Role.STAR, Role.STAR), shifts[0])
    for shift in shifts:
        mixing = first.mixing._replace(shift=shift.T)
        yield evaluate_model(subsample.data, first.roles, mixing, first.powers.as_copy(ratio))


def _in_order(subsample: Subsample, copies: Model) -> Model:
    """Put the brighter star first in every spectrum, which a fit of equal copies cannot do."""
    if np.any(copies.powers.regression != 1):
        return copies
    mixing = copies.mixing._replace(shift=order_twins(subsample.data, copies).shift)
    return evaluate_model(subsample.data, copies.roles, mixing, copies.powers)


def fit_correlated_prior(
    subsample: Subsample, alone: Model, unrelated: Model, pairs: Sequence[FloatArray]
) -> Candidate:
    """Return the best pair that shares its lines, starting from other models and other shifts."""
    offsets = np.outer(_TRIAL_OFFSETS, [0.5, -0.5]) * subsample.data.frequencies.line_width
    moved = list(unrelated.mixing.shift.T[:2] + offsets[:, :, None])
    starts: list[Model] = []
    for ratio in _TRIAL_RATIOS:
        copies = _copies(subsample, [_part_blend(subsample, alone, ratio), *pairs, *moved], ratio)
        starts += sorted(copies, key=lambda model: -model.log_likelihood)[:_STARTS]
    as_copies = _in_order(
        subsample, iterate_local_search(subsample, rank_starts(subsample, starts)[0].model).model
    )
    # A correlated prior would raise the score of the unrelated stars too.
    ranked = rank_starts(
        subsample, (correlate_priors(subsample.data, model) for model in (as_copies, unrelated))
    )
    return iterate_local_search(subsample, ranked[0].model)
