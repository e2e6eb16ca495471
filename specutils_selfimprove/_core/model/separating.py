"""Fitting a model that the probe chose to the whole sample, and measuring each star by itself."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, ratio
from ..grid.sample import Sample
from ..log import logger
from .aligning import centre, first_step, refine, search
from .climbing import Data, Model, climb, errors_of, model_at
from .foreground import Earth
from .judging import judged
from .likelihood import Mixing, Role, likeness
from .painting import Canvas, Shifts, first_modes, levels_of, one_star_of, repainted
from .probe import Probe, capped
from .relocating import placed
from .slopes import USUAL_SCATTER
from .solution import Solution, spread_of
from .state import State, begin
from .twins import as_kin, as_one, order_of_twins
from .zones import earned_by_zones

#: Steps of the climb before there is a model to paint with, rounds of painting, and steps in each.
_FIRST_STEPS, _PAINTINGS, _STEPS = 2, 2, 5
#: A last round that gains this much ln L is logged as not converged.
_UNCONVERGED = 10.0
#: If no wavelength has less weight than this, the climb is not repeated.
_WORTH_REFITTING = 0.5
#: The blur's prior is twice what this share of the spectra show, and at least the second figure,
#: which is a change of 1% in line width.
_MOST_SPECTRA, _STEADIEST_BLUR = 0.6, 0.02
#: Stars whose lines are less alike than this are taken as twins only if that fits better. Real
#: pairs of two types reach 0.81, and so do broad-lined twins in a wrong order.
_SURELY_TWINS = 0.9


class Separation(NamedTuple):
    """A model of the whole sample."""

    sample: Sample
    data: Data
    model: Model
    canvas: Canvas


def _everyone(first: Solution, probe: Probe, model: Model, earth: Earth) -> Mixing:
    """Extend the probe's mixing to the spectra that it does not hold."""
    sample, shifts = first.sample, Shifts(first.placement.shift)
    weight = capped(sample.collect(levels_of, shifts, probe.window).weight)
    shift = np.zeros((len(sample), len(model.roles)))
    for frame in (earth.rest, earth.shift):
        for place, role in enumerate(model.roles):
            own = model.mixing.shift[:, place]
            if role is Role.STILL and frame is not None and np.array_equal(frame[probe.rows], own):
                shift[:, place] = frame
    mixing = Mixing(shift, 0 * shift, np.zeros(len(sample)), weight, weight)
    if probe.rows.size < len(sample):
        modes = sample.changed(first_modes, shifts, probe.sketch, probe.canvas(whole=False))
        shared = model.posterior, model.stars, probe.data.frequencies, 2 * probe.reach
        mixing = modes.collect(placed, mixing, *shared)
    for everyone, few in zip(mixing[:3], model.mixing):
        everyone[probe.rows] = few
    return mixing


def refitted(separation: Separation) -> Separation:
    """Paint the sample with the model and climb, a few times over."""
    sample, data, model, canvas = separation
    for _ in range(_PAINTINGS):
        # Two stars that overlap look like one that is blurred, so it helps to know it is not.
        blur = spread_of(model.mixing.blur[model.mixing.weight > 0], _MOST_SPECTRA)
        data = data._replace(blur_scatter=float(np.clip(2 * blur, _STEADIEST_BLUR, USUAL_SCATTER)))
        data = data._replace(rows=sample.changed(repainted, model.mixing, model.posterior, canvas))
        start = model_at(data, *model[:3])
        model = climb(data, start, _STEPS)
    if model.value > start.value + _UNCONVERGED:
        logger.info("The fit had not converged: it last gained %.0f in ln L", model.value - start.value)
    return Separation(sample, data, model, canvas)


def separate(first: Solution, probe: Probe, model: Model, earth: Earth) -> Separation:
    """Fit the components to all the modes of all the spectra."""
    sample, canvas = first.sample, probe.canvas(whole=True)
    mixing = _everyone(first, probe, model, earth)
    rows = sample.changed(first_modes, Shifts(first.placement.shift), probe.sketch, canvas)
    data = Data(rows, canvas.frequencies, earth.rest)
    model = climb(data, model_at(data, model.roles, mixing, model.powers), _FIRST_STEPS)
    return refitted(Separation(sample, data, as_kin(data, model), canvas))


def with_twins_sorted(separation: Separation) -> tuple[Separation, Array | float]:
    """Put twins in their likeliest order. Returns each spectrum's σ for it too."""
    if (twins := as_one(separation.data, separation.model)) is None:
        return separation, np.inf
    # The gaps are painted afresh, or they would vouch for the old order.
    as_twins = refitted(separation._replace(model=twins))
    data, (roles, mixing, *_) = as_twins.data, separation.model
    order = order_of_twins(data, as_twins.model)
    mixing = mixing._replace(shift=np.column_stack([order.shift, mixing.shift[:, 2:]]))
    model = as_kin(data, climb(data, model_at(data, roles, mixing), _FIRST_STEPS))
    found = refitted(as_twins._replace(model=model))
    surely = likeness(separation.model.posterior, data.frequencies)[0] > _SURELY_TWINS
    before = model_at(found.data, *separation.model[:3]).value
    if surely or model_at(found.data, *found.model[:3]).value > before:
        return found, order.sigmas
    return separation, np.inf


def _by_itself(separation: Separation, star: int, limit: float, prior: Array) -> State:
    """Subtract the other components, and compare the spectra pixel by pixel where they lie."""
    sample, _, model, canvas = separation
    sample = sample.changed(one_star_of, model.mixing, model.posterior, canvas, star)
    state = begin(sample, limit, prior)
    shift = centre(
        state.placed(shift=model.mixing.shift[:, star], member=state.usable)
    ).placement.shift
    state = first_step(state.placed(shift=shift, member=state.usable))
    return refine(state.placed(shift=shift)).placed(shift=shift)


def stars_of(
    separation: Separation, limit: float, prior: Array
) -> tuple[Separation, list[Solution]]:
    """Describe each star, after a last climb without the wavelengths that the model fails at."""
    state = _by_itself(separation, 0, limit, prior)
    prior = prior * earned_by_zones(state)
    trust = (state.trust * ratio(prior, state.prior)).astype(np.float32)
    if trust.min() < _WORTH_REFITTING:
        separation = refitted(separation._replace(canvas=separation.canvas._replace(trust=trust)))
        state = _by_itself(separation, 0, limit, prior)
    others = (_by_itself(separation, s, limit, prior) for s in range(1, separation.model.stars))
    found = [judged(search(state, state.comparison)) for state in (state, *others)]
    inflation = errors_of(separation.data, separation.model).inflation.T
    return separation, [s._replace(error=s.error * factor) for s, factor in zip(found, inflation)]
