import ast
import io
import re
import sys
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose
from specutils import Spectrum

import specutils_selfimprove as si
from helpers import exposures, observed, write_image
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
    monkeypatch.setattr("specutils_selfimprove._io.tables.result_files.Table.write", fail)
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
        for name in ("", "velocities", "binary", "coadd", "inspect", "survey", "demo")
    )


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_drawn_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    si.measure_velocities(exposures([0, 50]), progress=True)
    assert ("Measuring [" in stream.getvalue()) == terminal


def test_progress_is_drawn_in_a_notebook_and_erased_with_no_terminal_codes(monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stderr", stream)
    si.measure_velocities(exposures([0, 50]), progress=True)
    *_, bar, blank, rest = stream.getvalue().split("\r")
    assert bar.startswith("Measuring [")
    assert (blank, rest) == (" " * len(bar), "")


def test_inspect_names_its_sources_and_goes_on_past_a_bad_file(run, tmp_path):
    (tmp_path / "in" / "bad.fits").write_text("nothing")
    status, printed, _ = run("inspect in")
    assert (status, printed.count("unreadable"), printed.count("vacuum  [VACUUM]")) == (1, 1, 3)
    assert "2023-02-25T00:07:12 UTC  [MJD-OBS + 0.5 × EXPTIME]" in printed
    assert "5000 to 5999 Angstrom  [CRVAL1, CDELT1]" in printed


def test_the_binary_command_saves_both_stars(run, tmp_path):
    truth = si.simulate.binary(6, light_ratio=0.4, phases=np.arange(6) / 6 + 0.1)
    for n, s in enumerate(truth.spectra):
        columns = {"wave_vac": s.spectral_axis.value * u.AA, "flux": s.flux.value}
        Table(columns).write(f"sb{n}.ecsv")
    assert run("binary sb?.ecsv -o rv.fits --plot rv.png --spectra star.fits")[0] == 0
    wrong = Table.read("rv.fits")["secondary_velocity"] - truth.velocity[1].value
    assert np.std(wrong) < 0.3
    assert [s.meta["medium"] for s in si.read_spectra("star_*.fits")] == ["vacuum"] * 2
    dated = "--times 60000,60001,60002,60003,60004,60005 --target 0,89 --location 0,50,0"
    assert run(f"binary sb?.ecsv -o rv.txt --format radvel {dated}")[0] == 0
    assert len(Table.read("rv_secondary.txt", format="ascii")) == 6


@pytest.fixture
def awkward(run, tmp_path):
    wavelength = 500 + np.arange(1000) / 10
    for n, velocity in enumerate([0, 60]):
        flux = observed(velocity, 10 * wavelength, 0.01, n).flux.value
        np.savetxt(f"nm{n}.txt", np.c_[wavelength, flux])
        np.savetxt(f"aa{n}.txt", np.c_[10 * wavelength, flux], header="wave[AA] flux")
        np.savetxt(f"wide{n}.txt", np.c_[flux, flux, flux, 10 * wavelength])
        fits.writeto(f"rows{n}.fits", np.array([10 * wavelength, flux]))
        header = fits.getheader("in/étoile.fits")
        rows = [fits.ImageHDU(flux, header, name) for name in ("ONE", "OTHER")]
        fits.HDUList([fits.PrimaryHDU(), *rows]).writeto(f"two{n}.fits")
        np.savetxt(
            f"noise{n}.txt", np.c_[10 * wavelength, np.random.default_rng(n).normal(9, 1, 1000)]
        )
    (tmp_path / "times").write_text("2024-01-01T00:00:00\n2460311.5 # the next night\n")
    return run


@pytest.mark.parametrize(
    ("command", "remedies"),
    [
        ("velocities nm?.txt", ["--wavelength-unit nm"]),
        ("velocities wide?.txt", ["--columns wavelength=3,flux=0"]),
        ("velocities rows?.fits", ["--columns wavelength=0,flux=1"]),
        ("velocities two?.fits", ["--hdu ONE"]),
        (
            "velocities in --template nm0.txt",
            ["--template-wavelength-unit nm", "--template-medium air"],
        ),
        ("velocities aa?.txt in", ["--medium vacuum"]),
        (
            "velocities aa?.txt --barycentric",
            ["--times times", "--target 0,89", "--location 0,50,0"],
        ),
        (
            "velocities aa?.txt -o rv.txt --format juliet",
            ["--times times --target 0,89 --location 0,50,0 --no-barycentric"],
        ),
        ("velocities in --format rdb", ["-o rv.rdb", "--target 0,89 --location 0,50,0"]),
    ],
)
def test_following_the_remedies_leads_to_a_result(command, remedies, awkward):
    for remedy in remedies:
        status, _, complaint = awkward(command)
        assert status == 1
        assert all(word in complaint for word in remedy.split() if word.startswith("-"))
        command += f" {remedy}"
    assert awkward(command)[0] == 0


def test_every_flag_that_a_message_names_exists(run):
    known = "".join(
        run(f"{name} --help")[1] for name in ("velocities", "binary", "orbit", "coadd", "survey")
    )
    named = set()
    for path in Path(si.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
                named.update(re.findall(r"(?<![-\w])--[a-z][a-z-]+", node.value))
    assert "--times" in named
    assert not {flag for flag in named - {"--version"} if flag not in known}
