"""Two stars, against the velocities and the spectra that were put in."""

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import uniform_filter1d

import specutils_selfimprove as si
from helpers import KMS, errors
from specutils_selfimprove import Flag, plot, simulate
from specutils_selfimprove._solver.binary.mass_ratio import fit_mass_ratio
from support import stationary
from support.precision import changed

PHASES = np.array([0.08, 0.2, 0.33, 0.42, 0.51, 0.6, 0.7, 0.8, 0.93])


@pytest.fixture(scope="module")
def truth():
    return simulate.binary(9, light_ratio=0.4, phases=PHASES)


@pytest.fixture(scope="module")
def found(truth):
    return si.measure_binary(truth.spectra, light_ratio=0.4, templates=truth.templates[0])


def pulls(result, truth):
    stars = result.primary, result.secondary
    return np.array([errors(rv, v) / rv.uncertainty.value for rv, v in zip(stars, truth.velocity)])


def test_both_velocities_and_the_mass_ratio_are_recovered(truth, found):
    assert np.abs(pulls(found, truth)).max() < 4
    assert_allclose(
        [found.primary.velocity.value, found.secondary.velocity.value],
        truth.velocity.value,
        atol=1.5,
    )
    assert np.median(found.secondary.uncertainty / truth.bound[1]) < 1.5
    assert abs(found.mass_ratio - 55 / 72) < 3 * found.mass_ratio_uncertainty < 0.01


def test_the_errors_grow_at_conjunction(found):
    assert found.secondary.uncertainty[4] > 1.5 * np.median(found.secondary.uncertainty)


def test_the_spectra_are_at_rest_with_their_true_depths(truth, found):
    for spectrum, template in zip(found.spectra, truth.templates):
        x, true = template.spectral_axis.value[100:-100], template.flux.value[100:-100]
        flux = np.interp(x, spectrum.spectral_axis.value, spectrum.flux.value)
        fine = [np.diff(values) for values in (true / np.quantile(true, 0.85), flux)]
        assert np.corrcoef(*fine)[0, 1] > 0.93
        assert np.polyfit(*fine, 1)[0] == pytest.approx(1, abs=0.2)
        assert 0 < np.nanmedian(spectrum.uncertainty.array) < 0.05
    assert not found.spectra[1].meta["light_ratio_assumed"]


def test_the_table_and_the_plot_hold_both_stars(found):
    table, figure = found.to_table(), plot.binary(found, Figure())
    assert_array_equal(table["secondary_velocity"], found.secondary.velocity)
    assert table.meta["Q"] == found.mass_ratio
    assert {"bjd_tdb", "instrument"} <= set(table.colnames)
    assert (
        f"{found.mass_ratio:.4f}"
        in figure.axes[1].get_legend().texts[-1].get_text()
        + figure.axes[1].get_legend().texts[0].get_text()
    )


@pytest.mark.filterwarnings("ignore:The two stars could")
def test_an_eclipse_and_the_sky_spoil_no_other_exposure():
    truth = simulate.binary(9, light_ratio=np.where(PHASES == 0.51, 0, 0.5), phases=PHASES)
    result = si.measure_binary(stationary.contaminated(truth.spectra, stationary.sky))
    assert np.abs(np.delete(pulls(result, truth), 4, axis=1)).max() < 5
    assert np.median(result.primary.uncertainty / truth.bound[0]) < 2


def test_identical_twins_are_flagged():
    truth = simulate.binary(8, light_ratio=1, amplitudes=(60, 60) * KMS, seed=1)
    with pytest.warns(si.SelfImproveWarning, match="could change places"):
        result = si.measure_binary(truth.spectra)
    assert np.mean(result.primary.flags & Flag.RIVAL_PEAK > 0) > 0.7


