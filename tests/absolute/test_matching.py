"""Which match wins, on objects whose lines are written out here from public tables."""

import numpy as np
import pytest

import specutils_selfimprove as si
from helpers import KMS, C, spectrum

WAVE = 3800 * np.exp(np.arange(3800) * 69 / C)
#: Vacuum wavelengths from the SDSS table of lines, with a height, and the σ of the lines in km/s.
OBJECTS = {
    "quasars": (
        {1215.24: 2, 1240.81: 0.5, 1399.8: 0.3, 1549.48: 1, 1908.73: 0.5, 2799.1: 0.5},
        1500,
    ),
    "old galaxies": (
        {3934.78: -0.5, 3969.59: -0.5, 4305.61: -0.3, 4862.68: -0.15, 5176.7: -0.3, 5895.6: -0.3},
        250,
    ),
    "emission lines": ({4862.68: 5, 4960.3: 10, 5008.24: 30, 6564.61: 20, 6585.27: 3}, 100),
}
#: The Paschen lines from n = 17 to 12, by the Rydberg formula.
PASCHEN = 1e8 / 109677.58 / (1 / 9 - 1 / np.arange(17, 11, -1.0) ** 2)


def observe(lines, width, redshift, wave=WAVE, noise=0.05, seed=0):
    distance = C * np.log(wave[:, None] / np.array(list(lines)) / (1 + redshift))
    flux = 1 + np.exp(-0.5 * (distance / width) ** 2) @ np.array(list(lines.values()))
    return flux + np.random.default_rng(seed).normal(0, noise, wave.size)


def redshift_of(flux, templates="lines"):
    one = spectrum(flux, WAVE, 0.05)
    return si.measure_velocities([one], templates=templates, max_redshift=5)


def total_error(rv):
    return np.hypot(rv.uncertainty[0], rv.zero_point_uncertainty).to_value(KMS)


@pytest.mark.parametrize("cosmic_ray", [0, 50])
@pytest.mark.parametrize(
    ("kind", "redshift"), [("quasars", 2.2), ("old galaxies", 0.15), ("emission lines", 0.3)]
)
def test_each_kind_of_object_has_its_redshift(kind, redshift, cosmic_ray):
    flux = observe(*OBJECTS[kind], redshift)
    flux[2222:2224] += cosmic_ray
    rv = redshift_of(flux)
    assert (rv.templates["name"][0], rv.flags[0]) == (kind, 0)
    miss = abs(rv.velocity.value[0] - C * np.log1p(redshift))
    assert miss < 3 * total_error(rv) < OBJECTS[kind][1]
    assert f"{rv.redshift[0]:.6f}" in repr(rv)


def test_a_template_is_sought_up_to_max_redshift():
    rest = WAVE / 1.25
    template = spectrum(observe(*OBJECTS["emission lines"], 0, rest, seed=1), rest, 0.05)
    rv = redshift_of(observe(*OBJECTS["emission lines"], 0.3), template)
    assert rv.redshift[0] == pytest.approx(0.3, abs=5e-5)
    assert not rv.flags.any()


def test_a_failed_match_suggests_max_redshift():
    one = spectrum(observe(*OBJECTS["old galaxies"], 0.13), WAVE, 0.05)
    with pytest.raises(si.NoMatchError, match="max_redshift"):
        si.measure_velocities([one], templates="lines")


@pytest.mark.parametrize("value", [-1, 0, 1e6, "5", np.nan])
def test_a_bad_max_redshift_is_refused(value):
    with pytest.raises(ValueError, match="max_redshift"):
        si.measure_velocities([spectrum(np.ones(1000))], templates="lines", max_redshift=value)


def test_one_emission_line_is_flagged_and_its_other_identities_are_listed():
    with pytest.warns(si.SelfImproveWarning, match="flagged"):
        rv = redshift_of(observe({6564.61: 5}, 100, 0.1))
    assert rv.flags[0] == si.Flag.RIVAL_PEAK
    assert rv.templates["weight"][1] == 0
    assert abs(rv.templates["offset"][1]) > 1000 * KMS


def test_paschen_lines_are_not_the_calcium_triplet():
    wave = 8440 * np.exp(np.arange(1200) * 10 / C)
    flux = observe(dict.fromkeys(PASCHEN, -0.25), 90, 30 / C, wave, 0.01)
    rv = si.measure_velocities([spectrum(flux, wave)], templates="lines")
    assert rv.velocity.value[0] == pytest.approx(30, abs=5)


def test_the_table_of_lines_says_which_were_used():
    lines = {4862.68: 5, 4960.3: 10, 5008.24: 30, 6564.61: 20, 6585.27: 3}
    flux = observe(lines, 100, 0.1)
    flux[np.abs(WAVE / 1.1 - 4960.3) < 15] = np.nan
    rv = redshift_of(flux)
    rows = {round(row["wavelength"].value): row for row in rv.lines}
    assert [rows[key]["reason"] for key in (1216, 4960, 5008)] == ["out of range", "masked", ""]
    assert rows[5008]["velocity"].value == pytest.approx(C * np.log(1.1), abs=10)
    assert rv.lines["weight"].sum() == pytest.approx(1)
    assert (rv.lines["used"] == (rv.lines["weight"] > 0)).all()


def random_star(rng, wave):
    lines = dict(zip(rng.uniform(wave[0], wave[-1], 100), -rng.uniform(0.05, 0.4, 100)))
    return spectrum(observe(lines, 15, 0, wave, 0.01, rng), wave)


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
def test_an_unrelated_template_is_refused_or_flagged():
    wave, accepted = 5000 * np.exp(np.arange(2000) * 10 / C), 0
    for rng in map(np.random.default_rng, range(20)):
        try:
            rv = si.measure_velocities([random_star(rng, wave)], templates=random_star(rng, wave))
        except si.NoMatchError:
            continue
        accepted += not rv.flags[0]
    assert accepted == 0


def test_one_spectrum_without_errors_has_the_error_of_its_noise():
    wave, rng = 5000 * np.exp(np.arange(2000) * 10 / C), np.random.default_rng(0)
    lines = dict.fromkeys(rng.uniform(wave[0], wave[-1], 30), -0.3)
    template = spectrum(observe(lines, 30, 0, wave, 0), wave)
    stated, estimated = (
        si.measure_velocities(
            [spectrum(observe(lines, 30, 0, wave), wave, sigma)], templates=template
        )
        for sigma in (0.05, None)
    )
    assert estimated.uncertainty.value == pytest.approx(stated.uncertainty.value, rel=0.25)
