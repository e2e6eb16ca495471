"""Runs of the two trial scripts that the first releases got wrong with no flag."""

import logging

import numpy as np
import pytest

import specutils_selfimprove as si
from helpers import GRID, errors, exposures, observed
from support import real_trials, trials


@pytest.mark.parametrize("seed", [62, 145, 207, 244, 287, 291, 320, 342])
def test_a_simulated_run_is_right(seed, data):
    assert trials.trial(seed)["verdict"] == "right"


def test_hard_runs_are_never_wrong_and_not_all_flagged(data):
    verdicts = [real_trials.trial(seed)["verdict"] for seed in (7, 58, 78, 107, 108, 124, 128)]
    verdicts.append(trials.trial(173)["verdict"])
    assert set(verdicts) <= {"right", "flagged"}
    assert verdicts.count("right") >= 3


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
def test_velocities_are_tied_only_through_shared_wavelengths():
    truth = np.array([0, 40, -30, 200, 260])
    parts = [GRID[:450]] * 3 + [GRID[550:]] * 2
    rv = si.measure_velocities(
        [observed(v, x, 0.01, n) for n, (v, x) in enumerate(zip(truth, parts))]
    )
    assert list(rv.flags) == [0, 0, 0, si.Flag.NO_OVERLAP, si.Flag.NO_OVERLAP]
    assert np.abs(errors(rv, truth)[:3]).max() < 3


def test_decisions_are_logged(caplog):
    with caplog.at_level(logging.INFO, "specutils_selfimprove"):
        si.measure_velocities(exposures([0, 40, 90]))
    assert "3 of 3 measured" in caplog.text
