"""The coarse search: which correlation peak is the right one, to a fraction of a pixel."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .arrays import TINY, Array, neighbourhood_max, quantiles, ratio, row_dot
from .bands import bands_of
from .correlation import central_lags, correlate_pairs
from .peaks import fit_peak
from .prepare import Chunk
from .reference import Foreground, Placement, Stack, mean_of_others

_CLIP = 4.0
_SPIKE_REACH = 3
_STARTS = 4
_SWEEPS = 6


class Peaks(NamedTuple):
    """What each spectrum's correlation with the others looks like."""

    #: The lag of the highest peak within the search range.
    shift: Array
    #: Its height over the correlation at far lags, where it is only chance.
    contrast: Array
    #: The height of a second peak relative to the first, and over chance.
    rival: Array
    rival_contrast: Array
    #: The contrast of the highest peak outside the range.
    outside_contrast: Array


def whole_lags(limit: float) -> int:
    """Return how many lags to either side a search of ``limit`` pixels takes."""
    return max(int(np.ceil(limit)), 2)


def _clip_rows(whitened: Array, covered: Array) -> Array:
    """Limit narrow features to a few times the typical size, so that no spike can make a peak."""
    size = np.abs(whitened)
    limit = _CLIP * 1.25 * ratio(size.sum(axis=1), np.count_nonzero(covered, axis=1))[:, None]
    limit = np.maximum(limit.astype(np.float32), -2 * neighbourhood_max(-size, _SPIKE_REACH))
    return np.minimum(np.maximum(whitened, -limit), limit)


def weighted_rows(chunk: Chunk, foreground: Foreground) -> Array:
    """Return each row weighted for a matched filter, with its outliers: they may be a companion."""
    root = np.sqrt(chunk.weight)
    rows = _clip_rows(chunk.without(foreground.pattern, screened=False) * root, root > 0)
    rows *= root
    rows *= foreground.trust
    return rows


def first_filter(rows: Array) -> Array:
    """Return a filter per band for spectra that are not aligned yet, from their power alone."""
    bands = bands_of(rows.shape[1])
    power = bands.sum(np.abs(bands.transform(rows)) ** 2) / bands.modes
    power = np.median(ratio(power, power @ bands.modes[:, None]), axis=0)
    noise = np.median(power[bands.centres > bands.centres[-1] * 0.6])
    signal_share = np.clip(1 - ratio(noise, power), 0.02, 1)
    # Flattening the spectrum a little keeps broad wiggles from swamping the lines.
    return signal_share / np.sqrt(ratio(power, power.max()) + 1e-2)


def pair_table(rows: Array, band_filter: Array, max_lag: int) -> Array:
    """Return the filtered correlation coefficient of every pair at every lag."""
    bands = bands_of(rows.shape[1])
    rows = fft.irfft(bands.transform(rows) * np.sqrt(bands.to_modes(band_filter)), rows.shape[1])
    rows /= np.sqrt(row_dot(rows, rows))[:, None] + TINY
    table = correlate_pairs(rows, None, max_lag)
    table[np.diag_indices(len(rows))] = 0
    return table


def align_pairs(table: Array) -> tuple[Array, Array]:
    """Find the whole-pixel shifts that maximise the sum of all the pair correlations.

    Returns the shifts, and each spectrum's mean correlation with the others at those shifts.
    """
    count, _, lags = table.shape
    middle = lags // 2
    padded = np.pad(table, ((0, 0), (0, 0), (lags, lags)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, lags, axis=-1)
    everyone = np.arange(count)
    solutions = []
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
        solutions.append((shifts, heights / max(count - 1, 1)))
    return max(solutions, key=lambda solution: solution[1].sum())


def search_chunk(
    chunk: Chunk,
    placement: Placement,
    foreground: Foreground,
    stack: Stack,
    band_filter: Array,
    max_lag: int,
) -> Peaks:
    """Correlate each row with the mean of the others, at every lag."""
    count, length = chunk.signal.shape
    bands = bands_of(length)
    model, others = mean_of_others(chunk, placement, foreground, stack)
    # The mean is mostly noise where the others have little weight.
    typical = np.float32(0.1 * stack.weight.mean())
    model *= others / (others + typical + TINY)
    product = bands.transform(_clip_rows(model, others > 0)).conj()
    product *= bands.transform(weighted_rows(chunk, foreground))
    product *= bands.to_modes(band_filter)
    correlation = fft.irfft(product, length)

    sparse = np.abs(correlation[:, :: length // 512 + 1])
    chance = 1.48 * quantiles(sparse, np.ones(sparse.shape, bool), 0.5)[0]
    near = central_lags(correlation, max_lag + 1)
    top = np.argmax(near[:, 1:-1], axis=1)[:, None] + 1
    around = np.take_along_axis(near, top + np.arange(-1, 2), axis=1)
    shift = top[:, 0] - max_lag - 1 + np.nan_to_num(fit_peak(around, "quadratic"))

    # A lone peak is symmetric, side lobes and all. What its mirror image lacks is a rival.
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
