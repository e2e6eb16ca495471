"""Looking for what stands still while the star moves: tellurics, sky, a pattern, a nebula."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..arrays import Array, ratio
from .choosing import (
    COST,
    Candidate,
    best_of,
    cost_of_component,
    finalists,
    glanced,
    polished,
    started,
    with_component,
)
from .climbing import Model, errors_of, model_at
from .likelihood import Role
from .probe import Probe
from .relocating import Prediction, landscape_of
from .solution import spread_of
from .twins import as_kin

#: What has less than this share of the power is left to the weights and the bands, unless it moves
#: the shifts by this many errors. Tellurics in HARPS spectra of bright stars have 1%.
_FAINTEST, _MOVED = 0.03, 1.5
#: Residuals are worth a search at this many times the noise, and this many σ above it.
_LOUD, _LOUD_SIGMA = 1.25, 5
#: Frames that differ by less than this many line widths are one frame.
_SAME_FRAME = 0.1
#: In line widths: at this spread of its shifts, a component is at rest in a frame.
AT_REST = 0.1
#: In errors: a star whose shifts scatter by less is constant. Then a faint second component is free
#: to line up noise, which in clean simulations gains up to 1.5 times its cost, so it pays twice.
_CONSTANT_WITHIN = 2.0
#: In line widths: the spreads of the shifts that are tried as starts.
_TRIAL_SPREADS = (0.25, 1.0)
#: In line widths: against a star that moves this far, anything still shows at once.
_PLAINLY_MOVING = 1.0
#: So many starts are tried on every sample. The rest only if there is a sign of something.
_FIRST_GUESSES = 2
#: So many spectra in turn stand in for the star.
_STAND_INS = 2


class Earth(NamedTuple):
    """What is known of the observer's motion and of the atmosphere, in pixels."""

    #: Which pixels lie in telluric bands.
    bands: Array
    #: The range of shifts that a barycentric correction can give.
    reach: float
    #: For each spectrum: the shift of what stands still at the telescope, or None if unknown,
    #: and the shift of what is at rest at the barycentre.
    shift: Array | None
    rest: Array

    @property
    def telescope(self) -> Array:
        """The shift of what stands still at the telescope, taken as zero if it is unknown."""
        return np.zeros(self.rest.size) if self.shift is None else self.shift

    def frames(self, line_width: float) -> list[Array]:
        """Return the distinct sets of shifts at which something may stand still."""
        distinct = np.ptp(self.telescope - self.rest) > _SAME_FRAME * line_width
        return [self.telescope, self.rest][: 1 + distinct]


def frames_of(probe: Probe, earth: Earth) -> list[Array]:
    """Return the frames for the spectra of the probe."""
    return [frame[probe.rows] for frame in earth.frames(probe.data.frequencies.line_width)]


def open_frames(probe: Probe, earth: Earth) -> list[Array]:
    first, *others = frames_of(probe, earth)
    least = AT_REST * probe.data.frequencies.line_width
    return [first, *(f for f in others if np.std(probe.mixing.shift[:, 0] - f) > least)]


def is_separable(probe: Probe, model: Model) -> bool:
    shift, roles = model.mixing.shift, np.array(model.roles)
    others = shift[:, (roles == Role.STILL) | (roles == Role.DRIFTING)]
    motion = np.std(others - shift[:, :1], axis=0)
    return bool((motion > AT_REST * probe.data.frequencies.line_width).all())


def _slope_weight(probe: Probe) -> Array:
    return probe.data.frequencies.sum(probe.data.frequencies.k**2)


def power_shares(probe: Probe, model: Model) -> Array:
    """Return each component's share of the power that sets shifts."""
    frequencies = probe.data.frequencies
    power = np.abs(model.posterior.spectra) ** 2 @ (frequencies.k**2 / model.posterior.noise)
    return ratio(power, power.sum())


