"""Maximising the likelihood by Fisher scoring: θ ← θ + F⁻¹ ∂ ln L / ∂θ.

Each step is a map over the spectra and a sum. The errors are those of F⁻¹.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._grid import Sample
from ..._utils.arrays import FloatArray, ratio
from .derivatives import Derivatives, Terms, couple_spectra, differentiate_chunk, list_terms
from .likelihood import (
    Frequencies,
    Mixing,
    Modes,
    Posterior,
    Powers,
    Role,
    Sums,
    marginal_likelihood,
    solve_posterior,
    sum_chunk,
    update_powers,
)
from .thresholds import (
    AMPLITUDE_SCATTER,
    LIGHT_SCATTER,
    MAX_RELATIVE_MISFIT,
    MIN_SPECTRA_TO_REWEIGHT,
)

#: Steps of Fisher scoring for a first look at a model.
SHORT_RUN = 3
#: Steps for a model that starts near its maximum.
MEDIUM_RUN = 5
#: Steps after a long move.
LONG_RUN = 12
#: With more spectra than this, the coupling between them is negligible and is left out.
_MAX_COUPLED = 64
#: This many modes give a Fisher matrix to a few per cent, which is enough for errors.
_MODES_FOR_ERRORS = 1500
#: This many are enough to guide a step.
_MODES_FOR_STEPS = 400
#: Fisher scoring stops when a step gains less than this in ln L.
_MIN_GAIN = 0.1
#: The number of MacKay updates of the powers at the start.
_FIRST_UPDATES = 6
#: Their number after each step in the shifts.
_UPDATES = 2
#: The fractions of a step that are tried in turn.
_STEP_SIZES = (1.0, 0.3)
#: Relative to the diagonal: the float32 rounding error in a direction that the data do not
#: constrain.
_CURVATURE_FLOOR = 1e-5
#: In line widths: the error of a shift that the data do not set at all.
_UNKNOWN_SHIFT = 30
#: A step in a log amplitude is at most this.
_LONGEST_AMPLITUDE_STEP = 0.5


class LocalModes(NamedTuple):
    """A few spectra's modes in this process, with the calls of a `Sample`."""

    modes: Modes

    def total(self, function: Callable[..., Any], rows: tuple, *shared: Any) -> Any:
        """Call the function on all of them."""
        return function(self.modes, rows, *shared)

    def collect(self, function: Callable[..., Any], rows: tuple, *shared: Any) -> Any:
        """Do the same, since there is only one chunk."""
        return self.total(function, rows, *shared)


class Data(NamedTuple):
    """Transformed spectra."""

    rows: Sample | LocalModes
    frequencies: Frequencies
    #: The shift of each at which a star would be at rest at the barycentre.
    rest: FloatArray
    blur_scatter: float = AMPLITUDE_SCATTER
    light_scatter: float = LIGHT_SCATTER

    def terms(self, roles: tuple[Role, ...]) -> Terms:
        """Return what is fitted for each spectrum."""
        return list_terms(roles, self.blur_scatter, self.light_scatter)


class Model(NamedTuple):
    """A set of components, their shifts and amplitudes, and the resulting likelihood."""

    roles: tuple[Role, ...]
    mixing: Mixing
    powers: Powers
    sums: Sums
    posterior: Posterior
    #: ln L, with the priors of the log amplitudes and the blur.
    log_likelihood: float

    @property
    def stars(self) -> int:
        """The number of stars, which are the first components."""
        return self.roles.count(Role.STAR)

    @property
    def name(self) -> str:
        """Its components, for the log."""
        return " + ".join(role.name.lower() for role in self.roles)

    @property
    def has_stationary(self) -> bool:
        """Whether any component is stationary or drifts."""
        return Role.STATIONARY in self.roles or Role.DRIFTING in self.roles


def _with_likelihood(
    data: Data, roles: tuple[Role, ...], mixing: Mixing, powers: Powers, sums: Sums, updates: int
) -> Model:
    frequencies, terms, count = data.frequencies, data.terms(roles), int((mixing.weight > 0).sum())
    posterior = solve_posterior(sums, powers, frequencies)
    for _ in range(updates):
        powers = update_powers(sums, posterior, powers, count, frequencies)
        posterior = solve_posterior(sums, powers, frequencies)
    value = marginal_likelihood(sums, posterior, powers, mixing.weight, frequencies)
    value -= (terms.values(mixing) ** 2 @ terms.precision).sum() / 2
    return Model(roles, mixing, powers, sums, posterior, value)


def evaluate_model(
    data: Data, roles: tuple[Role, ...], mixing: Mixing, powers: Powers | None = None
) -> Model:
    """Evaluate a mixing. Without starting powers, the components share the total power equally."""
    sums = data.rows.total(sum_chunk, mixing, data.frequencies)
    if powers is not None:
        return _with_likelihood(data, roles, mixing, powers, sums, _UPDATES)
    level = data.frequencies.sum(sums.total) / np.diff(data.frequencies.edges)
    signal = np.tile(level / mixing.weight.sum() / len(roles), (len(roles), 1))
    powers = Powers(signal, level / np.count_nonzero(mixing.weight) / 4)
    return _with_likelihood(data, roles, mixing, powers, sums, _FIRST_UPDATES)


