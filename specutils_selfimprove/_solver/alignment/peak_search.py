"""The coarse search for the right CCF peak, to a fraction of a pixel.

    C_i(τ) = Σ_x w_i(x) y_i(x) (h * S_i)(x - τ),

with S_i the stack of the others and h a filter (Tonry & Davis 1979). The chance level is the
scatter of C over all lags.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._grid import Chunk
from ..._pairwise import central_lags, correlate_pairs, fit_peak
from ..._utils.arrays import (
    SIGMA_PER_MAD,
    TINY,
    BoolArray,
    FloatArray,
    IndexArray,
    count_in_rows,
    neighbourhood_max,
    quantiles,
    ratio,
    row_dot,
)
from ..levels import SPIKE_HEIGHT
from .frequency_sums import frequency_bins
from .stack import Placement, Stack, mean_of_others

#: In pixels: only features that reach no further than this are clipped as spikes.
_SPIKE_REACH = 1
#: The pairs are aligned from this many starting points, or until two agree.
_STARTS = 4
#: The maximum number of sweeps from each start, which is enough at the lowest measurable S/N.
_SWEEPS = 6
#: The noise is read off the bins above this fraction of the highest frequency.
_NOISE_ABOVE = 0.6
#: The first filter passes at least this fraction of any bin.
_MIN_SIGNAL_FRACTION = 0.02
#: It whitens the power down to this fraction of its maximum.
_WHITENING_FLOOR = 0.01
#: Where the others have less than this fraction of the stack's mean weight, their mean is mostly
#: noise.
_MIN_OTHERS_WEIGHT = 0.1
#: The chance level is taken from about this many lags.
_LAGS_FOR_CHANCE = 512
#: Rows are correlated in pieces if those are this many times the search, which loses a tenth of
#: the overlap at its limit.
_PIECE_IN_LAGS = 10


class Peaks(NamedTuple):
    """The peaks of each spectrum's CCF with the others."""

    #: The lag of the highest peak within the search range.
    shift: FloatArray
    #: Its height over the correlation at far lags, where it is only chance.
    contrast: FloatArray
    #: The height of a second peak relative to the first, and over chance.
    rival: FloatArray
    rival_contrast: FloatArray
    #: The contrast of the highest peak outside the range.
    outside_contrast: FloatArray


def _clip_rows(whitened: FloatArray, covered: BoolArray) -> FloatArray:
    """Limit narrow features to a few times the typical size, so no spike can make a peak."""
    size = np.abs(whitened)
    limit = SPIKE_HEIGHT * ratio(size.sum(axis=1), count_in_rows(covered))[:, None]
    size *= -2
    limit = np.minimum(-limit.astype(np.float32), neighbourhood_max(size, _SPIKE_REACH))
    np.maximum(whitened, limit, out=whitened)
    return np.minimum(whitened, np.negative(limit, out=limit), out=whitened)


def weighted_rows(chunk: Chunk, robust_weight: FloatArray) -> FloatArray:
    """Return each row weighted for a matched filter. Outliers stay: they may be a companion.

    ``robust_weight`` has shape (m,), and the result (n, m).
    """
    root = np.sqrt(chunk.weight)
    rows = _clip_rows(chunk.signal * root, root > 0)
    rows *= root
    rows *= robust_weight
    return rows


def first_filter(rows: FloatArray) -> FloatArray:
    """Return a filter per bin for spectra that are not aligned yet, from their power alone.

    ``rows`` has shape (n, m), and the result (bins,).
    """
    bins = frequency_bins(rows.shape[1])
    power = bins.sum(np.abs(bins.transform(rows)) ** 2) / bins.modes
    power = np.median(ratio(power, power @ bins.modes[:, None]), axis=0)
    noise = np.median(power[bins.centres > bins.centres[-1] * _NOISE_ABOVE])
    signal_share = np.clip(1 - ratio(noise, power), _MIN_SIGNAL_FRACTION, 1)
    # Partial whitening keeps broad features from dominating the lines.
    return signal_share / np.sqrt(ratio(power, power.max()) + _WHITENING_FLOOR)


def pair_table(rows: FloatArray, bin_filter: FloatArray, max_lag: int) -> FloatArray:
    """Return the filtered correlation coefficient of every pair at every lag."""
    bins = frequency_bins(rows.shape[1])
    rows = bins.inverse(bins.transform(rows) * np.sqrt(bins.to_modes(bin_filter)))
    rows /= np.sqrt(row_dot(rows, rows))[:, None] + TINY
    table = correlate_pairs(rows, None, max_lag)
    table[np.diag_indices(len(rows))] = 0
    return table


