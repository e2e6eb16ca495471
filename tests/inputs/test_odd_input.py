"""Input that is ruined, repeated or mixed, which must not spoil the rest."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from specutils import Spectrum, SpectrumCollection

import specutils_selfimprove as si
from helpers import GRID, KMS, C, errors, exposures, observed, spectrum, star
from specutils_selfimprove import Flag, simulate
from specutils_selfimprove._inputs.regions import within

TRUTH = np.array([-60.0, 0, 25, 90])


def test_a_copy_counts_once_even_if_rescaled():
    spectra = exposures(TRUTH)
    copy = spectrum(1000 * spectra[0].flux.value, sigma=10, unit=u.mJy)
    with pytest.warns(si.SelfImproveWarning, match="spectrum 4 repeats spectrum 0"):
        rv = si.measure_velocities([*spectra, copy])
    assert rv.flags.tolist() == [0, 0, 0, 0, Flag.DUPLICATE]
    assert_allclose(rv.uncertainty[:4], si.measure_velocities(spectra).uncertainty, rtol=1e-3)
    with pytest.warns(si.SelfImproveWarning, match="duplicate"):
        assert si.coadd([*spectra, copy], rv).meta["n_exposures"].max() == 4


@pytest.mark.parametrize("ruined_is_template", [False, True])
def test_a_ruined_stretch_is_named_and_left_out(ruined_is_template):
    flux = star(GRID) + np.random.default_rng(5).normal(0, 0.01, 1000)
    flux[400:500] = np.random.default_rng(0).normal(0, 1e9, 100)
    ruined, others = spectrum(flux, sigma=None, name="r.fits"), exposures(TRUTH)
    with pytest.warns(si.SelfImproveWarning, match=r"r\.fits has huge.* at 54\d\d"):
        if ruined_is_template:
            found = si.measure_velocities(others, templates=ruined).velocity
        else:
            found = si.measure_velocities([ruined, *others]).improved[0, 1:]
    assert_allclose(found.value, TRUTH, atol=2.5)


def test_an_order_with_runaway_wavelengths_is_left_out():
    pieces = np.split(GRID, 4)
    spectra = [[observed(v, piece, 0.01, seed) for piece in pieces] for seed, v in enumerate(TRUTH)]
    wild = pieces[2] + 400 * np.linspace(0, 1, 250) ** 6
    spectra[1][2] = spectrum(spectra[1][2].flux.value, wild)
    with pytest.warns(si.SelfImproveWarning, match="spectrum 1 has runaway wavelengths"):
        rv = si.measure_velocities(spectra)
    assert np.abs(errors(rv, TRUTH)).max() < 2


@pytest.mark.parametrize("blurred", [1, 2, 5])
def test_sharp_spectra_keep_their_precision_among_blurred_ones(blurred):
    same = {"snr": 100, "start": 4800 * u.AA}
    fine = simulate.survey(2, resolution=40_000, step=4e-6, pixels=12_000, **same)
    coarse = simulate.survey(blurred, pixels=480, seed=1, **same)
    rv = si.measure_velocities(fine.spectra + coarse.spectra)
    wrong = (rv.improved[0] - (np.r_[fine.velocity, coarse.velocity] - fine.velocity[0])).value
    assert not rv.flags.any()
    assert rv.improved_uncertainty[0, 1] < 2 * np.hypot(*fine.bound)
    assert (np.abs(wrong) <= 4 * rv.improved_uncertainty[0].value).all()


@pytest.mark.parametrize("z", [0.3, 0.35, 0.75])
def test_a_redshift_beyond_the_width_of_the_spectra_is_found(z):
    lines = {3728: 9, 4862.7: 3, 4960.3: 4, 5008.2: 12, 6564.6: 9, 6585: 2.4}

    def galaxy(x):
        return 1 + sum(
            a * np.exp(-0.5 * (np.log(x / at) * C / 120) ** 2) for at, a in lines.items()
        )

    rest, seen = np.arange(3000, 9500, 0.5), np.exp(np.arange(8.73, 9.1, 2.3e-4))
    noise = np.random.default_rng(0).normal(0, 0.3, (3, seen.size))
    spectra = [spectrum(galaxy(seen / (1 + z)) + own, seen, 0.3) for own in noise]
    rv = si.measure_velocities(
        spectra, templates=spectrum(galaxy(rest), rest, None), max_velocity=250_000 * KMS
    )
    assert_allclose(rv.redshift, z, atol=1e-4)


@pytest.mark.parametrize("apart", [250, 300, 400])
def test_a_template_that_fits_in_two_places_is_flagged(apart):
    twice = spectrum((star(GRID, -apart) + star(GRID, apart)) / 2)
    with pytest.warns(si.SelfImproveWarning, match="another velocity"):
        rv = si.measure_velocities(exposures(TRUTH), templates=twice)
    assert (rv.flags & Flag.RIVAL_PEAK).all()


def test_a_templates_own_velocity_is_not_used_silently():
    template = Spectrum(
        flux=star(GRID, 40) * u.Jy,
        spectral_axis=GRID * u.AA,
        radial_velocity=40 * KMS,
        meta={"medium": "vacuum"},
    )
    with pytest.warns(si.SelfImproveWarning, match="template_velocities="):
        si.measure_velocities(exposures(TRUTH), templates=template)
    rv = si.measure_velocities(exposures(TRUTH), templates=template, template_velocities=40 * KMS)
    assert_allclose(rv.velocity.value, TRUTH, atol=2)


def test_pixels_without_a_photon_count_in_calibrated_flux():
    counts, response = np.random.default_rng(0).poisson(0.5, (10, 1000)), np.linspace(1, 3, 1000)
    spectra = [spectrum(n * response, sigma=(1 + np.sqrt(n + 0.75)) * response) for n in counts]
    stack = si.coadd(spectra, 0 * KMS, scale=False, spectral_axis=GRID * u.AA)
    assert np.nanmean(stack.flux.value / response) == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(
    "option", [{"exclude": [(4900, GRID[500]) * u.AA]}, {"regions": [(GRID[500], 7000) * u.AA]}]
)
def test_ranges_apply_to_orders_whose_wavelengths_are_padded_with_nan(option):
    wavelength = GRID.reshape(2, -1).copy()
    wavelength[:, -5:] = np.nan
    spectra = []
    for seed, velocity in enumerate(TRUTH):
        # The first order does not move, so it spoils the result unless it is left out.
        flux = np.array([star(GRID[:500]), star(GRID[500:], velocity)])
        flux += np.random.default_rng(seed).normal(0, 0.002, flux.shape)
        meta = [{"medium": "vacuum"}] * 2
        spectra.append(SpectrumCollection(flux * u.Jy, wavelength * u.AA, meta=meta))
    rv = si.measure_velocities(spectra, **option)
    assert not rv.flags.any()
    assert_allclose(errors(rv, TRUTH), 0, atol=0.5)


@given(
    st.lists(st.sampled_from([*range(12), np.nan]), max_size=12),
    st.lists(st.tuples(st.integers(-2, 13), st.integers(0, 5)), max_size=3),
    st.booleans(),
)
def test_a_range_includes_its_ends_in_any_order_of_the_wavelengths(values, spans, ascending):
    wavelength = np.unique(np.array(values, float)) if ascending else np.array(values, float)
    ranges = np.reshape([(low, low + width) for low, width in spans], (-1, 2))
    expected = [any(low <= value <= high for low, high in ranges) for value in wavelength]
    assert within(wavelength, ranges).tolist() == expected
