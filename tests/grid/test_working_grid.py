"""Oversampled spectra are measured on a coarser grid, with no loss of precision."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import C, errors, spectrum
from specutils_selfimprove._inputs.observations import as_observation
from specutils_selfimprove._inputs.packing import packed
from support.precision import oversampled_exposures


def step_of(rv):
    return C * np.diff(np.log(rv.wavelength_weights["wavelength"].value)).mean()


@pytest.mark.parametrize(("vsini", "least"), [(0, 1.2), (60, 3)])
def test_the_grid_follows_the_width_of_the_lines(vsini, least):
    spectra, truth, bound = oversampled_exposures(vsini, 100, 8)
    rv = si.measure_velocities(spectra)
    assert least < step_of(rv) < 3.3
    assert_allclose(rv.uncertainty.value, bound, rtol=0.25)
    assert_allclose(errors(rv, truth), 0, atol=4 * bound)
    assert_allclose(rv.measured[0].value, truth - truth[0], atol=6 * bound)
    assert_allclose(rv.snr, 100, rtol=0.15)


def test_one_narrow_line_among_broad_ones_is_kept():
    spectra, truth, bound = oversampled_exposures(100, 100, 8, narrow_depth=0.4)
    rv = si.measure_velocities(spectra)
    assert step_of(rv) < 0.9
    assert_allclose(errors(rv, truth), 0, atol=4 * bound)


def test_cosmic_rays_are_still_found():
    spectra, truth, bound = oversampled_exposures(0, 100, 8)
    rng = np.random.default_rng(1)
    for own in spectra:
        own.flux.value[rng.integers(0, 40_000, 20)] += rng.uniform(0.15, 0.4, 20)
    rv = si.measure_velocities(spectra)
    assert step_of(rv) > 1.2
    assert not rv.flags.any()
    assert_allclose(errors(rv, truth), 0, atol=4 * bound)
    assert_allclose(rv.uncertainty.value, bound, rtol=0.3)


def test_the_stack_and_the_published_method_keep_the_pixels():
    spectra = oversampled_exposures(20, 100, 3)[0]
    assert step_of(si.measure_velocities(spectra, method="paper")) == pytest.approx(0.4)
    for whole in (si.coadd(spectra), si.resample_log(spectra)):
        assert C * np.diff(np.log(whole.spectral_axis.value)).mean() == pytest.approx(0.4)


@pytest.mark.parametrize("power", [1, 1.5])
def test_a_streamed_spectrum_is_stored_without_loss(power):
    wave, flux = np.linspace(300, 400, 99) ** power, np.random.default_rng(0).normal(size=99)
    given = spectrum(flux, wave, sigma=0.5, mask=flux > 1)
    (part,) = packed(as_observation(given, "")).parts
    assert_allclose(part.axis, wave, rtol=1e-14)
    assert np.array_equal(
        [part.flux, part.uncertainty, part.mask], [flux, 0 * flux + 0.5, flux > 1]
    )


def test_help_imports_no_library_but_importing_the_package_registers_its_format():
    def run(*words):
        return subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)

    assert "numpy" not in run("-X", "importtime", "-m", "specutils_selfimprove", "--help").stderr
    code = "import specutils_selfimprove, specutils; specutils.Spectrum.read.list_formats()"
    assert "selfimprove" in run("-c", code).stdout
