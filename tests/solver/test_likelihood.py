"""The likelihood against a Gaussian written out."""

import numpy as np
import pytest

from specutils_selfimprove._solver.components.likelihood import (
    Frequencies,
    Mixing,
    Modes,
    Powers,
    marginal_likelihood,
    solve_posterior,
    sum_chunk,
)


@pytest.mark.parametrize("regression", [None, np.array([0.4 + 0.2j, -0.3])])
def test_the_likelihood_is_that_of_a_gaussian_written_out(regression):
    rng, k = np.random.default_rng(0), np.linspace(0.1, 1, 6, dtype="f4")
    y = rng.normal(size=(4, 12)).view(complex).astype("c8")
    weight, signal, noise = rng.uniform(0.5, 2, 4), rng.uniform(1, 3, (2, 2)), np.array([0.5, 0.2])
    mixing = Mixing(*rng.normal(0, [[[3]], [[0.3]]], (2, 4, 2)), np.zeros(4), weight, weight)
    expected = 0.0
    for mode, band in enumerate([0, 0, 0, 1, 1, 1]):
        m = np.exp(mixing.log_amplitude - 1j * k[mode] * mixing.shift)
        kin = np.array([[1, 0], [0 if regression is None else regression[band], 1]])
        prior = kin @ np.diag(signal[:, band]) @ kin.conj().T
        covariance = m @ prior @ m.conj().T + np.diag(noise[band] / weight)
        expected -= (y[:, mode].conj() @ np.linalg.solve(covariance, y[:, mode])).real
        expected -= np.linalg.slogdet(covariance)[1]
    frequencies, powers = (
        Frequencies(64, 1, np.array([0, 3, 6]), k, 0 * k, 1.0, 1.0),
        Powers(signal, noise, regression),
    )
    sums = sum_chunk(Modes(y), mixing, frequencies)
    found = marginal_likelihood(
        sums, solve_posterior(sums, powers, frequencies), powers, weight, frequencies
    )
    assert found == pytest.approx(expected, rel=1e-4)
