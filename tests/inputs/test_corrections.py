"""The barycentric correction uses all its input: proper motions, dates and a user's values."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import KMS, exposures, observed, write_image
from specutils_selfimprove._cli.main import main
from specutils_selfimprove._inputs.clocks import offline

SITE = EarthLocation.from_geodetic(-70.7, -29.3, 2400)
TIMES = Time(["2023-03-05T09:00", "2023-06-05T05:00", "2023-09-05T00:30"])
MOTION = {"pm_ra_cosdec": -802 * u.mas / u.yr, "pm_dec": 10362 * u.mas / u.yr}
BARNARD = SkyCoord(269.45 * u.deg, 4.7 * u.deg, 1.83 * u.pc, obstime=Time("J2000"), **MOTION)
with offline():
    _MOVED = BARNARD.apply_space_motion(TIMES)
    _PLACE = SkyCoord(_MOVED.ra, _MOVED.dec)
    EXPECTED = _PLACE.radial_velocity_correction(obstime=TIMES, location=SITE).to_value(KMS)
    BJD = (TIMES.tdb + TIMES.light_travel_time(_PLACE, location=SITE)).jd


@pytest.mark.parametrize("frame", ["icrs", "galactic"])
def test_a_targets_proper_motion_is_applied(frame):
    target = BARNARD.transform_to(frame)
    found = si.barycentric_correction(exposures([0] * 3), target, SITE, TIMES)
    assert_allclose(found.value, EXPECTED, atol=1e-4)


def test_a_proper_motion_without_an_epoch_gives_a_warning():
    target = SkyCoord(BARNARD.ra, BARNARD.dec, **MOTION)
    with pytest.warns(si.SelfImproveWarning, match="no obstime"):
        found = si.barycentric_correction(exposures([0] * 3), target, SITE, TIMES)
    assert_allclose(found.value, EXPECTED, atol=1e-4)


def test_a_target_with_only_a_radial_velocity_stays_in_place():
    still, moving = (
        si.barycentric_correction(
            exposures([0] * 3), SkyCoord(BARNARD.ra, BARNARD.dec, **own), SITE, TIMES
        )
        for own in ({}, {"radial_velocity": -110 * KMS})
    )
    assert_allclose(moving, still)


@pytest.mark.parametrize(
    "cards",
    [
        [("RA", 269.45), ("DEC", 4.7), ("PMRA", -802.0), ("PMDEC", 10362.0)],
        [("RA", 269.45), ("DEC", 4.7), ("PMRA", -0.802), ("PMDEC", 10.362, "[arcsec/yr]")],
        [
            ("INSTRUME", "NEID"),
            ("QRA", "17:57:48"),
            ("QDEC", "4:42:00"),
            ("QPMRA", -0.802),
            ("QPMDEC", 10.362),
        ],
        [("INSTRUME", "HARPN")]
        + [
            (f"HIERARCH TNG TEL TARG {key}", value)
            for key, value in [
                ("ALPHA", "17h57m48"),
                ("DELTA", "4:42:00"),
                ("PMA", -0.802),
                ("PMD", 10.362),
            ]
        ],
    ],
)
def test_a_headers_proper_motion_is_applied(cards):
    spectra = [observed(header=fits.Header([*cards, ("MJD-AVG", mjd)])) for mjd in TIMES.mjd]
    assert_allclose(si.barycentric_correction(spectra, location=SITE).value, EXPECTED, atol=1e-4)


def test_barycentric_dates_are_enough_for_the_correction():
    options = {"target": BARNARD, "location": SITE, "barycentric": True}
    rv = si.measure_velocities(exposures(-EXPECTED), bjd=BJD, **options)
    assert_allclose(rv.barycentric.value, EXPECTED, atol=1e-4)
    assert_allclose(rv.time_mjd, TIMES.mjd, rtol=0, atol=0.1 / 86400)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10\n-20\n5\n", None),
        ("file;BERV (m/s);mjd\ns2.fits;5000;60002\ns0;10000;60000\ns1.fits;-20000,0;60001\n", None),
        ("s0.fits 10\ns1.fits -20\n", "no row for s2.fits"),
        ("file,berv\ns0.fits,10\ns1.fits,\ns2.fits,5\n", "no value for s1.fits"),
        ("10000\n-20000\n5000\n", "Give the unit"),
    ],
)
def test_the_command_takes_the_users_own_corrections(text, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for n, velocity in enumerate([-10, 20, -5]):
        write_image(f"s{n}.fits", velocity, n)
    (tmp_path / "bc.txt").write_text(text)
    assert main(["velocities", ".", "--corrections", "bc.txt", "-o", "rv.csv"]) == bool(expected)
    if expected:
        assert expected in capsys.readouterr().err
    else:
        assert np.abs(si.read_velocities("rv.csv").velocity.value).max() < 1
