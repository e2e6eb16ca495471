"""Searching for a second star, with no template and no orbit.

The starts are two copies of one spectrum, and a scan of δ₂ = -δ₁ / q over the mass ratio q.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..._grid import Observer
from ..._pairwise import central_lags
from ..._utils.arrays import FloatArray, ratio
from ..alignment import quantile_spread
from ..components import (
    TRIAL_TEMPLATES,
    Candidate,
    Model,
    Powers,
    Prediction,
    Role,
    Subsample,
    correlate_priors,
    evaluate_model,
    evaluate_start,
    iterate_local_search,
    likeness,
    map_likelihood,
    mixing_matrix,
    rank_starts,
    refine_best_starts,
    select_best,
)
from ..levels import MIN_SHIFT_DIFFERENCE, TYPICAL_QUANTILE
from ..stationary import add_other_frames, list_frames
from .correlated_prior import fit_correlated_prior
from .thresholds import (
    MAX_VELOCITY_CORRELATION,
    MIN_COMOVING_LIKENESS,
    MIN_COMPANION_LIKENESS,
    MIN_FRACTION_WITH_PEAK,
    MIN_RELATIVE_MOTION,
    MIN_RESIDUAL_PEAK,
    MIN_RESIDUAL_PEAK_SIGMA,
    MIN_SPEED_RATIO,
    STEPS_PER_WIDTH,
)

#: The second star's fractions of the light that are tried.
_TRIAL_LIGHTS = (0.15, 0.42)
#: The range of M1 / M2 that is scanned.
_MASS_RATIO_RANGE = (0.2, 5.0)
#: The fewest and the most steps of that scan.
_RATIO_STEPS = (8, 60)
#: In that scan, the second star starts with at least this fraction of the first's power.
_STARTING_POWER = 0.1

_ROLES = Role.STAR, Role.STAR, Role.STATIONARY


def has_residual_peak(subsample: Subsample, model: Model) -> bool:
    """Return whether the residuals hold the star's own lines, at any shift."""
    frequencies, posterior = subsample.data.frequencies, model.posterior
    parts = mixing_matrix(model.mixing, frequencies) * posterior.spectra[:, None]
    # The prior shrinks the star, which would leave some of it in every spectrum's residuals.
    signal = frequencies.spread(model.powers.signal[0]) * model.sums.gram[0, 0].real
    shrunk = parts[0] * ratio(posterior.noise, signal)
    matched = parts[0].conj() * frequencies.k / posterior.noise
    products = np.pad((subsample.modes - parts.sum(axis=0) - shrunk) * matched, ((0, 0), (1, 0)))
    size = fft.next_fast_len(4 * frequencies.k.size, real=True)
    curves = fft.irfft(products, size) * size / 2
    reach = int(subsample.reach * size * frequencies.stride / frequencies.length) + 1
    peak = np.abs(central_lags(curves, min(reach, size // 2))).max(axis=1)
    chance = np.sqrt((np.abs(products) ** 2).sum(axis=1) / (2 * frequencies.fill))
    own = (parts[0] * matched).real.sum(axis=1)
    clear = np.minimum(
        ratio(peak, MIN_RESIDUAL_PEAK_SIGMA * chance), ratio(peak, MIN_RESIDUAL_PEAK * own)
    )
    return bool(np.quantile(clear, 1 - MIN_FRACTION_WITH_PEAK) > 1)


def _split_in_two(subsample: Subsample, single: Model) -> Iterator[FloatArray]:
    """Yield the shifts at which two copies of one spectrum fit each of the others."""
    frequencies, posterior = subsample.data.frequencies, single.posterior
    parts = mixing_matrix(single.mixing, frequencies) * posterior.spectra[:, None]
    y = subsample.modes
    if single.roles[-1] is not Role.CHANGE:
        y = y - parts[1:].sum(axis=0)
    # Near conjunction a spectrum has the deepest lines, and can serve as a template for both stars.
    depth = np.abs(y) ** 2 @ (1 / posterior.noise) - frequencies.k.size / subsample.mixing.weight
    rows = np.argsort(-depth, kind="stable")[:TRIAL_TEMPLATES]
    at_rest = y[rows] * np.exp(1j * np.outer(single.mixing.shift[rows, 0], frequencies.k))
    for seed in (posterior.spectra[0], *at_rest):
        for light in _TRIAL_LIGHTS:
            stars = np.outer([1 - light, light], seed)
            each = (Prediction(row, stars, posterior.noise) for row in y)
            yield np.array([map_likelihood(p, frequencies, subsample.reach).best() for p in each]).T


def _scan_mass_ratio(subsample: Subsample, first: FloatArray, frame: FloatArray) -> Model:
    """Let the second star oppose the first, by the mass ratio that fits best."""
    rest = subsample.data.rest
    motion = first - rest - np.median(first - rest)
    steps = np.ptp(_MASS_RATIO_RANGE) * motion.std() / subsample.data.frequencies.line_width
    ratios = np.geomspace(*_MASS_RATIO_RANGE, int(np.clip(STEPS_PER_WIDTH * steps, *_RATIO_STEPS)))
    base = evaluate_start(subsample, _ROLES, [first, rest - motion, frame])
    signal = base.powers.signal.copy()
    signal[1] = np.maximum(signal[1], signal[0] * _STARTING_POWER)
    powers, best = Powers(signal, base.powers.noise), base
    for factor in ratios:
        shift = np.column_stack([first, rest - factor * motion, frame])
        trial = evaluate_model(subsample.data, _ROLES, base.mixing._replace(shift=shift), powers)
        best = max(best, trial, key=lambda model: model.log_likelihood)
    return best


def _without_last(subsample: Subsample, model: Model) -> Model:
    mixing = model.mixing._replace(
        shift=model.mixing.shift[:, :-1], log_amplitude=model.mixing.log_amplitude[:, :-1]
    )
    powers = model.powers._replace(signal=model.powers.signal[:-1])
    return evaluate_model(subsample.data, model.roles[:-1], mixing, powers)


def put_stronger_first(subsample: Subsample, model: Model) -> Model:
    """Put the star with the stronger lines first."""
    frequencies = subsample.data.frequencies
    first, second = np.abs(model.posterior.spectra[:2]) ** 2 @ frequencies.k
    if first >= second:
        return model
    order = [1, 0, *range(2, len(model.roles))]
    mixing = model.mixing._replace(shift=model.mixing.shift[:, order])
    if model.powers.regression is not None:
        return correlate_priors(subsample.data, evaluate_model(subsample.data, model.roles, mixing))
    powers = model.powers._replace(signal=model.powers.signal[order])
    return evaluate_model(subsample.data, model.roles, mixing, powers)


def fit_two_star_model(
    subsample: Subsample, singles: list[Candidate], observer: Observer
) -> Candidate:
    """Return the best model with two stars, starting from the models with one."""
    frame, alone, single = list_frames(subsample, observer)[0], singles[0], select_best(singles)
    pairs = list(_split_in_two(subsample, single.model))
    starts = sorted(
        (evaluate_start(subsample, _ROLES, [*p, frame]) for p in pairs),
        key=lambda m: -m.log_likelihood,
    )
    firsts = [c.model.mixing.shift[:, 0] for c in ([alone] if single is alone else [alone, single])]
    mirrors = [
        _scan_mass_ratio(subsample, first, frame)
        for first in (*firsts, starts[0].mixing.shift[:, 0])
    ]
    ranked = rank_starts(subsample, [*starts[: len(starts) // 2 + 1], *mirrors])
    best = select_best(refine_best_starts(subsample, ranked, single.score))
    if best.score > alone.score:
        # The scan in mass ratio also corrects the spectra in which the stars were exchanged.
        model = put_stronger_first(subsample, best.model)
        best = select_best(
            [
                best,
                iterate_local_search(
                    subsample, _scan_mass_ratio(subsample, model.mixing.shift[:, 0], frame)
                ),
            ]
        )
    # A third component can absorb the lines of misplaced stars, and so keep them misplaced.
    best = select_best(
        [best, iterate_local_search(subsample, _without_last(subsample, best.model))]
    )
    if best.score > alone.score:
        best = add_other_frames(subsample, best, observer)
    kin = fit_correlated_prior(subsample, alone.model, best.model, pairs)
    best = select_best([best, add_other_frames(subsample, kin, observer)])
    return best._replace(model=put_stronger_first(subsample, best.model))


def moves_apart(subsample: Subsample, model: Model) -> bool:
    """Return whether the two components move enough against each other to be two."""
    apart = model.mixing.shift[:, 1] - model.mixing.shift[:, 0]
    motion = quantile_spread(apart, TYPICAL_QUANTILE)
    return bool(motion > MIN_RELATIVE_MOTION * subsample.data.frequencies.line_width)


def is_a_star(subsample: Subsample, model: Model, observer: Observer) -> bool:
    """Return whether the second component behaves as a companion does."""
    width, shift = subsample.data.frequencies.line_width, model.mixing.shift[:, :2].T
    if any(
        np.std(own - f) < MIN_SHIFT_DIFFERENCE * width
        for f in list_frames(subsample, observer)
        for own in shift
    ):
        return False
    alike = likeness(model.posterior, subsample.data.frequencies)[0]
    together = np.corrcoef(shift - subsample.data.rest)[0, 1]
    opposed = together < MAX_VELOCITY_CORRELATION
    first, second = np.std(shift - subsample.data.rest, axis=1)
    if second < MIN_SPEED_RATIO * first:
        return False
    return bool(
        opposed or alike > (MIN_COMOVING_LIKENESS if together > 0 else MIN_COMPANION_LIKENESS)
    )
