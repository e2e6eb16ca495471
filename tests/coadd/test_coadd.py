import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from specutils import SpectralRegion, Spectrum
from specutils.analysis import line_flux, snr
from specutils.utils.wcs_utils import air_to_vac

import specutils_selfimprove as si
from helpers import GRID, KMS, PIXEL, C, exposures, observed, spectrum, star
from specutils_selfimprove import simulate
from support import faint_stacks, stacking
from support.stacking import ours

TRUTH = np.array([-100.0, 20, 130, 300]) * KMS
AXIS = GRID[20:-20] * u.AA


def test_it_is_as_good_as_the_ideal_mean_and_knows_it():
    assert stacking.error_over_ideal(ours) < 1.05
    assert stacking.pull_scatter(ours) == pytest.approx(1, abs=0.1)
    assert stacking.pull_scatter_alone(ours) == pytest.approx(1, abs=0.1)


def test_lines_keep_their_width_and_strength():
    width, strength = stacking.line_change(ours)
    assert abs(width) < 1
    assert abs(strength) < 0.5


def test_errors_from_the_counts_do_not_bias_it():
    assert abs(stacking.poisson_bias(ours)) < 0.3


def test_cosmic_rays_go_and_clean_pixels_stay():
    removed, rejected = stacking.cosmic_rays(ours)
    assert removed >= 99
    assert rejected < 0.5


@pytest.mark.parametrize("count", [2, 5])
def test_a_huge_cosmic_ray_leaves_no_ringing(count):
    velocities = np.linspace(35, 100, count)
    spectra = exposures(velocities)
    spectra[0].flux[500] += 100 * u.Jy
    stack = si.coadd(spectra, velocities * KMS, spectral_axis=AXIS)
    assert np.abs(stacking.pulls(stack, star(AXIS.value))).max() < 5
    assert si.coadd(spectra, velocities * KMS, reject=False).flux.value[490:510].max() > 5


def test_a_badly_subtracted_sky_line_is_averaged_and_not_clipped():
    rng, line = np.random.default_rng(0), np.exp(-0.5 * (np.arange(GRID.size) - 500.0) ** 2)
    heights = [-3, -1.6, -1.3, -0.4, 0.2, 0.5, 0.8, 1.1, 1.5, 2.2]
    spectra = [spectrum(rng.normal(1 + height * line, 0.01)) for height in heights]
    stack = si.coadd(spectra, np.zeros(10) * KMS)
    assert np.nanmax(np.abs(stack.flux.value - 1)) < 0.02


def test_changes_in_seeing_are_not_clipped():
    spectra = [spectrum(star(GRID, width=width), sigma=0.001) for width in (1.1, 1.2, 1.3, 1.5)]
    assert si.coadd(spectra, 0 * KMS).meta["exposures"]["rejected"].sum() == 0


def test_there_is_no_step_where_coverage_changes():
    assert stacking.largest_step(ours) < 1
    assert (
        stacking.largest_step(
            lambda s, v, axis: si.coadd(s, v, spectral_axis=axis, scale=False, reject=False)
        )
        > 10
    )


def test_it_covers_everything_and_masks_the_gaps():
    stack = si.coadd(
        [
            observed(wavelength=GRID[:400]),
            observed(wavelength=GRID[300:600]),
            observed(wavelength=GRID[700:]),
        ],
        0 * KMS,
    )
    assert_allclose(stack.spectral_axis.value, GRID)
    assert stack.meta["n_exposures"][[0, 350, 650, 999]].tolist() == [1, 2, 0, 1]
    assert_array_equal(stack.mask, stack.meta["n_exposures"] == 0)
    assert_allclose(stack.flux.value[~stack.mask], star(GRID)[~stack.mask])


