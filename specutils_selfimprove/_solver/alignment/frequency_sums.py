"""The sums of the fine fit, kept apart in bins of spatial frequency.

With G the derivative of the others' mean, D that of the spectrum, and R the residual, a Newton
step in the shift is -Σ G·R / Σ G·D. That is the linear method of Bouchy, Pepe & Queloz (2001),
with G·D in place of G², which the stack's noise would inflate. Signal, noise and mismatch each
have their own spectrum, so weighting the bins afterwards is the optimal filter.

References
----------
Bouchy, F., Pepe, F. & Queloz, D. 2001, A&A, 374, 733
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._grid import Chunk, block_sums, correlate_rows, roll_rows
from ..._utils.arrays import (
    TINY,
    ComplexArray,
    FloatArray,
    IndexArray,
    ratio,
    row_dot,
)
from .stack import Placement, Stack, predict

#: The number of wavelength bands into which the grid is divided.
BANDS = 16
#: In pixels: the level of a spectrum against the others is taken in blocks of many lines.
_LEVEL_BLOCK = 256
#: A frequency bin has at least this many modes, so that its noise is known to 30%.
_MIN_BIN_MODES = 12
#: A bin's frequency is at least this many times its width.
_WIDTHS_IN_FREQUENCY = 3
#: The whole range of frequencies has at least this many bins.
_MIN_BINS = 14
#: Nearer to the Nyquist frequency than this, interpolation cannot be trusted.
HIGHEST_FREQUENCY = 0.85 * np.pi
#: Long rows are transformed in pieces of at least this many pixels, which fit the processor's cache
#: and go four times as fast. The cuts cost no measurable precision.
_SHORTEST_PIECE = 16_384
#: The tenth-order central difference. A lower order can be corrected in frequency only where the
#: weights are uniform: with two points, the errors of emission lines come out 20% too small.
_STENCIL = np.array([-2, 25, -150, 600, -2100, 0, 2100, -600, 150, -25, 2], np.float32) / 2520


class FrequencyBins(NamedTuple):
    """A division of the Fourier modes of a grid, which is transformed in some equal pieces."""

    length: int
    pieces: int
    #: The frequency of each mode of a piece, up to the highest used, in radians per pixel.
    frequency: FloatArray
    #: The factor that makes the stencil's slope an exact derivative.
    derivative_correction: FloatArray
    #: The first of those modes in each bin.
    starts: IndexArray
    #: Per bin, over all the pieces: the number of modes, their mean frequency, and Σ frequency².
    modes: FloatArray
    centres: FloatArray
    squares: FloatArray

    def sum(self, values: FloatArray) -> FloatArray:
        """Add up a product of two transforms by bin, as if the rows had been transformed whole."""
        by_mode = values[..., 0, :] if self.pieces == 1 else values.sum(axis=-2)
        return np.add.reduceat(by_mode, self.starts, axis=-1).astype(float) * self.pieces

    def to_modes(self, values: FloatArray, frequency: FloatArray | None = None) -> FloatArray:
        """Interpolate one value per bin to the modes, or to other frequencies."""
        frequency = self.frequency if frequency is None else frequency
        inside = (frequency > 0) & (frequency <= self.frequency[-1])
        return (np.interp(frequency, self.centres, values) * inside).astype(np.float32)

    def transform(self, rows: FloatArray) -> ComplexArray:
        """Return the modes of each piece of each row."""
        return fft.rfft(rows.reshape(*rows.shape[:-1], self.pieces, -1))[..., : self.frequency.size]

    def inverse(self, modes: ComplexArray) -> FloatArray:
        """Undo `transform`."""
        return fft.irfft(modes, self.length // self.pieces).reshape(*modes.shape[:-2], self.length)


@lru_cache(maxsize=4)
def frequency_bins(length: int) -> FrequencyBins:
    """Divide the modes into bins that widen with frequency."""
    pieces = max(n for n in range(1, max(length // _SHORTEST_PIECE, 1) + 1) if length % n == 0)
    top = int(length // pieces * HIGHEST_FREQUENCY / (2 * np.pi))
    edges, fewest = [1], -(-_MIN_BIN_MODES // pieces)
    while edges[-1] < top:
        width = min(edges[-1] // _WIDTHS_IN_FREQUENCY, top // _MIN_BINS)
        edges.append(edges[-1] + max(width, fewest))
    edges[-1] = top
    if len(edges) > 2 and top - edges[-2] < fewest:
        del edges[-2]
    frequency = 2 * np.pi * pieces * np.arange(top) / length
    offsets = np.arange(_STENCIL.size) - _STENCIL.size // 2
    correction = ratio(frequency, np.sin(np.outer(frequency, offsets)) @ _STENCIL, 1)
    starts = np.array(edges[:-1])
    modes, first, second = (pieces * np.add.reduceat(frequency**n, starts) for n in range(3))
    frequency, correction = frequency.astype(np.float32), correction.astype(np.float32)
    return FrequencyBins(
        length, pieces, frequency, correction, starts, modes, first / modes, second
    )


class BinSums(NamedTuple):
    """The sums of the fit, per spectrum and bin, with noise scaled to one.

    G is the derivative of the others' mean, D that of the spectrum, and R the residual.
    """

    #: Σ G·R, which is zero at the best shift.
    score: FloatArray
    #: Σ (G·R)², the variance of the score. A difference in line depth or resolution is a
    #: quarter turn out of phase with G, and so adds nothing to it.
    score_variance: FloatArray
    #: Σ G′·R, its variance, and Σ G′·D′. G′ is the second derivative, so this measures a change of
    #: width. The variance is from the score's phase, where that change does not pass for noise.
    bend: FloatArray
    bend_variance: FloatArray
    bend_cross: FloatArray
    #: Σ G·D, the slope of the score with shift.
    cross: FloatArray
    #: Σ G² and Σ D².
    model_power: FloatArray
    own_power: FloatArray
    #: Per spectrum: the number of pixels compared, each counted by its robust weight.
    pixels: FloatArray
    #: Per spectrum and band: the sum of its weights where it is compared.
    band_weight: FloatArray
    #: Per spectrum and band, with G put through the last filter: Σ G·R, Σ G·D and Σ G².
    band_score: FloatArray
    band_cross: FloatArray
    band_power: FloatArray
    #: Per spectrum, after that filter: the bias of ``bend`` from an error in the continuum.
    bend_by_level: FloatArray


def _slope(rows: FloatArray) -> FloatArray:
    """Return the slope along each row."""
    reach = _STENCIL.size // 2
    slope = correlate_rows(rows, _STENCIL[None], np.full(len(rows), -reach))
    slope[:, :reach] = slope[:, -reach:] = 0
    return slope


def _products(a: ComplexArray, b: ComplexArray) -> FloatArray:
    """Return the real part of ``a.conj() * b``."""
    both = a.view(np.float32) * b.view(np.float32)
    return both[..., ::2] + both[..., 1::2]


def band_size(length: int) -> int:
    """Return the number of pixels in a band."""
    return -(-length // BANDS)


def _band_products(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the sum of ``a * b`` in each band of each row."""
    size = band_size(a.shape[1])
    bands = [slice(start, start + size) for start in range(0, a.shape[1], size)]
    return np.stack([row_dot(a[:, band], b[:, band]) for band in bands], axis=1).astype(float)


