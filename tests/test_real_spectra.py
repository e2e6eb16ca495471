"""Public spectra against published truth."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from astropy.time import Time
from matplotlib.figure import Figure

import specutils_selfimprove as si
from helpers import KMS, C, errors
from specutils_selfimprove import plot
from support import binaries, stacking, subsets
from support.real_data import column, star, stretched, with_truth
from support.real_sets import CASES, NEBULAR_LINES, judged, measure

pytestmark = [
    pytest.mark.usefixtures("data"),
    pytest.mark.filterwarnings("ignore:.*These pixels are left out"),
]


@pytest.fixture(scope="module")
def alpha_cen(data):
    rv, difference, _ = measure(CASES["α Cen B"])
    return rv, difference, Table.read(data / "harps_alpha_cen_b" / "serval.csv")


@pytest.fixture(scope="module")
def sdss(data):
    return si.read_spectra(data / "sdss_stars" / "spec-7332-56683-0788.fits")


@pytest.mark.parametrize("name", sorted(set(CASES) - {"U Gem", "α Cen B", "TRES", "GJ 588"}))
def test_each_set_reaches_its_target(name):
    rv, difference, _ = measure(CASES[name])
    assert np.isfinite(rv.velocity).mean() >= 0.9
    assert np.nanstd(difference) <= CASES[name].target
    if "LAMOST" in name:
        assert np.mean(rv.flags[judged(with_truth("lamost_survey")[1])] != 0) <= 0.03


@pytest.mark.filterwarnings("ignore:The spectra show strong evidence")
def test_a_near_infrared_star_is_found_beside_its_tellurics():
    rv, difference, _ = measure(CASES["GJ 588"])
    assert not rv.flags.any()
    assert np.std(difference) <= CASES["GJ 588"].target
    assert any("without the telluric bands is used" in o for o in rv.diagnostics["outcome"])


def test_the_second_star_is_found_in_seven_faint_echelle_spectra():
    with pytest.warns(si.SelfImproveWarning, match="second star"):
        rv, difference, _ = measure(CASES["TRES"])
    assert not rv.flags.any()
    assert np.std(difference) <= CASES["TRES"].target


@pytest.mark.filterwarnings("ignore:Assumed for")
def test_a_detector_pattern_is_not_taken_for_the_star():
    with pytest.warns(si.SelfImproveWarning, match="Stationary"):
        rv = measure(CASES["U Gem"])[0]
    measured = np.isfinite(rv.velocity)
    assert measured.mean() > 0.5
    assert (rv.flags[measured] & si.Flag.STATIONARY_FEATURES).all()


def test_alpha_cen_b_follows_its_orbit_and_serval(alpha_cen):
    rv, difference, serval = alpha_cen
    assert np.std(difference) <= CASES["α Cen B"].target
    assert np.std(rv.velocity.to_value(u.m / u.s) - serval["rv_ms"]) < 0.4


def test_its_indicators_follow_servals(alpha_cen):
    rv, difference, serval = alpha_cen
    width = rv.line_width_change.value
    assert np.corrcoef(width, serval["dlw_ms_kms"])[0, 1] > 0.95
    assert np.corrcoef(rv.chromatic_index.value, serval["chromatic_index_ms"])[0, 1] > 0.9
    assert np.std(difference - np.polyval(np.polyfit(width, difference, 1), width)) < 0.0019


def test_its_dates_are_the_pipelines(alpha_cen, data):
    pipeline = Time(Table.read(data / "harps_alpha_cen_b" / "truth.csv")["bjd"], format="jd")
    assert np.abs(alpha_cen[0].bjd_tdb - pipeline.tdb.jd).max() < 5 / 86400
    assert set(alpha_cen[0].instrument) == {"HARPS03"}


def test_the_periodogram_of_alpha_dra_shows_its_orbit():
    assert 50 * u.day < plot.best_period(measure(CASES["α Dra"])[0]) < 53 * u.day


@pytest.mark.filterwarnings("ignore:Assumed for", "ignore:The two stars could")
@pytest.mark.parametrize("name", binaries.PAIRS)
def test_both_stars_follow_their_orbits(name):
    spectra, options, orbits = binaries.load(pair := binaries.PAIRS[name])
    found = si.measure_binary(spectra, **options)
    for rv, orbit, target in zip(
        [found.secondary, found.primary], orbits[::-1], pair.targets[::-1]
    ):
        assert np.mean(rv.flags == 0) >= 0.7
        assert binaries.unflagged_rms(rv, orbit) <= target


@pytest.mark.filterwarnings("ignore:Assumed for")
@pytest.mark.parametrize("name", binaries.PAIRS)
def test_measure_velocities_follows_one_of_them_and_says_so(name):
    spectra, options, orbits = binaries.load(pair := binaries.PAIRS[name])
    with pytest.warns(si.SelfImproveWarning, match="measure_binary"):
        rv = si.measure_velocities(spectra, **options)
    assert binaries.unflagged_rms(rv, orbits[0]) <= 1.5 * pair.targets[0]


@pytest.mark.parametrize("folder", ["harps_alpha_cen_b", "harps_hd189733_s1d"])
def test_a_single_star_gets_no_companion(folder):
    with pytest.warns(si.SelfImproveWarning, match="too little motion"):
        assert np.isnan(si.measure_binary(with_truth(folder)[0]).secondary.velocity).all()


def test_the_alignment_plot_avoids_the_nebula():
    spectra = with_truth("flames_bbc009")[0]
    figure = plot.alignment(spectra, si.coadd(spectra), Figure())
    low, high = figure.axes[0].get_xlim()
    assert not any(low < line < high for line in NEBULAR_LINES.value.mean(axis=1))


def test_a_few_exposures_of_a_binary_are_not_silently_wrong():
    runs = [("KIC 6131659", 8, 9), ("KIC 6778289", 8, 2), ("KIC 6778289", 4, 2)]
    outcomes = [subsets.outcome(*run) for run in runs]
    assert "wrong" not in outcomes
    assert outcomes.count("right") >= 2


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
def test_the_search_for_a_second_star_costs_a_single_star_no_precision(data):
    spectra = si.read_spectra(data / "flames_bbc009")
    one, both = (call(spectra, medium="air") for call in (si.measure_velocities, si.measure_binary))
    assert np.median(both.primary.uncertainty / one.uncertainty) < 1.3


@pytest.mark.filterwarnings("ignore:Assumed for")
def test_a_lone_exposure_at_the_other_quadrature_finds_its_peak():
    spectra, options, orbits = binaries.load(binaries.PAIRS["RU Cnc"])
    orbit = orbits[0]
    rows = [np.abs(orbit - velocity).argmin() for velocity in (-55.0, 63.0, -68.0, -55.8)]
    with pytest.warns(si.SelfImproveWarning, match="second star"):
        rv = si.measure_velocities([spectra[row] for row in rows], **options)
    assert np.abs(errors(rv, orbit[rows])).max() < 1


def test_a_still_second_light_at_two_phases_gives_no_mass_ratio(data):
    result = si.measure_binary(si.read_spectra(data / "lamost_kic8098300" / "med*"))
    assert np.isnan(result.mass_ratio)


def test_two_exposures_are_not_locked_by_their_sky():
    assert np.std(measure(CASES["APOGEE"]._replace(truth="vhelio_pipeline_kms"), slice(2))[1]) < 5


def test_sdss_exposures_agree_and_follow_injected_velocities(sdss):
    rv = si.measure_velocities(sdss)
    assert rv.measured.shape == rv.improved.shape == (14, 14)
    assert np.std(rv.velocity) < 10 * KMS
    injected = np.resize([300, -300, 170, -45], 14)
    shifted = [stretched(o, np.exp(v / C)) for o, v in zip(sdss, injected)]
    # Telluric bands are trusted only where the star moves, so both runs leave them out.
    rv, moved = (si.measure_velocities(s, exclude="telluric") for s in (sdss, shifted))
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
    blank = si.measure_velocities(si.read_spectra(data / "lamost_kic8098300" / "med-58269*"))
    assert (blank.flags == si.Flag.NO_SIGNAL).all()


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
        ("66212_spec4.fits", 1, 1, 4984.574, False, "air"),
        ("AAO_11.txt", 1, 1, 7338.508, False, None),
        ("PH957_f.fits", 1, 1, 3811.511, True, None),
        ("UM184.dat.gz", 1, 1, 3042.345, True, None),
        ("XShooter_XQ100.fits.gz", 1, 1, 9817.5, True, None),
        ("apStar-r5-2M19432862+3908535.fits", 6, 1, 15100.802, True, "vacuum"),
        ("exStar.fits", 1, 1, 4000, True, "air"),
        ("mbgphR201811160014_u1we.fits", 1, 33, 5416.796, False, None),
        ("multispec_equispec.fits", 1, 2, 14740.266, False, None),
        ("odbue5030_x1d.fits", 1, 40, 2327.71, True, "vacuum"),
        ("spectra-sv3-dark-26065.fits", 5, 3, 3600, True, "vacuum"),
    ],
)
def test_every_format_is_read(name, count, orders, first, errors, medium, data):
    observations = si.read_spectra(data / "formats" / name)
    parts = observations[0] if isinstance(observations[0], list) else observations[:1]
    assert (len(observations), len(parts)) == (count, orders)
    assert parts[0].spectral_axis[0].to_value(u.AA) == pytest.approx(first, abs=0.05)
    assert (parts[0].uncertainty is not None, parts[0].meta.get("medium")) == (errors, medium)


@pytest.mark.parametrize(
    ("name", "orders", "first", "snr", "medium"),
    [
        ("BLOeM*", 1, 3959.83, 26, "air"),
        ("Goldilocks*", 28, 8079.04, 354, "vacuum"),
        ("NS.*", 1, 12614.8, 39, "vacuum"),
        ("*.spec.fits", 26, 18472.6, 124, "vacuum"),
        ("*.variance.fits", 26, 18472.6, 124, "vacuum"),
        ("*.spec_a0v.fits", 26, 18474.2, None, "vacuum"),
        ("spec-55859*", 1, 10**3.5682, 139, "vacuum"),
        ("spec1d.1245*", 2, 6485.87, 3.5, "air"),
        ("spec1d_b27*", 1, 3428.1, 9.3, "vacuum"),
    ],
)
def test_every_instrument_is_read(name, orders, first, snr, medium, data):
    (observation,) = si.read_spectra(data / "instruments" / name)
    parts = observation if isinstance(observation, list) else [observation]
    assert (len(parts), parts[0].meta["medium"]) == (orders, medium)
    assert min(p.spectral_axis.to_value(u.AA).min() for p in parts) == pytest.approx(first, abs=0.1)
    assert np.mean([part.mask.mean() for part in parts]) < 0.05
    if snr is not None:
        with np.errstate(all="ignore"):
            sigma = [part.uncertainty.represent_as(StdDevUncertainty).array for part in parts]
            each = [(part.flux.value / own)[~part.mask] for part, own in zip(parts, sigma)]
        assert np.median(np.concatenate(each)) == pytest.approx(snr, rel=0.02)


def test_a_third_component_does_not_hold_misplaced_stars():
    # Most of these phases are near one quadrature, and two near the other.
    over_bound, pulls, *_ = binaries.run(2, 12, 0.7, ("Sun", "Sun"))
    assert max(over_bound) < 1.6
    assert np.abs(pulls).max() < 5


@pytest.mark.parametrize("seed", [5, 7])
def test_broad_lined_twins_are_right_or_flagged(seed):
    stars = (binaries.rotating(star("HD 140283"), 100),) * 2
    truth = si.simulate.binary(
        12, 200, light_ratio=0.9, stars=stars, amplitudes=(150, 157.5) * KMS, seed=seed
    )
    with pytest.warns(si.SelfImproveWarning, match="change places"):
        found = si.measure_binary(truth.spectra)
    # Whichever star is which, the pair of velocities must be right.
    apart = (found.primary.velocity - found.secondary.velocity).value
    true = (truth.velocity[0] - truth.velocity[1]).value
    assert np.std(np.abs(apart - found._frame_offset) - np.abs(true)) < 15
    good = found.primary.flags == 0
    wrong = (found.primary.velocity - truth.velocity[0]).value[good]
    assert (np.abs(wrong - wrong[:1]) < 10).all()


@pytest.mark.filterwarnings("ignore:Assumed for")
def test_a_separated_primary_keeps_the_broad_line_that_it_has_in_eclipse():
    assert binaries.h_gamma_kept() == pytest.approx(1, abs=0.05)
