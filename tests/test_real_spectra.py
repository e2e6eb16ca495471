"""Public spectra against published truth."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import specutils_selfimprove as si
import stacking
from helpers import KMS, C, errors
from real_data import column, star, stretched, with_truth
from real_sets import CASES, measure

pytestmark = pytest.mark.usefixtures("data")
MISSED = pytest.mark.xfail(reason="A known miss: see the accuracy page")


@pytest.fixture(scope="module")
def sdss(data):
    return si.read_spectra(data / "sdss_stars" / "spec-7332-56683-0788.fits")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[MISSED] * ("tellurics" in n)) for n in CASES]
)
def test_each_set_reaches_its_target(name):
    rv, difference, _ = measure(CASES[name])
    assert np.isfinite(rv.velocity).mean() >= 0.9
    assert np.nanstd(difference) <= CASES[name].target


def test_two_exposures_are_not_locked_by_their_sky():
    assert np.std(measure(CASES["APOGEE"], slice(2))[1]) < 5


def test_sdss_exposures_agree_and_follow_injected_velocities(sdss):
    rv = si.measure_velocities(sdss)
    assert rv.measured.shape == rv.improved.shape == (14, 14)
    assert np.std(rv.velocity) < 10 * KMS
    injected = np.resize([300, -300, 170, -45], 14)
    moved = si.measure_velocities([stretched(o, np.exp(v / C)) for o, v in zip(sdss, injected)])
    assert np.std(errors(moved, rv.velocity.value + injected)) < 1


def test_the_sun_gives_the_sdss_star_its_catalogue_velocity(sdss):
    assert np.mean(
        si.measure_velocities(sdss, templates=star("Sun")).velocity.value
    ) == pytest.approx(-14.2, abs=8)


@pytest.mark.parametrize("plate", ["0618", "3764", "7332"])
def test_sdss_stacks_match_the_pipeline_and_their_own_errors(plate, data):
    against_pipeline, odd_against_even = stacking.sdss_star(
        next(data.glob(f"sdss_stars/spec-{plate}*"))
    )
    assert against_pipeline < 1
    assert odd_against_even == pytest.approx(1, abs=0.25)


def test_lamost_noise_is_flagged(data):
    rv = si.measure_velocities(si.read_spectra(data / "lamost_kic8098300" / "med*"))
    assert np.isnan(rv.velocity).tolist() == [True] * 5 + [False] * 7
    with pytest.warns(si.SelfImproveWarning, match="Stationary"):
        assert si.measure_velocities(
            si.read_spectra(data / "lamost_kic8098300" / "med-58269*")
        ).flags.all()


@pytest.mark.parametrize(
    ("folder", "name", "target"),
    [
        ("harps_alpha_cen_b", "berv_kms", None),
        ("apogee_kic6449358", "bc_kms", None),
        ("amateur_alpha_dra", "barycorr_kms", SkyCoord("14h04m23.35s +64d22m33.1s")),
    ],
)
def test_barycentric_corrections_agree_with_the_pipelines(folder, name, target):
    spectra, truth = with_truth(folder)
    assert (
        np.abs(si.barycentric_correction(spectra, target).value - column(truth, name)).max() < 0.01
    )


@pytest.mark.filterwarnings("ignore:Assumed for")
@pytest.mark.parametrize(
    ("name", "count", "orders", "first", "errors", "medium"),
    [
        ("66212_spec4.fits", 1, 1, 4984.574, False, None),
        ("AAO_11.txt", 1, 1, 7338.508, False, None),
        ("PH957_f.fits", 1, 1, 3811.511, True, None),
        ("UM184.dat.gz", 1, 1, 3042.345, True, None),
        ("XShooter_XQ100.fits.gz", 1, 1, 9817.5, True, None),
        ("apStar-r5-2M19432862+3908535.fits", 6, 1, 15100.802, True, None),
        ("exStar.fits", 1, 1, 4000, True, "air"),
        ("mbgphR201811160014_u1we.fits", 1, 33, 5416.796, False, None),
        ("multispec_equispec.fits", 1, 2, 14740.266, False, None),
        ("odbue5030_x1d.fits", 1, 40, 2327.71, True, None),
        ("spectra-sv3-dark-26065.fits", 5, 3, 3600, True, None),
    ],
)
def test_every_format_is_read(name, count, orders, first, errors, medium, data):
    observations = si.read_spectra(data / "formats" / name)
    parts = observations[0] if isinstance(observations[0], list) else observations[:1]
    assert (len(observations), len(parts)) == (count, orders)
    assert parts[0].spectral_axis[0].to_value(u.AA) == pytest.approx(first, abs=0.05)
    assert (parts[0].uncertainty is not None, parts[0].meta.get("medium")) == (errors, medium)
