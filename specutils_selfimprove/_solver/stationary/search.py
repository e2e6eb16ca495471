"""Searching for components that are stationary while the star moves.

Each has known shifts, those of the telescope or the barycentre, and an amplitude in each spectrum.
It is kept if it raises the score, and only where the star moves against it.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._grid import Observer
from ..._utils.arrays import FloatArray, ratio
from ..._utils.findings import record
from ..alignment import OUTLIER_SIGMA, quantile_spread
from ..components import (
    MIN_EVIDENCE,
    TRIAL_TEMPLATES,
    Candidate,
    Model,
    Prediction,
    Role,
    Subsample,
    append_component,
    component_penalty,
    correlate_priors,
    estimate_errors,
    evaluate_model,
    evaluate_start,
    map_likelihood,
    maximise_locally,
    rank_starts,
    refine_best_starts,
    select_best,
)
from ..levels import MIN_SHIFT_DIFFERENCE
from .identification import exchange_roles, identify_star
from .thresholds import MIN_COMPONENT_POWER, MIN_INDUCED_SHIFT, MIN_SHIFT_SIGNIFICANCE

#: Try all the starts if the residuals' power is significantly above this multiple of the noise.
_MIN_RESIDUAL_POWER = 1.25
#: In line widths: the spreads of the shifts that are tried as starts. The last is for a star
#: whose lines are far broader than the features that set the line width.
_TRIAL_SPREADS = (0.25, 1.0, 4.0)
#: In line widths: if the star moves this far, a stationary component shows at the first start.
_MIN_CLEAR_MOTION = 1.0
#: This many starts are always tried. The rest are tried only if there is a sign of a component.
_FIRST_STARTS = 2


def list_frames(subsample: Subsample, observer: Observer) -> list[FloatArray]:
    """Return the frames for the spectra of the subsample.

    Each has one shift in pixels for each of those spectra.
    """
    return [
        frame[subsample.rows] for frame in observer.frames(subsample.data.frequencies.line_width)
    ]


def list_open_frames(subsample: Subsample, observer: Observer) -> list[FloatArray]:
    """Return the frames to search. The barycentre's is left out if the star is at rest in it."""
    first, *others = list_frames(subsample, observer)
    least = MIN_SHIFT_DIFFERENCE * subsample.data.frequencies.line_width
    return [first, *(f for f in others if np.std(subsample.mixing.shift[:, 0] - f) > least)]


def is_separable(subsample: Subsample, model: Model) -> bool:
    """Return whether the star moves enough against each stationary component to separate them."""
    shift, roles = model.mixing.shift, np.array(model.roles)
    others = shift[:, (roles == Role.STATIONARY) | (roles == Role.DRIFTING)]
    motion = np.std(others - shift[:, :1], axis=0)
    return bool((motion > MIN_SHIFT_DIFFERENCE * subsample.data.frequencies.line_width).all())


def power_fractions(subsample: Subsample, model: Model) -> FloatArray:
    """Return each component's fraction of the power that sets shifts."""
    frequencies = subsample.data.frequencies
    power = np.abs(model.posterior.spectra) ** 2 @ (frequencies.k**2 / model.posterior.noise)
    return ratio(power, power.sum())


