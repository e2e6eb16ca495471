"""The rules that flag a spectrum, enlarge an error or choose a model, each on a minimal input."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest

import specutils_selfimprove as si
from helpers import exposures
from specutils_selfimprove import Flag
from specutils_selfimprove._grid import Chunk, Observer
from specutils_selfimprove._solver.alignment import diagnostics, line_weights, wavelength_bands
from specutils_selfimprove._solver.binary import faint, measurement
from specutils_selfimprove._solver.components import fisher_scoring, selection, twins
from specutils_selfimprove._solver.components.likelihood import Mixing
from specutils_selfimprove._solver.stationary import checks, initial_fit, masks, search, telescope

COUNT = 12
PHASE = 2 * np.pi * np.arange(COUNT) / COUNT
SINE, COSINE, ZERO = np.sqrt(2) * np.sin(PHASE), np.sqrt(2) * np.cos(PHASE), np.zeros(COUNT)
FIRST = np.arange(COUNT) == 0
PIXELS = np.arange(1000)


@pytest.fixture(scope="module")
def measured():
    """A real solution, whose shifts are ``SINE`` in pixels and whose errors are 0.01."""
    found = si.measure_velocities(exposures(ZERO))._pairs.solution
    return found._replace(placement=found.placement._replace(shift=SINE), error=ZERO + 0.01)


def state_with(**first):
    """Return the state and the bands of good spectra, of which the first differs as given."""
    usual = {"significance": 50.0, "likeness": 1.0, "depth": 1.0, "sharpness": 1.0, "rival": 0.1}
    usual |= {"rival_contrast": 10.0, "outside": False, "shift": 0.0, "offset": 0.0, "scatter": 1.0}
    own = Fields(**{key: np.where(FIRST, first.get(key, x), x) for key, x in usual.items()})
    own.contrast = own.outside_contrast = own.pixels = ZERO + 50
    own.member = own.usable = np.ones(COUNT, bool)
    state = Fields(
        **vars(own), placement=own, peaks=own, fit=own, sums=own, comparison=Fields(placement=own)
    )
    state.reference, state.threshold, state.limit, state.line_width = None, 5.0, 20, 2.0
    state.unlike, state.last = ZERO > 0, state
    offset = np.outer(own.offset, [1, -1])
    return state, Fields(offset=offset, error=0 * offset + 0.01, scatter=own.scatter)


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        pytest.param({"significance": 5.5}, 0, id="a weak peak"),
        pytest.param({"significance": 4}, Flag.NO_SIGNAL, id="no peak"),
        pytest.param({"significance": 5.5, "rival": 0.6}, Flag.NO_SIGNAL, id="weak, with a rival"),
        pytest.param({"rival": 0.6}, Flag.RIVAL_PEAK, id="a rival"),
        pytest.param({"rival": 0.6, "rival_contrast": 2}, 0, id="a rival within the noise"),
        pytest.param({"rival": 0.6, "sharpness": 0.1}, 0, id="a rival in a blurred spectrum"),
        pytest.param({"outside": True, "significance": 7}, Flag.SEARCH_LIMIT, id="a far peak"),
        pytest.param({"outside": True}, 0, id="a far peak beside a good fit"),
        pytest.param({"outside": True, "likeness": 0.2}, Flag.SEARCH_LIMIT, id="and a poor fit"),
        pytest.param({"shift": 30}, Flag.SEARCH_LIMIT, id="beyond max_velocity"),
        pytest.param({"offset": 1, "scatter": 9}, Flag.BANDS_DISAGREE, id="bands far apart"),
        pytest.param({"offset": 0.1, "scatter": 9}, 0, id="a small calibration error"),
        pytest.param({"offset": 1, "scatter": 1.5}, 0, id="noisy bands"),
    ],
)
def test_each_flag_has_its_own_condition(first, expected, monkeypatch):
    monkeypatch.setattr(diagnostics, "find_misplaced", lambda _: ZERO > 0)
    assert list(diagnostics._flags(*state_with(**first))[0]) == list(expected * FIRST)


@pytest.mark.parametrize(
    ("first", "jackknife", "error", "flagged"),
    [
        pytest.param({}, 0, 1, False, id="clean"),
        pytest.param({"significance": 5.01}, 0, 1.41, False, id="a marginal peak"),
        pytest.param({"sharpness": 0.1}, 0, 1.5, False, id="blurred"),
        pytest.param({"scatter": 2}, 0, 2, False, id="the bands scatter"),
        pytest.param({}, 3, np.sqrt(10), False, id="one band moves the shifts"),
        pytest.param({}, 40, 40, True, id="one band decides the shifts"),
    ],
)
def test_each_cause_enlarges_the_error(first, jackknife, error, flagged, measured, monkeypatch):
    state, bands = state_with(**first)
    state.error, state.fixed_weight = ZERO + 1, np.ones(5)
    for name, stand_in in {
        "find_misplaced": lambda _: ZERO > 0,
        "describe_bands": lambda _: bands,
        "jackknife_variance": lambda _: jackknife**2,
        "_described": lambda _, error, flags, __: measured._replace(error=error, flags=flags),
    }.items():
        monkeypatch.setattr(diagnostics, name, stand_in)
    found = diagnostics.diagnose(state)
    assert (found.error[0], found.flags.all()) == (pytest.approx(error, rel=0.01), flagged)


@pytest.mark.parametrize(("rest", "expected"), [(1, True), (0.1, False)])
def test_a_band_is_checked_only_against_bands_that_hold_lines(rest, expected):
    cross = np.tile([100, 20 * rest, 20 * rest], (COUNT, 1))
    score = np.outer(SINE, [1, 0, 0]) * cross
    sums = Fields(band_score=score, band_cross=cross, band_power=0 * cross + [100, 20, 20])
    state = state_with()[0]
    state.sums, state.error, state.steps = sums, ZERO + 0.01, Fields(others_fraction=ZERO + 1)
    assert (wavelength_bands.jackknife_variance(state) > 0.3) == expected


def test_pixels_between_lines_lose_weight_only_in_a_large_sample(monkeypatch):
    power = 1 + 100.0 * (abs(PIXELS - 500) < 5)
    monkeypatch.setattr(line_weights, "slope_power", lambda *_: (power, 1.0))
    stack, fit = Fields(weight=np.ones(1000)), Fields(line_width=2, noise=ZERO + 1)
    weight = line_weights.line_weights_for(stack, fit, ZERO == 0).weight
    assert weight[[100, 500]] == pytest.approx([0.1, 1], abs=0.03)
    assert (line_weights.line_weights_for(stack, fit, np.arange(COUNT) < 4).weight == 1).all()


@pytest.mark.parametrize(("count", "expected"), [(COUNT, 0.26), (3, 1)])
def test_a_poorly_fitted_spectrum_loses_weight_if_enough_others_fit(count, expected):
    one = np.ones(count)
    mixing = Mixing(one[:, None], one[:, None], one, one, one)
    weight = fisher_scoring._reweighted(mixing, np.r_[5, 1.2, one[2:]]).weight
    assert weight == pytest.approx(np.r_[expected, one[1:]])


def test_a_component_costs_more_in_a_larger_sample():
    small, large = (selection.component_penalty(Fields(rows=np.arange(n))) for n in (2, 12))
    assert (small, large) == (15, 35)


@pytest.mark.parametrize(("gain", "expected"), [(4, False), (16, True)])
def test_a_stationary_component_needs_a_clear_margin(gain, expected):
    candidates = [Fields(score=gain * x, model=Fields(has_stationary=x)) for x in (False, True)]
    assert checks.select_model(candidates).model.has_stationary == expected


@pytest.mark.parametrize(
    ("share", "moved", "expected"), [(0.1, 0, True), (0.01, 0.5, False), (0.01, 4, True)]
)
def test_a_faint_component_is_fitted_only_if_it_moves_the_star(share, moved, expected, monkeypatch):
    monkeypatch.setattr(search, "is_separable", lambda *_: True)
    monkeypatch.setattr(search, "power_fractions", lambda *_: [share])
    monkeypatch.setattr(search, "estimate_errors", lambda *_: Fields(error=np.ones((COUNT, 1))))
    plain, richer = (
        Fields(mixing=Fields(shift=shift[:, None]), stars=1, data=None)
        for shift in (SINE, SINE + moved * COSINE)
    )
    assert search._is_significant(plain, richer, plain) == expected


@pytest.mark.parametrize(
    ("shift", "skewness", "expected"),
    [
        pytest.param(SINE, 0.0, True, id="a pattern that moves with the pixels"),
        pytest.param(SINE, -1.0, False, id="absorption lines that move with the pixels"),
        pytest.param(COSINE, 0.0, False, id="a pattern that does not"),
    ],
)
def test_the_detector_frame_is_used_for_a_pattern(shift, skewness, expected, measured, monkeypatch):
    monkeypatch.setattr(telescope, "stack_skewness", lambda *_: skewness)
    observer = Observer(PIXELS < 0, 30.0, ZERO, ZERO)._replace(detector=SINE)
    found = measured._replace(placement=measured.placement._replace(shift=shift))
    assert np.array_equal(telescope.follow_detector(found, observer).applied, SINE) == expected


def refit(measured, shift, error=0.01, width=2.0, lost=0):
    solution = measured._replace(
        placement=measured.placement._replace(shift=shift),
        error=ZERO + error,
        fit=measured.fit._replace(line_width=width),
        flags=Flag.NO_SIGNAL * (np.arange(COUNT) < lost),
    )
    return initial_fit.InitialFit(solution, np.ones(1), ())


@pytest.mark.parametrize(
    ("again", "expected"),
    [
        pytest.param({"error": 0.01}, True, id="a star far from the telescope's frame"),
        pytest.param({"error": 0.5}, False, id="only a few σ from it"),
        pytest.param({"error": 0.5, "width": 8}, True, id="but with far wider lines"),
        pytest.param({"width": 0.48}, False, id="only noise is left"),
        pytest.param({"lost": 8}, False, id="most spectra are lost"),
    ],
)
def test_a_fit_without_the_telescopes_lines_must_find_a_star(
    again, expected, measured, monkeypatch
):
    first, second = refit(measured, SINE), refit(measured, COSINE, **again)
    monkeypatch.setattr(initial_fit, "_refit_masked", lambda *_: second)
    observer = Observer(PIXELS < 0, 30.0, SINE, ZERO)
    assert (initial_fit._refit_without_telescope(first, 30, observer) is second) == expected


@pytest.mark.parametrize(
    ("motion", "again", "expected"),
    [
        pytest.param(0.05, {}, True, id="the mask costs no precision"),
        pytest.param(0.01, {}, False, id="nothing moves"),
        pytest.param(0.15, {"error": 0.03}, False, id="it costs much and shows little"),
        pytest.param(1.0, {"error": 0.03}, True, id="it costs much and shows a star"),
        pytest.param(1.0, {"error": 0.03, "lost": 5}, False, id="but in too few spectra"),
    ],
)
def test_emission_is_masked_only_if_a_star_moves(motion, again, expected, measured, monkeypatch):
    first, second = refit(measured, ZERO), refit(measured, motion * COSINE, **again)
    monkeypatch.setattr(initial_fit, "find_emission", lambda *_: PIXELS > 0)
    monkeypatch.setattr(initial_fit, "_refit_masked", lambda *_: second)
    observer = Observer(PIXELS < 0, 30.0, ZERO, ZERO)
    assert (initial_fit._refit_without_emission(first, ZERO, 30, observer) is second) == expected


@pytest.mark.parametrize(
    ("motion", "in_bands", "expected"), [(0.1, 1, True), (5, 1, False), (0.1, 100, False)]
)
def test_telluric_bands_are_left_out_for_a_still_star(motion, in_bands, expected, monkeypatch):
    bands = PIXELS < 300
    monkeypatch.setattr(initial_fit, "absorbing_bands", lambda *_: bands)
    monkeypatch.setattr(initial_fit, "pixel_information", lambda *_: np.where(bands, in_bands, 1))
    state = Fields(placement=(motion * SINE, None, ZERO == 0), line_width=2, fit=None)
    state.comparison, state.fixed_weight = Fields(stack=None), 1
    state.last = state
    weight = initial_fit._weigh_telluric_bands(state, Observer(bands, 30.0, ZERO, ZERO))
    assert (weight[0] < 0.01, weight[-1]) == (expected, 1)


@pytest.mark.parametrize(("slope", "expected"), [(0, True), (0.02, False)])
def test_a_weak_narrow_line_on_a_steep_wing_is_not_masked(slope, expected):
    signal = slope * (PIXELS - 500) - 0.1 * np.exp(-0.5 * ((PIXELS - 500) / 1.5) ** 2)
    signal = np.tile(signal, (COUNT, 1)).astype("f4")
    chunk = Chunk.of(signal, 0 * signal + 1e4, ZERO > 0)
    assert masks.find_narrow_lines(chunk, ZERO, 2.0)[500] == expected


@pytest.mark.parametrize(
    ("light", "expected"), [(0.1, (False, False)), (1, (True, False)), (-1, (False, True))]
)
def test_only_the_eclipsed_star_is_flagged(light, expected, measured, monkeypatch):
    monkeypatch.setattr(measurement, "fit_light_ratios", lambda _: light * FIRST)
    stars = measurement._flag_eclipses([measured, measured], None, ZERO > 0)
    assert tuple(star.flags.any() for star in stars) == expected


@pytest.mark.parametrize(("undecided", "expected"), [(2, 2), (6, COUNT)])
def test_twins_that_are_often_undecided_are_all_flagged(undecided, expected, measured, monkeypatch):
    separation = Fields(data=None, model=None)
    for name, stand_in in {
        "separate": lambda *_: separation,
        "sort_twins": lambda _: (separation, np.where(np.arange(COUNT) < undecided, 1, 20)),
        "measure_stars": lambda *_: (separation, [measured, measured]),
        "try_exchanges": lambda *_: (ZERO + 20, ZERO + 10),
        "_are_blended": lambda _: ZERO > 0,
        "fit_light_ratios": lambda _: ZERO,
        "check_result": lambda star, _: star,
    }.items():
        monkeypatch.setattr(measurement, name, stand_in)
    initial = Fields(solution=None, fixed_weight=None)
    stars, _ = measurement.measure_two_stars(initial, Fields(reach=1), None, None)
    assert np.count_nonzero(stars[0].flags) == expected


@pytest.mark.parametrize(("alike", "strength"), [(0.5, 1), (0.95, 0.3)])
def test_unlike_or_unequal_stars_are_not_fitted_as_twins(alike, strength, monkeypatch):
    monkeypatch.setattr(twins, "likeness", lambda *_: (alike, 0))
    model = Fields(posterior=Fields(spectra=np.outer([1, strength], np.ones(5))))
    assert twins.fit_as_identical(Fields(frequencies=Fields(k=np.ones(5))), model) is None


@pytest.mark.parametrize(
    "motion",
    [
        pytest.param(10 * SINE[:4], id="too few spectra"),
        pytest.param(0.1 * SINE, id="too little motion"),
        pytest.param(10 * np.sign(SINE - 0.01), id="only two phases"),
    ],
)
def test_no_faint_companion_is_sought_where_any_mass_ratio_would_fit(motion):
    data = Fields(frequencies=Fields(line_width=2), rest=0 * motion)
    model = Fields(posterior=None, mixing=Fields(shift=motion[:, None], weight=None))
    assert faint.scan_faint_companion(Fields(data=data), model) is None


@pytest.mark.parametrize("explained", [False, True])
def test_strong_evidence_that_nothing_explains_is_always_reported(explained, measured):
    companion = measurement.Companion(500, shifts=SINE[:, None], explained=explained)
    assert measurement.allow_for_companion(measured, companion, np.arange(COUNT))[2] != explained
