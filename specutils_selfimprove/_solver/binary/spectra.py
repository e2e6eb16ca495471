"""The light of each component, in pixels."""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import FloatArray, ratio
from ..components import Separation, evaluate_model, likeness, spectra_at_rest


class Lines(NamedTuple):
    """Per star and pixel, about the local mean of both stars and in units of it."""

    signal: FloatArray
    error: FloatArray
    #: The second star's lines over the first's.
    strength_ratio: float
    #: In pixels: how much redder the second star's lines are, if they are like the first's.
    lag: float


def separate_spectra(separation: Separation, shift: FloatArray) -> Lines:
    """Return the two stars' narrow lines, where ``shift``, of shape (n, 2) in pixels, is zero."""
    model, fourier_grid = separation.model, separation.fourier_grid
    # The model's shifts have any zero, even one that rolls a spectrum round the grid.
    mixing = model.mixing._replace(shift=np.column_stack([shift, model.mixing.shift[:, 2:]]))
    # Neither spectrum may borrow the other's lines, since they are to be compared.
    posterior = evaluate_model(separation.data, model.roles, mixing).posterior
    frequencies = fourier_grid.frequencies
    variance = 2 * np.einsum("cck->c", posterior.covariance).real[:2, None] / frequencies.fill
    error = np.sqrt(variance) / frequencies.length / fourier_grid.window
    first, second = np.sqrt(np.abs(posterior.spectra[:2]) ** 2 @ frequencies.k)
    spectra = spectra_at_rest(posterior, fourier_grid)[:2]
    return Lines(spectra, error, float(ratio(second, first)), likeness(posterior, frequencies)[1])