def leaves_something(probe: Probe, model: Model) -> bool:
    """Return whether the residuals have a spectrum of their own, as unexplained lines do."""
    frequencies, (signal, noise, *_) = probe.data.frequencies, model.powers
    modes = np.diff(frequencies.edges) * frequencies.fill * (probe.rows.size - 1)
    floor = np.median(np.sort(noise)[: noise.size // 3 + 1])
    excess = (noise - floor * (_LOUD + _LOUD_SIGMA / np.sqrt(modes))).clip(0)
    # The lowest band holds what the continuum left.
    weight = _slope_weight(probe) * (np.arange(noise.size) > 0)
    return bool(excess @ weight > _FAINTEST * signal.sum(axis=0) @ weight)


def _guesses(probe: Probe, alone: Model, frame: Array) -> Iterator[Array]:
    """Yield shifts for the star, given that something else stays in ``frame``."""
    frequencies = probe.data.frequencies
    shift = alone.mixing.shift[:, 0]
    yield shift
    # What stands still shrinks the shifts, and leaves their pattern in the residuals.
    y = probe.modes * np.exp(1j * np.outer(frame, frequencies.k))
    y -= np.average(y, axis=0, weights=probe.mixing.weight)
    pattern = np.linalg.eigh((y @ y.conj().T).real)[1][:, -1]
    for direction in (shift - frame, pattern, -pattern):
        direction = ratio(direction - direction.mean(), direction.std())
        for spread in _TRIAL_SPREADS:
            yield frame + spread * frequencies.line_width * direction
    if np.ptp(probe.data.rest - frame) > 0:
        yield probe.data.rest
    whitened = y / np.sqrt(alone.posterior.noise + np.abs(y).mean(axis=0) ** 2 / 4)
    # Where the star moves far, any one spectrum less the mean is mostly the star.
    for seed in whitened[np.argsort(-probe.mixing.weight, kind="stable")[:_STAND_INS]]:
        each = (Prediction(row, seed[None], np.ones(seed.size)) for row in whitened)
        shift = np.array([landscape_of(p, frequencies, 2 * probe.reach).best()[0] for p in each])
        yield frame + shift - np.median(shift)


def joined(probe: Probe, model: Model, role: Role, shift: Array) -> Model:
    """Add a component to a model."""
    richer = model_at(probe.data, (*model.roles, role), with_component(model.mixing, shift))
    return richer if model.powers.echo is None else as_kin(probe.data, richer)


def _matters(probe: Probe, richer: Model, plainer: Model) -> bool:
    """Return whether the last component is a thing of its own, and worth fitting."""
    if not is_separable(probe, richer):
        return False
    if power_shares(probe, richer)[-1] > _FAINTEST:
        return True
    error, shift = errors_of(probe.data, richer).error, richer.mixing.shift[:, : richer.stars]
    # The first look may have dealt with it already, by its weights.
    starts = [plainer.mixing.shift[:, : richer.stars], probe.mixing.shift][: 3 - richer.stars]
    moves = [ratio(shift - s - (shift - s).mean(axis=0), error).std(axis=0).max() for s in starts]
    return bool(min(moves) > _MOVED)


def _earns(probe: Probe, richer: Candidate, plainer: Candidate, margin: float = 0.0) -> bool:
    return richer.score > plainer.score - margin and _matters(probe, richer.model, plainer.model)


def _is_the_earth(probe: Probe, model: Model, earth: Earth) -> bool:
    """Return whether what moves is the atmosphere, and what stands still is a constant star."""
    moving, still = model.mixing.shift.T
    if earth.shift is not None:
        telescope, width = earth.shift[probe.rows], probe.data.frequencies.line_width
        if np.array_equal(still, telescope):
            return False
        if np.std(moving - telescope) < AT_REST * width:
            return True
    return bool(np.ptp(moving) < earth.reach and power_shares(probe, model)[0] < _FAINTEST)


def with_other_frames(probe: Probe, best: Candidate, earth: Earth) -> Candidate:
    """Add a still component in each frame that earns one, and free it if its frame is unknown."""
    width = probe.data.frequencies.line_width
    for frame in open_frames(probe, earth):
        if np.std(best.model.mixing.shift[:, 0] - frame) < AT_REST * width:
            continue
        still = best.model.mixing.shift.T[np.array(best.model.roles) == Role.STILL]
        if not any(np.array_equal(frame, shift) for shift in still):
            richer = polished(probe, joined(probe, best.model, Role.STILL, frame))
            best = richer if _earns(probe, richer, best) else best
    if earth.shift is None and Role.STILL in best.model.roles:
        place, roles = best.model.roles.index(Role.STILL), best.model.roles
        roles = (*roles[:place], Role.DRIFTING, *roles[place + 1 :])
        freed = polished(probe, model_at(probe.data, roles, *best.model[1:3]))
        best = best_of([best, freed._replace(score=freed.score - COST)])
    return best


def changing(probe: Probe, candidate: Candidate) -> Candidate:
    """Let the star's lines change, from which any further component would also gain."""
    shift = candidate.model.mixing.shift[:, 0]
    return polished(probe, joined(probe, candidate.model, Role.CHANGE, shift))


def _surcharge(probe: Probe, alone: Model, frame: Array) -> float:
    """Return the further cost of a still component, in a frame where the star seems still too."""
    error = np.median(errors_of(probe.data, alone).error)
    constant = np.std(alone.mixing.shift[:, 0] - frame) < _CONSTANT_WITHIN * error
    return cost_of_component(probe) if constant else 0.0


def one_star_candidates(probe: Probe, alone: Candidate, earth: Earth) -> list[Candidate]:
    """Return the models with one star that are worth comparing. The star alone is the first."""
    found, roles = [], (Role.STAR, Role.STILL)
    loud = leaves_something(probe, alone.model)
    for frame in open_frames(probe, earth):
        starts = (started(probe, roles, [g, frame]) for g in _guesses(probe, alone.model, frame))
        likeliest = list(islice(starts, 1))
        moves = (
            spread_of(alone.model.mixing.shift[:, 0] - frame)
            > _PLAINLY_MOVING * probe.data.frequencies.line_width
        )
        if moves and not loud and likeliest[0].value < alone.model.value + COST / 2:
            continue
        likeliest = sorted(
            [*likeliest, *islice(starts, _FIRST_GUESSES - 1)], key=lambda m: -m.value
        )
        ranked = glanced(probe, likeliest[:1])
        if _is_the_earth(probe, ranked[0].model, earth) and ranked[0].score > alone.score:
            continue
        if loud or _earns(probe, ranked[0], alone, margin=COST / 2):
            ranked = glanced(probe, [ranked[0].model, *likeliest[1:], *starts])
            followed = finalists(probe, ranked, alone.score)
            if not _is_the_earth(probe, best_of(followed).model, earth):
                surcharge = _surcharge(probe, alone.model, frame)
                charged = (Candidate(model, score - surcharge) for model, score in followed)
                found += [c for c in charged if _earns(probe, c, alone, COST)]
    if not found or (best := best_of(found)).score < alone.score:
        return [alone, *found]
    changed = changing(probe, alone)
    if changed.score < best.score:
        found = [with_other_frames(probe, c, earth) if c is best else c for c in found]
    return [alone, changed, *found]
