"""Between pixels and modes.

In modes, all of a spectrum's pixels share one weight. So a pixel that is missing, noisy or
unexplained is painted over with what the model predicts there.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import correlate1d

from ..arrays import (
    MEDIAN_CHI_SQUARE,
    TINY,
    Array,
    bridge,
    count_in_rows,
    neighbourhood_max,
    ratio,
    row_dot,
)
from ..grid.prepare import Chunk
from ..grid.shifting import roll_rows, shift_rows
from ..grid.smoothing import block_sums, from_blocks
from .likelihood import Frequencies, Mixing, Modes, Posterior, mixing_matrix
from .reference import Stack
from .screening import LINE_TOLERANCE, OUTLIER_SIGMA, PIXELS_FOR_MEDIAN, typical

#: The window is smooth over at least this many pixels, and this many times the range of the
#: shifts, so that it weights a line alike in every spectrum.
_SMOOTHEST_PIXELS, _SMOOTHEST_RANGES = 64, 4
#: The window keeps this share of its mean, since the model is divided by it.
_LOWEST_WINDOW = 0.02
#: A pixel with less than this share of the usual weight is partly painted over.
_FAR_NOISIER = 0.3
#: Before there is a model, features under 7 pixels wide are clipped at these multiples of the mean
#: absolute signal. Sky residuals pass them, and few stellar lines do.
_SPIKE_REACH, _HIGHEST_SPIKE, _DEEPEST_SPIKE = 3, 5.0, 10.0
#: This share of a stack, at either extreme, is clipped before it is used as paint, unless it is
#: this many σ. What clipping took from strong emission lines would pass for another component.
_WILDEST, _BEYOND_NOISE = 0.005, 20
#: What all the spectra share is no spike, up to this many times its median strength, or the
#: second figure times the star's.
_MOST_STRENGTH, _MOST_LINE = 2.5, 1.3


class Canvas(NamedTuple):
    """What all spectra share on their way to modes."""

    #: The square root of the usual weight along the grid, with a mean square of one.
    window: Array
    frequencies: Frequencies
    #: The factor by which each pixel is weighted down, in the wavelengths as given.
    trust: Array | float = 1.0


class Shifts(NamedTuple):
    """One shift for each spectrum."""

    shift: Array


class Levels(NamedTuple):
    """One weight for each spectrum."""

    weight: Array


def window_of(chunk: Chunk, prior: Array, reach: float) -> tuple[Array, float]:
    """Return the window for some spectra, and the share of the grid that it leaves them."""
    length = chunk.weight.shape[1]
    size = 2 * int(max(_SMOOTHEST_PIXELS, _SMOOTHEST_RANGES * reach) / 2)
    covered = chunk.weight > 0
    relative = chunk.weight * ratio(1, typical(chunk.weight, covered)).astype(np.float32)
    count = block_sums(covered.sum(axis=0, dtype=np.float32), size)
    level = ratio(
        block_sums(np.sqrt(relative, out=relative).sum(axis=0) * np.sqrt(prior), size), count
    )
    level = correlate1d(bridge(level, count > 0), [0.25, 0.5, 0.25], mode="nearest")
    window = from_blocks(level.clip(_LOWEST_WINDOW * level.mean()), size, length)
    held = window**2 * covered.mean(axis=0)
    window /= np.sqrt(np.mean(window**2))
    return window.astype(np.float32), float(held.sum() ** 2 / (held @ held) / length)


def levels_of(chunk: Chunk, _: Shifts, window: Array) -> Levels:
    """Return each spectrum's weight relative to the window."""
    covered = chunk.weight > 0
    return Levels(typical(chunk.weight / window**2, covered)[:, 0].astype(float))


def _reliance(chunk: Chunk, window: Array) -> Array:
    """Return from 0 to 1 how far each pixel is data, and not to be painted over."""
    relative = chunk.weight / window**2
    relative /= np.float32(_FAR_NOISIER) * typical(relative, relative > 0) + TINY
    return np.minimum(relative, 1, out=relative)


def _transform(rows: Array, canvas: Canvas) -> Modes:
    stride, count = canvas.frequencies.stride, canvas.frequencies.k.size
    return Modes(fft.rfft(rows * canvas.window)[:, stride::stride][:, :count].copy())


