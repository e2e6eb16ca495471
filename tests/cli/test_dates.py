"""The files of ``--bjd`` and ``--times``, as observers keep them."""

import pytest

import specutils_selfimprove as si
from helpers import write_image
from specutils_selfimprove._cli.logs import read_dates

NAMES, DAYS = ["s0.fits", "s1.fits"], [2460000.25, 2460001.25]


@pytest.mark.parametrize(
    "text",
    [
        "2460000,25\n2460001,25\n",
        "59999.75\n2023-02-25T18:00:00 # the second night\n",
        "file,mjd,bjd,exptime\ns1.fits,60000,2460001.25,18000\ns0.fits,60001,2460000.25,18000\n",
        "bjd;object;file\n2460000,25;HD 1;night/s0.fits\n2460001,25;HD 1;s1\n",
        "HD 189733\ns0.fits 2460000.25\ns1.fits 2460001.25\n",
        "file rjd\ns0.fits 60000.25\ns1.fits 60001.25\n",
        "name BJD - 2450000\ns0.fits 10000.25\ns1.fits 10001.25\n",
        "s0.fits 2023-02-24 18:00:00\ns1.fits 2023-02-25 18:00:00\n",
    ],
)
def test_each_spectrum_gets_its_date(text, tmp_path):
    (tmp_path / "log").write_text(text)
    assert read_dates(str(tmp_path / "log"), "--bjd").of(NAMES).tolist() == DAYS


def test_short_dates_under_the_title_bjd_give_a_warning(tmp_path):
    (tmp_path / "log").write_text("bjd\n59999.75\n60000.75\n")
    with pytest.warns(si.SelfImproveWarning, match="taken as MJD"):
        assert read_dates(str(tmp_path / "log"), "--bjd").of(NAMES).tolist() == DAYS


def test_numbered_files_are_sorted_by_number_and_another_order_warns(tmp_path):
    for number in (10, 2):
        write_image(tmp_path / f"s{number}.fits", seed=number)
    names = [spectrum.meta["name"] for spectrum in si.read_spectra(tmp_path)]
    assert names == ["s2.fits", "s10.fits"]
    with pytest.warns(si.SelfImproveWarning, match="not that of their numbers"):
        read_dates("60000,60001", "--times").of(sorted(names))
