import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import GRID, STEP, observed, spectrum, star
from specutils_selfimprove._grid import correlate_rows


@given(st.floats(0, 1))
def test_no_shift_at_any_pixel_phase(phase):
    result = si.resample_log([observed(), observed(wavelength=GRID * np.exp(phase * STEP))])
    assert_allclose(np.diff(np.log(result.spectral_axis.value)), STEP)
    assert_allclose(result.flux.value[1, 10:990], star(GRID)[10:990], atol=2e-3)


def test_the_variance_is_that_of_the_output():
    rng = np.random.default_rng(0)
    noisy = [spectrum(rng.normal(1, 0.1, 1000), GRID * np.exp(STEP / 2), 0.1) for _ in range(20)]
    result = si.resample_log([observed(), *noisy])
    assert np.nanstd((result.flux.value[1:] - 1) / result.uncertainty.array[1:]) == pytest.approx(
        1, abs=0.02
    )


def test_a_finer_input_does_not_alias():
    fine = 5000 * np.exp(STEP * np.arange(8000) / 8)
    ripple = spectrum(1 + 0.5 * np.sin(2 * np.pi * np.arange(8000) / 8.3), fine)
    assert_allclose(
        si.resample_log([observed(), observed(), ripple]).flux.value[2, 10:990], 1, atol=0.005
    )


@pytest.mark.parametrize("width", [1, 10, 200])
def test_a_jump_in_the_axis_stays_a_gap(width):
    gap = np.arange(400, 400 + width)
    result = si.resample_log([observed(), observed(wavelength=np.delete(GRID, gap))])
    assert np.flatnonzero(result.mask[1]).tolist() == gap.tolist()
    assert np.isnan(result.flux[1, gap]).all()


def test_a_masked_spike_does_not_leak():
    shifted = GRID * np.exp(0.4 * STEP)
    spike = np.arange(1000) == 500
    result = si.resample_log([observed(), spectrum(1 + 1e6 * spike, shifted, mask=spike)])
    assert np.nanmax(np.abs(result.flux.value[1] - 1)) < 1e-6
    assert result.mask[1, 500]


def test_zeros_among_low_counts_are_data():
    counts = np.random.default_rng(0).poisson(1.5, 1000).astype(float)
    assert not si.resample_log([spectrum(counts, sigma=1)]).mask.any()


@given(st.integers(1, 3), st.integers(1, 70), st.integers(1, 17), st.integers(-80, 80))
def test_correlate_rows_is_the_sum_that_it_states(count, length, taps, first):
    rng = np.random.default_rng(length)
    rows, kernels = rng.normal(size=(count, length)), rng.normal(size=(count, taps))
    starts, expected = first + np.arange(count), np.zeros_like(rows)
    for row, pixel, tap in np.ndindex(count, length, taps):
        if 0 <= (source := pixel + starts[row] + tap) < length:
            expected[row, pixel] += kernels[row, tap] * rows[row, source]
    assert_allclose(correlate_rows(rows, kernels, starts), expected, atol=1e-12)
