"""Choosing among starting points and among models, by a penalised likelihood.

    score = ln L - Σ_shifts ½ ln(1 + range² × information) - penalty × (components - 1).

The second term is the Occam factor of the shifts (MacKay 1992).

References
----------
MacKay, D. J. C. 1992, Neural Computation, 4, 415
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import FloatArray
from ..levels import MIN_SHIFT_DIFFERENCE
from .fisher_scoring import LONG_RUN, SHORT_RUN, Model, differentiate, evaluate_model, maximise
from .likelihood import Mixing, Role
from .shift_search import search_each_shift
from .subsample import Subsample
from .thresholds import EVIDENCE_PER_SPECTRUM, MIN_EVIDENCE

#: The number of best starts that are followed to convergence.
_BEST_STARTS = 3
#: The maximum number of global searches in shift for each of them.
_MAX_MOVES = 4
#: A start is dropped if it falls short of the best by this fraction of the best one's Δln L.
_MAX_DEFICIT = 0.5


class Candidate(NamedTuple):
    """A model of the subsample, and the evidence for it."""

    model: Model
    #: ln L, less the cost of its components and of the freedom in their shifts.
    score: float


def component_penalty(subsample: Subsample) -> float:
    """Return the penalty in ln L for one more component."""
    return MIN_EVIDENCE + EVIDENCE_PER_SPECTRUM * (subsample.rows.size - 2)


def score_model(subsample: Subsample, model: Model) -> Candidate:
    """Return a model with its score: ln L less the penalties for its components and shifts.

    Each shift costs the log of the range of the shifts over its error. Without that, a component
    that is free to go anywhere would gain from noise alone.
    """
    terms = subsample.data.terms(model.roles)
    shift = model.mixing.shift[:, terms.shifts.argmax(axis=1)]
    shift[:, : model.stars] -= subsample.data.rest[:, None]
    information = differentiate(subsample.data, model).block.diagonal(0, 1, 2)[:, : shift.shape[1]]
    occam_penalty = (
        np.log1p(shift.var(axis=0) * information).mean(axis=0).sum() * (len(shift) - 1) / 2
    )
    cost = component_penalty(subsample) * (len(model.roles) - 1)
    return Candidate(model, model.log_likelihood - occam_penalty - cost)


def evaluate_start(
    subsample: Subsample, roles: tuple[Role, ...], shifts: Iterable[FloatArray]
) -> Model:
    """Evaluate the shifts of each component, with nothing else known.

    Each of ``shifts`` has one value in pixels for each spectrum of the subsample.
    """
    shift = np.column_stack(list(shifts))
    return evaluate_model(
        subsample.data, roles, subsample.mixing._replace(shift=shift, log_amplitude=0 * shift)
    )


def fit_star_alone(subsample: Subsample) -> Candidate:
    """Return the model of one star and nothing else."""
    model = evaluate_start(subsample, (Role.STAR,), subsample.mixing.shift.T)
    return score_model(subsample, maximise(subsample.data, model, SHORT_RUN))


def append_component(mixing: Mixing, shift: FloatArray) -> Mixing:
    """Add a last component of the usual strength.

    ``shift`` has shape (n,), in pixels.
    """
    return mixing._replace(
        shift=np.column_stack([mixing.shift, shift]),
        log_amplitude=np.pad(mixing.log_amplitude, ((0, 0), (0, 1))),
    )


def maximise_locally(subsample: Subsample, model: Model) -> Candidate:
    """Find the nearest maximum."""
    return score_model(subsample, maximise(subsample.data, model, LONG_RUN))


def iterate_local_search(subsample: Subsample, model: Model) -> Candidate:
    """Alternate Fisher scoring and searches in shift, for as long as they gain."""
    best = maximise_locally(subsample, model)
    for _ in range(_MAX_MOVES):
        moved = search_each_shift(subsample.data, best.model, subsample.reach)
        if _distance(moved, best.model) < subsample.data.frequencies.line_width / 2:
            break
        if (trial := maximise_locally(subsample, moved)).score < best.score + 1:
            break
        best = trial
    return best


def _distance(a: Model, b: Model) -> float:
    """Return the most that a star's shift differs, apart from its zero point."""
    difference = (a.mixing.shift - b.mixing.shift)[:, : a.stars]
    return float(np.abs(difference - np.median(difference, axis=0)).max())


def rank_starts(subsample: Subsample, starts: Iterable[Model]) -> list[Candidate]:
    """Take a few steps from each start, and rank them from the best."""
    candidates = (
        score_model(subsample, maximise(subsample.data, start, SHORT_RUN)) for start in starts
    )
    return sorted(candidates, key=lambda candidate: -candidate.score)


def refine_best_starts(
    subsample: Subsample, ranked: list[Candidate], baseline: float
) -> list[Candidate]:
    """Follow the best few distinct candidates to the end, if they gain enough over a baseline."""
    chosen: list[Model] = []
    apart = MIN_SHIFT_DIFFERENCE * subsample.data.frequencies.line_width
    bar = ranked[0].score - max(_MAX_DEFICIT * (ranked[0].score - baseline), MIN_EVIDENCE)
    for model, score in ranked:
        if (
            score > bar
            and len(chosen) < _BEST_STARTS
            and all(_distance(model, other) > apart for other in chosen)
        ):
            chosen.append(model)
    return [iterate_local_search(subsample, model) for model in chosen]


def select_best(candidates: Iterable[Candidate]) -> Candidate:
    """Return the candidate with the highest score."""
    return max(candidates, key=lambda candidate: candidate.score)
