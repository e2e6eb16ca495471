"""The solver's decision rules, each on the least input that it looks at.

Each case differs from an accepted one in the single respect that its rule is about.
"""

from types import SimpleNamespace as Fields

import numpy as np
import pytest

import specutils_selfimprove as si
from helpers import exposures
from specutils_selfimprove._grid import Chunk, Observer
from specutils_selfimprove._solver.alignment import Stack, begin, iteration
from specutils_selfimprove._solver.binary import correlated_prior, search
from specutils_selfimprove._solver.binary.measurement import Companion, allow_for_companion
from specutils_selfimprove._solver.components import Role
from specutils_selfimprove._solver.components.subsample import cap_weights, common_range
from specutils_selfimprove._solver.stationary import (
    absorbing_bands,
    berv_slope,
    check_result,
    is_another_peak,
    is_steady,
    masks,
)
from specutils_selfimprove._solver.stationary.identification import Traits, preference
from specutils_selfimprove._solver.stationary.measurement import _is_credible_star
from specutils_selfimprove._solver.stationary.search import is_separable, list_open_frames

COUNT, WIDTH = 12, 2.0
PHASE = 2 * np.pi * np.arange(COUNT) / COUNT
#: Three unrelated patterns of shifts, each with an rms of one pixel.
SINE, COSINE, FAST = np.sqrt(2) * np.array([np.sin(PHASE), np.cos(PHASE), np.sin(3 * PHASE)])
ZERO = np.zeros(COUNT)
PIXELS = np.arange(1000)


def observer(telescope=ZERO):
    return Observer(np.zeros(PIXELS.size, bool), 30.0, telescope, ZERO)


def solution(shift, error):
    return Fields(
        measured=np.ones(COUNT, bool),
        error=np.full(COUNT, error),
        placement=Fields(shift=shift),
        fit=Fields(line_width=WIDTH),
    )


def model(*shifts, roles=(), blur=ZERO, amplitude=ZERO):
    mixing = Fields(
        shift=np.column_stack(shifts), blur=blur, log_amplitude=amplitude[:, None], weight=ZERO + 1
    )
    return Fields(mixing=mixing, roles=roles, posterior=None)


def subsample(star=SINE):
    data = Fields(frequencies=Fields(line_width=WIDTH), rest=ZERO)
    return Fields(data=data, rows=np.arange(COUNT), mixing=model(star).mixing)


@pytest.mark.parametrize(
    ("shift", "error", "expected"),
    [
        pytest.param(SINE, 0.1, 1, id="locked on the telescope"),
        pytest.param(0.3 * SINE + 0.1 * FAST, 0.1, 0.3, id="pulled by it"),
        pytest.param(SINE, 3, 0, id="within the errors"),
        pytest.param(0.03 * SINE, 0.001, 0, id="a slow drift of the star"),
        pytest.param(3 * SINE, 0.1, 0, id="faster than the Earth"),
        pytest.param(0.5 * SINE + 2 * FAST, 0.1, 0, id="an orbit that correlates by chance"),
    ],
)
def test_shifts_follow_the_telescope_only_if_nothing_else_explains_them(shift, error, expected):
    assert berv_slope(solution(shift, error), observer(SINE)) == pytest.approx(expected)


def test_two_spectra_that_stay_with_the_telescope_follow_it():
    found = solution(SINE, 0.1)
    found.measured[2:] = False
    assert berv_slope(found, observer(SINE)) == pytest.approx(1)


@pytest.mark.parametrize(
    "other",
    [
        {"telluric_fraction": 0.5},
        {"variability": 0.2},
        {"skewness": 0.0},
        {"skewness": 1.0},
        {"line_width": 1.0},
    ],
)
def test_one_difference_says_which_component_is_the_star(other):
    star = Traits(ZERO, skewness=-1, telluric_fraction=0, variability=0, line_width=WIDTH)
    assert preference(star, star._replace(**other)) == 1
    assert preference(star._replace(**other), star) == -1


def test_small_differences_do_not_say_which_is_the_star():
    assert preference(Traits(ZERO, -1, 0, 0, 2), Traits(ZERO, -0.7, 0.1, 0.03, 1.8)) == 0


