"""Measuring one star beside stationary components, with the initial fit as a check on that."""

import numpy as np

from ..._grid import Observer
from ..._utils.findings import Finding, record
from ..alignment import Solution, flag_stationary
from ..components import (
    STRONG_EVIDENCE,
    Candidate,
    Separation,
    Subsample,
    measure_stars,
    refit,
    separate,
)
from .checks import check_result, is_another_peak, is_steady, select_model, widen_errors
from .identification import exchange_roles, identify_star
from .initial_fit import InitialFit, significance_from
from .telescope import berv_slope
from .thresholds import (
    MAX_SAME_PEAK_DISTANCE,
    MIN_LOCKED_SLOPE,
    MIN_SHIFT_AFTER_LOCK,
    MIN_SHIFT_SIGNIFICANCE,
)

#: A model of one star with variable lines is not ruled out if it falls short of the best model's
#: gain in ln L by less than this fraction. The errors then cover its velocities too.
_MAX_GAIN_DEFICIT = 0.2


def _is_credible_star(
    solution: Solution, separation: Separation, first: Solution, observer: Observer
) -> bool:
    """Return whether the moving component of a model is more credible than the initial fit."""
    kept, before = (np.count_nonzero(s.flags == 0) for s in (solution, first))
    locked = berv_slope(first, observer) > MIN_LOCKED_SLOPE
    locked = (
        locked
        and int(kept) > 1
        and significance_from(solution, observer.telescope) < MIN_SHIFT_AFTER_LOCK
    )
    return bool(kept >= before / 2) and not locked and is_steady(separation.model)


def measure_one_star(
    initial: InitialFit, subsample: Subsample, singles: list[Candidate], observer: Observer
) -> tuple[Solution, Separation | None]:
    """Fit the best model of one star to the whole sample. Returns its components too, if any."""
    best, first = select_model(singles), initial.solution
    solution, separation, doubt = first, None, None
    if best.model.has_stationary:
        exchanged, doubt = identify_star(subsample, best.model, observer)
        separation = separate(first, subsample, best.model, observer)
        if exchanged:
            model = exchange_roles(separation.data, separation.model)
            separation = refit(separation._replace(model=model))
        separation, (solution,) = measure_stars(separation, subsample.reach, initial.fixed_weight)
        if not _is_credible_star(solution, separation, first, observer):
            test = "Unflagged spectra in the model with stationary features"
            record(
                test,
                np.sum(solution.flags == 0),
                np.sum(first.flags == 0) / 2,
                "the fit of one star alone stands",
            )
            if (motion := significance_from(first, observer.telescope)) < MIN_SHIFT_SIGNIFICANCE:
                test = "Motion against the stationary features, in σ"
                first = flag_stationary(first, Finding(test, motion, MIN_SHIFT_SIGNIFICANCE))
            return check_result(first, observer), None
    if doubt is not None:
        reason = Finding("Nothing says which of two components is the star")
        solution = flag_stationary(solution, reason, doubt)
    # A stationary component can absorb unmodelled features, so it must win decisively.
    bar = best.score - STRONG_EVIDENCE * best.model.has_stationary
    plain_bar = min(bar, best.score - _MAX_GAIN_DEFICIT * (best.score - singles[0].score))
    close = (
        model.mixing.shift[:, 0]
        for model, score in singles
        if score >= (bar if model.has_stationary or not best.model.has_stationary else plain_bar)
    )
    apart = max(np.std(shift - best.model.mixing.shift[:, 0], ddof=1) for shift in close)
    if is_another_peak(solution, apart):
        test = "Shift in a model that fits as well, in line widths"
        reason = Finding(test, apart / solution.fit.line_width, MAX_SAME_PEAK_DISTANCE)
        solution = flag_stationary(solution, reason)
    solution = check_result(solution, observer)
    return widen_errors(solution, apart, "Another model fits about as well"), separation
