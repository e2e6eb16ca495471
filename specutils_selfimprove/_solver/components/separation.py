"""Fitting the chosen model to the whole sample, and measuring each star by itself."""

from typing import NamedTuple

import numpy as np

from ..._grid import Observer, Sample, Shifts, take_rows
from ..._utils.arrays import FloatArray, ratio
from ..alignment import (
    MAX_REWEIGHTED_FACTOR,
    Solution,
    State,
    begin,
    diagnose,
    first_step,
    quantile_spread,
    recentre,
    refine,
    search_peaks,
    weigh_bands,
)
from ..levels import TYPICAL_QUANTILE
from .fisher_scoring import (
    MEDIUM_RUN,
    SHORT_RUN,
    Data,
    Model,
    estimate_errors,
    evaluate_model,
    maximise,
)
from .imputation import (
    FourierGrid,
    impute_from_model,
    measure_levels,
    reconstruct_components,
    subtract_others,
    transform_imputed,
)
from .likelihood import Mixing, Role, likeness
from .shift_search import place_stars
from .subsample import Subsample, cap_weights
from .thresholds import AMPLITUDE_SCATTER, CERTAIN_TWIN_LIKENESS, LIGHT_SCATTER
from .twins import correlate_priors, fit_as_identical, order_twins

#: The gaps are imputed from the model, and the model is fitted again, this many times.
_IMPUTATIONS = 2
#: The prior on the blur is no narrower than this, which is a change of 1% in line width.
_STEADIEST_BLUR = 0.02
#: A prior this narrow holds the light ratio fixed.
_HELD = 1e-3


class Separation(NamedTuple):
    """A model of the whole sample."""

    sample: Sample
    data: Data
    model: Model
    fourier_grid: FourierGrid
    #: Whether the last round of fitting improved ln L only negligibly.
    converged: bool = True


def _extend_to_sample(
    first: Solution, subsample: Subsample, model: Model, observer: Observer
) -> Mixing:
    """Extend the subsample's mixing to the spectra that it does not hold."""
    sample, shifts = first.sample, Shifts(first.placement.shift)
    weight = cap_weights(sample.collect(measure_levels, shifts, subsample.window).weight)
    shift = np.zeros((len(sample), len(model.roles)))
    for frame in (observer.rest, observer.applied):
        for place, role in enumerate(model.roles):
            own = model.mixing.shift[:, place]
            if (
                role is Role.STATIONARY
                and frame is not None
                and np.array_equal(frame[subsample.rows], own)
            ):
                shift[:, place] = frame
    mixing = Mixing(shift, 0 * shift, np.zeros(len(sample)), weight, weight)
    if subsample.rows.size < len(sample):
        modes = sample.changed(
            transform_imputed, shifts, subsample.template, subsample.fourier_grid(whole=False)
        )
        shared = model.posterior, model.stars, subsample.data.frequencies, 2 * subsample.reach
        mixing = modes.collect(place_stars, mixing, *shared)
    for everyone, few in zip(mixing[:3], model.mixing):
        everyone[subsample.rows] = few
    return mixing


def refit(separation: Separation) -> Separation:
    """Impute the sample from the model and maximise, a few times over."""
    sample, data, model, fourier_grid, _ = separation
    for _ in range(_IMPUTATIONS):
        # Two blended stars look like one blurred star, so a narrow prior on the blur helps to
        # separate them.
        blur = quantile_spread(model.mixing.blur[model.mixing.weight > 0], TYPICAL_QUANTILE)
        data = data._replace(
            blur_scatter=float(np.clip(2 * blur, _STEADIEST_BLUR, AMPLITUDE_SCATTER))
        )
        data = data._replace(
            rows=sample.changed(impute_from_model, model.mixing, model.posterior, fourier_grid)
        )
        start = evaluate_model(data, *model[:3])
        model = maximise(data, start, MEDIUM_RUN)
    # A shift and an amplitude together gain one in ln L when they move by their errors.
    converged = model.log_likelihood - start.log_likelihood < model.mixing.log_amplitude.size
    return Separation(sample, data, model, fourier_grid, bool(converged))


def separate(first: Solution, subsample: Subsample, model: Model, observer: Observer) -> Separation:
    """Fit the components to all the modes of all the spectra."""
    sample, fourier_grid = first.sample, subsample.fourier_grid(whole=True)
    mixing = _extend_to_sample(first, subsample, model, observer)
    rows = sample.changed(
        transform_imputed, Shifts(first.placement.shift), subsample.template, fourier_grid
    )
    data = Data(rows, fourier_grid.frequencies, observer.rest)
    model = maximise(data, evaluate_model(data, model.roles, mixing, model.powers), SHORT_RUN)
    return refit(Separation(sample, data, correlate_priors(data, model), fourier_grid))


