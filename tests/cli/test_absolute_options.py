"""The options that make velocities absolute, and how the result is printed."""

import pytest
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import write_image
from specutils_selfimprove._cli.main import main


@pytest.fixture
def namesakes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for night in range(3):
        (tmp_path / f"n{night}").mkdir()
        write_image(tmp_path / f"n{night}" / "star.fits", 20 * night, night)
    return ["velocities", "n0", "n1", "n2", "-o", "rv.ecsv", "--standard"]


def test_a_standard_is_found_by_its_path_and_its_error_is_printed(namesakes, capsys):
    assert main([*namesakes, "n2/star.fits=40,30"]) == 0
    rv = si.read_velocities("rv.ecsv")
    assert_allclose(rv.velocity.value, [0, 20, 40], atol=2)
    assert rv.zero_point_uncertainty.value == pytest.approx(30, abs=0.1)
    _, _, total, own, *_ = capsys.readouterr().out.splitlines()[1].split()
    assert (float(total), float(own)) == pytest.approx((30, rv.uncertainty.value[0]), abs=0.1)
    assert "total_uncertainty" in repr(rv)


def test_a_name_that_several_spectra_have_is_refused(namesakes, capsys):
    assert main([*namesakes, "star.fits=40"]) != 0
    assert "ambiguous" in capsys.readouterr().err


def test_max_redshift_prints_redshifts(tmp_path, capsys):
    files = [str(write_image(tmp_path / f"{v}.fits", v, v)) for v in (6000, 0)]
    assert main(["velocities", files[0], "--template", files[1], "--max-redshift", "0.1"]) == 0
    titles, row = (line.split() for line in capsys.readouterr().out.splitlines()[:2])
    assert float(row[titles.index("redshift")]) == pytest.approx(0.020215, abs=2e-5)
