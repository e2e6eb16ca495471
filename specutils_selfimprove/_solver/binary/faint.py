"""A companion too faint for any one spectrum, found by its mass ratio alone.

Its shifts are the star's times -1/q. With r the residuals of the model without it, b its phase
factors less their part along the star's, P its prior power and N the noise, each mode gives

    Δln L = |bᴴWr|² / (N (bᴴWb + N / P)) - ln(1 + P bᴴWb / N).

A multiple of the star's own spectrum, at any offset, is tried too: it shows a like star sooner.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._utils.arrays import FloatArray
from ..._utils.findings import record
from ..alignment import quantile_spread
from ..components import Model, Role, Separation, Subsample, evaluate_model, mixing_matrix
from .thresholds import (
    FAINT_LIGHTS,
    MIN_FAINT_EVIDENCE,
    MIN_PRIMARY_MOTION,
    MIN_SPECTRA_FOR_FAINT,
    SPEED_RATIO_RANGE,
    STEPS_PER_WIDTH,
)

#: The fewest and the most steps of the scan.
_STEPS = (60, 600)


class FaintCompanion(NamedTuple):
    """The best mass ratio, its 1σ error, and its Δln L over the other mass ratios."""

    mass_ratio: float
    error: float
    evidence: float


def _motion(shift: FloatArray, rest: FloatArray) -> FloatArray:
    return shift - rest - np.mean(shift - rest)


def _has_three_phases(motion: FloatArray) -> bool:
    """Return whether a shift lies in the middle half of their range. Any two phases fit a line."""
    return bool(np.histogram(motion, 4)[0][1:3].any())


def scan_faint_companion(subsample: Subsample, model: Model) -> FaintCompanion | None:
    """Search the residuals of a one-star model for a companion. Returns None if there is none."""
    frequencies, rest, posterior = subsample.data.frequencies, subsample.data.rest, model.posterior
    motion, weight = _motion(model.mixing.shift[:, 0], rest), model.mixing.weight
    swing = quantile_spread(motion) / frequencies.line_width
    if (
        motion.size < MIN_SPECTRA_FOR_FAINT
        or swing < MIN_PRIMARY_MOTION
        or not _has_three_phases(motion)
    ):
        return None
    matrix = mixing_matrix(model.mixing, frequencies)
    residual = subsample.modes - (matrix * posterior.spectra[:, None]).sum(axis=0)
    residual *= weight[:, None]
    # The part that the model's own components could absorb is not counted as evidence.
    weighted = matrix.conj() * weight[:, None]
    absorbed = posterior.covariance / posterior.noise
    power = np.outer(np.square(FAINT_LIGHTS), frequencies.spread(model.powers.signal[0]))
    power /= posterior.noise
    steps = int(np.clip(STEPS_PER_WIDTH * swing * np.ptp(SPEED_RATIO_RANGE), *_STEPS))
    factors, gains = np.linspace(*SPEED_RATIO_RANGE, steps), []
    template, lags = posterior.spectra[0], fft.next_fast_len(8 * frequencies.k.size, real=True)
    for factor in factors:
        phase = np.exp(-1j * np.outer(rest - factor * motion, frequencies.k).astype(np.float32))
        along = (weighted * phase).sum(axis=1)
        held = weight.sum() - np.einsum("ck,cdk,dk->k", along.conj(), absorbed, along).real
        pull, growth = (phase.conj() * residual).sum(axis=0), 1 + power * held.clip(0)
        unknown = (np.abs(pull) ** 2 / posterior.noise * power / growth - np.log(growth)).sum(
            axis=1
        )
        matched = (
            fft.irfft(np.r_[0, pull * template.conj() / posterior.noise], lags).max() * lags / 2
        )
        alike = matched**2 / (held @ (np.abs(template) ** 2 / posterior.noise))
        gains.append(frequencies.fill * np.r_[unknown, alike] - np.r_[0 * unknown, np.log(lags)])
    top, light = np.unravel_index(np.argmax(gains), np.shape(gains))
    curve = np.array(gains)[:, light]
    # Whatever else the model lacks raises the curve at all mass ratios, or at one end.
    evidence = curve[top] - max(curve[: top + 1].min(), curve[top:].min(), np.median(curve), 0)
    outcome = "its mass ratio is measured" if evidence >= MIN_FAINT_EVIDENCE else "there is none"
    record("Evidence for a faint companion, in ln L", evidence, MIN_FAINT_EVIDENCE, outcome)
    if evidence < MIN_FAINT_EVIDENCE:
        return None
    bend, slope, _ = np.polyfit(factors[top - 1 : top + 2], curve[top - 1 : top + 2], 2)
    factor = -slope / (2 * bend)
    return FaintCompanion(1 / factor, (-2 * bend) ** -0.5 / factor**2, float(evidence))


def add_faint_companion(separation: Separation, mass_ratio: float) -> Separation:
    """Add a second star to a model of one, at the shifts that a mass ratio gives it."""
    (roles, mixing, *_), rest = separation.model, separation.data.rest
    shift = rest - _motion(mixing.shift[:, 0], rest) / mass_ratio
    shift += np.mean(mixing.shift[:, 0] - rest)
    mixing = mixing._replace(
        shift=np.insert(mixing.shift, 1, shift, axis=1),
        log_amplitude=np.insert(mixing.log_amplitude, 1, mixing.log_amplitude[:, 0], axis=1),
    )
    return separation._replace(model=evaluate_model(separation.data, (Role.STAR, *roles), mixing))
