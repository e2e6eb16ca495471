"""Pixels with no information are masked and reported, and real features are left alone."""

from unittest import mock

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

import specutils_selfimprove as si
from helpers import GRID, KMS, errors, exposures, spectrum, star, write_image
from specutils_selfimprove._cli.main import main
from specutils_selfimprove._inputs.bad_pixels import screen, screening
from specutils_selfimprove._inputs.observations import as_observations

TRUTH = np.array([-60.0, 0, 25, 90])
PIXELS = np.arange(GRID.size)
SEEDS = st.integers(0, 10**6)


def masked(flux, sigma=None):
    (found,) = screen(as_observations([spectrum(flux, sigma=sigma)]), quiet=True)
    return np.zeros(flux.size, bool) if found.parts[0].mask is None else found.parts[0].mask


def burst(flux, sigma, rng):
    flux[400:430] += 30 * rng.normal(size=30)
    return slice(400, 430)


def positive_burst(flux, sigma, rng):
    flux[400:500] = 300 * rng.exponential(size=100)
    return slice(400, 500)


def noisy_end(flux, sigma, rng):
    sigma[:40] = np.geomspace(1e150, 3, 40)
    flux[:40] += sigma[:40] * rng.normal(size=40)
    return slice(0, 40)


def padded_end(flux, sigma, rng):
    flux[-60:] = 0.9
    return slice(-60, None)


def bridged(flux, sigma, rng):
    flux[400:450] = np.linspace(flux[400], flux[449], 50)
    return slice(401, 449)


def resampled_gap(flux, sigma, rng):
    flux *= CubicSpline(PIXELS, (PIXELS < 400) | (PIXELS >= 500))(PIXELS + 0.4)
    return slice(400, 499)


def lost_response(flux, sigma, rng):
    flux[400:500] *= 0.001
    sigma[400:500] *= 0.001
    return slice(400, 500)


DAMAGE = {
    burst: "meaningless flux",
    positive_burst: "meaningless flux",
    noisy_end: "errors that blow up|meaningless flux",
    padded_end: "padding",
    bridged: "padding",
    resampled_gap: "a gap",
    lost_response: "a gap",
}


def damaged(damage, velocity, seed):
    rng = np.random.default_rng(seed)
    flux, sigma = star(GRID, velocity) + rng.normal(0, 0.01, 1000), np.full(1000, 0.01)
    return flux, sigma, damage(flux, sigma, rng)


@pytest.mark.parametrize("with_errors", [True, False])
@pytest.mark.parametrize("damage", DAMAGE)
@given(seed=SEEDS, unit=st.sampled_from([1e-17, 1, 1e6]))
def test_damage_is_masked_and_little_else(damage, with_errors, seed, unit):
    flux, sigma, where = damaged(damage, 0, seed)
    found = masked(flux * unit, sigma * unit if with_errors else None)
    assert found[where].all()
    assert found.sum() < found[where].size + 50


@pytest.mark.parametrize("with_errors", [True, False])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_reported_once_and_spoils_no_result(damage, with_errors):
    spectra = []
    for seed, velocity in enumerate(TRUTH):
        flux, sigma, _ = damaged(damage, velocity, seed)
        spectra.append(spectrum(flux, sigma=sigma if with_errors else None, name=f"{seed}.fits"))
    pattern = rf"2\.fits has [^.]*({DAMAGE[damage]})[^.]* at \d{{4}}"
    with pytest.warns(si.SelfImproveWarning, match=pattern) as caught:
        stack = si.coadd(spectra)
    assert sum(own.category is si.SelfImproveWarning for own in caught) == 1
    zero = TRUTH - stack.meta["exposures"]["velocity"].value
    assert np.ptp(zero) < 2
    expected = star(stack.spectral_axis.value, zero.mean())
    assert np.nanmax(np.abs(stack.flux.value - expected)) < 0.06
    assert stack.mask.mean() < 0.13


def lines(rng, count, width, height):
    centres = rng.uniform(20, 980, count)
    return np.exp(-0.5 * ((PIXELS[:, None] - centres) / width) ** 2) @ (
        height * rng.exponential(size=count)
    )


def trough(width):
    return gaussian_filter1d(np.exp(-300 * np.exp(-0.5 * ((PIXELS - 500) / width) ** 2)), 1.1)


REAL = {
    "narrow emission": lambda rng: 1 + lines(rng, 10, 0.9, 3000),
    "emission with no continuum": lambda rng: lines(rng, 10, 1.0, 100),
    "an arc lamp": lambda rng: 0.1 + lines(rng, 80, 1.0, 50),
    "broad emission": lambda rng: 1 + lines(rng, 1, 40, 500),
    "saturated line": lambda rng: trough(rng.uniform(2, 30)) * star(GRID),
    "a Lyman break": lambda rng: gaussian_filter1d(
        np.exp(-lines(rng, 300, 1, 1)) * np.exp(-np.exp((550 - PIXELS) / 60).clip(0, 30)), 1
    ),
    "a steep continuum": lambda rng: star(GRID) * np.geomspace(1e-3, 10, 1000),
    "few lines": lambda rng: np.exp(-lines(rng, 8, 1.5, 0.5)),
    "many lines": lambda rng: np.exp(-lines(rng, 120, 1.3, 0.3)),
}