def test_a_star_keeps_the_depth_of_its_lines():
    assert is_steady(model(SINE, amplitude=0.1 * FAST))
    assert not is_steady(model(SINE, amplitude=0.5 * FAST))


@pytest.mark.parametrize(
    ("apart", "error", "expected"), [(2, 0.1, True), (2, 1, False), (0.5, 0.01, False)]
)
def test_another_peak_is_beyond_both_the_errors_and_the_lines(apart, error, expected):
    assert is_another_peak(solution(SINE, error), apart) == expected


def test_a_star_must_move_against_a_stationary_component():
    roles = Role.STAR, Role.STATIONARY
    assert is_separable(subsample(), model(SINE, ZERO, roles=roles))
    assert not is_separable(subsample(), model(0.05 * SINE, ZERO, roles=roles))


def test_nothing_is_sought_at_the_barycentre_beside_a_constant_star():
    assert len(list_open_frames(subsample(COSINE), observer(SINE))) == 2
    assert len(list_open_frames(subsample(0.01 * COSINE), observer(SINE))) == 1


def test_a_telluric_band_with_emission_lines_is_not_taken_for_tellurics():
    bands, signal = (PIXELS // 100) % 2 == 1, np.zeros(PIXELS.size)
    signal[[150, 350]] = -1, 1
    found = absorbing_bands(Stack(signal, np.ones(PIXELS.size)), bands)
    assert list(found[[150, 350]]) == [True, False]


@pytest.mark.parametrize(
    ("second", "alike", "expected"),
    [
        pytest.param(-SINE, 0.0, True, id="opposed"),
        pytest.param(COSINE - 0.1 * SINE, 0.5, True, id="alike"),
        pytest.param(COSINE - 0.1 * SINE, 0.1, False, id="neither"),
        pytest.param(2 * SINE, 0.5, False, id="moves along"),
        pytest.param(2 * SINE, 0.9, True, id="moves along, with the same lines"),
        pytest.param(-0.05 * SINE, 0.9, False, id="too slow"),
        pytest.param(FAST, 0.9, False, id="at rest at the telescope"),
    ],
)
def test_a_companion_behaves_as_a_star(second, alike, expected, monkeypatch):
    monkeypatch.setattr(search, "likeness", lambda *_: (alike, 0))
    pair = model(10 * SINE, 10 * second)
    assert search.is_a_star(subsample(), pair, observer(10 * FAST)) == expected


def test_two_stars_must_move_against_each_other():
    assert search.moves_apart(subsample(), model(SINE, -SINE))
    assert not search.moves_apart(subsample(), model(0.1 * SINE, -0.1 * SINE))


@pytest.mark.parametrize(
    ("motion", "blur", "expected"), [(0.1, 0.3, True), (0.01, 0.02, False), (5, 0.3, False)]
)
def test_twins_are_sought_where_lines_change_in_width_more_than_they_move(motion, blur, expected):
    alone = model(motion * SINE, blur=blur * COSINE)
    assert correlated_prior.may_be_blended_twins(subsample(), alone) == expected


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        pytest.param({}, True, id="the pair leaves the changes of width"),
        pytest.param({"blur": 0.02, "left": 0.02}, False, id="the width is steady"),
        pytest.param({"second": -10 * SINE}, False, id="the pair is resolved"),
        pytest.param({"left": 0.01}, False, id="the pair explains the changes"),
        pytest.param({"blend": SINE}, False, id="the blend moves"),
        pytest.param({"left": 0.01, "second": COSINE}, True, id="the stars are not mirrored"),
    ],
)
def test_a_close_pair_may_be_one_star_of_varying_width(change, expected):
    case = Fields(**{"blur": 0.3, "left": 0.3, "blend": ZERO, "second": -SINE} | change)
    alone, pair = (
        model(case.blend, blur=case.blur * FAST),
        model(SINE, case.second, blur=case.left * FAST),
    )
    assert correlated_prior.mimics_varying_blur(subsample(), alone, pair) == expected


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        pytest.param({"likeness": 0.2, "mismatch": 20}, True, id="other lines"),
        pytest.param({"likeness": 0.2}, False, id="too noisy to tell"),
        pytest.param({"likeness": 0.8, "mismatch": 20}, False, id="a similar star"),
        pytest.param({"depth": 0.1}, True, id="hardly any lines"),
        pytest.param({"depth": 0.1, "depth_error": 0.5}, False, id="too noisy to show its lines"),
    ],
)
def test_a_spectrum_is_unlike_the_others_only_beyond_its_noise(first, expected):
    usual = {"likeness": 1, "mismatch": 0, "depth": 1, "depth_error": 0.01}
    fit = Fields(**{key: np.r_[first.get(key, x), ZERO + x] for key, x in usual.items()})
    found = iteration._unlike(fit, np.ones(COUNT + 1, bool), threshold=5)
    assert list(found) == [expected] + [False] * COUNT