def test_the_frame_is_rest_when_anchored_and_includes_the_correction():
    berv = np.array([30.0, -30, 10, 25])
    spectra = [spectrum(star(GRID * (1 + b / C), v)) for b, v in zip(berv, TRUTH.value)]
    rv = si.measure_velocities(
        spectra, barycentric=berv * KMS, templates=observed(), exclude=(5200, 5300) * u.AA
    )
    for given in (rv, rv.to_table()[::-1]):
        stack = si.coadd(spectra, given, spectral_axis=AXIS)
        assert (stack.meta["frame"], stack.meta["barycentric"]) == ("rest", True)
        assert_allclose(stack.flux.value, star(AXIS.value), atol=2e-3)
    assert si.coadd(spectra).meta["frame"] == "mean"


def test_the_output_axis_may_be_in_any_unit_and_direction():
    frequency = AXIS.to(u.Hz, u.spectral())[::-1]
    stack = si.coadd([observed(v) for v in TRUTH.value], TRUTH, spectral_axis=frequency)
    assert stack.spectral_axis.unit == u.Hz
    assert_allclose(stack.flux.value, star(AXIS.value)[::-1], atol=2e-3)


def test_units_are_converted_or_refused():
    stack = si.coadd(
        [observed(), spectrum(1000 * star(GRID), sigma=10, unit=u.mJy)], 0 * KMS, scale=False
    )
    assert_allclose(stack.flux, star(GRID) * u.Jy)
    assert_allclose(stack.uncertainty.array, 0.01 / np.sqrt(2))
    with pytest.raises(u.UnitConversionError, match="spectrum 1"):
        si.coadd([observed(), observed(unit=u.adu)], 0 * KMS)


def test_the_median_and_the_neighbour_correlation_have_true_errors():
    velocities = np.full(7, PIXEL / 2)
    mean, median = (
        si.coadd(exposures(velocities, 0.05), velocities * KMS, spectral_axis=AXIS, method=m)
        for m in ("mean", "median")
    )
    assert np.std(stacking.pulls(median, star(AXIS.value))) == pytest.approx(1, abs=0.1)
    pulls = stacking.pulls(mean, star(AXIS.value))
    assert np.median(mean.meta["neighbour_correlation"]) == pytest.approx(
        np.corrcoef(pulls[1:], pulls[:-1])[0, 1], abs=0.06
    )


def test_missing_errors_are_estimated_from_the_scatter():
    stack = si.coadd(exposures(TRUTH.value, 0.002, sigma=None), TRUTH, spectral_axis=AXIS)
    assert np.std(stacking.pulls(stack, star(AXIS.value))) == pytest.approx(1, abs=0.2)


def test_flagged_exposures_stay_out_with_one_warning():
    noise = spectrum(np.random.default_rng(9).normal(1, 0.01, 1000), name="clouds")
    with pytest.warns(si.SelfImproveWarning, match=r"clouds \(no signal\)") as caught:
        table = si.coadd([*exposures(TRUTH.value), noise]).meta["exposures"]
    assert [w.category for w in caught].count(si.SelfImproveWarning) == 1
    assert table["used"].tolist() == [True] * 4 + [False]
    assert_allclose(table["weight"], [0.25] * 4 + [0], atol=0.01)


def test_an_unknown_medium_is_not_labelled_vacuum():
    with pytest.warns(si.SelfImproveWarning, match="medium") as caught:
        assert si.coadd(exposures(TRUTH.value, medium=None)).meta["medium"] is None
    assert [w.category for w in caught].count(si.SelfImproveWarning) == 1


def test_specutils_can_analyse_it():
    stack = si.coadd([observed(), observed()], 0 * KMS)
    region = SpectralRegion(5100 * u.AA, 5200 * u.AA)
    assert snr(stack).value == pytest.approx(np.sqrt(2) * snr(observed()).value)
    assert line_flux(stack, region).value == pytest.approx(line_flux(observed(), region).value)


