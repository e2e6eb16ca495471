"""Saving, indexing and showing results, and the commands that start from them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum

import specutils_selfimprove as si
from helpers import KMS, exposures, observed, write_image
from specutils_selfimprove._cli.main import main

DAYS = 2460000 + np.array([0.1, 1.3, 2.2, 4.7, 6.1, 7.9, 9.4, 12.2, 13.8, 16.5])
SPEEDS = 80 * np.sin(2 * np.pi * DAYS / 5.2)


@pytest.fixture(scope="module")
def rv():
    return si.measure_velocities(exposures(SPEEDS), templates=observed(), bjd=DAYS)


@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits"])
def test_a_result_is_read_as_it_was_saved(suffix, rv, tmp_path):
    rv.write(tmp_path / f"rv.{suffix}")
    again = si.read_velocities(tmp_path / f"rv.{suffix}")
    for name in rv.to_table().colnames:
        assert_array_equal(again.to_table()[name], rv.to_table()[name])
    assert again.to_table().meta == rv.to_table().meta or suffix == "csv"
    assert si.coadd(exposures(SPEEDS), again).meta["frame"] == "rest"
    assert si.plot.velocities(again).has_data()
    with pytest.raises(ValueError, match="no pairs"):
        _ = again.measured


def test_the_first_releases_table_is_a_result():
    path = Path(__file__).parents[1] / "formats" / "velocities_v1.ecsv"
    assert_array_equal(si.read_velocities(path).velocity.value, Table.read(path)["velocity"])


@pytest.mark.parametrize("rows", [slice(1, 4), [3, 0], SPEEDS > 0])
def test_rows_can_be_chosen_and_pickled(rows, rv):
    some = pickle.loads(pickle.dumps(rv[rows]))
    assert_array_equal(some.bjd_tdb, DAYS[rows])
    assert_array_equal(some.measured, rv.measured[rows][:, rows])


def test_a_binary_and_its_orbit_pickle():
    pair = si.simulate.binary(8, phases=np.arange(8) / 5.3 + 0.1, light_ratio=0.5)
    both = si.measure_binary(pair.spectra, bjd=2460000 + np.arange(8.0))
    orbit = si.fit_orbit(both, period=5.3)
    copy, same_orbit = pickle.loads(pickle.dumps((both, orbit)))
    assert_array_equal(copy.secondary.measured, both.secondary.measured)
    assert_array_equal(copy.spectra[1].flux, both.spectra[1].flux)
    assert_array_equal(copy.spectra[1].spectral_axis.value, both.spectra[1].spectral_axis.value)
    assert_array_equal(same_orbit.minimum_masses, orbit.minimum_masses)


def test_a_result_shows_its_numbers(rv):
    assert all(f"{rv.velocity[2].value:.4f}" in text for text in (repr(rv), rv._repr_html_()))


def test_an_exposure_is_drawn_against_the_others(rv):
    velocity, curve = si.plot.exposure(rv, 2).axes[-1].lines[0].get_data()
    assert velocity[curve.argmax()] == pytest.approx(SPEEDS[2], abs=2)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for seed, velocity in enumerate(SPEEDS):
        write_image(f"in/{seed}.fits", velocity, seed)
    Path("bjd").write_text("file,bjd\n" + "".join(f"{n}.fits,{DAYS[n]}\n" for n in range(10)[::-1]))
    return lambda command: main(command.split())


def test_from_files_to_an_orbit(folder, capsys):
    assert folder("orbit in --bjd bjd --velocities rv.ecsv --period 1-20 --plot orbit.png") == 0
    assert folder("orbit rv.ecsv --period 1-20 -o orbit.csv") == 0
    values = dict(Table.read("orbit.csv").iterrows("name", "value"))
    assert_allclose([values["period"], values["semi_amplitude"]], [5.2, 80], rtol=0.01)
    assert "from 1 to 20 d" in capsys.readouterr().out


def test_standards_and_each_templates_own_velocity(folder):
    assert folder(f"velocities in --standard 3.fits={SPEEDS[3]} --instrument mine -o a.ecsv") == 0
    write_image("rest.fits")
    write_image("moving.fits", 50)
    both = "--template moving.fits --template-velocity 50 --template rest.fits"
    assert folder(f"velocities in {both} -o b.ecsv --plot b.png") == 0
    for name in ("a.ecsv", "b.ecsv"):
        assert_allclose(Table.read(name)["velocity"], SPEEDS, atol=2.5)
    assert set(Table.read("a.ecsv")["instrument"]) == {"mine"}


def test_relative_velocities_are_saved_if_no_line_matches(folder):
    Path("lines.txt").write_text("# medium: vacuum\n7000.1\n7100.2\n")
    assert folder("velocities in --lines lines.txt -o rv.ecsv") == 1
    assert np.ptp(Table.read("rv.ecsv")["velocity"] - SPEEDS) < 3


def test_a_stack_can_be_an_image_in_air(folder):
    assert folder("coadd in -o stack.fits --image --air") == 0
    (stack,) = si.read_spectra("stack.fits")
    assert stack.meta["medium"] == "air"
    assert np.ptp(np.diff(stack.spectral_axis.value)) < 1e-8


def test_inspect_gives_a_line_to_each_of_many_files(folder, capsys):
    assert folder("inspect in") == 0
    assert len(capsys.readouterr().out.splitlines()) < 16


@pytest.mark.parametrize("suffix", ["fits", "ecsv"])
def test_specutils_opens_a_separated_spectrum(suffix, folder):
    assert folder(f"binary in --spectra star.{suffix}") == 0
    found, (expected,) = (
        read(f"star_primary.{suffix}") for read in (Spectrum.read, si.read_spectra)
    )
    assert_array_equal(found.flux, expected.flux)
    assert_array_equal(found.uncertainty.array, expected.uncertainty.array)


def test_a_warning_points_at_the_callers_line():
    spectra = exposures([0, 20])
    with pytest.warns(si.SelfImproveWarning, match="repeats") as said:
        si.coadd(spectra, si.measure_velocities([*spectra, spectra[0]])[:2].velocity)
    ours = [warning for warning in said if warning.category is si.SelfImproveWarning]
    assert {warning.filename for warning in ours} == {__file__}


def test_a_mask_of_standards_must_have_the_right_length():
    rv = si.measure_velocities(exposures([0, 20, 40]))
    assert rv.anchor([False, True, False], 5 * KMS).velocity[1].value == pytest.approx(5)
    with pytest.raises(IndexError, match="2 values"):
        rv.anchor([True, False], 5 * KMS)


def test_a_saved_result_records_every_option(tmp_path):
    options = {"barycentric": [1, 2] * KMS, "bjd": [2460000.5, 2460001.5], "n_points": 5}
    options |= {
        "templates": observed(),
        "template_velocities": 3 * KMS,
        "template_medium": "vacuum",
    }
    si.measure_velocities(exposures([0, 20]), **options).write(tmp_path / "rv.fits")
    saved = si.read_velocities(tmp_path / "rv.fits").to_table().meta["OPTIONS"]
    assert saved.keys() >= {*options, "max_velocity", "model", "method", "peak"}
    assert (saved["n_points"], saved["templates"]) == ("5", "given")


def test_a_path_in_a_message_is_left_as_it_is(capsys):
    assert main(["velocities", "no/max_velocity--a_b.txt"]) == 1
    assert "no/max_velocity--a_b.txt" in capsys.readouterr().err
