"""A second opinion on shifts that are smaller than a few line widths.

There, features that stand still blend with the star's and shrink every shift by one factor. A
fit of two spectra, one moving and one not, finds that factor from how the blends change shape.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from .arrays import Array, neighbourhood_max, ratio
from .bands import bands_of
from .interpolation import roll_rows, shift_rows
from .prepare import Chunk
from .smoothing import running_sum

_MOST_MODES = 3000
_TRIALS = 24
_LEAST_VOTE = 1e-5
_SMOOTHING = 3
#: A gain in χ² of this much, beyond what chance gives, is taken as real.
_SIGNIFICANT = 50
#: Keeps the fit from splitting the low frequencies, which barely move, into huge opposites.
_DAMPING = 0.003


class Stretch(NamedTuple):
    """The factor by which shifts are too small, its error, and what stands still."""

    factor: float
    error: float
    pattern: Array


def _row_weights(chunk: Chunk) -> Array:
    weight = chunk.weight.mean(axis=1, dtype=float)
    weight = np.minimum(weight, 3 * np.median(weight))
    return weight / weight.sum()


def steadiness(chunk: Chunk, shift: Array) -> Array:
    """Return weights that fall where the spectra vary in a way that small shifts cannot explain."""
    terms = min(3, len(shift) - 1)
    root = np.sqrt(_row_weights(chunk))[:, None]
    design = np.linalg.qr(root * np.vander(shift - shift.mean(), terms))[0]
    residual = root * chunk.signal
    residual -= design @ (design.T @ residual)
    excess = ((residual / root) ** 2 * chunk.weight).mean(axis=0)
    covered = excess > 0
    excess = ratio(running_sum(excess, _SMOOTHING), running_sum(covered, _SMOOTHING))
    allowed = np.median(excess[covered]) * (1.5 + 3 / np.sqrt(len(shift) - terms))
    return np.minimum(ratio(allowed, neighbourhood_max(excess, 2), 1), 1) ** 2


def mobility(chunk: Chunk, shift: Array, line_width: float) -> Array:
    """Return weights that are high only where the features move by more than ``shift``."""
    signal, weight = shift_rows(chunk.signal, -shift), roll_rows(chunk.weight, -shift)
    mean = ratio((weight * signal).sum(axis=0), weight.sum(axis=0))
    slope = gaussian_filter1d(mean, max(line_width / 2, 0.7), order=1)
    reach = int(5 * line_width) + 3
    pull, grip = (
        uniform_filter1d(rows.astype(float), 2 * reach + 1) * (2 * reach + 1)
        for rows in (weight * slope * (signal - mean), weight * slope**2)
    )
    # The median over the spectra ignores one's cosmic ray.
    chi_square = np.quantile(ratio(pull**2, grip), 0.6, axis=0)
    covered = weight.any(axis=0)
    excess = (chi_square / max(np.median(chi_square[covered]), 0.01) - 3 - 12 / len(shift)).clip(0)
    motion = ratio(excess, np.median(grip, axis=0))
    if not motion.any():
        return motion
    # A strong line that barely moves must not outvote the weak ones that do.
    votes = np.minimum(motion / np.median(motion[motion > 0]), 1) ** 2
    information = running_sum(slope**2, 1)
    stronger = ratio(neighbourhood_max(information * (votes < 0.01), 3), information)
    return np.maximum(votes * (stronger < 3), _LEAST_VOTE)


def _fit_two(modes: Array, phase: Array, weight: Array) -> tuple[Array, Array]:
    """Return, per mode, the pull on the moving spectrum and the fit's grip on it."""
    moving = np.empty(phase.shape, np.complex64)
    moving.real, moving.imag = np.cos(phase), np.sin(phase)
    moving -= weight @ moving
    return weight @ (moving * modes), weight @ np.abs(moving) ** 2


def find_stretch(chunk: Chunk, shift: Array, trust: Array, line_width: float) -> Stretch | None:
    """Return the factor that a few spectra's shifts lack, or None if there is no sign of one."""
    count, length = chunk.signal.shape
    weight = _row_weights(chunk)
    shift = shift - weight @ shift
    spread = np.sqrt(weight @ shift**2)
    relative = ratio(chunk.weight, chunk.weight.mean(axis=1, keepdims=True))
    window = ratio(trust, weight @ ratio(1, relative, np.inf))
    window = running_sum(-neighbourhood_max(-np.sqrt(window), _SMOOTHING), _SMOOTHING).clip(0)
    if count < 3 or not spread > 0 or not window.any():
        return None
    bands, weight = bands_of(length), weight.astype(np.float32)
    kept = np.arange(1, bands.edges[-1], bands.edges[-1] // _MOST_MODES + 1)
    band = np.searchsorted(bands.edges, kept, "right")
    modes = fft.rfft(chunk.signal * (window / window.max()).astype(np.float32))[:, kept]
    phase = np.outer(shift, bands.frequency[kept]).astype(np.float32)
    filled = (window**2).sum() ** 2 / (window**4).sum() / length
    freedom = 2 * np.bincount(band) * min(filled * bands.edges[-1] / kept.size, 1)

    def deviance(left: Array, fitted: int) -> Array:
        return np.log(np.bincount(band, left).clip(1e-30) / (count - fitted))

    aligned = modes * np.exp(1j * phase)
    one = deviance(weight @ np.abs(aligned - weight @ aligned) ** 2, 1)
    modes -= weight @ modes
    total = (weight @ np.abs(modes) ** 2).astype(float)

    def two(factor: float) -> Array:
        pull, grip = _fit_two(modes, np.float32(factor) * phase, weight)
        return deviance(total - ratio(np.abs(pull) ** 2, grip), 2)

    def misfit(factor: float) -> float:
        return (count - 2) * freedom @ two(factor)

    if (count - 1) * freedom @ (one - two(1)) < _SIGNIFICANT + 4 * np.sqrt(freedom.sum()):
        return None
    as_it_is = misfit(1)
    if misfit(1.04) > as_it_is + _SIGNIFICANT / 5:
        return None
    factors = np.geomspace(0.7, max(4 * line_width / spread, 2), _TRIALS)
    for _ in range(2):
        curve = np.array([misfit(factor) for factor in factors])
        if not 0 < (best := np.argmin(curve)) < _TRIALS - 1:
            return None
        factor, spacing = factors[best], np.log(factors[1] / factors[0])
        factors = np.geomspace(factors[best - 1], factors[best + 1], _TRIALS)
    if as_it_is - curve[best] < _SIGNIFICANT:
        return None
    error = spacing * np.sqrt(ratio(2, np.diff(curve[best - 1 : best + 2], 2)[0], 1e6))

    modes = fft.rfft(chunk.signal)
    phase = np.outer(factor * shift, 2 * np.pi * fft.rfftfreq(length)).astype(np.float32)
    mean, smear = weight @ modes, weight @ np.exp(-1j * phase)
    pull, grip = _fit_two(modes - mean, phase, weight)
    # Where the fit has no grip, it is all put down to the star.
    pattern = mean - smear * (pull + _DAMPING * mean * smear.conj()) / (grip + _DAMPING)
    covered = (chunk.weight > 0).all(axis=0)
    return Stretch(
        float(factor), float(error), (fft.irfft(pattern, length) * covered).astype(np.float32)
    )
