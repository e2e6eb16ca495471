import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose
from specutils import Spectrum

import specutils_selfimprove as si
from helpers import exposures, write_image
from specutils_selfimprove._cli.main import main

TRUTH = {"=sum(1).fits": -80.0, "a$^$b.fits": 0.0, "étoile.fits": 110.0}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    for seed, (name, velocity) in enumerate(TRUTH.items()):
        write_image(
            tmp_path / "in" / name, velocity, seed, **{"MJD-OBS": 60000.0 + seed, "EXPTIME": 864}
        )

    def run(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits"])
def test_a_saved_table_is_right_and_can_be_reused(suffix, run):
    status, printed, _ = run(
        f"velocities in -o rv.{suffix} --template in/a$^$b.fits --exclude telluric,5100-5150"
    )
    assert status == 0
    assert "étoile.fits" in printed
    table = Table.read(f"rv.{suffix}")
    assert_allclose(table["velocity"], list(TRUTH.values()), atol=2)
    assert_allclose(table["time_mjd"], 60000.005 + np.arange(3), rtol=0, atol=1e-8)
    assert table["name"][0].startswith("'=" if suffix == "csv" else "=")
    assert run(f"coadd in -o stack.fits --velocities rv.{suffix}")[0] == 0
    stack = Spectrum.read("stack.fits")
    assert stack.meta["frame"] == "rest"
    assert_allclose(stack.meta["exposures"]["velocity"].value, table["velocity"])


def test_matrices_and_figures_are_written(run, tmp_path):
    assert run("velocities in --matrices m.fits --plot rv.png")[0] == 0
    assert fits.getdata("m.fits", "MEASURED")[0, 2] == pytest.approx(190, abs=2)
    assert run("coadd in -o stack.ecsv --plot stack.png --median")[0] == 0
    assert all(plt.imread(name).std() > 0.05 for name in ("rv.png", "stack.png"))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("velocities absent.fits", "absent.fits"),
        ("velocities in/étoile.fits", "--template"),
        ("velocities in --exclude sky", "6860-6960"),
        ("velocities in -o rv.xlsx", ".ecsv"),
        ("velocities in -o no/rv.csv", "folder"),
        ("velocities in --barycentric", "--target"),
        ("coadd in", "--output"),
        ("coadd in -o in/étoile.fits", "--overwrite"),
    ],
)
def test_a_mistake_gets_one_line(command, words, run):
    status, _, complaint = run(command)
    assert status != 0
    assert len(complaint.splitlines()) == 1
    assert words in complaint


def test_an_unreadable_file_stops_the_run_unless_skipped(run, tmp_path):
    (tmp_path / "in" / "bad.fits").write_text("nothing")
    assert run("velocities in")[0] == 1
    status, printed, complaint = run("velocities in --skip-unreadable")
    assert (status, "3 of 3" in printed, "bad.fits" in complaint) == (0, True, True)


def test_a_failed_write_leaves_the_old_file(run, tmp_path, monkeypatch):
    def fail(_, stream, **__):
        stream.write("half")
        raise OSError("The disk is full.")

    (tmp_path / "rv.csv").write_text("old")
    monkeypatch.setattr("specutils_selfimprove._io.result_files.Table.write", fail)
    assert run("velocities in -o rv.csv --overwrite")[0] == 1
    assert {p.name: p.read_text() for p in tmp_path.iterdir() if p.is_file()} == {"rv.csv": "old"}


def test_the_demo_recovers_its_velocities_and_never_overwrites(run, tmp_path):
    rows = [line.split() for line in run("demo")[1].splitlines() if line[:1].isdigit()][1:]
    assert_allclose(*np.array(rows, float)[:, 1:3].T, atol=6)
    run("demo")
    assert len(list(tmp_path.glob("selfimprove-demo*.png"))) == 2


def test_help_and_version(run):
    assert si.__version__ in run("--version")[1]
    assert all(
        "examples:" in run(f"{name} --help")[1]
        for name in ("", "velocities", "coadd", "survey", "demo")
    )


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_drawn_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    si.measure_velocities(exposures([0, 50]), progress=True)
    assert ("Measuring [" in stream.getvalue()) == terminal
