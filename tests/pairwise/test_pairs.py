"""One pair at a time, and the published methods that are built on pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import specutils_selfimprove as si
from helpers import PIXEL, errors, exposures, observed
from specutils_selfimprove._pairwise.offsets import Rows
from specutils_selfimprove._pairwise.peaks import fit_peak
from specutils_selfimprove._pairwise.published_methods import maximise_eigenvalue
from specutils_selfimprove._solver.alignment.pair_offsets import windowed_correlation

MODELS = [
    ("quadratic", 3),
    ("quadratic", 4),
    ("quadratic", 7),
    ("cubic", 4),
    ("cubic", 5),
    ("gaussian", 11),
]


@pytest.mark.parametrize(("peak", "points"), MODELS)
def test_noise_free_shifts_come_back_at_every_phase(peak, points):
    for shift in np.linspace(-3, 2, 13):
        pair = si.cross_correlate(observed(), observed(shift * PIXEL), peak, points)
        assert pair.velocity.value / PIXEL == pytest.approx(shift, abs=0.002)
        assert abs(pair.lags[np.argmax(pair.correlation)].value / PIXEL - shift) < 0.51


@pytest.mark.parametrize("lags", [np.arange(-2.0, 3), np.arange(-1.5, 2)])
@pytest.mark.parametrize("first", [slice(None), slice(2)])
def test_aligned_rows_correlate_as_the_sum_is_written(lags, first):
    rng, x = np.random.default_rng(0), np.arange(61)
    cycles, phases = rng.integers(1, 9, 4), rng.uniform(0, 6, 4)
    root = rng.uniform(0, 1, (4, x.size))

    def wave(row, lag=0):
        return np.cos(2 * np.pi * cycles[row] * (x + lag) / x.size + phases[row])

    rows = Rows(np.array([wave(row) for row in range(4)]), root, root)
    expected = [
        [
            [sum(root[i] * root[j] * wave(i, -t / 2) * wave(j, t / 2)) for t in lags]
            for j in range(4)
        ]
        for i in range(4)[first]
    ]
    assert_allclose(windowed_correlation(rows, lags, first, slice(None)), expected, atol=1e-9)


def test_pixel_and_fourier_space_agree():
    pixel, fourier = (
        si.cross_correlate(*exposures([0, 100]), space=s) for s in ("pixel", "fourier")
    )
    assert_allclose(pixel.correlation, fourier.correlation, atol=1e-10)
    assert 0.5 < pixel.correlation.max() <= 1


@pytest.mark.parametrize(("peak", "points"), MODELS)
def test_analytic_errors_match_the_scatter(peak, points):
    truth = np.random.default_rng(0).normal(0, 100, 150)
    rv = si.measure_velocities(exposures(truth, noise=0.03), peak=peak, n_points=points)
    pulls = (rv.measured.value - (truth - truth[:, None]))[
        0::2, 1::2
    ] / rv.measured_uncertainty.value[0::2, 1::2]
    assert np.std(pulls) == pytest.approx(1, abs=0.2)


def test_monte_carlo_errors_match_the_analytic_ones():
    pair = exposures([0, 100], noise=0.03)
    trials = si.cross_correlate(*pair, monte_carlo=200).uncertainty
    assert trials.value == pytest.approx(si.cross_correlate(*pair).uncertainty.value, rel=0.2)


def test_the_gaussian_fit_equals_scipys():
    def gaussian(x, base, height, centre, width):
        return base + height * np.exp(-0.5 * ((x - centre) / width) ** 2)

    x = np.arange(-5, 6)
    y = gaussian(x, 3, 2, 0.3, 1.7) + np.random.default_rng(0).normal(0, 0.05, 11)
    assert fit_peak(y, "gaussian") == pytest.approx(
        curve_fit(gaussian, x, y, [3, 2, 0, 2])[0][2], abs=1e-5
    )


def test_the_papers_method_is_its_recipe():
    spectra = exposures([-200, -30, 45, 310], noise=0.02)
    rows = [s.flux.value / s.flux.value.max() for s in spectra]
    V = np.zeros((4, 4))
    for i, j in np.ndindex(4, 4):
        correlation = [rows[i] @ np.roll(rows[j], -lag) for lag in range(-15, 16)]
        top = np.argmax(correlation)
        a, b, _ = np.polyfit([-1, 0, 1], correlation[top - 1 : top + 2], 2)
        V[i, j] = (top - 15 - b / (2 * a)) * PIXEL
    rv = si.measure_velocities(spectra, method="paper")
    assert_allclose(rv.measured.value, V, atol=1e-6)
    assert_allclose(rv.improved.value, si.self_improve(V)[0], atol=1e-6)


def test_tiravel_maximises_the_leading_eigenvalue():
    rows = np.array(
        [s.flux.value - s.flux.value.mean() for s in exposures([-90, 0, 50, 200], noise=0.1)]
    )
    rows = np.fft.irfft(np.fft.rfft(rows)[:, :-1], 1000)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)

    def eigenvalue(shifts):
        moved = np.fft.irfft(
            np.fft.rfft(rows) * np.exp(2j * np.pi * np.outer(shifts, np.fft.rfftfreq(1000)))
        )
        return np.linalg.eigvalsh(moved @ moved.T)[-1]

    best = maximise_eigenvalue(rows, np.array([-1.0, 0, 1, 3]), 15)
    assert all(
        eigenvalue(best + nudge) < eigenvalue(best) for nudge in np.r_[np.eye(4), -np.eye(4)] * 0.01
    )


@pytest.mark.parametrize("method", ["paper", "tiravel"])
def test_the_baselines_flag_what_they_cannot_measure(method, survey):
    dud = observed(mask=np.ones(1000, bool))
    rv = si.measure_velocities([*survey.spectra, dud], method=method)
    assert rv.flags.tolist() == [0] * 20 + [si.Flag.NO_SIGNAL]
    assert np.nanstd(errors(rv, np.append(survey.velocity.value, 0))) < 2


@pytest.mark.parametrize(
    "options", [{"peak": "sinc"}, {"peak": "cubic", "n_points": 3}, {"monte_carlo": 1}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        si.cross_correlate(observed(), observed(), **options)


def test_a_peak_beyond_max_velocity_is_flagged():
    pair = si.cross_correlate(*exposures([0, 1500]))
    assert (pair.flags, np.isnan(pair.velocity)) == (si.Flag.SEARCH_LIMIT, True)
