"""Measuring one star beside stationary components, with the initial fit as a check on that."""

import numpy as np

from ..._grid import Observer
from ..._utils.log import logger
from ..alignment import Solution, flag_stationary, pixel_information
from ..components import STRONG_EVIDENCE, Candidate, Separation, Subsample, measure_stars, separate
from .checks import check_result, is_another_peak, is_steady, select_model, widen_errors
from .identification import identify_star
from .initial_fit import InitialFit, errors_from
from .telescope import pull_of_telescope
from .thresholds import AT_REST_WITHIN, CLEAR_OF_LOCK, LOCKED


def _finds_a_star(
    solution: Solution, separation: Separation, first: Solution, observer: Observer
) -> bool:
    """Return whether the moving component of a model has a better claim than the initial fit."""
    kept, before = (np.count_nonzero(s.flags == 0) for s in (solution, first))
    logger.info("Beside a stationary component %d are unflagged, and %d without", kept, before)
    locked = pull_of_telescope(first, observer) > LOCKED
    locked = locked and int(kept) > 1 and errors_from(solution, observer.telescope) < CLEAR_OF_LOCK
    return bool(kept >= before / 2) and not locked and is_steady(separation.model)


def measure_one_star(
    initial: InitialFit, subsample: Subsample, singles: list[Candidate], observer: Observer
) -> tuple[Solution, Separation | None]:
    """Fit the best model of one star to the whole sample. Returns its components too, if any."""
    best, first = select_model(singles), initial.solution
    solution, separation, doubt = first, None, None
    if best.model.has_stationary:
        separation, doubt = identify_star(
            separate(first, subsample, best.model, observer), observer
        )
        separation, (solution,) = measure_stars(separation, subsample.reach, initial.fixed_weight)
        if not _finds_a_star(solution, separation, first, observer):
            logger.info("What moves in that model is no star, so the initial fit stands")
            if errors_from(first, observer.telescope) < AT_REST_WITHIN:
                first = flag_stationary(first, pixel_information(first.stack, first.fit))
            return check_result(first, observer), None
    if doubt is not None:
        logger.info("Nothing says which component is the star")
        solution = flag_stationary(solution, doubt)
    # A stationary component can take up what no model holds, so its win is the doubtful kind.
    bar = best.score - STRONG_EVIDENCE * best.model.has_stationary
    close = (c.model.mixing.shift[:, 0] for c in singles if c.score >= bar)
    apart = max(np.std(shift - best.model.mixing.shift[:, 0], ddof=1) for shift in close)
    if is_another_peak(solution, apart):
        logger.info("A model that fits as well has shifts %.2g pixels away", apart)
        solution = flag_stationary(solution, pixel_information(solution.stack, solution.fit))
    return widen_errors(check_result(solution, observer), apart), separation
