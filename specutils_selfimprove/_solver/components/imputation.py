"""Transforming spectra between pixels and Fourier modes, with gaps and outliers filled in.

In modes, all of a spectrum's pixels share one weight. So a pixel that is missing, noisy or
unexplained is imputed: y → model + r (y - model), with r from 0 to 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import correlate1d

from ..._grid import Chunk, Shifts, block_sums, from_blocks, roll_rows, shift_rows
from ..._utils.arrays import (
    MEDIAN_CHI_SQUARE,
    TINY,
    ComplexArray,
    FloatArray,
    bridge,
    count_in_rows,
    neighbourhood_max,
    ratio,
    row_dot,
    sort_columns,
)
from ..alignment import (
    LINE_TOLERANCE,
    NOISY_PIXEL_WEIGHT,
    OUTLIER_SIGMA,
    Stack,
    typical,
)
from ..levels import SPIKE_HEIGHT
from .likelihood import Frequencies, Mixing, Modes, Posterior, mixing_matrix

#: In pixels: the window is smooth on at least this scale.
_MIN_SMOOTHING = 64
#: It is also smooth over this many times the range of the shifts, so that a line has the same
#: weight in every spectrum.
_SMOOTHING_PER_RANGE = 4
#: The window keeps this fraction of its mean, since the model is divided by it.
_LOWEST_WINDOW = 0.02
#: In pixels: before there is a model, features that reach no further than this are clipped.
_SPIKE_REACH = 3
#: For a dip, the limit is this multiple of the mean absolute signal, which spares stellar lines.
_DEEPEST_SPIKE = 10.0
#: A feature that all the spectra share is not clipped up to this multiple of its median strength.
_MAX_SHARED_STRENGTH = 2.5
#: A stellar line is not clipped up to this multiple of its strength in the stack.
_MAX_LINE_STRENGTH = 1.3


class FourierGrid(NamedTuple):
    """The window and the frequencies with which all the spectra are transformed."""

    #: The square root of the usual weight along the grid, with a mean square of one.
    window: FloatArray
    frequencies: Frequencies
    #: The factor by which each pixel is weighted down, in the wavelengths as given.
    robust_weight: FloatArray | float = 1.0


class Levels(NamedTuple):
    """One weight for each spectrum."""

    weight: FloatArray


def build_window(chunk: Chunk, fixed_weight: FloatArray, reach: float) -> FloatArray:
    """Return the window for some spectra."""
    length = chunk.weight.shape[1]
    size = 2 * int(max(_MIN_SMOOTHING, _SMOOTHING_PER_RANGE * reach) / 2)
    covered = chunk.weight > 0
    relative = chunk.weight * ratio(1, typical(chunk.weight, covered)).astype(np.float32)
    count = block_sums(covered.sum(axis=0, dtype=np.float32), size)
    level = ratio(
        block_sums(np.sqrt(relative, out=relative).sum(axis=0) * np.sqrt(fixed_weight), size), count
    )
    level = correlate1d(bridge(level, count > 0), [0.25, 0.5, 0.25], mode="nearest")
    window = from_blocks(level.clip(_LOWEST_WINDOW * level.mean()), size, length)
    window /= np.sqrt(np.mean(window**2))
    return window.astype(np.float32)


def measure_levels(chunk: Chunk, _: Shifts, window: FloatArray) -> Levels:
    """Return each spectrum's weight relative to the window."""
    covered = chunk.weight > 0
    return Levels(typical(chunk.weight / window**2, covered)[:, 0].astype(float))


def _reliance(chunk: Chunk, window: FloatArray, lines: FloatArray) -> FloatArray:
    """Return a weight from 0, where a pixel is filled in from the model, to 1, where it is data.

    ``lines`` is the expected signal. The photon noise of an emission line does not count.
    """
    relative = chunk.weight * (1 + np.maximum(lines, 0)) / window**2
    relative /= np.float32(NOISY_PIXEL_WEIGHT) * typical(relative, relative > 0) + TINY
    return np.minimum(relative, 1, out=relative)


def _transform(rows: FloatArray, fourier_grid: FourierGrid) -> Modes:
    stride, count = fourier_grid.frequencies.stride, fourier_grid.frequencies.k.size
    return Modes(fft.rfft(rows * fourier_grid.window)[:, stride::stride][:, :count].copy())


