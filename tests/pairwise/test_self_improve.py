"""The paper's equations, written out as plain loops."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from helpers import KMS
from specutils_selfimprove import self_improve

N = 7
RNG = np.random.default_rng(0)
GENERAL, SIGMA = RNG.normal(0, 50, (N, N)), RNG.uniform(0.5, 5, (N, N))
ANTISYMMETRIC, SYMMETRIC_SIGMA = GENERAL - GENERAL.T, SIGMA + SIGMA.T


def eq2(V, s, i, j, others):
    return 2 * V[i, j] / N + sum((V[i, k] - V[j, k]) / N for k in others), s / np.sqrt(N)


def eq3(V, s, i, j, others):
    paths = sum(V[i, k] - V[k, i] + V[k, j] - V[j, k] for k in others)
    return (V[i, j] - V[j, i]) / N + paths / (2 * N), s / np.sqrt(N)


def eq4(V, s, i, j, others):
    def omega2(a, b):
        return 1 / (s[a, b] ** -2 + s[b, a] ** -2)

    def pull(a, b):
        return V[a, b] / s[a, b] ** 2 - V[b, a] / s[b, a] ** 2

    top, bottom = pull(i, j), 1 / omega2(i, j)
    for k in others:
        path = omega2(i, k) + omega2(k, j)
        top += (omega2(i, k) * pull(i, k) - omega2(j, k) * pull(j, k)) / path
        bottom += 1 / path
    return top / bottom, bottom**-0.5


def eq7(V, s, i, j, others):
    variance = 1 / (2 / s[i, j] ** 2 + sum(2 / (s[i, k] ** 2 + s[j, k] ** 2) for k in others))
    paths = sum((V[i, k] - V[j, k]) / (s[i, k] ** 2 + s[j, k] ** 2) for k in others)
    return 2 * variance * (V[i, j] / s[i, j] ** 2 + paths), np.sqrt(variance)


@pytest.mark.parametrize(
    ("equation", "V", "sigma"),
    [
        (eq2, ANTISYMMETRIC, 2.0),
        (eq3, GENERAL, 2.0),
        (eq4, GENERAL, SIGMA),
        (eq7, ANTISYMMETRIC, SYMMETRIC_SIGMA),
    ],
)
def test_equals_the_papers_equations(equation, V, sigma):
    expected = np.zeros((2, N, N))
    for i, j in np.argwhere(~np.eye(N, dtype=bool)):
        expected[:, i, j] = equation(V, sigma, i, j, set(range(N)) - {i, j})
    assert_allclose(self_improve(V, sigma), expected, rtol=0, atol=1e-10)


def test_least_squares_equals_a_general_solver_with_pairs_missing():
    V = ANTISYMMETRIC.copy()
    V[0, 3] = V[3, 0] = V[2, 5] = V[5, 2] = np.nan
    i, j = np.nonzero(np.triu(np.isfinite(V), 1))
    design = (np.eye(N)[j] - np.eye(N)[i])[:, 1:] / SYMMETRIC_SIGMA[i, j, None]
    improved, uncertainty = self_improve(V, SYMMETRIC_SIGMA, "least_squares")
    assert_allclose(improved[0, 1:], np.linalg.lstsq(design, V[i, j] / SYMMETRIC_SIGMA[i, j])[0])
    assert_allclose(uncertainty[0, 1:] ** 2, np.diag(np.linalg.inv(design.T @ design)))


@pytest.mark.parametrize("method", ["paper", "least_squares"])
def test_groups_that_nothing_links_get_nan_between_them(method):
    V = ANTISYMMETRIC.copy()
    V[:3, 3:] = V[3:, :3] = np.nan
    assert np.array_equal(np.isnan(self_improve(V, 1.0, method)[0]), np.isnan(V))


@given(
    st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=9),
    st.sampled_from(["paper", "least_squares"]),
)
def test_a_consistent_matrix_is_left_alone_whatever_the_errors(velocities, method):
    V = np.subtract.outer(velocities, velocities).T
    sigma = np.random.default_rng(1).uniform(0.1, 10, V.shape)
    assert_allclose(self_improve(V, sigma, method)[0], V, atol=1e-8)


def test_the_error_is_estimated_from_the_closure_and_units_are_kept():
    noise = np.triu(np.random.default_rng(2).normal(0, 3, (60, 60)), 1)
    improved, uncertainty = self_improve((noise - noise.T) * KMS)
    assert improved.unit == KMS
    assert uncertainty[0, 1].value == pytest.approx(3 / np.sqrt(60), rel=0.05)
    assert self_improve(improved, 3000 * u.m / u.s)[1][0, 1].value == pytest.approx(3 / np.sqrt(60))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 3)),), "square"),
        ((GENERAL, np.ones(3)), "shape"),
        ((GENERAL, -1), "positive"),
        ((GENERAL * KMS, 1), "no unit"),
        ((GENERAL, None, "best"), "least_squares"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        self_improve(*arguments)
