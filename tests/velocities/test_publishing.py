"""Dates, instruments, indicators, periodograms and the files for orbit fitters."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import KMS, exposures, observed
from specutils_selfimprove import plot
from specutils_selfimprove._inputs.clocks import offline
from specutils_selfimprove._io.tables.fitters import plain_names
from support import indicators

TARGET, SITE = SkyCoord(100, 80, unit="deg"), EarthLocation.from_geodetic(-17.9, 28.8, 2400)
DAYS = np.sort(np.random.default_rng(0).uniform(0, 200, 20))
TIMES, PERIOD = Time(60000 + DAYS, format="mjd"), 13.7
TRUTH = 80 * np.sin(2 * np.pi * DAYS / PERIOD)


@pytest.fixture(scope="module")
def rv():
    spectra = exposures(TRUTH, header={"SPECSYS": "BARYCENT"}, instrument="my scope_2")
    spectra[3].mask = np.ones(1000, bool)
    return si.measure_velocities(spectra, times=TIMES, target=TARGET, location=SITE)


def test_the_dates_are_astropys(rv):
    with offline():
        expected = TIMES.tdb + TIMES.light_travel_time(TARGET, location=SITE)
    assert_allclose(rv.bjd_tdb, expected.jd, rtol=0, atol=1e-3 / 86400)
    assert_allclose(rv.to_table()["bjd_tdb"], rv.bjd_tdb, rtol=0)


def test_a_missing_date_has_its_reason_and_its_remedy(tmp_path):
    rv = si.measure_velocities(exposures([0, 50], header={"MJD-OBS": 60000.0}), location=SITE)
    assert np.isnan(rv.bjd_tdb).all()
    assert rv.bjd_remarks == ["no target"] * 2
    with pytest.raises(ValueError, match=r"no target.*target="):
        si.write_velocities(rv, tmp_path / "rv.txt", "radvel")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "dates", "expected"),
    [
        ("HARPS", ["2015-05-28", "2015-05-30"], ["HARPS03", "HARPS15"]),
        ("ESPRESSO", ["2019-06-26", "2019-06-28"], ["ESPRESSO18", "ESPRESSO19"]),
        ("Alpy", ["2010-01-01", "2020-01-01"], ["Alpy", "Alpy"]),
    ],
)
def test_eras_are_told_apart(name, dates, expected):
    headers = [{"INSTRUME": name, "DATE-OBS": f"{date}T03:00:00"} for date in dates]
    spectra = [observed(50 * n, header=header) for n, header in enumerate(headers)]
    assert si.measure_velocities(spectra).instrument.tolist() == expected


@pytest.mark.parametrize(
    ("format", "titles", "per_kms", "zero"),
    [
        ("radvel", "time mnvel errvel tel", 1000, 0),
        ("juliet", "col1 col2 col3 col4", 1000, 0),
        ("thejoker", "bjd rv rv_err", 1, 0),
        ("rdb", "rjd vrad svrad", 1, 2400000),
    ],
)
def test_each_fitter_gets_its_columns(format, titles, per_kms, zero, rv, tmp_path):
    with pytest.warns(si.SelfImproveWarning, match="1 flagged of 20"):
        (path,) = si.write_velocities(rv, tmp_path / "rv.txt", format)
    kind = "ascii.no_header" if format == "juliet" else "ascii.basic"
    lines = [line.replace("\t", " ") for line in path.read_text().splitlines() if line[0] != "-"]
    table, good = Table.read(lines, format=kind), rv.flags == 0
    assert table.colnames == titles.split()
    assert_allclose(table.columns[0] + zero, rv.bjd_tdb[good], rtol=0, atol=1e-7)
    assert_allclose(table.columns[1], per_kms * rv.velocity.value[good])
    assert_allclose(table.columns[2], per_kms * rv.uncertainty.value[good], rtol=1e-5)
    assert len(table.columns) == 3 or set(table.columns[3]) == {"my-scope-2"}


@given(
    st.lists(st.text(max_size=6) | st.sampled_from(["NA", "1e5", "nan", "a b", "a-b"]), max_size=6)
)
def test_no_name_can_break_a_row_or_merge_two_instruments(names):
    plain = plain_names(names)
    assert len(set(plain)) == len(set(names))
    assert all(word[0].isalpha() and word.replace("-", "").isalnum() for word in plain)
    assert not {word.lower() for word in plain} & {"na", "nan", "inf"}


def test_the_periodogram_finds_the_period_and_folds_on_it(rv):
    assert plot.best_period(rv).to_value(u.day) == pytest.approx(PERIOD, abs=0.01)
    power, fold, *_ = plot.time_series(rv, PERIOD * u.day, Figure()).axes
    assert power.lines[0].get_ydata().max() > power.lines[2].get_ydata()[0] > 0.5
    phase, velocity = (np.asarray(values, float) for values in fold.lines[0].get_data())
    assert np.std(velocity - 80 * np.sin(2 * np.pi * (phase + DAYS[0] / PERIOD))) < 1.5


@pytest.mark.parametrize("put_in", [(150, 0), (0, 6000), (0, 0)])
def test_each_indicator_returns_its_own_change_and_no_other(put_in):
    for scatter, (slope, pull) in zip(put_in, np.reshape(indicators.recovered(*put_in), (2, 2))):
        assert not scatter or slope == pytest.approx(1, abs=0.05)
        assert pull == pytest.approx(1, abs=0.2)


def test_a_change_of_width_far_above_its_error_is_within_that_error():
    slope, pull, *_ = indicators.recovered(150, 0, n=300)
    assert slope == pytest.approx(1, abs=0.01)
    assert pull == pytest.approx(1, abs=0.1)


def test_the_bands_average_to_the_velocities(rv):
    bands, good = rv.bands, rv.flags == 0
    velocity, error = (bands[name].to_value(KMS) for name in ("velocity", "uncertainty"))
    mean = np.nansum(velocity / error**2, 0)[good] / np.nansum(error**-2.0, 0)[good]
    assert_allclose(mean, rv.velocity.value[good], atol=1e-6)
    assert bands["weight"].sum() == pytest.approx(1)
    assert np.nanstd((velocity - rv.velocity.value) / error) == pytest.approx(1, abs=0.2)