@pytest.mark.parametrize(("axis", "unit"), [("wavelength", u.AA), ("pixel", u.pix)])
def test_instrumental_offsets_are_measured_and_stacked(axis, unit):
    wavelength, offsets = 5000 + np.arange(1000.0), np.array([-2.3, 0.4, 1.9])
    spectra = [spectrum(star(wavelength - offset), wavelength) for offset in offsets]
    found = si.measure_offsets(spectra, axis=axis)
    assert_allclose(
        found.offset.to_value(unit) - found.offset[1].value, offsets - offsets[1], atol=0.003
    )
    stack = si.coadd(spectra, offsets * unit, axis=axis)
    assert_allclose(stack.flux.value[20:-20], star(stack.spectral_axis.value)[20:-20], atol=3e-3)
    assert_allclose(si.coadd(spectra, axis=axis).meta["exposures"]["offset"], found.offset)


def stack_in(unit):
    spectra = [
        observed(wavelength=GRID[:400], unit=unit, name="=é $x$ 100%"),
        observed(wavelength=GRID[500:], unit=unit),
    ]
    return si.coadd(spectra, 0 * KMS)


UNITS = [u.Jy, u.one, u.adu, u.electron, simulate.survey(1).spectra[0].flux.unit]


@pytest.mark.parametrize("suffix", [".fits", ".ecsv"])
@pytest.mark.parametrize("unit", UNITS, ids=str)
def test_files_come_back_whole(unit, suffix, tmp_path):
    stack, path = stack_in(unit), tmp_path / f"stack{suffix}"
    stack.write(path)
    back = Spectrum.read(str(path))
    assert back.flux.unit == unit
    for name in ("flux", "spectral_axis", "mask"):
        assert_array_equal(getattr(back, name), getattr(stack, name))
    assert_array_equal(back.uncertainty.array, stack.uncertainty.array)
    assert back.meta.keys() == stack.meta.keys()
    for key in stack.meta.keys() - {"exposures"}:
        assert_array_equal(back.meta[key], stack.meta[key])
    for name in stack.meta["exposures"].colnames:
        assert_array_equal(back.meta["exposures"][name], stack.meta["exposures"][name])
    assert si.read_spectra(path)[0].meta["medium"] == "vacuum"
    with pytest.raises(FileExistsError):
        stack.write(path)


def test_plain_specutils_reads_the_files(tmp_path):
    for index, unit in enumerate(UNITS):
        for suffix in ("fits", "ecsv"):
            stack_in(unit).write(tmp_path / f"{index}.{suffix}")
    script = """
import glob, specutils
for path in glob.glob("*"):
    s = specutils.Spectrum.read(path)
    print(s.wavelength[5].value, s.flux[5].value, s.uncertainty.array[5])"""
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert_allclose(
        np.loadtxt(printed.stdout.splitlines()), [[GRID[5], star(GRID)[5], 0.01]] * 2 * len(UNITS)
    )


def test_a_later_format_is_refused(tmp_path):
    stack_in(u.Jy).write(path := tmp_path / "stack.fits")
    fits.setval(path, "SIFORMAT", value=99)
    with pytest.raises(ValueError, match="Upgrade"):
        Spectrum.read(str(path))


def test_other_spectra_are_written_as_before(tmp_path):
    for index, other in enumerate([observed(), stack_in(u.Jy)[10:50]]):
        other.write(path := str(tmp_path / f"{index}.fits"))
        assert "SIFORMAT" not in fits.getheader(path)
        assert_array_equal(Spectrum.read(path).flux, other.flux)


def test_integrated_errors_are_right_for_sums_and_are_recorded(tmp_path):
    assert stacking.pull_of_sums("pixel") > 1.03
    assert stacking.pull_of_sums("integrated") == pytest.approx(1, abs=0.04)
    si.coadd(exposures([0, 50]), errors="integrated").write(tmp_path / "stack.fits")
    assert Spectrum.read(str(tmp_path / "stack.fits")).meta["errors"] == "integrated"


@pytest.mark.parametrize("seed", range(3))
def test_sky_lines_are_taken_out_of_the_stack(seed):
    assert stacking.error_with_sky(False, seed) > 5
    assert stacking.error_with_sky(True, seed) < 1.7


