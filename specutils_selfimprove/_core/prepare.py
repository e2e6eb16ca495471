"""From segments on their own pixels to continuum-free rows on one grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import TINY, Array, bridge, ratio
from .interpolation import Segment, resample
from .smoothing import LocalLine, block_quantiles, from_blocks

_SPIKE_BLOCK = 64
#: No pixel counts as better than this S/N, so that noise-free input has finite weights.
_MAX_SNR = 1e4
#: Beyond this S/N it is the lines that limit the continuum, so all pixels count alike.
_MAX_CONTINUUM_SNR = 100
#: The weight fades at the ends of a segment, where its continuum is least certain.
_FADE = np.linspace(0, 1, 18, dtype=np.float32)[1:-1]


class Chunk(NamedTuple):
    """Some observations on the common grid, one per float32 row."""

    #: Flux over continuum, less one. Zero outside the coverage.
    signal: Array
    #: The inverse variance of the signal. Zero where there are no data.
    weight: Array
    #: The same two after screening: outliers are painted over and have no weight.
    clean_signal: Array
    clean_weight: Array
    #: For each row, whether its weights are still a guess from the flux alone.
    noise_estimated: Array
    #: For each row, how strongly the stationary pattern shows in it.
    pattern_strength: Array

    @classmethod
    def of(cls, signal: Array, weight: Array, noise_estimated: Array) -> "Chunk":
        """Return rows that have not been screened."""
        return cls(
            signal, weight, signal, weight, noise_estimated, np.ones(len(signal), np.float32)
        )

    def without(self, pattern: Array, screened: bool = True) -> Array:
        """Return a copy of the signal, less each row's share of a stationary pattern."""
        signal = self.clean_signal if screened else self.signal
        return signal - np.outer(self.pattern_strength, pattern) if pattern.any() else signal.copy()


def _without_spikes(flux: Array, good: Array) -> Array:
    """Clip what would drag the continuum: cosmic rays and strong emission, never absorption."""
    low, middle, high = block_quantiles(flux, good, _SPIKE_BLOCK, [0.16, 0.5, 0.84])
    room = np.maximum(3 * (high - low), np.abs(middle))
    limits = from_blocks(np.stack([middle - room, middle + room]), _SPIKE_BLOCK, flux.shape[-1])
    return np.minimum(np.maximum(flux, limits[0]), limits[1])


def _normalise(flux: Array, weight: Array, continuum_width: float) -> tuple[Array, Array]:
    """Take the continuum out of each row, and return its signal and the signal's weight."""
    smooth = LocalLine(np.minimum(weight, np.float32(_MAX_CONTINUUM_SNR**2)), continuum_width)
    clipped = _without_spikes(flux, weight > 0)
    continuum = smooth(clipped)
    # Dividing by the mean absolute flux is safe where the continuum is zero or lost in noise.
    level = smooth(np.abs(clipped), positive=True)
    # Bare emission lines have no level but their own wings, which would bend them.
    whole, body = (np.abs(rows).mean(axis=1, keepdims=True) for rows in (flux, clipped))
    level = np.maximum(
        level, np.where(body < 0.3 * whole, 10, 1e-3).astype(np.float32) * whole + TINY
    )
    return (flux - continuum) / level, np.minimum(weight * level**2, np.float32(_MAX_SNR**2))


def prepare(
    observations: Sequence[Sequence[Segment]], grid: Array, continuum_width: float
) -> Chunk:
    """Resample observations, take out each segment's continuum, and merge their overlaps.

    Parameters
    ----------
    observations : sequence of sequence of Segment
        The float32 segments of each observation, with fluxes of order one.
    grid : ndarray
        The common grid.
    continuum_width : float
        The scale, in pixels of the grid, above which structure counts as continuum.

    Returns
    -------
    Chunk
        One row per observation.
    """
    pieces = [
        (row, piece)
        for row, segments in enumerate(observations)
        for segment in segments
        if (piece := resample(segment, grid)) is not None and piece.good.any()
    ]
    signal, weight = np.zeros((2, len(observations), grid.size), np.float32)
    if pieces:
        longest = max(piece.flux.size for _, piece in pieces)
        flux, inverse_variance = np.zeros((2, len(pieces), longest), np.float32)
        for index, (_, piece) in enumerate(pieces):
            flux[index, : piece.flux.size] = piece.flux
            inverse_variance[index, : piece.flux.size] = piece.good / piece.white_variance
        normalised = _normalise(flux, inverse_variance, continuum_width)
        for (row, piece), own_signal, own_weight in zip(pieces, *normalised):
            size, here = piece.flux.size, (row, piece.window)
            own_signal, own_weight = bridge(own_signal[:size], piece.good), own_weight[:size]
            own_weight[: _FADE.size][: size // 2] *= _FADE[: size // 2]
            own_weight[::-1][: _FADE.size][: size // 2] *= _FADE[: size // 2]
            if len(observations[row]) == 1:
                signal[here], weight[here] = own_signal, own_weight
            else:
                weight[here] += own_weight
                signal[here] += ratio(own_weight, weight[here], 0.5) * (own_signal - signal[here])
    estimated = np.array([any(s.noise_estimated for s in segments) for segments in observations])
    return Chunk.of(signal, weight, estimated)
