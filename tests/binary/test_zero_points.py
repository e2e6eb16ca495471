"""The two stars of a binary share one systemic velocity."""

import numpy as np
import pytest

import specutils_selfimprove as si
from helpers import GRID, KMS, spectrum, star
from specutils_selfimprove._binary.zero_points import reconcile
from support import binaries

PHASES = np.array([-1, -0.8, -0.6, 0.5, 0.7, 0.9, 1])
PRIMARY, SECONDARY = 40 + 300 * PHASES, 40 - 400 * PHASES


def pull(rv, truth):
    return (np.mean(rv.velocity.value) - np.mean(truth)) / rv.zero_point_uncertainty.value


@pytest.fixture(scope="module")
def arguments():
    """Return what a measurement of two like stars passes to ``reconcile``."""
    rng, seen = np.random.default_rng(0), []
    spectra = [
        spectrum(rng.normal(0.65 * star(GRID, one) + 0.35 * star(GRID, two), 0.003), sigma=0.003)
        for one, two in zip(PRIMARY, SECONDARY)
    ]
    with pytest.MonkeyPatch.context() as patch:
        target = "specutils_selfimprove._binary.measure.reconcile"
        patch.setattr(target, lambda *given: seen.extend(given) or given[0])
        si.measure_binary(spectra, templates=spectrum(star(GRID)))
    return seen


def with_secondary_off_by(arguments, error, stated):
    (first, second), solutions, lag, zeros, size = arguments
    stars = [first, second._shifted(error * KMS, stated * KMS)]
    return reconcile(stars, solutions, lag, [zeros[0], zeros[1] + error], size)[1]


@pytest.mark.parametrize("stated", [30, np.nan])
def test_a_poor_or_missing_zero_point_is_taken_from_the_other_star(arguments, stated):
    secondary = with_secondary_off_by(arguments, 25, stated)
    assert secondary.zero_point_uncertainty < 5 * KMS
    assert abs(pull(secondary, SECONDARY)) < 3


def test_zero_points_that_disagree_are_reported_and_get_a_larger_error(arguments):
    with pytest.warns(si.SelfImproveWarning, match="zero points disagree"):
        secondary = with_secondary_off_by(arguments, 25, 4)
    assert abs(pull(secondary, SECONDARY)) < 3


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
def test_both_stars_of_ru_cnc_have_their_published_velocities(data):
    spectra, options, orbits = binaries.load(binaries.PAIRS["RU Cnc"])
    both = si.measure_binary(spectra, templates="lines", **options)
    for rv, orbit in zip((both.primary, both.secondary), orbits):
        assert abs(pull(rv, orbit)) < 3
        assert rv.zero_point_uncertainty < 2 * KMS