@pytest.mark.parametrize("with_errors", [True, False])
@pytest.mark.parametrize("kind", REAL)
@given(seed=SEEDS, snr=st.sampled_from([3, 30, 300]), background=st.sampled_from([1e-3, 1]))
def test_real_features_survive(kind, with_errors, seed, snr, background):
    rng = np.random.default_rng(seed)
    model = REAL[kind](rng)
    sigma = np.sqrt(model + background) / snr
    assert not masked(model + sigma * rng.normal(size=1000), sigma if with_errors else None).any()


@pytest.mark.parametrize("kind", [kind for kind in REAL if kind != "a Lyman break"])
@given(
    seed=SEEDS, precision=st.sampled_from([np.float32, float]), sigma=st.sampled_from([None, 0.01])
)
def test_noise_free_models_survive(kind, seed, precision, sigma):
    model = REAL[kind](np.random.default_rng(seed)).astype(precision)
    assert not masked(model, sigma).any()


def test_the_simulated_star_survives():
    assert screen(as_observations([si.simulate.synthetic_star()]))[0].parts[0].mask is None


@pytest.mark.parametrize("rate", [0.05, 0.5, 3])
@given(seed=SEEDS, with_errors=st.booleans())
def test_low_counts_survive(rate, seed, with_errors):
    counts = np.random.default_rng(seed).poisson(rate * star(GRID)).astype(float)
    assert not masked(counts, 1 + np.sqrt(counts + 0.75) if with_errors else None).any()


def test_a_burst_in_one_exposure_is_filled_by_the_others():
    spectra = exposures(TRUTH)
    spectra[0] = spectrum(damaged(burst, TRUTH[0], 0)[0])
    with pytest.warns(si.SelfImproveWarning, match="spectrum 0 has huge"):
        rv = si.measure_velocities(spectra)
        stack = si.coadd(spectra, rv)
    assert not rv.flags.any()
    assert np.abs(errors(rv, TRUTH)).max() < 2
    assert set(stack.meta["n_exposures"][405:425]) == {3}


@pytest.mark.parametrize("flux", [np.zeros(1000), np.full(1000, np.nan)])
def test_a_stack_of_nothing_is_an_error(flux):
    with pytest.raises(ValueError, match="no usable pixels in spectrum 0, spectrum 1"):
        si.coadd([spectrum(flux), spectrum(flux)], 0 * KMS)


def test_inspect_shows_what_is_masked(tmp_path, capsys):
    with fits.open(path := write_image(tmp_path / "a.fits"), mode="update") as hdus:
        hdus[0].data[:100] = 1
    assert main(["inspect", str(path)]) == 0
    assert "padding with no noise at 5000-5101 Angstrom" in capsys.readouterr().out


@given(SEEDS, st.sampled_from([0, 0.002, 0.05, 1, 25, 40]), st.integers(1, 200), st.booleans())
def test_the_quick_check_hides_nothing_from_the_tests(seed, level, length, noisy):
    rng = np.random.default_rng(seed)
    flux, sigma = rng.normal(star(GRID), 0.01), np.full(GRID.size, 0.01)
    flux[300 : 300 + length] = level * (1 + noisy * rng.uniform(0, 1, length))
    sigma[600 : 600 + length] = rng.choice([0.01, 0.01, 0.01, 0, 0.4, 5, np.nan])
    with mock.patch.object(screening, "_is_plainly_good", return_value=False):
        expected = masked(flux, sigma)
    assert np.array_equal(masked(flux, sigma), expected)


def test_a_long_slit_stack_matches_its_authors(data):
    columns = {"wavelength": 0, "flux": 1, "variance": 2}
    files = [data / "long_slit" / f"j2135_{name}.dat" for name in ("a", "b", "combined")]
    *spectra, theirs = si.read_spectra(files, columns=columns, wavelength_unit="Angstrom")
    with pytest.warns(si.SelfImproveWarning, match="errors that blow up at 344"):
        ours = si.coadd(spectra, medium="air", output_medium="air")
    for start in range(4000, 9000, 500):
        means = [
            np.nanmean(s.flux.value[abs(s.spectral_axis.value - start - 250) < 250])
            for s in (ours, theirs)
        ]
        assert means[0] == pytest.approx(means[1], rel=0.03, abs=0)


def test_a_padded_spectrum_is_found_at_rest(data):
    with pytest.warns(si.SelfImproveWarning, match="CRPIX1"):
        spectra = si.read_spectra(data / "known_redshifts" / "WASP-120_UVES_2017_rv.fits")
    with pytest.warns(si.SelfImproveWarning, match="padding"):
        rv = si.measure_velocities(spectra, templates="lines", medium="air")
    assert not rv.flags.any()
    assert abs(rv.velocity[0]) < 3 * KMS


def test_one_corrupt_spike_is_no_second_star(data):
    spectra = si.read_spectra(sorted((data / "harps_hd189733_s1d").glob("*.fits"))[::2])
    with pytest.warns(si.SelfImproveWarning, match="meaningless flux at 3817") as caught:
        rv = si.measure_velocities(spectra)
    assert len(caught) == 1
    assert not rv.flags.any()
    assert rv.uncertainty.max() < 2 * u.m / u.s


def test_long_spectra_each_get_their_own_mask():
    wavelength, spectra = np.linspace(4000, 7000, 70_000), []
    for row in range(6):
        flux = 1 + np.random.default_rng(row).normal(0, 0.01, wavelength.size)
        flux[1000 * (row + 1) :][:50] = 0
        spectra.append(spectrum(flux, wavelength))
    for row, found in enumerate(screen(as_observations(spectra), quiet=True)):
        assert np.flatnonzero(found.parts[0].mask).tolist() == [
            1000 * (row + 1) + pixel for pixel in range(50)
        ]
