"""The light of each component, in pixels."""

from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, ratio
from ..components import Separation, evaluate_model, spectra_at_rest
from ..grid import block_quantiles, from_blocks

#: The continuum is this quantile of a spectrum, in blocks of this many continuum widths.
_CONTINUUM_QUANTILE, _WIDTHS_PER_BLOCK = 0.85, 4


class Lines(NamedTuple):
    """Per star and pixel, at zero shift, as shares of the continuum of both stars."""

    #: The flux less the star's own continuum.
    flux: FloatArray
    error: FloatArray
    #: The second star's lines over the first's.
    strength_ratio: float


def separate_spectra(separation: Separation, weights: FloatArray, continuum_width: float) -> Lines:
    """Return the two stars' spectra, given the weight of each one's stack.

    ``weights`` has shape (2, m), and ``continuum_width`` is in pixels.
    """
    model, fourier_grid = separation.model, separation.fourier_grid
    # Neither spectrum may borrow the other's lines, since they are to be compared.
    model = evaluate_model(separation.data, model.roles, model.mixing)
    posterior, frequencies = model.posterior, fourier_grid.frequencies
    spectra = spectra_at_rest(posterior, fourier_grid)[:2]
    variance = 2 * np.einsum("cck->c", posterior.covariance).real[:2, None] / frequencies.fill
    error = np.sqrt(variance) / frequencies.length / fourier_grid.window
    # The signal is about its local mean, which lies below the continuum.
    size = 2 * int(_WIDTHS_PER_BLOCK * continuum_width / 2)
    (top,) = block_quantiles(spectra, weights > 0, size, [_CONTINUUM_QUANTILE])
    top = from_blocks(top, size, frequencies.length)
    first, second = np.sqrt(np.abs(posterior.spectra[:2]) ** 2 @ frequencies.k)
    level = 1 + top.sum(axis=0).clip(0)
    return Lines((spectra - top) / level, error / level, float(ratio(second, first)))