def compare_chunk(
    chunk: Chunk,
    placement: Placement,
    robust_weight: FloatArray,
    stack: Stack,
    line_weights: FloatArray,
    last_filter: FloatArray,
) -> BinSums:
    """Compare each row with the mean of the others, weighting the stack's pixels by ``focus``."""
    length = chunk.signal.shape[1]
    bins = frequency_bins(length)
    model, others = predict(chunk, placement, robust_weight, stack)
    emphasis = roll_rows(np.broadcast_to(line_weights, model.shape), placement.shift)
    emphasis *= robust_weight
    weight = chunk.clean_weight
    emphasis *= (others > 0) & (weight > 0)
    weight *= emphasis
    weight *= placement.scale.astype(np.float32)[:, None]
    band_weight = block_sums(roll_rows(weight, -placement.shift), band_size(length))
    # The residual holds the noise of both sides.
    others /= weight + others + TINY
    weight *= others
    root = np.sqrt(weight, out=weight)

    residual, compared = chunk.clean_signal - model, np.sign(root)
    level = ratio(block_sums(residual * compared, _LEVEL_BLOCK), block_sums(compared, _LEVEL_BLOCK))
    residual *= root
    own_slope, model_slope = _slope(chunk.clean_signal), _slope(model)
    own_slope *= root
    model_slope *= root
    g, d, r = map(bins.transform, (model_slope, own_slope, residual))
    exact = bins.derivative_correction
    cross, model_power, own_power = (
        _products(*pair) * exact**2 for pair in [(g, d), (g, g), (d, d)]
    )
    by_band, by_level = np.zeros((3, *band_weight.shape)), np.zeros(len(root))
    if last_filter.any():
        response = exact * bins.to_modes(last_filter)
        sharpened, twice = bins.inverse(g * response), bins.inverse(g * (response * exact))
        pairs = (sharpened, residual), (twice, own_slope), (sharpened, sharpened)
        by_band[:] = [_band_products(*pair) for pair in pairs]
        twice *= _slope(root * (1 + model))
        by_level[:] = length / 2 * row_dot(level, block_sums(twice, _LEVEL_BLOCK))
    pixels = emphasis.sum(axis=1).astype(float)
    # Where data fill only part of the grid, neighbouring modes share their noise.
    sharing = bins.pieces * ratio(length, pixels)[:, None]
    r *= np.conj(g, out=g)
    score, bend = r.real * exact, r.imag * (exact * bins.frequency)
    return BinSums(
        score=bins.sum(score),
        score_variance=bins.sum(score * score) * sharing,
        bend=bins.sum(bend),
        bend_variance=bins.sum((score * bins.frequency) ** 2) * sharing,
        bend_cross=bins.sum(cross * bins.frequency**2),
        cross=bins.sum(cross),
        model_power=bins.sum(model_power),
        own_power=bins.sum(own_power),
        pixels=pixels,
        band_weight=band_weight.astype(float),
        band_score=by_band[0],
        band_cross=by_band[1],
        band_power=by_band[2],
        bend_by_level=by_level,
    )
