from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import KMS
from specutils_selfimprove._orbit.kepler import basis
from support.orbits import as_result, kepler_curve, measured
from support.real_data import column

RNG = np.random.default_rng(3)
DAYS = 2460000 + np.sort(RNG.uniform(0, 40, 24))
NOISE = RNG.normal(size=(2, 24))


@given(st.floats(0, 0.95), st.floats(0, 6.28))
def test_the_curve_solves_keplers_equation(eccentricity, omega):
    x, y = basis(2 * np.pi * (DAYS - 2460001) / 7.3, eccentricity)
    expected = kepler_curve(DAYS, 7.3, eccentricity, omega, 2460001)
    assert_allclose(x * np.cos(omega) - y * np.sin(omega), expected, atol=1e-7)


@pytest.mark.parametrize(("period", "eccentricity"), [(0.62, 0.0), (7.3, 0.55)])
def test_an_orbit_needs_no_start(period, eccentricity):
    truth = 12 + 40 * kepler_curve(DAYS, period, eccentricity, 1.0, 2460003)
    orbit = si.fit_orbit(as_result(DAYS, truth + 0.3 * NOISE[0], 0.3))
    assert abs(orbit.period - period * u.day) < 3 * orbit.period_uncertainty < 0.002 * orbit.period
    assert orbit.eccentricity == pytest.approx(eccentricity, abs=0.02)
    assert_allclose(
        [orbit.semi_amplitude.value, orbit.systemic_velocity.value], [[40], [12]], atol=0.6
    )
    assert_allclose(orbit.predict(DAYS).value, truth, atol=0.8)
    expected = 1.0361e-7 * (1 - eccentricity**2) ** 1.5 * 40**3 * period
    assert orbit.mass_function.to_value(u.Msun) == pytest.approx(expected, rel=0.05)
    if eccentricity:
        assert orbit.omega.to_value(u.rad) == pytest.approx(1.0, abs=0.05)


def test_a_second_instrument_gets_a_zero_point_and_scatter_a_jitter():
    other = np.arange(24) % 3 == 0
    rv = as_result(DAYS, 5 * kepler_curve(DAYS, 7.3, 0.1, 1, 0) + 80 * other + 0.3 * NOISE[0], 0.05)
    orbit = si.fit_orbit(replace(rv, instrument=np.where(other, "b", "a")), period=(1, 30) * u.day)
    values = dict(orbit.to_table().iterrows("name", "value"))
    assert_allclose([values["period"], values["offset_b"]], [7.3, 80], rtol=0.01)
    assert values["jitter"] == pytest.approx(0.3, rel=0.35)


def test_dates_that_do_not_decide_give_aliases_and_a_known_period_settles_them():
    nights = 2460000.0 + np.array([0, 1, 2, 4, 5, 7, 8, 11, 12, 15, 17, 20])
    rv = as_result(nights, 30 * np.sin(2 * np.pi * nights / 6.1) + NOISE[0, :12], 1)
    with pytest.warns(si.SelfImproveWarning, match="do not decide"):
        orbit = si.fit_orbit(rv)
    assert np.abs(orbit.aliases["period"].value - 1 / (1 + 1 / 6.1)).min() < 0.01
    held = si.fit_orbit(rv, period=6.1 * u.day)
    assert (held.period.value, len(held.aliases)) == (pytest.approx(6.1), 0)


def test_a_constant_star_gets_no_orbit_and_few_dates_are_refused():
    with pytest.warns(si.SelfImproveWarning, match="constant"):
        assert np.isnan(si.fit_orbit(as_result(DAYS, NOISE[0], 1)).period)
    with pytest.raises(ValueError, match="4 have a date"):
        si.fit_orbit(as_result(DAYS[:4], NOISE[0, :4], 1))


def test_the_orbit_puts_twins_in_order_even_from_a_table(tmp_path):
    days = DAYS[::2]
    pair = si.simulate.binary(12, 150, light_ratio=1.0, phases=days / 7.3 % 1)
    with pytest.warns(si.SelfImproveWarning, match="change places"):
        si.measure_binary(pair.spectra, bjd=days).write(tmp_path / "rv.ecsv")
    orbit = si.fit_orbit(si.read_velocities(tmp_path / "rv.ecsv"), period=(2, 30))
    assert_allclose(np.sort(orbit.semi_amplitude.value), [55, 72], atol=0.5)
    stars = orbit.velocities.primary, orbit.velocities.secondary
    for star, truth in zip(sorted(stars, key=lambda s: np.ptp(s.velocity)), pair.velocity):
        assert np.ptp((star.velocity - truth)[star.flags == 0]) < 1.5 * KMS
        assert (star.flags == 0).sum() >= 10
    masses = 1.0361e-7 * 127**2 * np.array([55, 72]) * 7.3
    assert_allclose(np.sort(orbit.minimum_masses.value), masses, rtol=0.03)


def test_the_orbit_puts_both_spectra_in_one_frame():
    phases = np.array([0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.42, 0.7])
    pair = si.simulate.binary(8, 200, light_ratio=0.5, phases=phases)
    result = si.measure_binary(pair.spectra, bjd=2460000 + 5 * (phases + np.arange(8) % 3))
    for spectrum, template in zip(si.fit_orbit(result, 5).velocities.spectra, pair.templates):
        assert abs(si.cross_correlate(spectrum, template).velocity) < 1 * KMS


@pytest.mark.filterwarnings("ignore:Assumed for")
def test_ru_cnc_has_its_published_period(data):
    result, truth = measured("sb2_ru_cnc")
    orbit = si.fit_orbit(result)
    assert orbit.period.value == pytest.approx(10.173, abs=0.0005)
    assert si.plot.orbit(orbit).axes[0].has_data()
    assert (
        np.std(orbit.predict(result.primary.bjd_tdb)[0].value - column(truth, "orbit1_kms")) < 0.5
    )


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
def test_an_orbit_does_not_bend_to_twins_in_the_wrong_order(data):
    result, truth = measured("sb2_kic6864859")
    orbit = si.fit_orbit(result, period=(30, 50))
    assert orbit.eccentricity == pytest.approx(0.65, abs=0.05)
    stars = orbit.velocities.primary, orbit.velocities.secondary
    for star in stars:
        good = star.flags == 0
        misses = [(star.velocity.value - column(truth, f"orbit{k}_kms"))[good] for k in "12"]
        assert np.std(misses, axis=1).min() < 1.3
        assert good.mean() > 0.8
