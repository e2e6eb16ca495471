"""Recovering each star's broad lines, which the measurement removes with the continuum.

Mode by mode, Y_i = Σ_c exp(-i k δ_ic) S_c + noise (Hadrava 1995). What is much broader than the
motion cannot be told apart, so the prior gives each star its fraction of the light in that.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ..._grid import Segment, level_of
from ..._utils.arrays import SIGMA_PER_MAD, BoolArray, FloatArray, bridge, ratio

#: The lowest degree of the continuum's polynomial.
_MIN_DEGREE = 2
#: The degree rises by one for each such range of ln λ. The wings of a Balmer line span 0.02.
_SPAN_PER_DEGREE = 0.03
#: The further degrees that a blaze needs.
_BLAZE_DEGREES = 4
#: In σ: points this far below the continuum are left out of its fit.
_CLIP = 1.5
#: The number of rounds of clipping.
_ROUNDS = 12
#: The number of points in the fit.
_POINTS = 2000
_MIN_POINTS = 32
#: A spectrum is normalised already if its continuum is this near one.
_NORMALISED = 0.05
#: The prior difference between the two stars' broad lines, as a fraction of their depth.
_BROAD_LINE_DIFFERENCE = 0.5
#: Powers are averaged over this many modes.
_MODES = 15


def _continuum(x: FloatArray, smooth: FloatArray, degree: int) -> FloatArray:
    """Fit the top of a spectrum."""
    some = slice(None, None, x.size // _POINTS + 1)
    at, level = x[some], smooth[some]
    kept, degree = np.ones(at.size, bool), min(degree, at.size // 8)
    for _ in range(_ROUNDS):
        fit = Chebyshev.fit(at, level, degree, w=np.where(kept, 1, 1e-3))
        residual = level - fit(at)
        sigma = SIGMA_PER_MAD * np.median(np.abs(residual[kept]))
        kept = (residual >= -_CLIP * sigma) & (residual <= 4 * _CLIP * sigma)
    return fit(x)


def broad_signal(segments: Sequence[Segment], grid: FloatArray, width: float) -> FloatArray:
    """Return the local mean flux of an exposure over its continuum, less one, on a grid.

    ``width`` is that of the local mean, in pixels of the grid.
    """
    total, count = np.zeros((2, grid.size))
    for segment in segments:
        x, good = segment.coordinate, segment.good
        smooth = level_of(segment, width * (grid[1] - grid[0]) * x.size / np.ptp(x))[good]
        degree = _MIN_DEGREE + int(np.ptp(x) / _SPAN_PER_DEGREE)
        continuum = _continuum(x[good], smooth, degree + _BLAZE_DEGREES * (len(segments) > 1))
        if np.quantile(np.abs(continuum - 1), 0.8) < _NORMALISED:
            continuum = np.ones_like(continuum)
        own = np.interp(grid, x[good], ratio(smooth, continuum, 1) - 1, np.nan, np.nan)
        total += np.nan_to_num(own)
        count += np.isfinite(own)
    return bridge(ratio(total, count), count > 0)


def share_broad_lines(rows: FloatArray, shift: FloatArray, shares: FloatArray) -> FloatArray:
    """Separate rows of `broad_signal`, of shape (n, m), given shifts of shape (n, 2) in pixels.

    Returns each star's part at zero shift, of shape (2, m), in units of their joint continuum.
    """
    length = rows.shape[1]
    ramp = np.linspace(rows[:, -1], rows[:, 0], length, axis=1)
    y, k = fft.rfft(np.hstack([rows, ramp])), 2 * np.pi * fft.rfftfreq(2 * length)
    matrix = np.exp(-1j * k[:, None, None] * shift)
    common = matrix @ shares
    inverse = ratio(1, (np.abs(common) ** 2).sum(axis=1))
    alike = inverse * (common.conj() * y.T).sum(axis=1)
    residual = y.T - common * alike[:, None]
    prior = (
        uniform_filter1d(np.mean(np.abs(y) ** 2, axis=0), _MODES).clip(0)
        * _BROAD_LINE_DIFFERENCE**2
    )
    # A difference between the stars adds to one what it takes from the other.
    apart = (matrix[..., 0] - matrix[..., 1]) * np.sqrt(shares.prod())
    along = inverse * (common.conj() * apart).sum(axis=1)
    apart -= common * along[:, None]
    held, pull = (np.abs(apart) ** 2).sum(axis=1), (apart.conj() * residual).sum(axis=1)
    left = (np.abs(residual) ** 2).sum(axis=1) - ratio(np.abs(pull) ** 2, held)
    noise = uniform_filter1d(left, _MODES).clip(0) / max(len(rows) - 2, 1)
    difference = pull * ratio(prior, held * prior + noise)
    parts = np.outer(shares, alike - along * difference)
    parts += np.outer([1, -1], difference) * np.sqrt(shares.prod())
    return fft.irfft(parts, 2 * length)[:, :length]


def over_continuum(
    signal: FloatArray, covered: BoolArray, broad: FloatArray, step: float
) -> tuple[FloatArray, FloatArray]:
    """Join narrow and broad lines of shape (stars, m), and put the top of each star at zero.

    Returns them, and the local mean, in units of the joint continuum. ``step`` is in ln λ.
    """
    mean = 1 + broad.sum(axis=0)
    flux, x = signal * mean + broad, np.arange(mean.size)
    top = np.zeros_like(flux)
    for star, known in enumerate(covered):
        if known.sum() > _MIN_POINTS:
            degree = _MIN_DEGREE + int(step * np.ptp(x[known]) / _SPAN_PER_DEGREE)
            top[star] = np.interp(x, x[known], _continuum(x[known], flux[star, known], degree))
    # Light drifts between the stars on long scales. Their sum has its continuum already, unless
    # a forest of lines kept the local mean below it.
    top -= np.minimum(top.sum(axis=0), 0) / len(top)
    level = 1 + top.sum(axis=0)
    return (flux - top) / level, mean / level
