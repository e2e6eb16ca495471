"""Templates, standards and the Earth's motion."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from numpy.testing import assert_allclose
from specutils.utils.wcs_utils import vac_to_air

import specutils_selfimprove as si
from helpers import GRID, KMS, C, exposures, observed, spectrum, star
from specutils_selfimprove import simulate

TRUTH = np.array([-100.0, 20, 130, 300])


def test_relative_velocities_have_a_weighted_mean_of_zero():
    rv = si.measure_velocities(
        [observed(v, noise=0.01 * (1 + i), seed=i) for i, v in enumerate(TRUTH)]
    )
    assert np.average(rv.velocity.value, weights=rv.uncertainty.value**-2) == pytest.approx(
        0, abs=1e-9
    )
    assert np.isnan(rv.zero_point_uncertainty)
    assert_allclose(np.log1p(rv.redshift) * C, rv.velocity.value)
    assert rv.improved_uncertainty[0, 1] == np.hypot(*rv.uncertainty[:2])


def test_a_sharp_template_in_air_with_a_velocity_sets_the_zero_point(survey):
    sharp = simulate.synthetic_star()
    template = spectrum(
        sharp.flux.value,
        vac_to_air(u.Quantity(sharp.spectral_axis) * np.exp(250 / C)),
        None,
        medium=None,
    )
    rv = si.measure_velocities(
        survey.spectra, templates=template, template_velocities=250 * KMS, template_medium="air"
    )
    offset = np.mean(rv.velocity - survey.velocity)
    assert abs(offset) < min(0.5 * KMS, 3 * rv.zero_point_uncertainty)


def test_one_spectrum_is_enough_with_a_template():
    rv = si.measure_velocities(observed(-269, noise=0.01), templates=[observed()])
    assert rv.velocity[0].value == pytest.approx(-269, abs=3 * rv.uncertainty[0].value)
    assert rv.uncertainty[0] < 1 * KMS
    assert rv.measured.shape == (1, 1)


def test_templates_that_disagree_widen_the_zero_point_error():
    rv = si.measure_velocities(exposures(TRUTH), templates=[observed(-10), observed(10)])
    assert_allclose(rv.velocity.value, TRUTH, atol=2)
    assert rv.zero_point_uncertainty.value == pytest.approx(10, rel=0.1)


def test_the_better_template_counts_for_more():
    poor = spectrum(star(GRID, 30) * star(GRID)[::-1])
    rv = si.measure_velocities(exposures(TRUTH), templates=[poor, observed()])
    assert rv.templates["weight"][1] > 0.9
    assert_allclose(rv.velocity.value, TRUTH, atol=2)


def test_a_target_that_the_template_misses_is_reached_through_the_others():
    spectra = [*exposures(TRUTH[:3]), observed(TRUTH[3], GRID[600:], 0.01)]
    rv = si.measure_velocities(spectra, templates=observed(wavelength=GRID[:500]))
    error = np.hypot(rv.uncertainty, rv.zero_point_uncertainty).value
    assert (np.abs(rv.velocity.value - TRUTH) < 3 * error).all()
    assert error.max() < 1


def test_a_template_with_no_peak_is_an_error():
    with pytest.raises(ValueError, match="No template"):
        si.measure_velocities(exposures(TRUTH), templates=observed(5000))


def test_standards_anchor_a_new_result():
    rv = si.measure_velocities(exposures(TRUTH))
    anchored = rv.anchor([0, 2], TRUTH[[0, 2]] * KMS, 2 * KMS)
    assert_allclose(anchored.velocity.value, TRUTH, atol=1)
    assert anchored.zero_point_uncertainty.value == pytest.approx(np.sqrt(2), rel=0.05)
    assert rv.anchor([0, 2], [-110, 140] * KMS).zero_point_uncertainty.value == pytest.approx(
        10, rel=0.1
    )
    assert anchored.absolute
    assert not rv.absolute
    with pytest.raises(IndexError, match="below 4"):
        rv.anchor(9, 0 * KMS)


def test_the_barycentric_correction_multiplies():
    # Pixels of 0.7 km/s show the 10 m/s by which a plain sum would be wrong.
    fine = 5000 * (GRID / 5000) ** 0.01

    def sharp(factor):
        return spectrum(star(5000 * (fine * factor / 5000) ** 100), fine)

    berv = np.array([-30.0, 0, 12, 30])
    spectra = [sharp((1 + b / C) * np.exp(-100 / C)) for b in berv]
    rv = si.measure_velocities(spectra, barycentric=berv * KMS, templates=sharp(1))
    assert_allclose(rv.velocity.value, 100, rtol=0, atol=0.001)
    assert_allclose(rv.measured.value, 0, atol=0.002)


HEADER = {"DATE-OBS": "2020-03-20T02:50:00", "EXPTIME": 1200, "RA": "06:00:00", "DEC": "+23:26:00",
          "SITELONG": -110.0, "SITELAT": 32.0, "SITEELEV": 2000}  # fmt: skip


def test_the_correction_comes_from_the_header_at_mid_exposure():
    found = si.barycentric_correction([observed(header=fits.Header(HEADER))])
    place = SkyCoord("06h00m00s +23d26m00s"), EarthLocation.from_geodetic(-110, 32, 2000)
    assert_allclose(
        found,
        si.barycentric_correction([observed()], *place, Time("2020-03-20T03:00:00")),
        rtol=1e-7,
    )
    # At the March equinox the Earth moves straight away from this point of the ecliptic.
    assert found[0].value == pytest.approx(-30.0, abs=0.3)
    westward = fits.Header(HEADER | {"SITELONG": 110.0})
    assert_allclose(si.barycentric_correction([observed(header=westward)]), found)


def test_a_missing_keyword_is_named():
    with pytest.raises(ValueError, match=r"spectrum 0 .* target="):
        si.barycentric_correction([observed(header={"DATE-OBS": HEADER["DATE-OBS"]})])


def test_the_correction_is_not_applied_twice():
    spectra = [observed(header=HEADER), observed(header=HEADER | {"SPECSYS": "BARYCENT"})]
    assert (si.measure_velocities(spectra, barycentric=True).barycentric != 0).tolist() == [
        True,
        False,
    ]
    with pytest.warns(si.SelfImproveWarning, match="spectrum 1 .* not applied again"):
        rv = si.measure_velocities(spectra, barycentric=si.barycentric_correction(spectra))
    assert rv.barycentric[1] == 0
    with pytest.warns(si.SelfImproveWarning, match="on top"):
        assert si.measure_velocities(spectra, barycentric=5 * KMS).barycentric[1] == 5 * KMS


def test_huge_matrices_are_refused_but_the_velocities_stand(monkeypatch):
    monkeypatch.setattr("specutils_selfimprove._velocities.methods.MAX_MATRIX_SPECTRA", 3)
    rv = si.measure_velocities(exposures(TRUTH))
    assert np.isfinite(rv.velocity).all()
    for name in ("measured", "measured_uncertainty", "improved", "improved_uncertainty"):
        with pytest.raises(ValueError, match=r"GB.*velocity\[j\] - velocity\[i\]"):
            getattr(rv, name)