def align_pairs(table: FloatArray) -> tuple[IndexArray, FloatArray]:
    """Find the whole-pixel shifts that maximise the sum of all the pair correlations.

    Returns the shifts, and each spectrum's mean correlation with the others at those shifts.
    """
    count, _, lags = table.shape
    middle = lags // 2
    padded = np.pad(table, ((0, 0), (0, 0), (lags, lags)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, lags, axis=-1)
    everyone = np.arange(count)
    solutions: list[tuple[FloatArray, FloatArray]] = []
    for start in np.argsort(-table.max(axis=-1).sum(axis=1), kind="stable")[:_STARTS]:
        shifts = np.argmax(table[start], axis=-1) - middle
        shifts[start] = 0
        for _ in range(_SWEEPS):
            before = shifts.copy()
            for j in everyone:
                shifts[j] = np.argmax(windows[everyone, j, lags - shifts].sum(axis=0)) - middle
            if (shifts == before).all():
                break
        apart = shifts - shifts[:, None]
        heights = padded[everyone[:, None], everyone, apart + middle + lags].sum(axis=0)
        if any(np.ptp(shifts - earlier) <= 1 for earlier, _ in solutions):
            break
        solutions.append((shifts, heights / max(count - 1, 1)))
    return max(solutions, key=lambda solution: solution[1].sum())


def search_chunk(
    chunk: Chunk,
    placement: Placement,
    robust_weight: FloatArray,
    stack: Stack,
    bin_filter: FloatArray,
    max_lag: int,
) -> Peaks:
    """Correlate each row with the mean of the others, at every lag."""
    count, length = chunk.signal.shape
    bins = frequency_bins(length)
    model, others = mean_of_others(chunk, placement, robust_weight, stack)
    typical = np.float32(_MIN_OTHERS_WEIGHT * stack.weight.mean())
    model *= others / (others + typical + TINY)
    # Lines that a spectrum does not cover would match its own by chance, at far lags.
    for own, covered in zip(model, chunk.weight > 0):
        own[: max(int(covered.argmax()) - max_lag, 0)] = 0
        own[length - int(covered[::-1].argmax()) + max_lag :] = 0
    pieces = bins.pieces if length // bins.pieces > _PIECE_IN_LAGS * max_lag else 1
    length //= pieces
    model = _clip_rows(model, others > 0)
    product = fft.rfft(model.reshape(count, pieces, length))
    np.conj(product, out=product)
    product *= fft.rfft(weighted_rows(chunk, robust_weight).reshape(count, pieces, length))
    product = product[:, 0] if pieces == 1 else product.sum(axis=1)
    mode_filter = bins.to_modes(bin_filter, 2 * np.pi * fft.rfftfreq(length))
    product *= mode_filter
    correlation = fft.irfft(product, length)

    sparse = np.abs(correlation[:, :: length // _LAGS_FOR_CHANCE + 1])
    chance = SIGMA_PER_MAD * quantiles(sparse, np.ones(sparse.shape, bool), 0.5)[0]
    near = central_lags(correlation, max_lag + 1)
    top = np.argmax(near[:, 1:-1], axis=1)[:, None] + 1
    around = np.take_along_axis(near, top + np.arange(-1, 2), axis=1)
    shift = top[:, 0] - max_lag - 1 + np.nan_to_num(fit_peak(around, "quadratic"))

    # A single peak is symmetric, including its side lobes, so any asymmetry is a second peak.
    mirror = 2 * shift[:, None] - np.arange(-max_lag - 1, max_lag + 2)
    whole, rows = np.floor(mirror).astype(int), np.arange(count)[:, None]
    image = np.maximum(correlation[rows, whole % length], correlation[rows, (whole + 1) % length])
    surplus = np.minimum(near - image, near)[:, 1:-1]
    is_peak = (near[:, 1:-1] >= near[:, :-2]) & (near[:, 1:-1] >= near[:, 2:])
    rival = (surplus * is_peak).max(axis=1)
    outside = correlation[:, max_lag + 1 : length - max_lag].max(axis=1, initial=0)
    return Peaks(
        shift=shift,
        contrast=ratio(around[:, 1], chance),
        rival=ratio(rival, around[:, 1]),
        rival_contrast=ratio(rival, chance),
        outside_contrast=ratio(outside, chance),
    )
