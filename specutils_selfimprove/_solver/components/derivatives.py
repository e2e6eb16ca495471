"""The score of ln L in each spectrum's own terms, and the Fisher matrix of those terms.

With S and Σ the posterior mean and covariance of the components, and R = Y - M S,

    ∂ ln L / ∂θ = 2 Re Σ_k (∂M/∂θ)ᴴ (R Sᴴ - M Σ) × weight / N.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import ComplexArray, FloatArray, ratio
from .likelihood import Frequencies, Mixing, Modes, Posterior, Role, mixing_matrix
from .thresholds import AMPLITUDE_SCATTER


class Terms(NamedTuple):
    """What is fitted for each spectrum: some shifts, then some log amplitudes, then the blur."""

    #: For each fitted shift and log amplitude, the components that it acts on.
    shifts: FloatArray
    amplitudes: FloatArray
    #: The prior scatter of each of those amplitudes, and of the blur.
    amplitude_scatter: FloatArray
    blur_scatter: float

    def values(self, mixing: Mixing) -> FloatArray:
        """Return the terms that have a prior, with zeros in the places of the shifts."""
        free = np.zeros((len(mixing.blur), len(self.shifts)))
        amplitudes = mixing.log_amplitude.copy()
        amplitudes[:, 1:] -= amplitudes[:, :1] * self.amplitudes[0, 1:]
        return np.column_stack([free, amplitudes, mixing.blur])

    @property
    def precision(self) -> FloatArray:
        """The inverse variance of each term's prior."""
        free = np.zeros(len(self.shifts))
        return np.concatenate([free, self.amplitude_scatter**-2, [self.blur_scatter**-2]])

    def stepped(self, mixing: Mixing, step: FloatArray) -> Mixing:
        """Add a step to the terms."""
        moving = len(self.shifts)
        return mixing._replace(
            shift=mixing.shift + step[:, :moving] @ self.shifts,
            log_amplitude=mixing.log_amplitude + step[:, moving:-1] @ self.amplitudes,
            blur=mixing.blur + step[:, -1],
        )


@lru_cache
def list_terms(roles: Sequence[Role], blur_scatter: float, light_scatter: float) -> Terms:
    """Return what is fitted for components of these roles. The stars come first."""
    kinds, each = np.array(roles), np.eye(len(roles), dtype=np.float32)
    stars = kinds == Role.STAR
    shifts = each[stars | (kinds == Role.DRIFTING)]
    shifts[0] += kinds == Role.CHANGE
    # Two stars share one amplitude, and the second has its own too, for eclipses.
    amplitudes = np.vstack([each[stars].sum(axis=0), each[1:]])
    scatter = np.where(np.r_[False, stars[1:]], light_scatter, AMPLITUDE_SCATTER)
    return Terms(shifts, amplitudes, scatter, blur_scatter)


class Derivatives(NamedTuple):
    """Per spectrum."""

    gradient: FloatArray
    #: The Fisher matrix of its own terms, with those of the other spectra held.
    block: FloatArray
    #: Its squared residuals, relative to what its weight predicts.
    misfit: FloatArray
    #: Per star: the information on its shift if all else were known, and the fraction of the noise
    #: there that the fit leaves in the residuals.
    information: FloatArray
    left: FloatArray


class _Parts(NamedTuple):
    #: M and M S.
    matrix: ComplexArray
    model: ComplexArray
    #: MΣ, w / N, and the fraction of each value's noise that stays in its residual.
    spread: ComplexArray
    precision: FloatArray
    left: FloatArray
    #: The derivative of the model in each term.
    derivative: ComplexArray


