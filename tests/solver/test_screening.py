"""Bad exposures, and features that do not follow the star."""

import astropy.units as u
import numpy as np
import pytest
from specutils import SpectralRegion

import specutils_selfimprove as si
from helpers import GRID, KMS, errors, exposures, observed, spectrum, star
from specutils_selfimprove import Flag, simulate
from support.precision import changed, emission_line_object, run_cell


def test_bad_spectra_are_flagged_and_move_no_good_one(survey):
    first = survey.spectra[0]
    masked = changed(first)
    masked.mask = np.ones(2287, bool)
    bad = [
        changed(first, np.random.default_rng(0).normal(50, first.uncertainty.array)),
        masked,
        *simulate.survey(1, star=emission_line_object()).spectra,
        *simulate.survey(1, velocities=2500 * KMS).spectra,
    ]
    alone, rv = si.measure_velocities(survey.spectra), si.measure_velocities(survey.spectra + bad)
    assert rv.flags.astype(bool).tolist() == [False] * 20 + [True] * 4
    assert list(rv.to_table()["flag_names"][[20, 23]]) == ["no signal", "search limit"]
    assert np.abs((rv.velocity[:20] - alone.velocity) / alone.uncertainty).max() < 0.3
    assert np.isnan(rv.measured[21]).all()
    assert rv.correlation[20] < 0.2 < 0.8 < rv.correlation[0]


def test_one_double_lined_exposure_has_a_rival_peak():
    binary = spectrum((star(GRID, -200) + 0.7 * star(GRID, 250)) / 1.7)
    rv = si.measure_velocities([*exposures([0, 50, -50, 100, 20, -80]), binary])
    assert rv.flags[-1] & (Flag.RIVAL_PEAK | Flag.UNLIKE_OTHERS)
    assert not rv.flags[:-1].any()


def test_a_star_with_only_some_of_the_lines_is_unlike_the_others():
    other = spectrum(np.where(np.arange(1000) < 300, star(GRID), star(GRID)[::-1]))
    assert (
        si.measure_velocities([*exposures([0, 50, -50, 100, 20]), other]).flags[-1]
        == Flag.UNLIKE_OTHERS
    )


@pytest.mark.parametrize(
    ("depths", "flag"), [([1] * 7, Flag.UNLIKE_OTHERS), (np.linspace(0.4, 1.3, 7), 0)]
)
def test_shallow_lines_stand_out_only_where_the_others_agree(depths, flag):
    rng = np.random.default_rng(0)
    fluxes = [1 + depth * (star(GRID) - 1) for depth in [*depths, 0.1]]
    rv = si.measure_velocities([spectrum(rng.normal(flux, 0.003)) for flux in fluxes])
    assert rv.flags.tolist() == [0] * 7 + [flag]


def test_a_spectrum_of_another_range_has_no_overlap():
    rv = si.measure_velocities([*exposures([0, 50, -50]), spectrum(star(GRID), GRID * 2)])
    assert rv.flags.tolist() == [0, 0, 0, Flag.NO_OVERLAP]


def test_the_residuals_of_a_sky_subtraction_are_left_out():
    truth, pixel, rng = simulate.survey(4), np.arange(2287), np.random.default_rng(0)
    centres = np.arange(100, 2200, 100)
    distance = pixel - centres[:, None]
    sky, slope = (np.sum(distance**k * np.exp(-(distance**2) / 4), axis=0) for k in (0, 1))
    spectra = []
    for exposure, misplaced in zip(truth.spectra, [1, 0.8, -1, -0.7]):
        sigma = exposure.uncertainty.array
        flux = exposure.flux.value + sigma * (60 * misplaced * slope + rng.normal(0, 5 * sky**0.5))
        spectra.append(changed(exposure, flux, sigma * np.sqrt(1 + 25 * sky)))
    rv = si.measure_velocities(spectra)
    weights, lines = rv.wavelength_weights, truth.spectra[0].spectral_axis.value[centres]
    assert not np.interp(lines, weights["wavelength"].value, weights["weight"]).round(6).any()
    assert np.mean(weights["weight"] > 0) > 0.85
    assert np.abs(errors(rv, truth.velocity) / rv.uncertainty.value).max() < 4


def test_cosmic_rays_do_no_harm(survey):
    rng = np.random.default_rng(0)
    hit = [
        changed(s, s.flux.value + 2000 * rng.random(2287) * (rng.random(2287) < 0.005))
        for s in survey.spectra
    ]
    rv = si.measure_velocities(hit)
    assert not rv.flags.any()
    assert np.std(errors(rv, survey.velocity)) < 1.5 * survey.bound.value.mean()


@pytest.mark.parametrize("snr", [10, 300])
def test_a_constant_star_gets_no_warning(snr):
    assert not si.measure_velocities(
        simulate.survey(15, snr, velocities=0 * KMS).spectra
    ).flags.any()


@pytest.mark.parametrize(("n", "dispersion"), [(3, 0.01), (3, 10), (5, 0.01), (10, 0.01), (10, 2)])
def test_noise_is_not_taken_for_a_star_that_moves_under_a_still_one(n, dispersion):
    cell = run_cell(n, 50, velocities=40 * n, survey={"dispersion": dispersion * KMS})
    assert cell.flagged == 0
    assert cell.ratio < 1.25
    assert cell.pull == pytest.approx(1, abs=0.2)


def test_tellurics_that_move_past_a_constant_star_get_no_warning():
    still = simulate.survey(
        12, 100, velocities=0 * KMS, resolution=20_000, step=1e-5, start=5750 * u.AA
    )
    bands = np.random.default_rng(0).uniform(5880, 5990, 25)
    spectra = []
    for s, berv in zip(still.spectra, np.linspace(-28, 28, 12)):
        distance = s.spectral_axis.value[:, None] / (1 + berv / 3e5) - bands
        spectra.append(
            changed(s, s.flux.value * np.exp(-0.15 * np.exp(-((distance / 0.18) ** 2)).sum(axis=1)))
        )
    rv = si.measure_velocities(spectra)
    assert not rv.flags.any()
    assert np.std(rv.velocity.value) < 0.2


def test_an_answer_that_rests_on_telluric_bands_is_flagged_and_named():
    lines = np.exp(
        -0.3 * np.exp(-(((GRID[:, None] - np.arange(5890, 5990, 9)) / 2) ** 2)).sum(axis=1)
    )
    rng = np.random.default_rng(0)
    with pytest.warns(si.SelfImproveWarning, match=r"Stationary features at 58\d\d"):
        rv = si.measure_velocities([spectrum(lines + rng.normal(0, 0.01, 1000)) for _ in range(6)])
    assert (rv.flags == Flag.STATIONARY_FEATURES).all()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"regions": SpectralRegion(5000 * u.AA, 5500 * u.AA)}, 100),
        ({"regions": [(570, 630) * u.nm]}, -100),
        ({"exclude": (4900 * u.AA, 5650 * u.AA)}, -100),
        ({"exclude": ["telluric", (5550, 6400) * u.AA]}, 100),
    ],
)
def test_regions_and_exclude_choose_the_wavelengths(options, expected):
    torn = spectrum(np.where(GRID < 5600, star(GRID, 100), star(GRID, -100)))
    assert si.measure_velocities([observed(), torn], **options).improved[
        0, 1
    ].value == pytest.approx(expected, abs=0.3)