def has_coloured_residuals(subsample: Subsample, model: Model) -> bool:
    """Return whether the residuals are not white, as when they hold unexplained lines."""
    frequencies, (signal, noise, *_) = subsample.data.frequencies, model.powers
    modes = np.diff(frequencies.edges) * frequencies.fill * (subsample.rows.size - 1)
    floor = np.median(np.sort(noise)[: noise.size // 3 + 1])
    excess = (noise - floor * (_MIN_RESIDUAL_POWER + OUTLIER_SIGMA / np.sqrt(modes))).clip(0)
    # The lowest bin holds what the continuum left.
    weight = frequencies.sum(frequencies.k**2) * (np.arange(noise.size) > 0)
    return bool(excess @ weight > MIN_COMPONENT_POWER * signal.sum(axis=0) @ weight)


def _starting_shifts(
    subsample: Subsample, alone: Model, frame: FloatArray, guess: FloatArray | None
) -> Iterator[FloatArray]:
    """Yield shifts for the star, given that something else stays in ``frame``."""
    frequencies = subsample.data.frequencies
    shift = alone.mixing.shift[:, 0]
    yield shift
    if guess is not None:
        yield guess[subsample.rows] - np.median(guess[subsample.rows] - shift)
    # A stationary component shrinks the shifts, and leaves their pattern in the residuals.
    y = subsample.modes * np.exp(1j * np.outer(frame, frequencies.k))
    y -= np.average(y, axis=0, weights=subsample.mixing.weight)
    pattern = np.linalg.eigh((y @ y.conj().T).real)[1][:, -1]
    for direction in (shift - frame, pattern, -pattern):
        direction = ratio(direction - direction.mean(), direction.std())
        for spread in _TRIAL_SPREADS:
            yield frame + spread * frequencies.line_width * direction
    if np.ptp(subsample.data.rest - frame) > 0:
        yield subsample.data.rest
    whitened = y / np.sqrt(alone.posterior.noise + np.abs(y).mean(axis=0) ** 2 / 4)
    # Where the star moves far, any one spectrum less the mean is mostly the star.
    for seed in whitened[np.argsort(-subsample.mixing.weight, kind="stable")[:TRIAL_TEMPLATES]]:
        each = (Prediction(row, seed[None], np.ones(seed.size)) for row in whitened)
        shift = np.array(
            [map_likelihood(p, frequencies, 2 * subsample.reach).best()[0] for p in each]
        )
        yield frame + shift - np.median(shift)


def add_component(subsample: Subsample, model: Model, role: Role, shift: FloatArray) -> Model:
    """Add a component to a model."""
    richer = evaluate_model(
        subsample.data, (*model.roles, role), append_component(model.mixing, shift)
    )
    return richer if model.powers.regression is None else correlate_priors(subsample.data, richer)


def _is_significant(subsample: Subsample, richer: Model, plainer: Model) -> bool:
    """Return whether the last component is separable, and strong enough to be worth fitting."""
    if not is_separable(subsample, richer):
        return False
    if power_fractions(subsample, richer)[-1] > MIN_COMPONENT_POWER:
        return True
    error, shift = (
        estimate_errors(subsample.data, richer).error,
        richer.mixing.shift[:, : richer.stars],
    )
    # The initial fit may have dealt with it already, by its weights.
    starts = [plainer.mixing.shift[:, : richer.stars], subsample.mixing.shift][: 3 - richer.stars]
    moves = [ratio(shift - s - (shift - s).mean(axis=0), error).std(axis=0).max() for s in starts]
    return bool(min(moves) > MIN_INDUCED_SHIFT)


def _improves(
    subsample: Subsample, richer: Candidate, plainer: Candidate, margin: float = 0.0
) -> bool:
    return richer.score > plainer.score - margin and _is_significant(
        subsample, richer.model, plainer.model
    )


def _improves_on_star(
    subsample: Subsample, richer: Candidate, alone: Candidate, observer: Observer, margin: float
) -> bool:
    """Return whether a star and one more component are better than the star alone.

    After a barycentric correction, the tellurics move and a constant star does not. It is then the
    moving component that must be strong enough to be worth fitting.
    """
    if not _improves(subsample, richer, alone, margin):
        return False
    faint = power_fractions(subsample, richer.model)[0] < MIN_COMPONENT_POWER
    if not (faint and identify_star(subsample, richer.model, observer)[0]):
        return True
    (exchanged,) = rank_starts(subsample, [exchange_roles(subsample.data, richer.model)])
    return _is_significant(subsample, exchanged.model, alone.model)


def add_other_frames(subsample: Subsample, best: Candidate, observer: Observer) -> Candidate:
    """Add a stationary component in each frame that needs one, and fit any unknown shifts."""
    width = subsample.data.frequencies.line_width
    for frame in list_open_frames(subsample, observer):
        if np.std(best.model.mixing.shift[:, 0] - frame) < MIN_SHIFT_DIFFERENCE * width:
            continue
        still = best.model.mixing.shift.T[np.array(best.model.roles) == Role.STATIONARY]
        if not any(np.array_equal(frame, shift) for shift in still):
            richer = maximise_locally(
                subsample, add_component(subsample, best.model, Role.STATIONARY, frame)
            )
            best = richer if _improves(subsample, richer, best) else best
    if observer.applied is None and Role.STATIONARY in best.model.roles:
        place, roles = best.model.roles.index(Role.STATIONARY), best.model.roles
        roles = (*roles[:place], Role.DRIFTING, *roles[place + 1 :])
        freed = maximise_locally(subsample, evaluate_model(subsample.data, roles, *best.model[1:3]))
        best = select_best([best, freed._replace(score=freed.score - MIN_EVIDENCE)])
    return best


def add_line_change(subsample: Subsample, candidate: Candidate) -> Candidate:
    """Add a component for changes in the star's lines, as a fair rival to other components."""
    shift = candidate.model.mixing.shift[:, 0]
    return maximise_locally(
        subsample, add_component(subsample, candidate.model, Role.CHANGE, shift)
    )


def add_stationary(subsample: Subsample, model: Model, observer: Observer) -> Candidate:
    """Add a component at the telescope, even one too faint to matter for the star's shifts."""
    frame = list_frames(subsample, observer)[0]
    return maximise_locally(subsample, add_component(subsample, model, Role.STATIONARY, frame))


def is_constant(subsample: Subsample, alone: Model, frame: FloatArray) -> bool:
    """Return whether one star is at rest in a frame, within its errors."""
    error = np.median(estimate_errors(subsample.data, alone).error)
    return bool(np.std(alone.mixing.shift[:, 0] - frame) < MIN_SHIFT_SIGNIFICANCE * error)


def stationary_evidence(subsample: Subsample, alone: Candidate, observer: Observer) -> float:
    """Return the gain in score from a component at the telescope, with no search for the star."""
    richer = add_stationary(subsample, alone.model, observer)
    return richer.score - alone.score if _improves(subsample, richer, alone) else 0.0


def fit_one_star_models(
    subsample: Subsample, alone: Candidate, observer: Observer, locked: bool
) -> list[Candidate]:
    """Return the models with one star that are worth comparing. The star alone is the first.

    ``locked`` says that the fit of one star follows the telescope, so that every start is tried.
    """
    found, roles = [], (Role.STAR, Role.STATIONARY)
    coloured = locked or has_coloured_residuals(subsample, alone.model)
    for frame in list_open_frames(subsample, observer):
        starts = (
            evaluate_start(subsample, roles, [g, frame])
            for g in _starting_shifts(subsample, alone.model, frame, observer.guess)
        )
        likeliest = list(islice(starts, 1))
        moves = (
            quantile_spread(alone.model.mixing.shift[:, 0] - frame)
            > _MIN_CLEAR_MOTION * subsample.data.frequencies.line_width
        )
        if (
            moves
            and not coloured
            and likeliest[0].log_likelihood < alone.model.log_likelihood + MIN_EVIDENCE / 2
        ):
            continue
        likeliest = sorted(
            [*likeliest, *islice(starts, _FIRST_STARTS - 1)], key=lambda m: -m.log_likelihood
        )
        ranked = rank_starts(subsample, likeliest[:1])
        if coloured or _improves_on_star(subsample, ranked[0], alone, observer, MIN_EVIDENCE / 2):
            ranked = rank_starts(subsample, [ranked[0].model, *likeliest[1:], *starts])
            followed = refine_best_starts(subsample, ranked, alone.score)
            # Beside a constant star, a faint component is free to line up noise, which gains up
            # to 1.5 times its penalty. So the penalty is doubled.
            surcharge = component_penalty(subsample) * is_constant(subsample, alone.model, frame)
            charged = (Candidate(model, score - surcharge) for model, score in followed)
            found += [
                c for c in charged if _improves_on_star(subsample, c, alone, observer, MIN_EVIDENCE)
            ]
    evidence = select_best([alone, *found]).score - alone.score
    outcome = "they are fitted" if evidence > 0 else "none are fitted"
    record("Evidence for stationary features, in ln L", evidence, 0, outcome)
    if not found or (best := select_best(found)).score < alone.score:
        return [alone, *found]
    changed = add_line_change(subsample, alone)
    if changed.score < best.score:
        found = [add_other_frames(subsample, c, observer) if c is best else c for c in found]
    return [alone, changed, *found]
