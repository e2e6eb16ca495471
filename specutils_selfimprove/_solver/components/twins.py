"""Ordering twins: two stars so alike that a fit may confuse them.

A fit with half its spectra in the wrong order finds two equal stars, and is content. So the stars
are first taken as the very same, and the order is read from what that leaves over.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import ComplexArray, FloatArray, ratio
from ..._utils.log import logger
from .fisher_scoring import MEDIUM_RUN, Data, Model, evaluate_model, maximise
from .likelihood import (
    Frequencies,
    Mixing,
    Modes,
    Posterior,
    Powers,
    Role,
    likeness,
    mixing_matrix,
    regress_second_on_first,
)
from .thresholds import MIN_TWIN_DIFFERENCE, MIN_TWIN_LIKENESS, MIN_TWIN_POWER

#: The number of rounds of voting and of updating the powers. Three are usually enough.
_ROUNDS = 4


class Order(NamedTuple):
    """The shifts with each star in its likeliest place, and each spectrum's σ for that."""

    shift: FloatArray
    sigmas: FloatArray


class _Difference(NamedTuple):
    """Per mode: the weighted half-difference of the two stars' spectra, and its weight."""

    modes: ComplexArray
    weight: FloatArray


class _Votes(NamedTuple):
    """Per spectrum: its agreement with the others, in σ and as it would be if a star were dark."""

    sigmas: FloatArray
    agreement: FloatArray
    fullest: FloatArray


def _differences(
    modes: Modes, mixing: Mixing, posterior: Posterior, frequencies: Frequencies
) -> _Difference:
    """Return each row's estimate of the difference. A negative weight exchanges its stars."""
    matrix = mixing_matrix(mixing, frequencies)
    residual = modes.y - (matrix * posterior.spectra[:, None]).sum(axis=0)
    apart, weight = matrix[0] - matrix[1], mixing.weight[:, None]
    return _Difference(apart.conj() * residual * weight, np.abs(apart**2 * weight))


def _summed(
    modes: Modes, mixing: Mixing, posterior: Posterior, frequencies: Frequencies
) -> _Difference:
    return _Difference(
        *(v.sum(axis=0) for v in _differences(modes, mixing, posterior, frequencies))
    )


def _votes(
    modes: Modes, mixing: Mixing, posterior: Posterior, frequencies: Frequencies, total: _Difference
) -> _Votes:
    own, power = (
        _differences(modes, mixing, posterior, frequencies),
        np.abs(posterior.spectra[0]) ** 2,
    )
    # The lowest modes hold the errors of the continuum, which follow the separation.
    emphasis = frequencies.k * power / (power + posterior.noise) / posterior.noise
    terms = (own.modes.conj() * (total.modes - own.modes)).real * emphasis
    chance = np.sqrt((terms**2).sum(axis=1) / frequencies.fill)
    fullest = own.weight * (total.weight - own.weight) @ (emphasis * power)
    return _Votes(ratio(terms.sum(axis=1), chance), terms.sum(axis=1), fullest)


def correlate_priors(data: Data, model: Model) -> Model:
    """Let two stars share their lines, as far as the data show that they do.

    Taken as unrelated, they trade light, which draws their shifts together near conjunction.
    """
    if model.stars < 2:
        return model
    shift = model.mixing.shift.copy()
    shift[:, 1] += likeness(model.posterior, data.frequencies)[1]
    model = evaluate_model(data, model.roles, model.mixing._replace(shift=shift), model.powers)
    powers = model.powers._replace(
        regression=regress_second_on_first(model.posterior, data.frequencies), same=False
    )
    for _ in range(_ROUNDS):
        model = evaluate_model(data, model.roles, model.mixing, powers)
        powers = model.powers
    return model


def fit_as_identical(data: Data, model: Model) -> Model | None:
    """Fit the two stars as copies of one spectrum. Returns None unless they are twins."""
    alike, lag = likeness(model.posterior, data.frequencies)
    weaker, stronger = np.sort(np.abs(model.posterior.spectra[:2]) ** 2 @ data.frequencies.k)
    if alike < MIN_TWIN_LIKENESS or weaker < MIN_TWIN_POWER * stronger:
        return None
    # What is free to drift would follow the stronger star, and take up the difference.
    kept = np.array(model.roles) != Role.DRIFTING
    shift, log_amplitude = model.mixing.shift[:, kept], model.mixing.log_amplitude[:, kept]
    shift[:, 1] += lag
    powers = Powers(model.powers.signal[kept], model.powers.noise).as_copy()
    roles = tuple(np.array(model.roles)[kept])
    return maximise(
        data,
        evaluate_model(
            data, roles, model.mixing._replace(shift=shift, log_amplitude=log_amplitude), powers
        ),
        MEDIUM_RUN,
    )


def order_twins(data: Data, model: Model) -> Order:
    """Say which twin is which in each spectrum, from a model of them as one."""
    mixing, shared, star = (
        model.mixing,
        (model.posterior, data.frequencies),
        model.posterior.spectra[0],
    )
    total = data.rows.total(_summed, mixing, *shared)
    # The first guess is that one star is simply the brighter.
    total, order = total._replace(modes=star * total.weight), np.ones(mixing.weight.size)
    votes = data.rows.collect(_votes, mixing, *shared, total)
    for later in range(_ROUNDS):
        # Later rounds exchange only the worst spectra, because exchanging all at once can
        # oscillate.
        order[votes.sigmas < min(votes.sigmas.min() / 2 * bool(later), 0)] *= -1
        signed = mixing._replace(weight=mixing.weight * order)
        total = data.rows.total(_summed, signed, *shared)
        votes = data.rows.collect(_votes, signed, *shared, total)
    order *= np.sign((total.modes @ (star.conj() * data.frequencies.k)).real) or 1
    difference = np.sqrt(ratio(votes.agreement.sum(), votes.fullest.sum()).clip(0))
    logger.info("Taken as twins, the stars differ by %.3f of their mean", difference)
    shift = np.where(order[:, None] > 0, mixing.shift[:, :2], mixing.shift[:, 1::-1])
    return Order(shift, votes.sigmas * (difference > MIN_TWIN_DIFFERENCE))
