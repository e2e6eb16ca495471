"""One star, and something in its light that stands still."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import specutils_selfimprove as si
from helpers import GRID, KMS, PIXEL, C, errors, exposures, spectrum, star
from specutils_selfimprove import Flag, simulate
from support import stationary
from support.precision import emission_line_object


@pytest.mark.parametrize("kind", stationary.KINDS)
def test_six_spectra_come_near_the_clean_bound(kind):
    runs = [stationary.run(kind, 6, 60, seed, source=None) for seed in range(5)]
    over_bound, over_errors, flagged = np.transpose(runs)
    assert not flagged.any()
    assert np.median(over_bound) < 1.8
    assert over_errors.max() < 4


@pytest.mark.parametrize("kind", stationary.KINDS[:3])
def test_lines_do_not_move_a_larger_sample(kind, survey):
    rv = si.measure_velocities(stationary.contaminated(survey.spectra, kind))
    assert not rv.flags.any()
    assert np.std(errors(rv, survey.velocity)) < 2.5 * survey.bound.value.mean()


def test_the_weights_show_where_a_nebula_is(survey):
    spectra = stationary.contaminated(survey.spectra, stationary.nebula)
    table, line = si.measure_velocities(spectra).wavelength_weights, np.argmax(spectra[0].flux)
    place = spectra[0].spectral_axis.value[line]
    assert np.interp(place, table["wavelength"].value, table["weight"]) < 0.1
    assert np.median(table["weight"]) > 0.9


@pytest.mark.parametrize("stated", [True, False])
def test_a_pattern_moves_by_the_applied_correction_known_or_not(stated):
    sharp = {"resolution": 20_000, "step": 1e-5, "start": 5000 * u.AA}
    truth, berv = simulate.survey(8, 100, dispersion=3 * KMS, **sharp), np.linspace(-28, 28, 8)
    spectra = stationary.contaminated(
        truth.spectra, stationary.flat_field, shifts=berv / PIXEL * 10
    )
    for own, value in zip(spectra, berv * stated):
        own.meta["header"] = {"INSTRUME": "HARPS", "ESO DRS BERV": value} if stated else {}
    rv = si.measure_velocities(spectra, medium="vacuum")
    assert not rv.flags.any()
    # The pattern is four times the noise, and has to be learnt from the same photons.
    assert np.std(errors(rv, truth.velocity)) < 1.5 * rv.uncertainty.value.mean()
    assert rv.uncertainty.mean() < 3 * truth.bound.mean()


def test_a_band_that_does_not_follow_loses_its_weight():
    truth, rng = np.linspace(-100, 100, 10), np.random.default_rng(0)
    spectra = [
        spectrum(
            np.where(GRID > 6100, star(GRID, 0.8 * v), star(GRID, v)) + rng.normal(0, 0.003, 1000),
            sigma=0.003,
        )
        for v in truth
    ]
    rv = si.measure_velocities(spectra)
    assert np.std(errors(rv, truth)) < 0.4
    assert rv.bands["weight"][rv.bands["start"] > 6100 * u.AA].sum() < 0.02


def test_a_spectrum_whose_bands_disagree_is_flagged_with_the_wavelengths():
    torn = spectrum(np.where(GRID < 5600, star(GRID, 45), star(GRID, -45)))
    with pytest.warns(si.SelfImproveWarning, match=r"bands of spectrum 6 .* at \d{4}"):
        rv = si.measure_velocities([*exposures([0, 50, -50, 100, 20, -80]), torn])
    assert rv.flags.tolist() == [0] * 6 + [Flag.BANDS_DISAGREE]


def test_tellurics_are_not_trusted_when_the_shifts_are_too_small_to_tell():
    truth, rng = np.linspace(-3, 3, 8), np.random.default_rng(0)
    lines = np.arange(5880, 5995, 6.0)
    air = np.exp(-0.4 * np.exp(-0.5 * (C * np.log(GRID[:, None] / lines) / 90) ** 2).sum(axis=1))
    spectra = [spectrum(star(GRID, v) * air + rng.normal(0, 1e-3, 1000), sigma=1e-3) for v in truth]
    assert_allclose(
        np.polyfit(truth, si.measure_velocities(spectra).velocity.value, 1)[0], 1, atol=0.03
    )


@pytest.mark.parametrize("seed", range(4))
def test_narrow_emission_that_moves_is_the_star(seed):
    truth = simulate.survey(20, 200, star=emission_line_object(), seed=seed)
    rv = si.measure_velocities(truth.spectra)
    assert not rv.flags.any()
    assert np.std(errors(rv, truth.velocity)) < 0.15


def test_the_scraps_of_masked_emission_lines_are_not_taken_for_the_star():
    whole = simulate.survey(2000, 100, star=emission_line_object(), seed=2007)
    rv = si.measure_velocities(whole.spectra[160:200])
    assert np.std(errors(rv, whole.velocity[160:200])) < 0.3


def test_fringes_that_move_with_the_pixels_are_not_taken_for_the_star():
    rng, velocities = np.random.default_rng(0), np.linspace(-300, 300, 8)
    fringes = 1 + 0.1 * gaussian_filter1d(rng.normal(size=GRID.size), 1.5)
    spectra = []
    for velocity in velocities:
        own = GRID * np.exp(rng.uniform(-0.5, 0.5) * PIXEL / C)
        flux = fringes * star(own, velocity, width=5) ** 0.1
        spectra.append(spectrum(rng.normal(flux, 0.002), own, 0.002))
    rv = si.measure_velocities(spectra, barycentric=rng.normal(0, 1, 8) * KMS)
    assert not rv.flags.any()
    assert np.abs(errors(rv, velocities + rv.barycentric.value) / rv.uncertainty.value).max() < 4


def test_lines_that_move_with_the_pixels_are_the_stars():
    rng, velocities = np.random.default_rng(0), np.linspace(-30, 30, 6)
    spectra = [spectrum(rng.normal(star(GRID), 0.01), GRID * np.exp(v / C)) for v in velocities]
    rv = si.measure_velocities(spectra)
    assert not rv.flags.any()
    assert np.abs(errors(rv, velocities) / rv.uncertainty.value).max() < 5


@pytest.mark.parametrize(("depth", "model"), [(0.05, "single"), (0.25, "stationary")])
def test_tellurics_that_move_past_a_constant_star_are_fitted_only_if_strong(depth, model):
    sharp = {"resolution": 60_000, "step": 3e-6, "pixels": 8000, "start": 6050 * u.AA}
    truth, rng = simulate.survey(10, 300, dispersion=0 * KMS, **sharp), np.random.default_rng(0)
    grid, lines = truth.spectra[0].spectral_axis.value, rng.uniform(6060, 6250, 20)
    spectra = []
    for own, berv in zip(truth.spectra, np.linspace(-20, 20, 10)):
        offset = C * np.log(grid[:, None] / lines) - berv
        air = np.exp(-depth * rng.uniform(1, 2) * np.exp(-0.5 * (offset / 2.5) ** 2).sum(axis=1))
        spectra.append(spectrum(own.flux.value * air, grid, own.uncertainty.array))
    rv = si.measure_velocities(spectra)
    assert rv.model == model
    assert not rv.flags.any()
    assert np.std(errors(rv, truth.velocity)) < 2 * rv.uncertainty.value.mean()
    assert rv.uncertainty.mean() < 3 * truth.bound.mean()