@pytest.mark.filterwarnings("ignore:The two stars could")
@pytest.mark.parametrize(("light_ratio", "seed"), [(0.9, 1), (0.9, 2), (0.8, 2)])
def test_near_twins_are_put_in_the_right_order(light_ratio, seed):
    truth = simulate.binary(12, light_ratio=light_ratio, amplitudes=(60, 60) * KMS, seed=seed)
    primary = si.measure_binary(truth.spectra).primary
    assert (primary.flags == 0).sum() > 9
    assert np.abs(errors(primary, truth.velocity[0])[primary.flags == 0]).max() < 0.3


@pytest.mark.filterwarnings("ignore:The two stars could")
@pytest.mark.parametrize(("light_ratio", "amplitude"), [(0.5, 8), (0.9, 14)])
def test_stars_whose_lines_never_part_are_not_taken_for_one(light_ratio, amplitude):
    amplitudes = [amplitude, 1.05 * amplitude] * KMS
    truth = simulate.binary(9, 150, light_ratio=light_ratio, amplitudes=amplitudes, phases=PHASES)
    with pytest.warns(si.SelfImproveWarning, match="second star"):
        rv = si.measure_velocities(truth.spectra)
    good = rv.flags == 0
    assert good.sum() > 4
    assert np.std(errors(rv, truth.velocity[0])[good]) < 0.05 * amplitude


@pytest.mark.parametrize("amplitude", [0, 3, 30])
def test_a_resolution_that_varies_is_not_taken_for_two_stars(amplitude):
    truth = simulate.binary(9, 1e5, light_ratio=0, amplitudes=[amplitude] * 2 * KMS, phases=PHASES)
    rng, spectra = np.random.default_rng(0), []
    for row, exposure in enumerate(truth.spectra):
        flux = uniform_filter1d(exposure.flux.value, 1 + 2 * (row % 3))
        spectra.append(changed(exposure, rng.normal(flux, 0.01), np.full(flux.size, 0.01)))
    rv = si.measure_velocities(spectra)
    assert not rv.flags.any()
    assert np.abs(errors(rv, truth.velocity[0]) / rv.uncertainty.value).max() < 4


def test_the_other_calls_notice_a_second_star(truth):
    with pytest.warns(si.SelfImproveWarning, match="measure_binary"):
        rv = si.measure_velocities(truth.spectra)
    assert np.abs(errors(rv, truth.velocity[0]) / rv.uncertainty.value).max() < 4
    with pytest.warns(si.SelfImproveWarning, match="measure_binary"):
        si.coadd(truth.spectra)


@pytest.mark.parametrize("n", [3, 6, 12])
def test_a_single_star_gets_no_companion(n):
    spectra = simulate.binary(n, light_ratio=0, seed=n).spectra
    result = si.measure_binary(spectra)
    assert np.isnan([*result.secondary.velocity.value, result.mass_ratio]).all()
    assert result.secondary.flags.all()
    assert_array_equal(result.primary.velocity, si.measure_velocities(spectra).velocity)
    assert len(plot.binary(result, Figure()).axes) == 2


def test_too_few_spectra_or_too_little_motion_is_said(truth):
    with pytest.raises(ValueError, match="too few spectra"):
        si.measure_binary(truth.spectra[:2])
    with pytest.warns(si.SelfImproveWarning, match="too little motion"):
        si.measure_binary(simulate.binary(6, amplitudes=(0.1, 0.1) * KMS).spectra)
    with pytest.raises(ValueError, match="light_ratio"):
        si.measure_binary(truth.spectra, light_ratio=-1 * u.one)


def test_the_error_of_the_mass_ratio_matches_its_scatter():
    rng, error = np.random.default_rng(0), np.outer([1.0, 3], np.ones(10))
    line = np.outer([30, -60], np.linspace(-1, 1, 10))
    q, sigma = np.transpose(
        [fit_mass_ratio(rng.normal(line, error), error, np.zeros(10)) for _ in range(150)]
    )
    assert q.mean() == pytest.approx(0.5, abs=0.005)
    assert q.std() == pytest.approx(np.median(sigma), rel=0.2)
