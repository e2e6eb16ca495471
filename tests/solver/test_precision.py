"""Small, seeded versions of the cells in benchmarks/precision.py."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import KMS, PIXEL, errors, exposures, observed, spectrum
from specutils_selfimprove import simulate
from support import precision
from support.precision import run_cell
from support.real_data import star


def test_noise_free_shifts_come_back_at_every_phase():
    truth = np.linspace(-2, 2, 33) * PIXEL
    rv = si.measure_velocities([observed(v) for v in truth])
    assert np.abs(errors(rv, truth)).max() < 0.002 * PIXEL
    assert_allclose(rv.measured.value, truth - truth[:, None], atol=0.002 * PIXEL)


@pytest.mark.parametrize(
    ("n", "snr", "limit"),
    [
        (40, 200, 1.1),
        (40, 25, 1.1),
        (320, 5, 1.2),
        (5, 50, 1.15),
        (80, np.geomspace(5, 100, 80), 1.15),
    ],
)
def test_errors_are_at_the_photon_limit_and_as_reported(n, snr, limit):
    cell = run_cell(n, snr, velocities=900 if n > 5 else 400)
    assert 0.9 < cell.ratio_each < limit
    assert cell.pull == pytest.approx(1, abs=0.1)
    assert cell.measured_pull == pytest.approx(1, abs=0.2)
    assert cell.flagged < 0.01


@pytest.mark.parametrize(
    "alter",
    [precision.without_errors, precision.with_halved_errors, precision.with_correlated_noise],
)
def test_wrong_input_errors_do_not_mislead(alter):
    assert 0.8 < run_cell(40, 50, alter=alter, velocities=200).pull < 1.25


def test_errors_hold_where_emission_lines_make_the_weights_uneven():
    cell = run_cell(40, 30, precision.emission_line_object(), velocities=800)
    assert cell.ratio < 1.15
    assert cell.pull == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"alter": precision.with_tilt},
        {"source": precision.emission_line_object()},
        {"survey": {"pixels": 300}},
    ],
)
def test_nothing_pulls_toward_zero(options):
    assert run_cell(40, 200, velocities=120, **options).slope == pytest.approx(1, abs=0.001)


def test_errors_allow_for_a_mostly_empty_grid():
    def two_windows(s, _):
        s.mask = np.abs(np.arange(2287) - 1143) < 800
        return s

    assert run_cell(40, 50, alter=two_windows, velocities=400).pull == pytest.approx(1, abs=0.12)


def test_faint_spectra_are_flagged_and_not_wrong():
    cell = run_cell(40, 1.5, velocities=400)
    assert cell.flagged > 0.2
    assert cell.beyond_five_sigma < 0.01


def test_the_noise_of_faint_spectra_is_not_masked_as_emission():
    rv = si.measure_velocities(simulate.survey(40, 4).spectra)
    assert (rv.wavelength_weights["weight"] > 0).all()


@pytest.mark.parametrize("n", [2, 3, 30])
def test_pure_noise_is_flagged(n):
    rng = np.random.default_rng(n)
    for _ in range(10):
        rv = si.measure_velocities([spectrum(rng.normal(10, 1, 1000), sigma=1) for _ in range(n)])
        assert rv.flags.all()
        assert np.isnan(rv.velocity).all()


def test_it_halves_the_papers_error_on_a_faint_metal_poor_star(data):
    joint, paper = (
        run_cell(320, 5, star("HD 140283"), velocities=320, method=m) for m in ("joint", "paper")
    )
    assert joint.error < paper.error / 2


@given(st.permutations(range(5)))
def test_the_order_of_the_spectra_does_not_matter(order):
    spectra = exposures([-150, -20, 0, 70, 300])
    shuffled = si.measure_velocities([spectra[i] for i in order])
    assert_allclose(
        shuffled.velocity.value, si.measure_velocities(spectra).velocity.value[order], atol=0.03
    )


def test_the_simulation_has_the_stated_noise_and_bound():
    still = simulate.survey(200, 25, velocities=0 * KMS)
    flux, sigma = (
        np.array([s.flux.value for s in still.spectra]),
        still.spectra[0].uncertainty.array,
    )
    near = np.abs(np.log(still.template.spectral_axis.value / 5000)) < 0.01
    assert np.mean(flux.mean(axis=0)[near] / flux.std(axis=0)[near]) == pytest.approx(25, rel=0.03)
    clean = still.template.flux.value * flux.mean() / still.template.flux.value.mean()
    slope = np.fft.irfft(
        2j * np.pi * np.fft.rfftfreq(2 * 2287) * np.fft.rfft(np.r_[clean, clean[::-1]])
    )[:2287]
    assert still.bound[0].value == pytest.approx(PIXEL / np.linalg.norm(slope / sigma), rel=0.02)


def test_a_pair_of_very_unequal_quality_is_measured():
    rv = si.measure_velocities([observed(noise=1e-4), observed(50, noise=0.15, seed=1)])
    assert rv.improved[0, 1].value == pytest.approx(50, abs=3 * rv.improved_uncertainty[0, 1].value)
    assert rv.uncertainty[0] < rv.uncertainty[1] / 10 < 0.7 * KMS


def test_mixed_resolutions_are_not_flagged():
    truths = [
        simulate.survey(1, resolution=R, step=0.2 / R, pixels=R, seed=seed)
        for seed, R in enumerate([8000, 8000, 8000, 8000, 2000])
    ]
    rv = si.measure_velocities([truth.spectra[0] for truth in truths])
    assert not rv.flags.any()
    assert (
        np.abs(errors(rv, [t.velocity[0].value for t in truths])) < 4 * rv.uncertainty.value
    ).all()
