"""From segments on their own pixels to continuum-free rows on one grid.

    signal = (F - continuum) / level,    weight = level² / σ²,

where the continuum and the level are local straight lines through F and |F|, less their spikes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    bridge,
    neighbourhood_max,
    ratio,
)
from .interpolation import REACH, Segment, resample
from .segments import flux_level, in_single_precision
from .smoothing import LocalLine, block_quantiles, from_blocks

#: A pixel is a spike beyond this many times the ±1σ range of its block, which is 6σ.
_SPIKE_LIMIT = 3
#: The length of those blocks, in pixels.
_SPIKE_BLOCK = 64
#: The quantiles at -1σ, the median and +1σ.
_ONE_SIGMA = (0.16, 0.5, 0.84)
#: A spectrum consists of bare emission lines if less than this fraction of its flux is outside
#: spikes.
_MAX_BARE_CONTINUUM = 0.5
#: Its level then rises smoothly to this multiple of the mean flux, so that similar exposures are
#: treated alike.
_BARE_LEVEL = 10
#: Any other level is at least this fraction of the mean flux.
_MIN_LEVEL = 1e-3
#: No pixel counts as better than this S/N, so that noise-free input has finite weights.
_MAX_SNR = 1e4
#: Beyond this S/N it is the lines that limit the continuum, so all pixels count alike.
_MAX_CONTINUUM_SNR = 100
#: The weight fades at the ends of a segment, where its continuum is least certain.
_FADE = np.linspace(0, 1, 18, dtype=np.float32)[1:-1]


class Chunk(NamedTuple):
    """Some observations on the common grid, one per float32 row."""

    #: Flux over continuum, less one. Zero outside the coverage.
    signal: FloatArray
    #: The inverse variance of the signal. Zero where there are no data.
    weight: FloatArray
    #: After screening: the signal with its outliers imputed, and where they are.
    clean_signal: FloatArray
    outlier: BoolArray
    #: For each row, whether its weights are still a guess from the flux alone.
    noise_estimated: BoolArray

    @classmethod
    def of(cls, signal: FloatArray, weight: FloatArray, noise_estimated: BoolArray) -> "Chunk":
        """Return rows that have not been screened."""
        return cls(signal, weight, signal, np.zeros(signal.shape, bool), noise_estimated)

    @property
    def clean_weight(self) -> FloatArray:
        """The weight, with none for the outliers."""
        weight = self.weight.copy()
        weight[self.outlier] = 0
        return weight


def _without_spikes(flux: FloatArray, good: BoolArray) -> FloatArray:
    """Clip cosmic rays and strong emission, which would bias the continuum. Absorption is kept."""
    low, middle, high = block_quantiles(flux, good, _SPIKE_BLOCK, _ONE_SIGMA)
    room = _SPIKE_LIMIT * (high - low)
    limits = np.stack([middle - np.maximum(room, np.abs(middle)), middle + room])
    floor, ceiling = from_blocks(limits, _SPIKE_BLOCK, flux.shape[-1])
    clipped = np.minimum(np.maximum(flux, floor), ceiling)
    if (spike := flux > ceiling).any():
        # Interpolation leaves troughs beside a spike, which must go with it.
        floor = from_blocks(middle - room, _SPIKE_BLOCK, flux.shape[-1])
        np.maximum(clipped, floor, out=clipped, where=neighbourhood_max(spike, REACH))
    return clipped


def level_of(segment: Segment, continuum_width: float) -> FloatArray:
    """Return the flux that corresponds to a signal of one, along a segment.

    ``continuum_width`` is in its pixels, and the result has the shape and unit of its flux.
    """
    flux, good = in_single_precision(segment).flux[None], segment.good[None]
    smooth = LocalLine(good.astype(np.float32), continuum_width)
    return smooth(np.abs(_without_spikes(flux, good)), positive=True)[0] * flux_level(segment.flux)


def _normalise(
    flux: FloatArray, weight: FloatArray, continuum_width: float
) -> tuple[FloatArray, FloatArray]:
    """Take the continuum out of each row, and return its signal and the signal's weight."""
    smooth = LocalLine(np.minimum(weight, np.float32(_MAX_CONTINUUM_SNR**2)), continuum_width)
    clipped = _without_spikes(flux, weight > 0)
    continuum = smooth(clipped)
    # Dividing by the mean absolute flux is safe where the continuum is zero or lost in noise.
    level = smooth(np.abs(clipped), positive=True)
    # Without a continuum, the level would follow the wings of the lines and distort them.
    whole, body = (np.abs(rows).mean(axis=1, keepdims=True) for rows in (flux, clipped))
    bareness = 1 - ratio(body, _MAX_BARE_CONTINUUM * whole)
    level = np.maximum(level, np.maximum(_BARE_LEVEL * bareness, _MIN_LEVEL) * whole + TINY)
    return (flux - continuum) / level, np.minimum(weight * level**2, np.float32(_MAX_SNR**2))


def prepare(
    observations: Sequence[Sequence[Segment]], grid: FloatArray, continuum_width: float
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