def sort_twins(separation: Separation) -> tuple[Separation, FloatArray | float]:
    """Put twins in their likeliest order. Returns each spectrum's σ for it too.

    That has shape (n,), or is infinite if the stars are no twins.
    """
    # A free light ratio would absorb the slight difference by which twins are told apart.
    steady, (roles, mixing, powers, *_) = (
        separation.data._replace(light_scatter=_HELD),
        separation.model,
    )
    amplitude = mixing.log_amplitude.copy()
    amplitude[:, :2] = amplitude[:, :2].mean(axis=1, keepdims=True)
    start = evaluate_model(
        steady, roles, mixing := mixing._replace(log_amplitude=amplitude), powers
    )
    if (twins := fit_as_identical(steady, start)) is None:
        return separation, np.inf
    # The gaps are filled in again, since the old values would favour the old order.
    as_twins = refit(separation._replace(data=steady, model=twins))
    data = as_twins.data
    order = order_twins(data, as_twins.model)
    mixing = mixing._replace(shift=np.column_stack([order.shift, mixing.shift[:, 2:]]))
    model = correlate_priors(data, maximise(data, evaluate_model(data, roles, mixing), SHORT_RUN))
    found = refit(as_twins._replace(data=data._replace(light_scatter=LIGHT_SCATTER), model=model))
    surely = likeness(separation.model.posterior, data.frequencies)[0] > CERTAIN_TWIN_LIKENESS
    before = evaluate_model(found.data, *separation.model[:3]).log_likelihood
    if surely or evaluate_model(found.data, *found.model[:3]).log_likelihood > before:
        return found, order.sigmas
    return separation, np.inf


def fit_light_ratios(separation: Separation) -> FloatArray:
    """Return the log of each spectrum's light ratio over the usual, under a wide prior."""
    data = separation.data._replace(light_scatter=AMPLITUDE_SCATTER)
    model = maximise(data, evaluate_model(data, *separation.model[:3]), MEDIUM_RUN)
    light = np.diff(model.mixing.log_amplitude[:, :2])[:, 0]
    return light - np.median(light)


def _isolate_star(
    separation: Separation, star: int, limit: float, fixed_weight: FloatArray
) -> State:
    """Subtract the other components, and compare the spectra pixel by pixel where they lie."""
    sample, _, model, fourier_grid, _ = separation
    sample = sample.changed(subtract_others, model.mixing, model.posterior, fourier_grid, star)
    state = begin(sample, limit, fixed_weight)
    shift = recentre(
        state.with_placement(shift=model.mixing.shift[:, star], member=state.usable)
    ).placement.shift
    state = first_step(state.with_placement(shift=shift, member=state.usable))
    return refine(state.with_placement(shift=shift)).with_placement(shift=shift)


def measure_stars(
    separation: Separation, limit: float, fixed_weight: FloatArray
) -> tuple[Separation, list[Solution]]:
    """Describe each star, after a last fit without the wavelengths that the model fails at.

    ``limit`` is in pixels, and ``fixed_weight`` has shape (m,).
    """
    state = _isolate_star(separation, 0, limit, fixed_weight)
    fixed_weight = fixed_weight * weigh_bands(state)
    robust_weight = (state.robust_weight * ratio(fixed_weight, state.fixed_weight)).astype(
        np.float32
    )
    if robust_weight.min() < MAX_REWEIGHTED_FACTOR:
        separation = refit(
            separation._replace(
                fourier_grid=separation.fourier_grid._replace(robust_weight=robust_weight)
            )
        )
        state = _isolate_star(separation, 0, limit, fixed_weight)
    others = (
        _isolate_star(separation, s, limit, fixed_weight) for s in range(1, separation.model.stars)
    )
    found = [diagnose(search_peaks(state, state.last.comparison)) for state in (state, *others)]
    inflation = estimate_errors(separation.data, separation.model).inflation.T
    reason = "The components of the model are hard to tell apart"
    return separation, [
        star._replace(converged=separation.converged).with_errors(star.error * factor, reason)
        for star, factor in zip(found, inflation)
    ]


def reconstruct_exposure(separation: Separation, row: int) -> FloatArray:
    """Return each component as one spectrum holds it.

    The result has shape (K, m), in units of the continuum.
    """
    mixing = take_rows(separation.model.mixing, slice(row, row + 1))
    return reconstruct_components(mixing, separation.model.posterior, separation.fourier_grid)[:, 0]
