"""The published methods that the joint solution is compared with.

Self-improvement measures each pair's CCF peak and then averages (see `improvement`). TIRAVEL
maximises the leading eigenvalue of the matrix R[i, j] = CCF_ij(δ_j - δ_i) over the shifts δ.

References
----------
Allende Prieto, C. 2007, AJ, 134, 1843
Zucker, S. & Mazeh, T. 2006, MNRAS, 371, 1513
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._grid import Chunk, Segment, merge
from .._utils.arrays import (
    ComplexArray,
    FloatArray,
    IndexArray,
    bridge,
    quantiles,
    ratio,
    row_dot,
)
from .._utils.flags import Flag
from .correlation import central_lags
from .improvement import fold, least_squares
from .offsets import Pairs, PeakModel, plain_pairs

_MAX_SWEEPS = 30
_SETTLED = 1e-4


class Baseline(NamedTuple):
    """Shifts in pixels, and the pairs that they came from."""

    shift: FloatArray
    error: FloatArray
    flags: IndexArray
    pairs: Pairs


def paper_rows(
    observations: Sequence[Sequence[Segment]], grid: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Divide each spectrum by its maximum, over the range that all of them cover.

    Returns the rows and their variance. A row without usable pixels is zero.
    """
    flux, variance = np.zeros((2, len(observations), grid.size))
    good = np.zeros(flux.shape, bool)
    for row, segments in enumerate(observations):
        if (merged := merge(segments, grid)) is not None:
            here = row, merged.window
            flux[here], variance[here], good[here] = merged.flux, merged.white_variance, merged.good
    common = np.flatnonzero(good[good.any(axis=1)].all(axis=0))
    span = slice(common[0], common[-1] + 1) if common.size else slice(0)
    flux, variance, good = flux[:, span], variance[:, span] * good[:, span], good[:, span]
    if not common.size:
        return flux, variance
    flux = np.array([bridge(row, known) for row, known in zip(flux, good)])
    scale = ratio(1, np.abs(flux).max(axis=1, keepdims=True))
    # A constant does not move the peak of a circular correlation, but costs precision.
    return (flux - flux.mean(axis=1, keepdims=True)) * scale, variance * scale**2


def self_improved(
    rows: FloatArray, variance: FloatArray, max_lag: int, model: PeakModel
) -> Baseline:
    """Find each pair's peak and then average, as Allende Prieto (2007) does."""
    pairs = plain_pairs(rows, variance, max_lag, model)
    usable = rows.any(axis=1)
    found = np.isfinite(pairs.offset) & ~np.eye(len(rows), dtype=bool)
    kept = found.sum(axis=1) >= max(found.sum(axis=1).max() / 4, 1)
    folded, _, copies = fold(np.where(kept & kept[:, None], pairs.offset, np.nan), 1.0)
    improved, _ = least_squares(folded, copies / 2)
    shift = improved[np.argmax(np.isfinite(improved).sum(axis=1) * kept)]
    kept &= np.isfinite(shift)

    linked = (copies > 0) & kept & kept[:, None]
    links = linked.sum(axis=1)
    # The median, since a noise peak's variance has no bound.
    own = quantiles(pairs.one_sided, linked, 0.5)[0]
    misclosure = ratio(np.where(linked, folded - improved, 0) ** 2, (links - 1)[:, None]).sum(
        axis=1
    )
    unshared = np.maximum(misclosure, quantiles(pairs.two_sided, linked, 0.5)[0])
    error = np.sqrt(own + unshared / (links + 1))
    flags = np.select([~usable, ~kept], [Flag.NO_SIGNAL, Flag.SEARCH_LIMIT], 0)
    return Baseline(np.nan_to_num(shift), error, flags, pairs)


def _best_shift(product: ComplexArray, frequency: FloatArray, length: int, max_lag: int) -> float:
    """Maximise a correlation given by its modes: to a pixel, and then by Newton's method."""
    shift = float(np.argmax(central_lags(fft.irfft(product, length), max_lag)) - max_lag)
    for _ in range(4):
        turned = product * np.exp(1j * frequency * shift)
        step = ratio(-frequency @ turned.imag, frequency**2 @ turned.real)
        shift += float(np.clip(step, -0.5, 0.5))
    return shift


def maximise_eigenvalue(rows: FloatArray, shift: FloatArray, max_lag: int) -> FloatArray:
    """Find the shifts that maximise the leading eigenvalue of the correlation matrix.

    With the leading eigenvector held, each shift in turn maximises the Rayleigh quotient, which
    cannot lower the eigenvalue. The rows must have unit length.
    """
    length = rows.shape[1]
    frequency = 2 * np.pi * fft.rfftfreq(length)
    # The Nyquist mode cannot be shifted by part of a pixel.
    modes = fft.rfft(rows) * (frequency < np.pi - 1e-9)
    shift = shift - np.round(np.median(shift))
    aligned = modes * np.exp(1j * np.outer(shift, frequency))
    for _ in range(_MAX_SWEEPS):
        moved = fft.irfft(aligned, length)
        vector = np.linalg.eigh(moved @ moved.T)[1][:, -1]
        vector *= np.sign(vector.sum())
        template, before = vector @ aligned, shift.copy()
        for i, share in enumerate(vector):
            template -= share * aligned[i]
            shift[i] = _best_shift(template.conj() * modes[i], frequency, length, max_lag)
            aligned[i] = modes[i] * np.exp(1j * frequency * shift[i])
            template += share * aligned[i]
        if np.ptp(shift - before) < _SETTLED:
            break
    return shift


def tiravel(chunk: Chunk, max_lag: int, model: PeakModel) -> Baseline:
    """Apply TIRAVEL (Zucker & Mazeh 2006), starting from the self-improved pairs."""
    good = chunk.weight > 0
    rows = (chunk.signal * good).astype(float)
    scale = ratio(1, np.sqrt(row_dot(rows, rows)))[:, None]
    rows *= scale
    start = self_improved(rows, ratio(scale**2, chunk.weight), max_lag, model)
    if (kept := start.flags == 0).any():
        start.shift[kept] = maximise_eigenvalue(rows[kept], start.shift[kept], max_lag)
    return start
