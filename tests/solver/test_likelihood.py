"""The likelihood against a Gaussian written out, and its derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from specutils_selfimprove._solver.components.derivatives import (
    couple_spectra,
    differentiate_chunk,
    list_terms,
)
from specutils_selfimprove._solver.components.likelihood import (
    Frequencies,
    Mixing,
    Modes,
    Powers,
    Role,
    marginal_likelihood,
    mixing_matrix,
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


class Problem:
    """Four spectra of two components with many modes, as the model itself would give them."""

    def __init__(self, roles, noise):
        rng, count = np.random.default_rng(1), 300
        k = np.linspace(0.02, 1, count, dtype="f4")
        self.frequencies = Frequencies(64, 1, np.array([0, count]), k, k**2 / 2, 1.0, 1.0)
        self.terms, self.powers = list_terms(roles, 0.3, 0.3), Powers(np.ones((2, 1)), np.r_[noise])
        shift, amplitude = rng.normal(0, [[[3]], [[0.1]]], (2, 4, 2))
        self.mixing = Mixing(shift, amplitude, rng.normal(0, 0.1, 4), *[rng.uniform(0.5, 2, 4)] * 2)
        white = rng.normal(0, 0.5**0.5, (6, 2 * count)).view(complex)
        y = (mixing_matrix(self.mixing, self.frequencies) * white[:2, None]).sum(axis=0)
        self.modes = Modes(
            (y + white[2:] * np.sqrt(noise / self.mixing.weight)[:, None]).astype("c8")
        )
        self.steps = np.eye(4 * self.terms.precision.size).reshape(-1, 4, self.terms.precision.size)

    def at(self, step):
        """Return the mixing after a step, its posterior, and ln L with the priors."""
        mixing = self.terms.stepped(self.mixing, step)
        sums = sum_chunk(self.modes, mixing, self.frequencies)
        posterior = solve_posterior(sums, self.powers, self.frequencies)
        value = marginal_likelihood(sums, posterior, self.powers, mixing.weight, self.frequencies)
        return (
            mixing,
            posterior,
            value - (self.terms.values(mixing) ** 2 @ self.terms.precision).sum() / 2,
        )

    def gradient(self, step):
        found = differentiate_chunk(self.modes, *self.at(step)[:2], self.terms, self.frequencies)
        return found.gradient.ravel()


ROLES = [(Role.STAR, Role.STAR), (Role.STAR, Role.STATIONARY), (Role.STAR, Role.CHANGE)]


@pytest.mark.parametrize("roles", ROLES)
def test_the_gradient_is_that_of_the_likelihood(roles):
    problem, size = Problem(roles, noise=0.3), 0.01
    slopes = [
        (problem.at(size * s)[2] - problem.at(-size * s)[2]) / (2 * size) for s in problem.steps
    ]
    gradient = problem.gradient(0 * problem.steps[0])
    assert_allclose(gradient, slopes, atol=0.01 * np.abs(gradient).max())


@pytest.mark.parametrize("roles", ROLES)
def test_the_fisher_matrix_is_the_curvature_of_the_likelihood(roles):
    # The two differ by terms in the residuals, which vanish with the noise.
    problem, size = Problem(roles, noise=0.003), 0.01
    curvature = [
        (problem.gradient(-size * s) - problem.gradient(size * s)) / (2 * size)
        for s in problem.steps
    ]
    mixing, posterior, _ = problem.at(0 * problem.steps[0])
    fisher = couple_spectra(mixing, posterior, problem.terms, problem.frequencies, 1)
    scale = np.sqrt(np.outer(fisher.diagonal(), fisher.diagonal()))
    assert_allclose(fisher / scale, curvature / scale, atol=0.05)
