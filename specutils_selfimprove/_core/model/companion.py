"""Looking for a second star, with no template and no orbit."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..arrays import Array, ratio
from ..pairs.correlation import central_lags
from .choosing import Candidate, best_of, finalists, glanced, pursued, started
from .climbing import Model, model_at
from .foreground import AT_REST, Earth, frames_of, with_other_frames
from .kindred import kindred
from .likelihood import Powers, Role, likeness, mixing_matrix
from .probe import Probe
from .relocating import Prediction, landscape_of
from .solution import spread_of
from .twins import as_kin

#: Two spectra fit any two stars, and leave nothing over to test them by.
FEWEST_SPECTRA = 3
#: An echo of the star in the residuals is worth a search at this share of the star, and this many
#: times what chance gives, in this share of the spectra. Fewer are only odd ones among them.
_FAINTEST_ECHO, _ECHO_SIGMA, _FEWEST_ECHOES = 0.005, 4.5, 0.25
#: The second star's shares of the light, and the number of spectra that stand in for both stars.
_TRIAL_LIGHTS, _STAND_INS = (0.15, 0.42), 2
#: The range of M1 / M2 that is scanned, the steps for each line width that the second star
#: moves over it, and the fewest and most steps.
_MIRROR_RANGE, _MIRRORS_PER_WIDTH, _MIRRORS = (0.2, 5.0), 3, (8, 60)
#: In that scan, the second star starts with at least this share of the first's power.
_STARTING_POWER = 0.1
#: In line widths: how far the stars must typically move against each other. Below this, two stars
#: are one whose lines change in width.
_LEAST_MOTION, _TYPICAL = 0.25, 0.6
#: The second component is a star if its lines are this like the first's, or if its velocities
#: oppose the first's this well. What belongs to the Earth does neither.
_ALIKE, _OPPOSED = 0.35, -0.8
#: What moves along with the star must be this like it. The continuum's errors reach 0.5.
_ALIKE_IF_ALONG = 0.6
#: A star with under this share of the first's motion is a distant third, unless it opposes the
#: first this closely. At just two phases, a slight drift is enough to pass the looser test.
_SLOWEST, _CLOSELY_OPPOSED = 0.15, -0.97

_ROLES = Role.STAR, Role.STAR, Role.STILL


def has_echo(probe: Probe, model: Model) -> bool:
    """Return whether the residuals hold the star's own lines, at any shift."""
    frequencies, posterior = probe.data.frequencies, model.posterior
    parts = mixing_matrix(model.mixing, frequencies) * posterior.spectra[:, None]
    # The prior shrinks the star, which would leave some of it in every spectrum's residuals.
    signal = frequencies.spread(model.powers.signal[0]) * model.sums.gram[0, 0].real
    shrunk = parts[0] * ratio(posterior.noise, signal)
    matched = parts[0].conj() * frequencies.k / posterior.noise
    products = np.pad((probe.modes - parts.sum(axis=0) - shrunk) * matched, ((0, 0), (1, 0)))
    size = fft.next_fast_len(4 * frequencies.k.size, real=True)
    curves = fft.irfft(products, size) * size / 2
    reach = int(probe.reach * size * frequencies.stride / frequencies.length) + 1
    echo = np.abs(central_lags(curves, min(reach, size // 2))).max(axis=1)
    chance = np.sqrt((np.abs(products) ** 2).sum(axis=1) / (2 * frequencies.fill))
    own = (parts[0] * matched).real.sum(axis=1)
    clear = np.minimum(ratio(echo, _ECHO_SIGMA * chance), ratio(echo, _FAINTEST_ECHO * own))
    return bool(np.quantile(clear, 1 - _FEWEST_ECHOES) > 1)


def _split_in_two(probe: Probe, single: Model) -> Iterator[Array]:
    """Yield the shifts at which two copies of one spectrum fit each of the others."""
    frequencies, posterior = probe.data.frequencies, single.posterior
    parts = mixing_matrix(single.mixing, frequencies) * posterior.spectra[:, None]
    y = probe.modes
    if single.roles[-1] is not Role.CHANGE:
        y = y - parts[1:].sum(axis=0)
    # Near conjunction a spectrum has the deepest lines, and can stand in for either star.
    depth = np.abs(y) ** 2 @ (1 / posterior.noise) - frequencies.k.size / probe.mixing.weight
    rows = np.argsort(-depth, kind="stable")[:_STAND_INS]
    at_rest = y[rows] * np.exp(1j * np.outer(single.mixing.shift[rows, 0], frequencies.k))
    for seed in (posterior.spectra[0], *at_rest):
        for light in _TRIAL_LIGHTS:
            stars = np.outer([1 - light, light], seed)
            each = (Prediction(row, stars, posterior.noise) for row in y)
            yield np.array([landscape_of(p, frequencies, probe.reach).best() for p in each]).T


def _mirrored(probe: Probe, first: Array, frame: Array) -> Model:
    """Let the second star oppose the first, by the mass ratio that fits best."""
    rest = probe.data.rest
    motion = first - rest - np.median(first - rest)
    steps = np.ptp(_MIRROR_RANGE) * motion.std() / probe.data.frequencies.line_width
    ratios = np.geomspace(*_MIRROR_RANGE, int(np.clip(_MIRRORS_PER_WIDTH * steps, *_MIRRORS)))
    base = started(probe, _ROLES, [first, rest - motion, frame])
    signal = base.powers.signal.copy()
    signal[1] = np.maximum(signal[1], signal[0] * _STARTING_POWER)
    powers, best = Powers(signal, base.powers.noise), base
    for factor in ratios:
        shift = np.column_stack([first, rest - factor * motion, frame])
        trial = model_at(probe.data, _ROLES, base.mixing._replace(shift=shift), powers)
        best = max(best, trial, key=lambda model: model.value)
    return best


def _without_last(probe: Probe, model: Model) -> Model:
    mixing = model.mixing._replace(shift=model.mixing.shift[:, :-1], gain=model.mixing.gain[:, :-1])
    powers = model.powers._replace(signal=model.powers.signal[:-1])
    return model_at(probe.data, model.roles[:-1], mixing, powers)


def stronger_first(probe: Probe, model: Model) -> Model:
    """Put the star with the stronger lines first."""
    frequencies = probe.data.frequencies
    first, second = np.abs(model.posterior.spectra[:2]) ** 2 @ frequencies.k
    if first >= second:
        return model
    order = [1, 0, *range(2, len(model.roles))]
    mixing = model.mixing._replace(shift=model.mixing.shift[:, order])
    if model.powers.echo is not None:
        return as_kin(probe.data, model_at(probe.data, model.roles, mixing))
    powers = model.powers._replace(signal=model.powers.signal[order])
    return model_at(probe.data, model.roles, mixing, powers)


def two_stars(probe: Probe, singles: list[Candidate], earth: Earth) -> Candidate:
    """Return the best model with two stars, starting from the models with one."""
    frame, alone, single = frames_of(probe, earth)[0], singles[0], best_of(singles)
    pairs = list(_split_in_two(probe, single.model))
    starts = sorted((started(probe, _ROLES, [*p, frame]) for p in pairs), key=lambda m: -m.value)
    firsts = [c.model.mixing.shift[:, 0] for c in ([alone] if single is alone else [alone, single])]
    mirrors = [_mirrored(probe, first, frame) for first in (*firsts, starts[0].mixing.shift[:, 0])]
    ranked = glanced(probe, [*starts[: len(starts) // 2 + 1], *mirrors])
    best = best_of(finalists(probe, ranked, single.score))
    if best.score > alone.score:
        # The mirror also sets right the spectra in which the stars were exchanged.
        model = stronger_first(probe, best.model)
        best = best_of([best, pursued(probe, _mirrored(probe, model.mixing.shift[:, 0], frame))])
    # A third component can stand in for stars that are misplaced, and so hold them there.
    best = best_of([best, pursued(probe, _without_last(probe, best.model))])
    if best.score > alone.score:
        best = with_other_frames(probe, best, earth)
    kin = kindred(probe, alone.model, best.model, pairs)
    best = best_of([best, with_other_frames(probe, kin, earth)])
    return best._replace(model=stronger_first(probe, best.model))


def moves_apart(probe: Probe, model: Model) -> bool:
    """Return whether the two components move enough against each other to be two."""
    apart = model.mixing.shift[:, 1] - model.mixing.shift[:, 0]
    motion = spread_of(apart, _TYPICAL)
    return bool(motion > _LEAST_MOTION * probe.data.frequencies.line_width)


def is_a_star(probe: Probe, model: Model, earth: Earth) -> bool:
    """Return whether the second component behaves as a companion does."""
    width, shift = probe.data.frequencies.line_width, model.mixing.shift[:, :2].T
    if any(np.std(own - f) < AT_REST * width for f in frames_of(probe, earth) for own in shift):
        return False
    alike = likeness(model.posterior, probe.data.frequencies)[0]
    together = np.corrcoef(shift - probe.data.rest)[0, 1]
    opposed = together < _OPPOSED
    first, second = np.std(shift - probe.data.rest, axis=1)
    if together > _CLOSELY_OPPOSED and second < _SLOWEST * first:
        return False
    return bool(opposed or alike > (_ALIKE_IF_ALONG if together > 0 else _ALIKE))
