"""Exposures that disagree: sky residuals, added light, unknown errors and mixed-up shifts."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import GRID, KMS, PIXEL, C, errors, exposures, observed, spectrum, star

PIXELS = np.arange(GRID.size)
SKY = np.exp(-0.5 * ((PIXELS[:, None] - np.arange(50, 1000, 100)) / 1.3) ** 2).sum(axis=1)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, GRID.size))


def test_the_errors_on_a_sky_line_follow_the_scatter():
    amounts, sigma = np.array([0.5, -0.2, 0.9, 0.1, -0.4, 0.6]), 0.01 * np.sqrt(1 + SKY)
    spectra = [
        spectrum(star(GRID) + a * SKY + sigma * n, sigma=sigma) for a, n in zip(amounts, noise(6))
    ]
    error = si.coadd(spectra, 0 * KMS).uncertainty.array
    assert_allclose(error[50::100], amounts.std(ddof=1) / 6**0.5, rtol=0.25)
    assert np.median(error) == pytest.approx(0.01 / 6**0.5, rel=0.01)


def test_a_sky_line_in_a_minority_of_a_moving_stars_exposures_loses_its_weight():
    velocities = PIXEL * np.array([0, 0.3, -0.3, 8, 8.3, 16, 24, 32, 40, 48])
    flux = [star(GRID, v) + 0.5 * SKY + 0.01 * n for v, n in zip(velocities, noise(10))]
    stack = si.coadd([spectrum(own) for own in flux], velocities * KMS, spectral_axis=GRID * u.AA)
    assert np.abs(stack.flux.value - star(GRID))[10:-60].max() < 0.025


def test_estimated_errors_follow_the_flux_into_deep_lines():
    deep = star(GRID, width=3) ** 5
    spectra = [spectrum(deep + 0.01 * np.sqrt(deep) * n, sigma=None) for n in noise(8)]
    error = si.coadd(spectra, 0 * KMS).uncertainty.array / (0.01 * np.sqrt(deep / 8))
    for where in (deep > 0.9, (deep > 0.05) & (deep < 0.25)):
        assert np.median(error[where]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "sigmas", [[1, 10, 10, 10, 10], [1, 1, 10], [1, 2, 4, 8], [1] * 4 + [30] * 5]
)
def test_a_median_of_unequal_exposures_has_true_errors(sigmas):
    sigmas = 0.002 * np.array(sigmas)
    spectra = [spectrum(1 + s * n, sigma=s) for s, n in zip(sigmas, noise(sigmas.size))]
    stack = si.coadd(spectra, 0 * KMS, method="median", scale=False, reject=False)
    assert np.std((stack.flux.value - 1) / stack.uncertainty.array) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("count", [2, 4])
def test_added_light_is_subtracted_and_lower_throughput_is_not(count):
    spectra = exposures([0] * count)
    spectra[1] = spectrum(spectra[1].flux.value + 0.8 * 5500 / GRID)
    with pytest.warns(si.SelfImproveWarning, match=r"spectrum 1 \(4\d% of its continuum"):
        stack = si.coadd(spectra, 0 * KMS)
    assert_allclose(stack.flux.value, star(GRID), atol=0.04)
    spectra[1] = spectrum(0.5 * exposures([0] * count)[1].flux.value, sigma=0.005)
    assert not si.coadd(spectra, 0 * KMS).meta["exposures"]["added_light"].any()


def test_a_lower_resolution_is_not_taken_for_added_light():
    blurred = spectrum(1 - np.convolve(1 - star(GRID), np.hanning(11) / 5, "same"))
    stack = si.coadd([*exposures([0, 0, 0]), blurred], 0 * KMS)
    assert not stack.meta["exposures"]["added_light"].any()


def test_an_exposure_with_no_light_is_left_out():
    with pytest.warns(si.SelfImproveWarning, match=r"dud \(no signal\)"):
        stack = si.coadd([*exposures([0, 0]), spectrum(0.01 * noise(1, 5)[0], name="dud")], 0 * KMS)
    assert_allclose(stack.flux.value, star(GRID), atol=0.04)


def test_shifts_follow_the_names_and_the_units():
    truth = np.array([90.0, -60, 0, 200])
    spectra = [observed(v, noise=0.01, seed=n, name=f"s{n}") for n, v in enumerate(truth)]
    rv = si.measure_velocities(spectra)
    table = rv.to_table()
    for name in ("velocity", "uncertainty"):
        table[name] = table[name].to(u.m / u.s)
    for given in (rv[np.argsort(rv.velocity)], table[::-1]):
        assert_allclose(si.coadd(spectra, given).meta["exposures"]["velocity"], rv.velocity)
    assert_allclose(si.coadd(spectra[2:], rv).meta["exposures"]["velocity"], rv.velocity[2:])
    with pytest.raises(ValueError, match="no row of its own for s3"):
        si.coadd(spectra, rv[:3])


def test_shifts_that_are_only_noise_are_kept_but_not_applied():
    rv = si.measure_velocities(spectra := exposures([0, 0, 0]))
    with pytest.warns(si.SelfImproveWarning, match="one common shift"):
        meta = si.coadd(spectra, rv).meta
    assert not meta["shifts_applied"]
    assert np.ptp(meta["exposures"]["velocity"]) == 0
    assert_allclose(meta["exposures"]["measured_velocity"], rv.velocity)


def test_two_gratings_that_share_one_line_are_both_used():
    lines = np.array([5100, 5250, 5300, 5620, 5900, 6150])
    flux = 1 + np.exp(-0.5 * ((GRID[:, None] - lines) / 2) ** 2) @ [1, 1, 3, 3, 5, 1]
    parts = [slice(560)] * 2 + [slice(450, None)] * 2
    spectra = [spectrum((flux + 0.01 * n)[part], GRID[part]) for part, n in zip(parts, noise(4))]
    assert_allclose(si.coadd(spectra).flux.value, flux, rtol=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_gratings_of_different_ranges_show_no_spurious_second_component(seed):
    rng, spectra = np.random.default_rng(seed), []
    centres, heights = [12000, 14600, 15000, 17500, 19700, 26000], [4, 3, 10, 12, 16, 3]
    for (low, high), velocity in zip([(9700, 18900)] * 2 + [(16600, 31700)] * 2, [0, 20, 40, 10]):
        wave = np.exp(np.arange(np.log(low), np.log(high), 50 / C))
        offset = C * np.log(wave[:, None] / centres) - velocity
        flux = (1 + np.exp(-0.5 * (offset / 76) ** 2) @ heights) * 2e4 / wave
        spectra.append(spectrum(flux + rng.normal(0, 0.05, wave.size), wave, sigma=0.05))
    rv = si.measure_velocities(spectra)
    assert (rv.model, list(rv.flags)) == ("single", [0] * 4)
    assert_allclose(errors(rv, [0, 20, 40, 10]), 0, atol=1)


@pytest.mark.parametrize("site", [{"SITELONG": -70.7, "SITELAT": -29.0, "SITEELEV": 2400.0}, {}])
def test_a_stack_of_two_seasons_records_its_own_correction(site, tmp_path):
    def taken(mjd, velocity=0.0, cards=site):
        header = fits.Header(
            {"RA": 190.0, "DEC": -5.0, "MJD-AVG": mjd, "SPECSYS": "TOPOCENT"} | cards
        )
        return observed(velocity, noise=0.002, seed=int(mjd), header=header, name=str(mjd))

    dates = [60340.3, 60341.3, 60706.3, 60800.1]
    known = {"SITELONG": -70.7, "SITELAT": -29.0, "SITEELEV": 2400.0}
    correction = si.barycentric_correction([taken(mjd, cards=known) for mjd in dates]).value
    si.coadd([taken(mjd, -v) for mjd, v in zip(dates, correction)]).write(tmp_path / "s.fits")
    assert "SPECSYS" not in fits.getheader(tmp_path / "s.fits")
    options = {"templates": observed(), "barycentric": True}
    if site:
        rv = si.measure_velocities(si.read_spectra(tmp_path / "s.fits"), **options)
        assert abs(rv.velocity[0]) < 0.5 * KMS
    else:
        with pytest.raises(ValueError, match="stack them again"):
            si.measure_velocities(si.read_spectra(tmp_path / "s.fits"), **options)


def test_a_stack_at_given_velocities_does_not_claim_the_barycentric_frame():
    spectra = [observed(v, header=fits.Header({"SPECSYS": "BARYCENT"})) for v in (100, 140)]
    header = si.coadd(spectra, [100, 140] * KMS).meta["header"]
    assert "SPECSYS" not in header
    assert header["STACKBC"] == pytest.approx(120, abs=1)
