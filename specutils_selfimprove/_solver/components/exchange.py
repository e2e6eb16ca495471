"""Whether the data say which star is which, spectrum by spectrum.

    σ = (χ²(exchanged) - χ²(as they are)) / its scatter for identical stars,

with both fitted against what the other spectra predict.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import take_rows
from ..._utils.arrays import ComplexArray, FloatArray, ratio
from .fisher_scoring import Data, Model
from .likelihood import (
    NEWTON_STEPS,
    Frequencies,
    Mixing,
    Modes,
    Powers,
    Sums,
    likeness,
    solve_posterior,
    sum_chunk,
)
from .shift_search import Prediction, predictions, subtract_sums


class Exchanges(NamedTuple):
    """Per spectrum."""

    #: By how many σ the stars fit better as they are than in each other's places.
    sigmas: FloatArray
    #: How far that would move the first star, in pixels.
    distance: FloatArray


def _fitted(
    prediction: Prediction, shift: FloatArray, frequencies: Frequencies
) -> tuple[FloatArray, ComplexArray]:
    """Maximise from two shifts. Returns the new ones, and the whitened model there."""
    root, k, width = prediction.variance**-0.5, frequencies.k, frequencies.line_width
    stars, y = prediction.stars * root, prediction.y * root
    for _ in range(NEWTON_STEPS):
        parts = stars * np.exp(-1j * np.outer(shift, k))
        slopes = -1j * k * parts
        normal = (slopes @ slopes.conj().T).real + np.eye(2) / width**2
        step = np.linalg.solve(normal, (slopes.conj() @ (y - parts.sum(axis=0))).real)
        shift = shift + step.clip(-width / 2, width / 2)
    return shift, (stars * np.exp(-1j * np.outer(shift, k))).sum(axis=0)


def _exchange_each(
    modes: Modes, mixing: Mixing, sums: Sums, powers: Powers, lag: float, frequencies: Frequencies
) -> Exchanges:
    found = []
    for row, shift in enumerate(mixing.shift[:, :2]):
        one, own = take_rows(modes, slice(row, row + 1)), take_rows(mixing, slice(row, row + 1))
        others = solve_posterior(
            subtract_sums(sums, sum_chunk(one, own, frequencies)), powers, frequencies
        )
        (prediction,) = predictions(one, own, others, 2, frequencies)
        here, kept = _fitted(prediction, shift, frequencies)
        there, swapped = _fitted(prediction, shift[::-1] + np.array([lag, -lag]), frequencies)
        y = prediction.y / np.sqrt(prediction.variance)
        near, far, between = (
            np.linalg.norm(values) ** 2 for values in (y - kept, y - swapped, kept - swapped)
        )
        # The prediction is noisy itself, so even identical stars differ by this much.
        chance = np.sqrt(2 * between * max(near / y.size, 1) / frequencies.fill)
        found.append((float(ratio(far - near, chance)), abs(there[0] - here[0])))
    return Exchanges(*np.transpose(found))


def try_exchanges(data: Data, model: Model) -> Exchanges:
    """Try each spectrum with its stars exchanged, against what the others predict."""
    frequencies = data.frequencies
    lag = likeness(model.posterior, frequencies)[1]
    shared = model.sums, model.powers, lag, frequencies
    return data.rows.collect(_exchange_each, model.mixing, *shared)