def test_no_spectrum_outweighs_the_rest_in_a_model():
    assert list(cap_weights(np.array([2.0, 2, 2, 2000]))) == [1, 1, 1, 5]


def test_models_are_compared_only_where_most_of_the_spectra_have_data():
    pixels = np.arange(2000)
    taper = common_range(np.array([pixels < 1300, pixels > 700]))
    assert list(taper[[100, 1000, 1900]]) == [0, 1, 0]
    chain = np.array([pixels < 600, abs(pixels - 1000) < 600, pixels > 1400])
    assert common_range(chain).all()


def line(centre, width=1.5):
    return np.exp(-0.5 * ((PIXELS - centre) / width) ** 2)


def rows(signal, noise=0.01):
    values = signal + np.random.default_rng(0).normal(0, noise, (COUNT, PIXELS.size))
    return values, np.broadcast_to(np.asarray(noise) ** -2.0, values.shape).copy()


STAR = -0.3 * sum(line(centre) for centre in range(10, 1000, 17))


@pytest.mark.parametrize(
    ("signal", "noise", "expected"),
    [
        pytest.param(STAR + 2 * line(495), 0.01, True, id="a strong line"),
        pytest.param(STAR, 0.01, False, id="the gaps between absorption lines"),
        pytest.param(0 * STAR, 0.3, False, id="noise"),
        pytest.param(STAR * (PIXELS < 400) + 0.03 * line(700), 0.001, False, id="a weak line"),
    ],
)
def test_emission_is_masked_only_if_it_matters(signal, noise, expected):
    found = masks.find_emission(*rows(signal, noise), WIDTH)
    assert (found[495], found.any()) == (expected, expected)


@pytest.mark.parametrize(
    ("errors", "residual", "expected"),
    [
        pytest.param(3, -1 + ZERO, True, id="a bright sky line, subtracted too much"),
        pytest.param(1.3, SINE, True, id="a faint one, with residuals of both signs"),
        pytest.param(3, 1 + ZERO, False, id="an emission line of the star"),
        pytest.param(1, -1 + ZERO, False, id="an absorption line"),
    ],
)
def test_a_sky_residual_has_large_errors_and_negative_flux(errors, residual, expected):
    noise = np.where(np.abs(PIXELS - 500) < 3, 0.01 * errors, 0.01)
    found = masks.find_sky_residuals(*rows(0.3 * np.outer(residual, line(500)), noise))
    assert (found[500], found.any()) == (expected, expected)


def test_narrow_lines_are_found_but_not_noise():
    signal, weight = rows(-0.3 * line(200))
    chunk = Chunk.of(signal.astype("f4"), weight.astype("f4"), np.zeros(COUNT, bool))
    found = masks.find_narrow_lines(chunk, ZERO, WIDTH)
    assert found[195:206].all()
    assert found.sum() < 30


@pytest.mark.parametrize(("width", "expected"), [(0.4, True), (3, False)])
def test_an_outlier_is_a_cosmic_ray_only_if_it_is_sharp(width, expected):
    signal, weight = rows(line(500, width))
    outlier = signal > 0.1
    chunk = Fields(signal=signal, weight=weight, outlier=outlier, clean_signal=signal * ~outlier)
    chunk._replace = Fields
    assert (masks._mask_spikes(chunk, None).weight[:, 500] == 0).all() == expected


