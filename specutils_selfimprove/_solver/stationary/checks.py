"""Tests of a result that may follow something other than the star."""

import numpy as np

from ..._grid import Observer
from ..._utils.arrays import FloatArray
from ..._utils.findings import Finding, record
from ..._utils.flags import Flag
from ..alignment import Solution, flag_stationary, pixel_information, quantile_spread
from ..components import Candidate, Model
from ..levels import SIGNIFICANT
from .initial_fit import absorbing_bands
from .telescope import berv_slope
from .thresholds import (
    MAX_BAND_COVERAGE,
    MAX_DEPTH_SCATTER,
    MAX_FLEXURE,
    MAX_SAME_PEAK_DISTANCE,
    MAX_TELLURIC_INFORMATION,
    MIN_EXTRA_EVIDENCE,
    MIN_LINE_WIDTH,
    MIN_LOCKED_SLOPE,
)


def select_model(candidates: list[Candidate]) -> Candidate:
    """Return the best candidate, but one with a stationary component only by a clear margin."""
    return max(candidates, key=lambda c: c.score - MIN_EXTRA_EVIDENCE * c.model.has_stationary)


def is_steady(model: Model) -> bool:
    """Return whether the depth of the stars' lines is steady. That of a spurious star is not."""
    scatter = float(np.std(model.mixing.log_amplitude[model.mixing.weight > 0, 0]))
    if scatter > MAX_DEPTH_SCATTER:
        test = "Scatter in the depth of the model's stellar lines"
        record(test, scatter, MAX_DEPTH_SCATTER, "that model is rejected")
    return bool(scatter <= MAX_DEPTH_SCATTER)


def distance_from(solution: Solution, rows: FloatArray, shifts: FloatArray) -> float:
    """Return the rms distance in pixels from the nearest column of other shifts of some rows.

    ``rows`` are indices, and ``shifts`` has shape (rows, any).
    """
    apart = (shifts - solution.placement.shift[rows, None])[solution.measured[rows]]
    return float(np.std(apart, axis=0, ddof=1).min()) if len(apart) > 1 else 0.0


def is_another_peak(solution: Solution, apart: float) -> bool:
    """Return whether shifts so many pixels away are too far off for an error bar to cover."""
    error = np.median(solution.error[solution.measured]) if solution.measured.any() else np.inf
    return bool(apart > max(SIGNIFICANT * error, MAX_SAME_PEAK_DISTANCE * solution.fit.line_width))


def widen_errors(solution: Solution, apart: float, reason: str) -> Solution:
    """Enlarge the errors to cover another solution, which is ``apart`` pixels away."""
    return solution.with_errors(np.hypot(solution.error, apart), reason)


def _may_be_atmosphere(solution: Solution, observer: Observer) -> bool:
    """Return whether the shifts are consistent with those of the telescope's frame."""
    shift = (solution.placement.shift - observer.telescope)[solution.measured]
    if observer.applied is None:
        return bool(np.ptp(shift) < observer.max_correction)
    return quantile_spread(shift) < solution.fit.line_width


def check_result(solution: Solution, observer: Observer) -> Solution:
    """Flag a solution that follows the detector or the atmosphere, with no star to be found."""
    if solution.measured.sum() < 2:
        return solution
    rivalled = float(np.mean(solution.flags[solution.measured] & Flag.RIVAL_PEAK > 0))
    if rivalled > 0.5:
        reason = Finding("Fraction of the spectra in the stack with a rival peak", rivalled, 0.5)
        solution = solution.flagged(solution.flags & Flag.RIVAL_PEAK == 0, Flag.RIVAL_PEAK, reason)
    if (pull := berv_slope(solution, observer)) > MIN_LOCKED_SLOPE:
        test = "Fraction of the telescope's motion that the velocities follow"
        return flag_stationary(solution, Finding(test, pull, MIN_LOCKED_SLOPE))
    shift, width = solution.placement.shift[solution.measured], solution.fit.line_width
    if width < MIN_LINE_WIDTH and quantile_spread(shift) < MAX_FLEXURE:
        test = "Width of the lines in pixels, which is too small for a star's"
        return flag_stationary(solution, Finding(test, width, MIN_LINE_WIDTH))
    in_bands = observer.telluric[solution.stack.weight > 0]
    if (
        _may_be_atmosphere(solution, observer)
        and in_bands.any()
        and in_bands.mean() < MAX_BAND_COVERAGE
    ):
        information = pixel_information(solution.stack, solution.fit)
        information *= absorbing_bands(solution.stack, observer.telluric)
        if (fraction := information.sum()) > MAX_TELLURIC_INFORMATION:
            test = "Fraction of the velocity information that is in telluric bands"
            return flag_stationary(
                solution, Finding(test, fraction, MAX_TELLURIC_INFORMATION), information
            )
    return solution
