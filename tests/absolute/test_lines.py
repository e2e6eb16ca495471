import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import KMS, C, exposures, observed, spectrum
from support.zero_points import SETS, is_honest, offset_of, unlike_pair

WAVE = 8400 * np.exp(np.arange(3000) * 5 / C)
#: The calcium triplet in vacuum, from the SDSS table of lines.
TRIPLET = np.array([8500.36, 8544.44, 8664.52])


def with_lines(centres, velocity, depth=0.5, wave=WAVE, seed=0):
    distance = C * np.log(wave[:, None] / centres) - velocity
    flux = 1 - depth * np.exp(-0.5 * (distance / 25) ** 2).sum(axis=1)
    return spectrum(flux + np.random.default_rng(seed).normal(0, 0.01, wave.size), wave)


def test_the_stack_chooses_its_list():
    spectra = [with_lines(TRIPLET, v, seed=n) for n, v in enumerate([-310, -290, -240])]
    rv = si.measure_velocities(spectra, templates="lines")
    assert_allclose(rv.velocity.value, [-310, -290, -240], atol=1)
    assert list(rv.templates["name"]) == ["calcium triplet"]
    assert 0.4 <= rv.zero_point_uncertainty.value < 3
    assert len(si.plot.zero_point(rv).axes) == 3


@pytest.mark.parametrize("depth", [0.5, -2])
def test_a_users_lines_may_absorb_or_emit_and_need_a_medium(depth):
    lines = QTable({"wavelength": [845.1, 851.7, 860.2, 873.3] * u.nm})
    one = [with_lines(lines["wavelength"].to_value(u.AA), 120, depth)]
    rv = si.measure_velocities(one, templates=lines, template_medium="vacuum")
    assert rv.velocity.value == pytest.approx(120, abs=1)
    with pytest.raises(ValueError, match="air or vacuum"):
        si.measure_velocities(one, templates=lines)


def test_a_lone_line_says_so():
    wave = 6480 * np.exp(np.arange(1500) * 5 / C)
    with pytest.warns(si.SelfImproveWarning, match="One or two lines"):
        rv = si.measure_velocities([with_lines([6564.61], 40, wave=wave)], templates="lines")
    assert abs(rv.velocity.value - 40) < 2 * rv.zero_point_uncertainty.value < 8


@pytest.mark.parametrize("seed", range(6))
def test_a_continuum_matches_no_list(seed):
    wave = 3800 * np.exp(np.arange(9000) * 30 / C)
    flux = (wave / 5000) ** -2 + np.random.default_rng(seed).normal(0, 10.0**-seed, wave.size)
    with pytest.raises(ValueError, match="no list"):
        si.measure_velocities([spectrum(flux, wave, 10.0**-seed)], templates="lines")


def test_templates_in_the_wrong_medium_are_noticed():
    with pytest.warns(si.SelfImproveWarning, match="air and vacuum"):
        si.measure_velocities(exposures([0, 30]), templates=[observed(), observed(-83)])


def test_a_template_is_spun_up_and_an_unlike_one_is_honest():
    # This seed's star has a v sin i of 70 km/s or more.
    spectra, template = unlike_pair(4)
    assert si.measure_velocities(spectra, templates=template).templates["vsini"][0] > 50 * KMS
    assert all(map(is_honest, range(4)))


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
@pytest.mark.parametrize("folder", ["apogee_kic6449358", "flames_bbc009", "amateur_alpha_dra"])
def test_real_stars_have_their_published_velocities(folder, data):
    rv, offset = offset_of(folder)
    *_, error, _, allowed = SETS[folder]
    assert abs(offset) < min(allowed, 3 * np.hypot(error, rv.zero_point_uncertainty.value))


def test_one_m_dwarf_anchors_another(data):
    star, template = si.read_spectra(data / "harps_m_dwarfs")
    with pytest.warns(si.SelfImproveWarning, match="meaningless"):
        rv = si.measure_velocities([star], templates=[template], template_velocities=-9.199 * KMS)
    assert rv.velocity.value == pytest.approx(18.402, abs=0.1)
