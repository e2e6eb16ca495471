"""A leave-one-out search: each spectrum to the shifts at which the others predict it best.

For two stars this is the two-dimensional correlation of Zucker & Mazeh (1994),

    ln L(δ₁, δ₂) = C₁(δ₁) + C₂(δ₂) - C₁₂(δ₂ - δ₁) + constant.

With itself in the prediction, a spectrum would lock on its own noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._grid import take_rows
from ..._utils.arrays import ComplexArray, FloatArray
from .fisher_scoring import Data, LocalModes, Model, evaluate_model
from .likelihood import (
    Frequencies,
    Mixing,
    Modes,
    Posterior,
    Sums,
    mixing_matrix,
    solve_posterior,
    sum_chunk,
)

#: Lags are tried this many times in a line width, which is close enough for Fisher scoring.
_LAGS_PER_WIDTH = 2.5
#: Two stars are sought within this many lags to either side: 80 line widths.
_MAX_LAGS_FOR_TWO = 200


class LikelihoodMap(NamedTuple):
    """One spectrum's ln L against the shift of each star, which has an axis of its own."""

    lags: FloatArray
    height: FloatArray

    def best(self) -> FloatArray:
        """Return the shifts of the highest point."""
        return self.lags[list(np.unravel_index(self.height.argmax(), self.height.shape))]


class Prediction(NamedTuple):
    """One spectrum, and what it is expected to hold."""

    #: The spectrum less the components that are no stars.
    y: ComplexArray
    #: The stars at zero shift.
    stars: ComplexArray
    #: The variance of what the stars leave of it.
    variance: FloatArray


def map_likelihood(prediction: Prediction, frequencies: Frequencies, reach: float) -> LikelihoodMap:
    """Try every shift of one or two stars, up to ``reach`` pixels."""
    period = frequencies.length / frequencies.stride
    size = fft.next_fast_len(int(_LAGS_PER_WIDTH * period / frequencies.line_width) + 1, real=True)
    y, stars, variance = prediction
    most = min(int(reach * size / period) + 1, size // 2)
    most = most if len(stars) == 1 else min(most, _MAX_LAGS_FOR_TWO)
    products = np.zeros((2 * len(stars) - 1, y.size + 1), np.complex64)
    products[: len(stars), 1:] = y * stars.conj()
    products[len(stars) :, 1:] = stars[0] * stars[1:].conj()
    products[:, 1:] *= size * frequencies.fill / variance
    curves, lags = fft.irfft(products, size), np.arange(-most, most + 1)
    height = curves[0, lags]
    if len(stars) == 2:
        overlap = curves[2].take(np.arange(-2 * most, 2 * most + 1), mode="wrap")
        height = height[:, None] + curves[1, lags] - sliding_window_view(overlap, lags.size)[::-1]
    return LikelihoodMap(lags * period / size, height)


def predictions(
    modes: Modes, mixing: Mixing, posterior: Posterior, stars: int, frequencies: Frequencies
) -> Iterator[Prediction]:
    """Yield what a posterior predicts for each spectrum."""
    unshifted = mixing.shift * (np.arange(mixing.shift.shape[1]) >= stars)
    matrix = mixing_matrix(mixing._replace(shift=unshifted), frequencies)
    doubt = np.einsum("cck->k", posterior.covariance).real
    for row, (y, weight) in enumerate(zip(modes.y, mixing.weight)):
        parts = matrix[:, row] * posterior.spectra
        variance = posterior.noise / (weight or 1) + doubt
        yield Prediction(y - parts[stars:].sum(axis=0), parts[:stars], variance)


def _with_shifts(mixing: Mixing, shifts: FloatArray) -> Mixing:
    return mixing._replace(shift=np.column_stack([shifts, mixing.shift[:, shifts.shape[1] :]]))


def place_stars(
    modes: Modes,
    mixing: Mixing,
    posterior: Posterior,
    stars: int,
    frequencies: Frequencies,
    reach: float,
) -> Mixing:
    """Move the stars of spectra that had no part in the posterior."""
    each = predictions(modes, mixing, posterior, stars, frequencies)
    return _with_shifts(
        mixing, np.array([map_likelihood(p, frequencies, reach).best() for p in each])
    )


def subtract_sums(sums: Sums, own: Sums) -> Sums:
    """Take one spectrum's part out of the sums."""
    return Sums(*(whole - part for whole, part in zip(sums, own)))


def search_each_shift(data: Data, model: Model, reach: float) -> Model:
    """Move each spectrum of a subsample in turn."""
    assert isinstance(data.rows, LocalModes)
    frequencies, sums, shift = data.frequencies, model.sums, model.mixing.shift.copy()
    for row in range(len(shift)):
        one = slice(row, row + 1)
        modes, own = take_rows(data.rows.modes, one), take_rows(model.mixing, one)
        others = subtract_sums(sums, sum_chunk(modes, own, frequencies))
        posterior = solve_posterior(others, model.powers, frequencies)
        own = place_stars(modes, own, posterior, model.stars, frequencies, reach)
        sums = Sums(*(a + b for a, b in zip(others, sum_chunk(modes, own, frequencies))))
        shift[row] = own.shift
    shift[:, : model.stars] -= np.median(shift[:, : model.stars], axis=0)
    return evaluate_model(data, model.roles, model.mixing._replace(shift=shift), model.powers)