def _parts(mixing: Mixing, posterior: Posterior, terms: Terms, frequencies: Frequencies) -> _Parts:
    matrix = mixing_matrix(mixing, frequencies)
    covariance = posterior.covariance.astype(np.complex64)
    spread = reduce(np.add, (row * covariance[c, :, None] for c, row in enumerate(matrix)))
    precision = mixing.weight.astype(np.float32)[:, None] / posterior.noise.astype(np.float32)
    left = (1 - precision * (spread * matrix.conj()).real.sum(axis=0)).clip(0)
    each = matrix * posterior.spectra.astype(np.complex64)[:, None]
    acts = np.vstack([terms.shifts, terms.amplitudes, np.ones(len(each), np.float32)])
    derivative = (acts @ each.view(np.float32).reshape(len(each), -1)).view(np.complex64)
    derivative = derivative.reshape(len(acts), *each.shape[1:])
    derivative[: len(terms.shifts)] *= -1j * frequencies.k
    derivative[-1] *= -frequencies.bend
    return _Parts(matrix, each.sum(axis=0), spread, precision, left, derivative.swapaxes(0, 1))


def _real_products(a: ComplexArray, b: ComplexArray) -> FloatArray:
    """Return the real part of ``a bᴴ``, for each spectrum's terms."""
    return np.vecdot(a.view(np.float32)[:, :, None], b.view(np.float32)[:, None]).astype(float)


def differentiate_chunk(
    modes: Modes, mixing: Mixing, posterior: Posterior, terms: Terms, frequencies: Frequencies
) -> Derivatives:
    """Differentiate ln L in the terms of some spectra."""
    matrix, model, spread, precision, left, derivative = _parts(
        mixing, posterior, terms, frequencies
    )
    spectra, factor = posterior.spectra.astype(np.complex64)[:, None], 2 * frequencies.fill
    residual = modes.y - model
    pull = matrix.conj() * precision.astype(np.complex64)
    pull *= residual * spectra.conj() - spread
    by_shift, by_amplitude = -(pull @ frequencies.k).imag.T, pull.sum(axis=-1).real.T
    by_blur = -(pull @ frequencies.bend).real.sum(axis=0)
    gradient = np.column_stack(
        [by_shift @ terms.shifts.T, by_amplitude @ terms.amplitudes.T, by_blur]
    )
    block = _real_products(derivative * (precision * left + 0j)[:, None], derivative)
    moving = derivative[:, : len(terms.shifts)]
    information = _real_products(moving * precision[:, None], moving).diagonal(0, 1, 2)
    misfit = ((residual.real**2 + residual.imag**2) * precision).sum(axis=1, dtype=float)
    return Derivatives(
        gradient=factor * gradient - terms.precision * terms.values(mixing),
        block=factor * block + np.diag(terms.precision),
        misfit=ratio(misfit, left.sum(axis=1)),
        information=factor * information,
        left=ratio(block.diagonal(0, 1, 2)[:, : len(terms.shifts)], information),
    )


def couple_spectra(
    mixing: Mixing, posterior: Posterior, terms: Terms, frequencies: Frequencies, every: int
) -> FloatArray:
    """Return the full Fisher matrix, including the coupling of the spectra through the components.

    It is a smooth sum over the modes, so one in ``every`` is enough.
    """
    some = slice(None, None, every)
    fewer = frequencies._replace(k=frequencies.k[some], bend=frequencies.bend[some])
    parts = _parts(mixing, Posterior(*(field[..., some] for field in posterior)), terms, fewer)
    count, size = parts.derivative.shape[:2]
    weighted = np.conj(parts.derivative, order="C") * (parts.precision + 0j)[:, None]
    fisher = np.zeros((count * size, count * size))
    for row, spread in zip(parts.matrix, parts.spread):
        a, b = ((weighted * side[:, None]).reshape(count * size, -1) for side in (spread, row))
        fisher -= a.view(np.float32) @ b.view(np.float32).T
    own = np.arange(count)
    blocks = fisher.reshape(count, size, count, size)
    blocks[own, :, own] += _real_products(weighted, parts.derivative.conj())
    fisher *= frequencies.fill * every
    return fisher + fisher.T + np.diag(np.tile(terms.precision, count))
