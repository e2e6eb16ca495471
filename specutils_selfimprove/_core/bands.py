"""The fine fit: each spectrum against the others, band by band of spatial frequency.

Signal, noise and mismatch each have their own spectrum, so the sums of a least-squares fit are
kept apart by frequency. Weighting the bands afterwards is the optimal filter.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .arrays import TINY, Array, ratio
from .interpolation import roll_rows
from .prepare import Chunk
from .reference import Foreground, Placement, Stack, predict
from .smoothing import block_sums

#: The number of stretches of the grid in which the coverage of the spectra is told apart.
ZONES = 16
_FEWEST_MODES = 12
#: Nearer to the Nyquist frequency than this, interpolation cannot be trusted.
_HIGHEST_FREQUENCY = 0.85 * np.pi
#: The central difference of order ten.
_DERIVATIVE = np.array([-2, 25, -150, 600, -2100, 0, 2100, -600, 150, -25, 2], np.float32) / 2520


class Bands(NamedTuple):
    """A division of the Fourier modes of a grid."""

    length: int
    edges: Array
    #: The frequency of each mode up to the last edge, in radians per pixel.
    frequency: Array
    #: The factor that makes the central difference an exact derivative.
    derivative_correction: Array

    @property
    def modes(self) -> Array:
        """The number of modes in each band."""
        return np.diff(self.edges)

    @property
    def centres(self) -> Array:
        """The mean frequency of each band."""
        return self.sum(self.frequency) / self.modes

    def sum(self, values: Array) -> Array:
        """Add up the modes of each band."""
        return np.add.reduceat(values[..., : self.edges[-1]], self.edges[:-1], axis=-1)

    def to_modes(self, values: Array) -> Array:
        """Interpolate one value per band to the modes."""
        return np.interp(self.frequency, self.centres, values).astype(np.float32)

    def transform(self, rows: Array) -> Array:
        """Return the modes of each row."""
        return fft.rfft(rows)[..., : self.edges[-1]]


@lru_cache(maxsize=4)
def bands_of(length: int) -> Bands:
    """Divide the modes into bands that widen with frequency."""
    top = int(length * _HIGHEST_FREQUENCY / (2 * np.pi))
    edges = [1]
    while edges[-1] < top:
        edges.append(edges[-1] + max(min(edges[-1] // 3, top // 14), _FEWEST_MODES))
    edges[-1] = top
    if len(edges) > 2 and top - edges[-2] < _FEWEST_MODES:
        del edges[-2]
    frequency = 2 * np.pi * np.arange(top) / length
    response = np.sin(np.outer(frequency, np.arange(1, 6))) @ (2 * _DERIVATIVE[6:])
    correction = ratio(frequency, response, 1).astype(np.float32)
    return Bands(length, np.array(edges), frequency.astype(np.float32), correction)


class BandSums(NamedTuple):
    """The sums of the fit, per spectrum and band, with noise scaled to one.

    G is the derivative of the others' mean, D that of the spectrum, and R the residual.
    """

    #: Σ G·R, which is zero at the best shift.
    score: Array
    #: Σ (G·R)², the variance of the score. A difference in line depth or resolution is a
    #: quarter turn out of phase with G, and so adds nothing to it.
    score_variance: Array
    #: Σ G·D, the slope of the score with shift.
    cross: Array
    #: Σ G² and Σ D².
    model_power: Array
    own_power: Array
    #: Per spectrum: the number of pixels compared, each counted by its trust.
    pixels: Array
    #: Per spectrum and zone: the sum of its weights where it is compared.
    zone_weight: Array


def _slope(rows: Array, root: Array) -> Array:
    slope = np.correlate(rows.ravel(), _DERIVATIVE, "same").reshape(rows.shape)
    slope *= root
    return slope


def _products(a: Array, b: Array) -> Array:
    """Return the real part of ``a.conj() * b``."""
    both = a.view(np.float32) * b.view(np.float32)
    return both[:, ::2] + both[:, 1::2]


def compare_chunk(
    chunk: Chunk, placement: Placement, foreground: Foreground, stack: Stack, focus: Array
) -> BandSums:
    """Compare each row with the mean of the others, weighting the stack's pixels by ``focus``."""
    length = chunk.signal.shape[1]
    bands = bands_of(length)
    model, others = predict(chunk, placement, foreground, stack)
    emphasis = roll_rows(np.broadcast_to(focus, model.shape), placement.shift)
    emphasis *= foreground.trust
    emphasis *= (others > 0) & (chunk.clean_weight > 0)
    weight = chunk.clean_weight * emphasis
    weight *= placement.scale.astype(np.float32)[:, None]
    zone_weight = block_sums(roll_rows(weight, -placement.shift), -(-length // ZONES))
    # The residual holds the noise of both sides.
    others /= weight + others + TINY
    weight *= others
    root = np.sqrt(weight)

    signal = chunk.without(foreground.pattern)
    g, d = (bands.transform(_slope(rows, root)) for rows in (model, signal))
    signal -= model
    signal *= root
    score = _products(g, bands.transform(signal)) * bands.derivative_correction
    squared_correction = bands.derivative_correction**2
    cross, model_power, own_power = (
        bands.sum(_products(*pair) * squared_correction).astype(float)
        for pair in [(g, d), (g, g), (d, d)]
    )
    pixels = emphasis.sum(axis=1).astype(float)
    return BandSums(
        score=bands.sum(score).astype(float),
        # Where data fill only part of the grid, neighbouring modes share their noise.
        score_variance=bands.sum(np.square(score, dtype=float)) * ratio(length, pixels)[:, None],
        cross=cross,
        model_power=model_power,
        own_power=own_power,
        pixels=pixels,
        zone_weight=zone_weight.astype(float),
    )