@pytest.mark.parametrize(
    ("first", "expected"), [({}, 1), ({"snr": 1000}, 3e-4), ({"roughness": 0.001}, 0.01)]
)
def test_no_bright_or_coarse_spectrum_rules_the_first_stack(first, expected):
    class Sample(Fields):
        def __len__(self):
            return COUNT + 1

    usual = {"snr": 10, "pixels": 1000, "roughness": 1}
    quality = Fields(**{key: np.r_[first.get(key, x), ZERO + x] for key, x in usual.items()})
    scale = begin(Sample(quality=quality, length=1000), 10, np.ones(1000)).placement.scale
    assert (scale[0], scale[1]) == pytest.approx((expected, 1))


@pytest.fixture(scope="module")
def measured():
    """A real solution, whose shifts are ``SINE`` in pixels and whose errors are 0.01."""
    found = si.measure_velocities(exposures(np.zeros(COUNT)))._pairs.solution
    return found._replace(placement=found.placement._replace(shift=SINE), error=ZERO + 0.01)


def bands_over(measured, fraction, telescope):
    pixels = np.arange(measured.stack.weight.size)
    return Observer(pixels < fraction * pixels.size, 30.0, telescope, ZERO)


@pytest.mark.parametrize(("rivals", "expected"), [(3, 3), (7, COUNT)])
def test_a_stack_of_mostly_doubtful_spectra_puts_all_in_doubt(measured, rivals, expected):
    doubtful = measured._replace(flags=si.Flag.RIVAL_PEAK * (np.arange(COUNT) < rivals))
    assert np.count_nonzero(check_result(doubtful, bands_over(measured, 0, ZERO)).flags) == expected


@pytest.mark.parametrize(("telescope", "expected"), [(SINE, True), (COSINE, False)])
def test_a_result_that_follows_the_telescope_is_flagged(measured, telescope, expected):
    flags = check_result(measured, bands_over(measured, 0, telescope)).flags
    assert (flags == si.Flag.STATIONARY_FEATURES * expected).all()


@pytest.mark.parametrize(("width", "expected"), [(0.48, True), (0.7, False)])
def test_lines_as_sharp_as_noise_are_the_detectors(measured, width, expected):
    sharp = measured._replace(fit=measured.fit._replace(line_width=width))
    assert check_result(sharp, bands_over(measured, 0, ZERO)).flags.any() == expected


def test_a_spectrum_that_lies_wholly_in_telluric_bands_may_rest_on_them(measured):
    still = measured._replace(placement=measured.placement._replace(shift=0.01 * SINE))
    assert not check_result(still, bands_over(measured, 1, ZERO)).flags.any()


@pytest.mark.parametrize(
    ("change", "widened", "flagged"),
    [
        pytest.param({}, True, False, id="strong evidence for slightly other shifts"),
        pytest.param({"evidence": 40}, False, False, id="weak evidence"),
        pytest.param({"hinted": False}, False, False, id="nothing in the residuals"),
        pytest.param({"stellar": True}, True, True, id="it moves as a star"),
        pytest.param({"shifts": 5 * COSINE[:, None]}, True, True, id="another peak"),
    ],
)
def test_a_rejected_second_star_widens_or_flags(measured, change, widened, flagged):
    companion = Companion(500, shifts=(SINE + 0.05 * FAST)[:, None])._replace(**change)
    star, blended, _ = allow_for_companion(measured, companion, np.arange(COUNT))
    assert ((star.error > 0.02).all(), star.flags.all(), blended) == (widened, flagged, flagged)


@pytest.mark.parametrize(
    ("flagged", "shift", "expected"),
    [
        pytest.param(0, COSINE, True, id="a star that moves by itself"),
        pytest.param(8, COSINE, False, id="most spectra are lost"),
        pytest.param(0, SINE, False, id="it still follows the telescope"),
    ],
)
def test_a_stationary_component_must_leave_a_star(measured, flagged, shift, expected):
    found = measured._replace(
        placement=measured.placement._replace(shift=shift), flags=4 * (np.arange(COUNT) < flagged)
    )
    assert (
        _is_credible_star(found, Fields(model=model(shift)), measured, observer(SINE)) == expected
    )
