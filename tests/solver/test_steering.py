"""What a user can tell the solver, what it reports back, and what must not affect it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import specutils_selfimprove as si
from helpers import GRID, KMS, PIXEL, C, errors, exposures, observed, spectrum, star

TRUTH = np.array([-260.0, -150, -20, 60, 190, 300])
#: Lines that are not the star's.
OTHER = star(GRID[::-1])


def noisy(fluxes, noise=0.01, wavelength=GRID):
    rng = np.random.default_rng(0)
    return [spectrum(rng.normal(flux, noise), wavelength, noise) for flux in fluxes]


def with_tellurics(strength=1.0):
    return noisy(star(GRID, v) * OTHER**strength for v in TRUTH)


def double_lined():
    return noisy(0.6 * star(GRID, 2 * v) + 0.4 * star(GRID, -2.6 * v) for v in TRUTH)


def test_the_result_names_the_model_that_the_data_chose():
    plain, mixed = (si.measure_velocities(s) for s in (exposures(TRUTH), with_tellurics(0.7)))
    assert (plain.model, plain.converged) == ("single", True)
    assert (mixed.model, mixed.converged) == ("stationary", True)
    with pytest.warns(si.SelfImproveWarning, match="hold a second star"):
        assert si.measure_velocities(double_lined()).model == "binary"


def test_a_named_model_skips_the_search_for_a_second_star_but_warns_of_one():
    with pytest.warns(si.SelfImproveWarning, match="strong evidence for"):
        rv = si.measure_velocities(double_lined(), model="single")
    assert rv.model == "single"
    assert "Evidence for a second star" not in " ".join(rv.diagnostics["test"])


def test_the_single_model_warns_of_stationary_features_that_the_other_fits():
    with pytest.warns(si.SelfImproveWarning, match="strong evidence for telluric"):
        single = si.measure_velocities(with_tellurics(0.5), model="single")
    fitted = si.measure_velocities(with_tellurics(0.5), model="stationary")
    assert not fitted.flags.any()
    assert np.std(errors(fitted, TRUTH)) < min(2, np.std(errors(single, TRUTH)) / 2)


def test_a_named_model_changes_nothing_for_a_plain_star():
    auto, single = (si.measure_velocities(exposures(TRUTH), model=m) for m in ("auto", "single"))
    assert_allclose(single.velocity, auto.velocity)


def test_a_first_guess_finds_a_star_under_stronger_features():
    spectra = with_tellurics(2.5)
    guess = (TRUTH + np.array([20, -20, 10, 0, -15, 20]) + 5000) * KMS
    rv = si.measure_velocities(spectra, initial_velocities=guess, barycentric=0 * TRUTH * KMS)
    assert not rv.flags.any()
    assert np.abs(errors(rv, TRUTH) / rv.uncertainty.value).max() < 4


def test_a_wrong_guess_does_not_become_the_result():
    rv = si.measure_velocities(exposures(TRUTH), initial_velocities=0.8 * TRUTH * KMS)
    assert np.abs(errors(rv, TRUTH)).max() < 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "binary"}, "model"),
        ({"model": "single", "method": "paper"}, "method='joint'"),
        ({"initial_velocities": TRUTH[:3] * KMS}, "initial_velocities"),
        ({"initial_velocities": TRUTH * 1000 * KMS}, "beyond the search"),
    ],
)
def test_bad_steering_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        si.measure_velocities(exposures(TRUTH), **options)


@pytest.fixture(scope="module")
def faulty():
    spectra = exposures(TRUTH)
    spectra[1] = noisy([np.ones(GRID.size)])[0]
    spectra[4] = observed(3000, noise=0.01)
    flux = spectra[2].flux.value.copy()
    flux[-60:] = 0.9
    spectra[2] = spectrum(flux)
    with pytest.warns(si.SelfImproveWarning, match="padding"):
        return si.measure_velocities(spectra)


def test_each_flag_and_each_masked_range_has_its_row(faulty):
    rows = {row["row"]: row for row in faulty.diagnostics if row["row"] >= 0}
    assert list(np.flatnonzero(faulty.flags)) == [1, 4]
    assert set(rows) == {1, 2, 4}
    assert (rows[1]["name"], rows[1]["outcome"]) == ("spectrum 1", "flagged: no signal")
    assert rows[1]["statistic"] < rows[1]["threshold"]
    assert rows[4]["outcome"] == "flagged: search limit"
    assert "padding" in rows[2]["test"]
    assert f"{GRID[-1]:.6g}" in rows[2]["outcome"]


def test_the_diagnostics_follow_a_choice_of_rows(faulty):
    chosen = faulty[[4, 0]].diagnostics
    assert [(row["row"], row["name"]) for row in chosen if row["name"]] == [(0, "spectrum 4")]


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_the_explanation_is_saved(faulty, suffix, tmp_path):
    faulty.write(tmp_path / f"rv.{suffix}")
    saved = si.read_velocities(tmp_path / f"rv.{suffix}")
    assert (saved.model, saved.converged) == ("single", True)
    # A CSV file has no place for more than one table.
    for name in faulty.diagnostics.colnames if suffix != "csv" else ():
        assert_array_equal(saved.diagnostics[name], faulty.diagnostics[name])


def test_a_fit_that_tellurics_defeat_is_tried_without_their_bands():
    wavelength = 6800 * GRID / GRID[0]
    in_band = (wavelength > 7600) & (wavelength < 7680) | (wavelength > 6870) & (wavelength < 6930)
    band = np.where(in_band, np.exp(-3 * np.sin(0.5 * np.arange(GRID.size)) ** 10), 1)
    spectra = noisy((star(GRID, v) ** 0.1 * band for v in TRUTH / 10), 0.002, wavelength)
    rv = si.measure_velocities(spectra)
    assert not rv.flags.any()
    assert np.abs(errors(rv, TRUTH / 10) / rv.uncertainty.value).max() < 4


def test_arms_that_share_less_than_the_search_range_are_not_tied():
    arms = [GRID[:510]] * 3 + [GRID[490:]] * 2
    spectra = [observed(v, arm, 0.01, n) for n, (v, arm) in enumerate(zip(TRUTH, arms))]
    assert list(si.measure_velocities(spectra).flags) == [0] * 3 + [si.Flag.NO_OVERLAP] * 2


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
def test_a_second_light_in_some_exposures_widens_the_errors():
    moon = [0.15, 0.15, 0.15, 0, 0, 0, 0, 0]
    fluxes = (star(GRID) + light * star(GRID, 230 + 70 * n) for n, light in enumerate(moon))
    rv = si.measure_velocities(noisy(fluxes, 0.005))
    off = rv.velocity.value - np.median(rv.velocity.value[3:])
    assert (np.abs(off) < 4 * rv.uncertainty.value)[rv.flags == 0].all()
    assert (rv.flags[3:] == 0).all()


def offset_exposures(seed):
    """Return faint spectra on different pixels, under other lines: a run with close decisions."""
    rng, spectra = np.random.default_rng(seed), []
    for velocity in rng.normal(0, 60, 5):
        own = GRID * np.exp(rng.uniform(-0.5, 0.5) * PIXEL / C)
        spectra.append(spectrum(rng.normal(star(own, velocity) * OTHER**0.3, 0.1), own, 0.1))
    return spectra


def assert_same(first, second):
    assert_array_equal(first.flags, second.flags)
    assert_allclose(first.velocity.value, second.velocity.value, atol=1e-6)
    assert_allclose(first.uncertainty.value, second.uncertainty.value, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
@settings(max_examples=5)
@given(st.integers(0, 1000), st.permutations(range(5)))
def test_the_order_of_the_spectra_does_not_matter(seed, order):
    spectra = offset_exposures(seed)
    rv, moved = si.measure_velocities(spectra), si.measure_velocities([spectra[n] for n in order])
    assert_same(rv[order], moved)
    assert_allclose(rv[order].measured.value, moved.measured.value, atol=1e-6)


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
@settings(max_examples=5)
@given(st.integers(0, 1000), st.lists(st.booleans(), min_size=5, max_size=5))
def test_the_direction_of_the_axes_does_not_matter(seed, reversed_):
    spectra = offset_exposures(seed)
    turned = [
        spectrum(s.flux.value[::-1], s.spectral_axis.value[::-1], 0.1) if turn else s
        for s, turn in zip(spectra, reversed_)
    ]
    assert_same(si.measure_velocities(spectra), si.measure_velocities(turned))
