"""Every form of input gives the same answer, or a clear error."""

import copy
import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum, SpectrumCollection
from specutils.utils.wcs_utils import vac_to_air

import specutils_selfimprove as si
from helpers import GRID, KMS, PIXEL, errors, exposures, observed, spectrum, star

TRUTH = np.array([-100.0, 20, 130])


def test_air_vacuum_and_frequency_agree():
    flux, vacuum = star(GRID), GRID * u.AA
    forms = [
        spectrum(flux, vac_to_air(vacuum), medium="air"),
        spectrum(flux, vacuum.to(u.nm)),
        spectrum(flux, vacuum.to(u.Hz, u.spectral()), medium=None),
        spectrum(flux[::-1], vacuum[::-1]),
    ]
    assert np.ptp(si.measure_velocities(forms).velocity.value) < 0.001 * PIXEL


@pytest.mark.parametrize(
    "uncertainty",
    [
        StdDevUncertainty(np.full(1000, 10.0), unit="mJy"),
        VarianceUncertainty(np.full(1000, 100.0), unit="mJy2"),
        InverseVariance(np.full(1000, 1e4)),
    ],
)
def test_every_kind_of_uncertainty_means_the_same(uncertainty):
    given = Spectrum(flux=star(GRID) * u.Jy, spectral_axis=GRID * u.AA, uncertainty=uncertainty)
    assert_allclose(si.resample_log([given]).uncertainty.array, 0.01)


@pytest.mark.parametrize("fault", ["mask", np.nan, np.inf, 0.0, "zero error", "negative error"])
def test_bad_pixels_are_ignored(fault):
    spectra, bad = exposures(TRUTH), np.zeros(1000, bool)
    bad[[5, 300, 301]] = bad[600:660] = True
    flux = np.where(bad, 1e6 if isinstance(fault, str) else fault, spectra[0].flux.value)
    sigma = np.where(bad, {"zero error": 0, "negative error": -1}.get(fault, 0.01), 0.01)
    spectra[0] = spectrum(flux, sigma=sigma, mask=bad if fault == "mask" else None)
    assert np.abs(errors(si.measure_velocities(spectra), TRUTH)).max() < 1
    assert_array_equal(si.resample_log(spectra).mask[0], bad)


def test_grids_ranges_and_flux_scales_may_all_differ():
    grids = [GRID, np.linspace(5200, 6400, 3000), np.linspace(6100, 4900, 1100)]
    spectra = [
        spectrum(star(g, v) * k, g, 0.01 * k) for g, v, k in zip(grids, TRUTH, [1, 1e-30, 1e20])
    ]
    assert np.abs(errors(si.measure_velocities(spectra), TRUTH)).max() < 0.2


def test_orders_may_come_as_a_list_or_a_collection():
    def orders(velocity):
        blaze = 0.2 + np.sin(np.linspace(0.2, 2.9, 400)) ** 2
        grids = [GRID[start : start + 400] for start in (0, 300, 600)]
        return [spectrum(star(g, velocity) * blaze, g, mask=np.zeros(400, bool)) for g in grids]

    spectra = [orders(v) for v in TRUTH]
    rv = si.measure_velocities(spectra)
    assert np.abs(errors(rv, TRUTH)).max() < 0.2
    collections = [SpectrumCollection.from_spectra(o) for o in spectra]
    assert_allclose(si.measure_velocities(collections).velocity, rv.velocity)


def test_rows_of_a_2d_spectrum_and_spectrum1d_are_observations():
    spectra = exposures(TRUTH)
    expected = si.measure_velocities(spectra).velocity
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = [
            specutils.Spectrum1D(
                flux=s.flux, spectral_axis=s.spectral_axis, uncertainty=s.uncertainty
            )
            for s in spectra
        ]
    for form in (old, spectrum(np.array([s.flux.value for s in spectra])), iter(spectra)):
        assert_allclose(si.measure_velocities(form).velocity, expected)


def test_missing_uncertainties_are_estimated_and_recorded():
    rv = si.measure_velocities(
        [*exposures(TRUTH[:2]), observed(TRUTH[2], noise=0.01, seed=2, sigma=None)]
    )
    assert rv.to_table()["noise_estimated"].tolist() == [False, False, True]
    assert rv.uncertainty[2].value == pytest.approx(rv.uncertainty[0].value, rel=0.3)


def test_inputs_are_unchanged_and_results_repeat_and_pickle():
    spectra = exposures(TRUTH, medium="air")
    before = [copy.deepcopy((s.flux, s.spectral_axis.value, s.uncertainty.array)) for s in spectra]
    rv = si.measure_velocities(spectra)
    si.coadd(spectra, rv)
    for s, arrays in zip(spectra, before):
        assert all(
            map(np.array_equal, (s.flux, s.spectral_axis.value, s.uncertainty.array), arrays)
        )
    assert_array_equal(
        pickle.loads(pickle.dumps(rv)).measured, si.measure_velocities(spectra).measured
    )


GOOD = observed()


@pytest.mark.parametrize(
    ("spectra", "options", "message"),
    [
        ([GOOD], {}, "at least two"),
        (GOOD, {}, "at least two"),
        ([], {}, "No spectrum"),
        ([GOOD, star(GRID)], {}, "spectrum 1 is a ndarray"),
        (["a.fits", "b.fits"], {}, "read_spectra"),
        ([GOOD, spectrum(star(GRID), GRID * 2)], {}, "no common wavelength range"),
        ([GOOD, observed(mask=np.ones(1000, bool), name="dud")], {}, "no usable pixels in dud"),
        ([GOOD, GOOD], {"regions": [(100, 200) * u.AA]}, "no usable pixels"),
        ([GOOD, GOOD], {"max_velocity": 300}, "max_velocity has no unit"),
        ([GOOD, GOOD], {"exclude": [(5000, 5100)]}, "with a unit"),
        ([GOOD, GOOD], {"barycentric": [1, 2, 3] * KMS}, "3 values"),
        ([GOOD, GOOD], {"medium": "water"}, "'air' or 'vacuum'"),
        ([GOOD, GOOD], {"method": "best"}, "'joint'"),
        ([GOOD, observed(medium=None)], {}, "spectrum 1 .* medium='air'"),
        ([GOOD], {"templates": observed(medium=None)}, "template_medium="),
        ([observed(medium=None)], {"templates": GOOD}, " medium="),
        ([GOOD, Spectrum(flux=star(GRID) * u.Jy)], {}, "not a wavelength"),
    ],
)
def test_bad_input_gets_a_clear_error(spectra, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        si.measure_velocities(spectra, **options)


def test_an_absurd_grid_is_refused():
    with pytest.raises(ValueError, match=r"would need .* pixels"):
        si.resample_log([GOOD, spectrum(star(GRID), 5000 + 1e-7 * np.arange(1000))])