def test_what_cannot_be_separated_stays_in_with_a_warning():
    spectra = exposures([0, 0, 0])
    with pytest.warns(si.SelfImproveWarning, match="left in the stack"):
        stack = si.coadd(spectra, 0 * KMS, remove_stationary=True)
    assert not stack.meta["stationary_removed"]
    assert_array_equal(stack.flux, si.coadd(spectra, 0 * KMS).flux)


def test_a_sliced_copy_by_plain_specutils_is_not_claimed(tmp_path):
    si.coadd(exposures([0, 50])).write(tmp_path / "stack.fits")
    Spectrum.read(str(tmp_path / "stack.fits"), format="tabular-fits")[10:50].write(
        str(tmp_path / "part.fits")
    )
    assert Spectrum.read(str(tmp_path / "part.fits")).flux.shape == (40,)


@pytest.mark.parametrize("snr", [0.5, 2])
def test_a_constant_star_too_faint_to_measure_is_stacked_whole(snr):
    with pytest.warns(si.SelfImproveWarning, match="Too faint to measure"):
        assert faint_stacks.constant_star(snr, seed=1) < 1.05


def test_a_faint_exposure_stays_in_only_if_the_star_stands_still():
    faint = observed(noise=1.5, seed=9, name="faint")
    with pytest.warns(si.SelfImproveWarning, match="no motion is seen: faint"):
        table = si.coadd([*exposures([0, 0, 0]), faint]).meta["exposures"]
    assert table["used"].all()
    assert table["too_faint"].tolist() == [False] * 3 + [True]
    with pytest.warns(si.SelfImproveWarning, match=r"Left out .* faint"):
        assert not si.coadd([*exposures([0, 90, -70]), faint]).meta["exposures"]["used"][-1]


def test_a_bright_blank_exposure_stays_out_of_a_constant_stars_stack():
    blank = spectrum(np.random.default_rng(9).normal(1, 0.01, 1000), name="clouds")
    with pytest.warns(si.SelfImproveWarning, match=r"clouds \(no signal\)"):
        assert not si.coadd([*exposures([0, 0, 0]), blank]).meta["exposures"]["used"][-1]


def test_an_unmeasured_exposure_gets_its_known_correction():
    berv = np.array([-30.0, 0, 25])
    spectra = [observed(-b, noise=3, seed=seed) for seed, b in enumerate(berv)]
    with pytest.warns(si.SelfImproveWarning, match="Too faint"):
        stack = si.coadd(spectra, si.measure_velocities(spectra, barycentric=berv * KMS))
    assert_array_equal(stack.meta["exposures"]["velocity"].value, 0)
    assert_array_equal(stack.meta["exposures"]["barycentric"].value, berv)


@pytest.mark.parametrize("throughput", [1.0, 2.0])
def test_sky_offsets_are_told_from_throughput(throughput):
    errors = [faint_stacks.emission_lines(seed, throughput) for seed in range(8)]
    assert np.max(errors) < 0.03


@pytest.mark.parametrize("count", [2, 5])
def test_a_dead_stretch_with_tiny_errors_is_rejected(count):
    spectra, gain = exposures([0] * count), np.where(abs(GRID - 5500) < 100, 0.02, 1)
    spectra[0] = spectrum(spectra[0].flux.value * gain, sigma=0.01 * gain)
    stack = si.coadd(spectra, 0 * KMS)
    assert np.abs(stacking.pulls(stack, star(GRID))).max() < 5
    assert stack.meta["exposures"]["rejected"][0] >= (gain < 1).sum()


@pytest.mark.parametrize("step", [3.3, 17.0])
def test_coarse_pixels_are_means_over_their_width(step):
    wave, axis = np.arange(5000, 6000, 0.5), np.arange(5050, 5950, step)
    clean = 0.1 + 5 * np.exp(-0.5 * ((wave - 5503.2) / 0.8) ** 2)
    noise = np.random.default_rng(0).normal(0, 0.01, (3, wave.size))
    spectra = [spectrum(clean + own, wave) for own in noise]
    stack = si.coadd(spectra, 0 * KMS, spectral_axis=axis * u.AA)
    low, high = axis - step / 2, axis + step / 2
    overlap = (np.minimum(wave + 0.25, high[:, None]) - np.maximum(wave - 0.25, low[:, None])).clip(
        0
    )
    assert_allclose(stack.flux.value, overlap @ (clean + noise.mean(axis=0)) / step, atol=0.004)
    sigma = 0.01 * np.linalg.norm(overlap, axis=1) / step / np.sqrt(3)
    assert_allclose(stack.uncertainty.array, sigma, rtol=0.02)