def differentiate(data: Data, model: Model) -> Derivatives:
    """Differentiate ln L in every spectrum's terms."""
    terms = data.terms(model.roles)
    return data.rows.collect(
        differentiate_chunk, model.mixing, model.posterior, terms, data.frequencies
    )


def _curvature(
    data: Data, model: Model, slopes: Derivatives, widths: float, modes: int
) -> FloatArray:
    """Return the Fisher matrix, or its blocks, with no shift freer than so many line widths."""
    terms, count = data.terms(model.roles), len(slopes.gradient)
    damping = (terms.precision == 0) / (widths * data.frequencies.line_width) ** 2
    fisher = slopes.block
    if count <= _MAX_COUPLED:
        every = data.frequencies.k.size // modes + 1
        fisher = couple_spectra(model.mixing, model.posterior, terms, data.frequencies, every)[None]
        damping = np.tile(damping, count)
    diagonal = np.arange(fisher.shape[-1])
    fisher = fisher.copy()
    floor = _CURVATURE_FLOOR * slopes.block.diagonal(0, 1, 2).reshape(len(fisher), -1)
    fisher[:, diagonal, diagonal] += damping + floor
    return fisher


def _reweighted(mixing: Mixing, misfit: FloatArray) -> Mixing:
    """Lower the weight of the spectra that the model fits worst."""
    used = mixing.weight > 0
    if used.sum() < MIN_SPECTRA_TO_REWEIGHT:
        return mixing
    stated = misfit * ratio(mixing.stated_weight, mixing.weight)
    kept = np.minimum(ratio(MAX_RELATIVE_MISFIT * np.median(stated[used]), stated, 1), 1)
    return mixing._replace(weight=mixing.stated_weight * kept)


def maximise(data: Data, model: Model, steps: int) -> Model:
    """Take steps of Fisher scoring in every term, for at most so many steps."""
    terms = data.terms(model.roles)
    longest = np.where(terms.precision == 0, data.frequencies.line_width, _LONGEST_AMPLITUDE_STEP)
    for _ in range(steps):
        slopes = differentiate(data, model)
        fisher = _curvature(data, model, slopes, 1, _MODES_FOR_STEPS)
        step = np.linalg.solve(fisher, slopes.gradient.reshape(len(fisher), -1, 1))
        step = step.reshape(slopes.gradient.shape).clip(-longest, longest)
        # What all the spectra have in common belongs to the components.
        common = step[model.mixing.weight > 0].mean(axis=0)
        if model.powers.same:
            # Copies of one spectrum have one zero point between them.
            common[:2] = common[:2].mean()
        step -= common
        before, mixing = model.log_likelihood, _reweighted(model.mixing, slopes.misfit)
        for size in _STEP_SIZES:
            trial = evaluate_model(
                data, model.roles, terms.stepped(mixing, size * step), model.powers
            )
            if trial.log_likelihood > before:
                model = trial
                break
        if model.log_likelihood < before + _MIN_GAIN:
            break
    return model


class Errors(NamedTuple):
    """Per spectrum and star."""

    #: Of the shift, in pixels.
    error: FloatArray
    #: By how much that exceeds what the star would seem to give once the rest is subtracted.
    inflation: FloatArray
    #: Per spectrum: the correlation of the first star's error with the last star's.
    correlation: FloatArray


def estimate_errors(data: Data, model: Model) -> Errors:
    """Invert the Fisher matrix, which lets errors grow where components are hard to tell apart."""
    slopes, stars = differentiate(data, model), model.stars
    count, size = slopes.gradient.shape
    covariance = np.linalg.inv(_curvature(data, model, slopes, _UNKNOWN_SHIFT, _MODES_FOR_ERRORS))
    information = slopes.information[:, :stars]
    share = ratio(information, information.sum(axis=0))
    if count <= _MAX_COUPLED:
        # A star's shifts have no zero point, so take their weighted mean out.
        covariance = covariance.reshape(count, size, count, size)[:, :stars, :, :stars]
        centring = np.eye(count) - share.T[:, None, :]
        covariance = np.einsum("aij,jakb,bik->iab", centring, covariance, centring, optimize=True)
    others = (1 - share).clip(_CURVATURE_FLOOR)
    variance = np.abs(covariance.diagonal(0, 1, 2)[:, :stars])
    inflation = ratio(variance * information, slopes.left[:, :stars], 1).clip(1)
    correlation = ratio(covariance[:, 0, stars - 1], np.sqrt(variance[:, 0] * variance[:, -1]))
    return Errors(np.sqrt(variance / others), np.sqrt(inflation), correlation)