def _inverse(modes: Array, canvas: Canvas) -> Array:
    """Return to pixels. This needs a stride of one."""
    padded = np.concatenate([np.zeros_like(modes[..., :1]), modes], axis=-1)
    return fft.irfft(padded, canvas.window.size) / canvas.window


class Sketch(NamedTuple):
    """What is known of the spectra before there is a model."""

    #: One star's stack.
    star: Array
    #: How large the features are that the spectra have in common where they lie.
    shared: Array
    #: The same where they are aligned.
    lines: Array

    @classmethod
    def of(cls, chunk: Chunk, stack: Stack) -> "Sketch":
        """Look at a few spectra."""
        ordered = np.sort(chunk.signal, axis=0)
        middle = np.abs(ordered[[(len(ordered) - 1) // 2, len(ordered) // 2]]).min(axis=0)
        # A stack is wild where all its spectra are noise.
        star = stack.mean()
        lines = _MOST_LINE * neighbourhood_max(np.abs(star), 1)
        some = star[:: star.size // PIXELS_FOR_MEDIAN + 1]
        tamed = star.clip(*np.quantile(some, [_WILDEST, 1 - _WILDEST]))
        star = np.where(star**2 * stack.weight > _BEYOND_NOISE**2, star, tamed)
        return cls(star.astype(np.float32), _MOST_STRENGTH * neighbourhood_max(middle, 1), lines)


def roughly_painted(chunk: Chunk, rows: Shifts, sketch: Sketch, window: Array) -> Array:
    """Return rows with spikes clipped, and with one star's stack in the gaps."""
    model = shift_rows(np.tile(sketch.star, (len(chunk.signal), 1)), rows.shift)
    signal = model + _reliance(chunk, window) * (chunk.signal - model)
    size, pixels = np.abs(signal), count_in_rows(chunk.weight > 0)
    usual = (
        ratio(row_dot(size * (chunk.weight > 0), window), pixels).astype(np.float32)[:, None]
        / window
    )
    spared = np.maximum(-2 * neighbourhood_max(-size, _SPIKE_REACH), sketch.shared + usual * 2)
    np.maximum(spared, roll_rows(np.broadcast_to(sketch.lines, size.shape), rows.shift), out=spared)
    low, high = (np.maximum(usual * limit, spared) for limit in (_DEEPEST_SPIKE, _HIGHEST_SPIKE))
    return np.minimum(np.maximum(signal, -low), high)


def first_modes(chunk: Chunk, rows: Shifts, sketch: Sketch, canvas: Canvas) -> Modes:
    """Transform spectra for which there is no model yet."""
    return _transform(roughly_painted(chunk, rows, sketch, canvas.window), canvas)


def components_in(mixing: Mixing, posterior: Posterior, canvas: Canvas) -> Array:
    """Return each component as each spectrum holds it, in pixels."""
    matrix = mixing_matrix(mixing, canvas.frequencies)
    return _inverse(matrix * posterior.spectra.astype(np.complex64)[:, None], canvas)


def spectra_at_rest(posterior: Posterior, canvas: Canvas) -> Array:
    """Return each component at zero shift, in pixels."""
    return _inverse(posterior.spectra, canvas)


def repainted(chunk: Chunk, mixing: Mixing, posterior: Posterior, canvas: Canvas) -> Modes:
    """Transform spectra afresh, painting over what the model cannot explain."""
    model = components_in(mixing, posterior, canvas).sum(axis=0)
    residual = chunk.signal - model
    chi_square = residual**2 * chunk.weight
    noise = typical(chi_square, chunk.weight > 0) / np.float32(MEDIAN_CHI_SQUARE)
    allowed = noise + np.float32(LINE_TOLERANCE**2) * model**2 * chunk.weight + TINY
    excess = neighbourhood_max(chi_square / allowed.astype(float), 1) / OUTLIER_SIGMA**2
    residual *= _reliance(chunk, canvas.window) * canvas.trust / (1 + excess**2)
    return _transform(model + residual, canvas)


def one_star_of(
    chunk: Chunk, mixing: Mixing, posterior: Posterior, canvas: Canvas, star: int
) -> Chunk:
    """Subtract all the components but one star."""
    parts = components_in(mixing, posterior, canvas)
    others = (parts.sum(axis=0) - parts[star]) * neighbourhood_max(chunk.weight > 0, 2)
    return Chunk.of(chunk.signal - others, chunk.weight, chunk.noise_estimated)