def pointed(ra, day, **options):
    cards = {"OBJECT": "HD 1", "INSTRUME": "mine", "RA": ra, "DEC": 20.0, "EXPTIME": 600.0}
    header = fits.Header(cards | {"MJD-AVG": 60000.0 + day, "SPECSYS": "BARYCENT"})
    return observed(header=header, name=f"night {day}", **options)


@pytest.mark.parametrize("suffix", [".fits", ".ecsv"])
def test_a_stack_says_where_it_came_from(suffix, tmp_path):
    si.coadd([pointed(10.0, 0), pointed(10.0, 2)], 0 * KMS).write(path := tmp_path / f"s{suffix}")
    expected = {"OBJECT": "HD 1", "INSTRUME": "mine", "RA": 10, "DEC": 20, "EXPTIME": 1200}
    expected |= {"MJD-AVG": 60001, "SPECSYS": "BARYCENT", "COMBINE": "mean", "SCALED": True}
    headers = [Spectrum.read(str(path)).meta["header"]]
    for header in headers + [fits.getheader(p) for p in tmp_path.glob("*.fits")]:
        assert {key: header[key] for key in expected} == pytest.approx(expected)


def test_different_targets_get_a_warning():
    with pytest.warns(si.SelfImproveWarning, match="different targets.*night"):
        stack = si.coadd([pointed(10.0, 0), pointed(190.0, 1)], 0 * KMS)
    assert "RA" not in stack.meta["header"]


@pytest.mark.parametrize("medium", ["vacuum", "air"])
def test_a_linear_stack_is_written_by_specutils_as_an_image(medium, tmp_path):
    spectra = [observed(v) for v in TRUTH.value]
    stack = si.coadd(spectra, TRUTH, grid="linear", output_medium=medium)
    axis = u.Quantity(stack.spectral_axis)
    assert axis.unit == u.AA
    assert np.ptp(np.diff(axis.value)) < 1e-9
    vacuum = air_to_vac(axis, scheme="iteration") if medium == "air" else axis
    assert_allclose(stack.flux.value[20:-20], star(vacuum.value)[20:-20], atol=3e-3)
    stack.write(tmp_path / "own.fits")
    Spectrum.read(str(tmp_path / "own.fits")).write(
        path := str(tmp_path / "a.fits"), format="wcs1d-fits"
    )
    for back in (Spectrum.read(path, format="wcs1d-fits"), *si.read_spectra(path)):
        assert_allclose(back.spectral_axis.to_value(u.AA), axis.value, rtol=1e-10)
        assert_array_equal(back.uncertainty.array, stack.uncertainty.array)
    assert back.meta["medium"] == medium


def test_air_needs_a_known_medium():
    with pytest.raises(ValueError, match="medium='air'"):
        si.coadd(exposures([0, 0], medium=None), 0 * KMS, output_medium="air")


@pytest.mark.parametrize("suffix", [".fits", ".ecsv"])
def test_read_spectra_finds_a_stacks_true_unit(suffix, tmp_path):
    stack_in(u.electron / u.s).write(tmp_path / f"stack{suffix}")
    assert si.read_spectra(tmp_path / f"stack{suffix}")[0].flux.unit == u.electron / u.s


def test_a_subclass_of_spectrum_is_written_as_before(tmp_path):
    class Mine(Spectrum):
        pass

    Mine(flux=star(GRID) * u.Jy, spectral_axis=GRID * u.AA).write(path := str(tmp_path / "a.fits"))
    assert "SIFORMAT" not in fits.getheader(path)