def _inverse(modes: ComplexArray, fourier_grid: FourierGrid) -> FloatArray:
    """Return to pixels. This needs a stride of one."""
    padded = np.concatenate([np.zeros_like(modes[..., :1]), modes], axis=-1)
    return fft.irfft(padded, fourier_grid.window.size) / fourier_grid.window


class InitialTemplate(NamedTuple):
    """What is known of the spectra before there is a model."""

    #: One star's stack.
    star: FloatArray
    #: How large the features are that the spectra have in common where they lie.
    shared: FloatArray
    #: The same where they are aligned.
    lines: FloatArray

    @classmethod
    def of(cls, chunk: Chunk, stack: Stack) -> "InitialTemplate":
        """Look at a few spectra."""
        ordered = sort_columns(chunk.signal.copy())
        middle = np.abs(ordered[[(len(ordered) - 1) // 2, len(ordered) // 2]]).min(axis=0)
        star = stack.mean()
        lines = _MAX_LINE_STRENGTH * neighbourhood_max(np.abs(star), 1)
        return cls(
            star.astype(np.float32), _MAX_SHARED_STRENGTH * neighbourhood_max(middle, 1), lines
        )


def impute_from_stack(
    chunk: Chunk, rows: Shifts, template: InitialTemplate, window: FloatArray
) -> FloatArray:
    """Return rows with spikes clipped, and with one star's stack in the gaps."""
    model = shift_rows(np.tile(template.star, (len(chunk.signal), 1)), rows.shift)
    lines = roll_rows(np.broadcast_to(template.lines, model.shape), rows.shift)
    signal = model + _reliance(chunk, window, np.minimum(lines, chunk.signal)) * (
        chunk.signal - model
    )
    size, pixels = np.abs(signal), count_in_rows(chunk.weight > 0)
    usual = (
        ratio(row_dot(size * (chunk.weight > 0), window), pixels).astype(np.float32)[:, None]
        / window
    )
    spared = np.maximum(-2 * neighbourhood_max(-size, _SPIKE_REACH), template.shared + usual * 2)
    np.maximum(spared, lines, out=spared)
    low, high = (np.maximum(usual * limit, spared) for limit in (_DEEPEST_SPIKE, SPIKE_HEIGHT))
    return np.minimum(np.maximum(signal, -low), high)


def transform_imputed(
    chunk: Chunk, rows: Shifts, template: InitialTemplate, fourier_grid: FourierGrid
) -> Modes:
    """Transform spectra for which there is no model yet."""
    return _transform(impute_from_stack(chunk, rows, template, fourier_grid.window), fourier_grid)


def reconstruct_components(
    mixing: Mixing, posterior: Posterior, fourier_grid: FourierGrid
) -> FloatArray:
    """Return each component as each spectrum holds it, in pixels."""
    matrix = mixing_matrix(mixing, fourier_grid.frequencies)
    return _inverse(matrix * posterior.spectra.astype(np.complex64)[:, None], fourier_grid)


def spectra_at_rest(posterior: Posterior, fourier_grid: FourierGrid) -> FloatArray:
    """Return each component at zero shift, in pixels.

    The result has shape (K, m), in units of the continuum.
    """
    return _inverse(posterior.spectra, fourier_grid)


def impute_from_model(
    chunk: Chunk, mixing: Mixing, posterior: Posterior, fourier_grid: FourierGrid
) -> Modes:
    """Transform spectra afresh, imputing what the model cannot explain."""
    model = reconstruct_components(mixing, posterior, fourier_grid).sum(axis=0)
    residual = chunk.signal - model
    chi_square = residual**2 * chunk.weight
    noise = typical(chi_square, chunk.weight > 0) / np.float32(MEDIAN_CHI_SQUARE)
    allowed = noise + np.float32(LINE_TOLERANCE**2) * model**2 * chunk.weight + TINY
    excess = neighbourhood_max(chi_square / allowed.astype(float), 1) / OUTLIER_SIGMA**2
    reliance = _reliance(chunk, fourier_grid.window, model) * fourier_grid.robust_weight
    residual *= reliance / (1 + excess**2)
    return _transform(model + residual, fourier_grid)


def subtract_others(
    chunk: Chunk, mixing: Mixing, posterior: Posterior, fourier_grid: FourierGrid, star: int
) -> Chunk:
    """Subtract all the components but one star."""
    parts = reconstruct_components(mixing, posterior, fourier_grid)
    others = (parts.sum(axis=0) - parts[star]) * neighbourhood_max(chunk.weight > 0, 2)
    return Chunk.of(chunk.signal - others, chunk.weight, chunk.noise_estimated)
