"""Orbits from tables and several instruments, with outliers, a trend or a held eccentricity."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import KMS
from specutils_selfimprove._cli.main import main
from specutils_selfimprove._orbit import fit
from support.orbits import as_result, kepler_curve

RNG = np.random.default_rng(5)
DAYS = 2460000 + np.sort(RNG.uniform(0, 60, 24))
NOISE = RNG.normal(size=24)
CURVE = kepler_curve(DAYS, 7.3, 0.3, 1.0, 2460003)
RANGE = 3, 20


def table(velocity, error=0.1, rows=slice(None), **columns):
    figures = {"velocity": velocity * KMS, "uncertainty": np.full(DAYS.size, error) * KMS}
    return QTable({"bjd_tdb": DAYS} | figures | columns)[rows]


@pytest.mark.parametrize("eccentricity", [None, 0, 0.4])
def test_the_derivatives_are_those_of_the_model(eccentricity):
    design, terms = RNG.normal(size=(2, 24, 3)), np.array([0.13, 0.3, -0.5, 1, 9, 12, 1, 2, 3])
    zero = np.zeros((2, 24))
    series = fit.Series(DAYS - 2460030, zero, zero, design, None, None, RANGE, eccentricity)
    steps = 1e-7 * np.eye(terms.size)
    expected = [fit._model(terms + s, series) - fit._model(terms - s, series) for s in steps]
    found = fit._derivatives(terms, series)[..., series.free]
    assert_allclose(found, np.dstack(expected)[..., series.free] / 2e-7, atol=1e-4)


@pytest.mark.parametrize("sizes", [{7: 1.5}, {7: -200}, {3: 25, 15: 25}])
def test_outliers_are_left_out_named_and_marked(sizes):
    velocity = 10 * CURVE + 0.1 * NOISE
    velocity[list(sizes)] += list(sizes.values())
    with pytest.warns(si.SelfImproveWarning, match=f"outliers.*row {min(sizes) + 1} "):
        orbit = si.fit_orbit(table(velocity), RANGE)
    assert np.flatnonzero(orbit.outliers).tolist() == list(sizes)
    assert_allclose([orbit.semi_amplitude[0].value, orbit.eccentricity], [10, 0.3], rtol=0.03)
    assert "outlier" in si.plot.orbit(orbit).axes[0].get_legend_handles_labels()[1]


def test_a_constant_star_with_one_outlier_gets_no_orbit():
    with pytest.warns(si.SelfImproveWarning, match="outliers|constant"):
        orbit = si.fit_orbit(table(0.1 * NOISE + 5 * (np.arange(24) == 4)), RANGE)
    assert np.isnan(orbit.period)
    assert np.flatnonzero(orbit.outliers).tolist() == [4]


def test_a_noisy_instrument_gets_its_own_jitter():
    noisy = np.arange(24) % 2 == 1
    velocity = CURVE + np.where(noisy, 20 + 3 * NOISE, 0.02 * NOISE)
    orbit = si.fit_orbit(
        table(velocity, 0.02, instrument=np.where(noisy, "slit", "echelle")), RANGE
    )
    assert_allclose([orbit.period.value, orbit.semi_amplitude[0].value], [7.3, 1], rtol=0.04)
    echelle, slit = orbit.instruments
    assert (echelle["count"], echelle["jitter"] < 0.03 * KMS) == (12, True)
    assert_allclose(slit["zero_point"].value, 20 + 3 * NOISE[noisy].mean(), atol=0.1)
    assert_allclose([slit["jitter"].value, slit["rms"].value], 3 * NOISE[noisy].std(), rtol=0.1)


def test_separate_relative_results_have_separate_zero_points():
    velocity = 10 * CURVE + 0.1 * NOISE
    parts = [
        as_result(DAYS[own], velocity[own] - velocity[own].mean(), 0.1) for own in np.s_[:14, 14:]
    ]
    orbit = si.fit_orbit([parts[0], parts[1].to_table()], RANGE)
    expected = velocity[:14].mean() - velocity[14:].mean()
    assert_allclose(orbit.instruments["zero_point"].value, [0, expected], atol=0.15)
    assert "relative" in repr(orbit)


def test_parts_of_an_absolute_result_share_its_zero_point_and_its_error():
    rv = as_result(DAYS, 10 * CURVE + 0.1 * NOISE, 0.1).anchor(0, 30 * KMS, 2 * KMS)
    orbit = si.fit_orbit([rv[:10], rv[10:]], RANGE)
    assert len(orbit.instruments) == 1
    assert orbit.systemic_velocity_uncertainty[0].value == pytest.approx(2, rel=0.01)
    assert "relative" not in repr(orbit)


def test_a_circular_orbit_with_a_trend():
    velocity = 5 - 10 * np.sin(2 * np.pi * (DAYS - 2460030) / 7.3) + 0.2 * (DAYS - DAYS.mean())
    orbit = si.fit_orbit(table(velocity + 0.1 * NOISE), RANGE, eccentricity=0, trend=True)
    assert (orbit.eccentricity, orbit.eccentricity_uncertainty) == (0, 0)
    assert abs(orbit.trend - 0.2 * KMS / u.day) < 3 * orbit.trend_uncertainty < 0.01 * KMS / u.day
    late = (orbit.conjunction_time - 2460030 + 1) % 7.3 - 1
    assert abs(late) < 3 * orbit.conjunction_time_uncertainty < 0.02
    assert orbit.a_sin_i[0].to_value(u.km) == pytest.approx(13751 * 10 * 7.3, rel=0.01)
    assert_allclose(orbit.predict(DAYS).value, velocity, atol=0.2)
    assert "conjunction" in si.plot.orbit(orbit).axes[1].get_xlabel()


def test_at_conjunction_the_true_anomaly_and_omega_add_up_to_a_right_angle():
    orbit = si.fit_orbit(table(10 * CURVE + 0.01 * NOISE, 0.01), RANGE, eccentricity=0.3)
    before, at = kepler_curve(orbit.conjunction_time - np.array([0.1, 0]), 7.3, 0.3, 1.0, 2460003)
    assert before > at == pytest.approx(0.3 * np.cos(1.0), abs=0.003)


def test_the_period_stays_in_its_range():
    with pytest.warns(si.SelfImproveWarning, match="end of the range|poorly") as said:
        assert si.fit_orbit(table(10 * CURVE), (7.35, 7.6)).period.value == pytest.approx(7.35)
    assert any("end of the range" in str(warning.message) for warning in said)


@pytest.mark.filterwarnings("ignore:Nothing shows")
@pytest.mark.parametrize("name", ["rv.txt", "rv.csv", "rv.ecsv"])
@pytest.mark.parametrize("format", ["radvel", "juliet", "thejoker", "rdb"])
def test_every_export_reads_back(format, name, tmp_path):
    si.write_velocities(as_result(DAYS, 10 * CURVE, 0.1), tmp_path / name, format)
    back = si.read_velocities(tmp_path / name)
    assert_allclose([back.velocity.value, back.uncertainty.value], [10 * CURVE, 0 * DAYS + 0.1])
    assert_allclose(back.bjd_tdb, DAYS, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "HD 1234\n\nRV (m/s);note;BJD-2450000;e_RV\n1500,5;ok;10000,25;20\n;;;\n;;10001,25;20\n",
        "# rjd rv_kms err\n60000.25 1.5005 0.02\n60001.25 \\nodata 0.02\n",
        "MJD\tvrad\tsvrad\nd\tkm/s\tm/s\n---\t---\t---\n59999.75\t1.5005\t20\n60000.75\t\t20\n",
        "date,time,rv[km/s],sigma\n2023-02-24,18:00:00,1.5005,0.02\n2023-02-25,18:00:00,,0.02\n",
        "HJD & RV (km/s) & Error \\\\\n2460000.25 & 1.5005 & 0.02 \\\\\n2460001.25 & ... & 0.02\n",
    ],
)
def test_tables_as_people_write_them(text, tmp_path):
    (tmp_path / "rv.txt").write_text(text)
    rv = si.read_velocities(tmp_path / "rv.txt")
    assert_allclose([rv.velocity.value, rv.uncertainty.value], [[1.5005, np.nan], [0.02] * 2])
    assert rv.bjd_tdb.tolist() == [2460000.25, 2460001.25]
    assert (rv.flags != 0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2460000.25 1.5 0.02\n2460001.25 2.5 0.02\n", "unit"),
        ("bjd rv(km/s) err\n2460000.25 1.5 0.02\n2460001.25 2.S 0.02\n", "line 3"),
        ("bjd rv(km/s) err\n2460000.25 1.5 0.02\n2460001.25 2.5 -2\n", "line 3"),
        ("bjd rv(km/s) err\n2460000.25 1.5 0.02\n60001.25 2.5 0.02\n", "one way"),
        ("bjd rv(km/s) vrad err\n2460000.25 1.5 1.6 0.02\n", "could be the velocity"),
        ("bjd rv(km/s)\n2460000.25 1.5\n", "no uncertainty"),
        ("bjd,rv (km/s),rv_err (km/s)\n", "no rows"),
    ],
)
def test_an_unclear_table_is_refused(text, words, tmp_path):
    (tmp_path / "rv.txt").write_text(text)
    with pytest.raises(ValueError, match=f"rv.txt.*{words}"):
        si.read_velocities(tmp_path / "rv.txt")


@pytest.mark.parametrize("separator", ",;")
def test_a_cleared_cell_in_a_saved_table_is_unknown(separator, tmp_path):
    as_result(DAYS, CURVE, 0.1).write(path := tmp_path / "rv.csv")
    rows = [line.split(",") for line in path.read_text().splitlines()]
    rows[2][1] = ""
    path.write_text("\n".join(map(separator.join, rows)))
    back = si.read_velocities(path)
    assert_allclose(back.velocity.value, np.where(np.arange(24) == 1, np.nan, CURVE))
    assert np.flatnonzero(back.flags).tolist() == [1]


def test_the_command_fits_several_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = np.c_[DAYS, 1e4 * np.sin(2 * np.pi * DAYS / 7.3) + 100 * NOISE, 0 * DAYS + 100]
    np.savetxt("keck.rv", rows[::2])
    np.savetxt("lick.rv", rows[1::2] + np.array([0, 3000, 0]))
    words = ["orbit", "keck.rv", "lick.rv", "--period", "3-20", "--circular", "-o", "o.csv"]
    assert main(words) == 1
    assert "--unit" in capsys.readouterr().err
    assert main([*words, "--unit", "m/s"]) == 0
    found = dict(Table.read("o.csv").iterrows("name", "value"))
    names = "period", "semi_amplitude", "offset_lick", "points"
    assert_allclose([found[name] for name in names], [7.3, 10, 3, 24], rtol=0.03)


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
def test_wr_140_has_its_published_period(data):
    rows = np.loadtxt(data / "velocity_tables" / "primary_vels.txt").T
    orbit = si.fit_orbit(QTable([rows[0], *rows[1:] * KMS], names=["rjd", "rv", "err"]), (50, 2e4))
    assert_allclose([orbit.period.value, orbit.eccentricity], [2895, 0.9], rtol=0.015)
