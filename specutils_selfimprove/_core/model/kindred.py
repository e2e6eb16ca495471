"""Looking for two stars with the same lines, which may never part enough to be seen as two.

Taken as unrelated they pay for two spectra, and lose to one star whose lines change. So they are
first fitted as copies of one spectrum, and only then allowed to differ.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from .choosing import Candidate, glanced, pursued, started
from .climbing import Model, model_at
from .likelihood import Role
from .probe import Probe
from .twins import as_kin, order_of_twins

#: Lines may be those of twins if their blur scatters by this much. HARPS spectra have 0.01, and
#: simulated twins that get two thirds of a FWHM apart have 0.2.
_UNSTEADY_BLUR = 0.1
#: Stars are resolved if this quantile of their separations is so many line widths: about a FWHM.
_AT_WIDEST, _RESOLVED = 0.8, 4.0
#: Closer stars must leave at most this share of the blur, and their shifts correlate below this.
#: Nine simulated binaries in ten do, and one in 50 of the pairs that mimic a single star's blur.
_BLUR_LEFT, _MIRRORED = 0.2, -0.95
#: In line widths: a blend that moves this far needs no such proof.
_BLEND_MOTION = 0.2
#: The second star's lines over the first's. With the first alone, close pairs at 0.5 went astray.
_TRIAL_RATIOS = (1.0, 0.5)
#: In line widths: what is added to the stars' separation, which a blend that is never single hides.
_TRIAL_OFFSETS = np.linspace(-4, 4, 9)
#: So many of the best starts are climbed, for each ratio.
_STARTS = 2


def _half_separation(probe: Probe, alone: Model) -> Array:
    """Return how far twins would be from their middle, to blur the lines as they are."""
    blur = alone.mixing.blur
    return probe.data.frequencies.line_width * np.sqrt(blur - blur.min())


def may_hide_twins(probe: Probe, alone: Model) -> bool:
    """Return whether the lines change in width by more than they move, as those of twins do."""
    motion = np.std(alone.mixing.shift[:, 0] - probe.data.rest)
    unsteady = alone.mixing.blur.std() > _UNSTEADY_BLUR
    return bool(unsteady and motion < _half_separation(probe, alone).mean())


def are_mirrored(probe: Probe, pair: Model) -> bool:
    """Return whether two stars move in opposition, as those of one orbit do."""
    return bool(np.corrcoef(pair.mixing.shift.T[:2] - probe.data.rest)[0, 1] < _MIRRORED)


def only_mimics_blur(probe: Probe, alone: Model, pair: Model) -> bool:
    """Return whether two close stars merely stand in for a varying resolution or rotation."""
    first, second = pair.mixing.shift.T[:2] - probe.data.rest
    parted = np.quantile(np.abs(first - second), _AT_WIDEST) / probe.data.frequencies.line_width
    blur = alone.mixing.blur.std()
    if blur < _UNSTEADY_BLUR or parted > _RESOLVED:
        return False
    explained = pair.mixing.blur.std() < _BLUR_LEFT * blur
    # A change of resolution does not move the blend.
    moves = np.std(alone.mixing.shift[:, 0] - probe.data.rest) > _BLEND_MOTION * probe.data.frequencies.line_width
    return not ((explained or moves) and are_mirrored(probe, pair))


def _parted(probe: Probe, alone: Model, ratio: float) -> Array:
    """Return the shifts of two stars whose blend is placed and blurred as the one star is."""
    middle, half = alone.mixing.shift[:, 0], _half_separation(probe, alone)
    # The blend leans toward the brighter star.
    lean = middle - probe.data.rest
    half *= np.where(lean < lean[half.argmin()], -1, 1)
    return middle + np.outer([np.sqrt(ratio), -1 / np.sqrt(ratio)], half)


def _copies(probe: Probe, shifts: Sequence[Array], ratio: float) -> Iterator[Model]:
    """Evaluate each pair of shifts with the second star a fainter copy of the first."""
    first = started(probe, (Role.STAR, Role.STAR), shifts[0])
    for shift in shifts:
        mixing = first.mixing._replace(shift=shift.T)
        yield model_at(probe.data, first.roles, mixing, first.powers.as_copy(ratio))


def _in_order(probe: Probe, copies: Model) -> Model:
    """Put the brighter star first in every spectrum, if the copies are equal and so cannot."""
    if np.any(copies.powers.echo != 1):
        return copies
    mixing = copies.mixing._replace(shift=order_of_twins(probe.data, copies).shift)
    return model_at(probe.data, copies.roles, mixing, copies.powers)


def kindred(probe: Probe, alone: Model, unrelated: Model, pairs: Sequence[Array]) -> Candidate:
    """Return the best pair that shares its lines, starting from other models and other shifts."""
    offsets = np.outer(_TRIAL_OFFSETS, [0.5, -0.5]) * probe.data.frequencies.line_width
    moved = list(unrelated.mixing.shift.T[:2] + offsets[:, :, None])
    starts: list[Model] = []
    for ratio in _TRIAL_RATIOS:
        copies = _copies(probe, [_parted(probe, alone, ratio), *pairs, *moved], ratio)
        starts += sorted(copies, key=lambda model: -model.value)[:_STARTS]
    as_copies = _in_order(probe, pursued(probe, glanced(probe, starts)[0].model).model)
    # Kinship would raise the score of the unrelated stars too.
    ranked = glanced(probe, (as_kin(probe.data, model) for model in (as_copies, unrelated)))
    return pursued(probe, ranked[0].model)
