"""The likelihood of spectra that are sums of components, and how it is maximised.

Models are compared as `Candidate`s on a `Subsample`. `separate` fits the chosen one to the whole
sample, and `measure_stars` gives each of its stars a solution.
"""

from .exchange import try_exchanges
from .fisher_scoring import Data, Model, estimate_errors, evaluate_model
from .imputation import spectra_at_rest
from .likelihood import Powers, Role, likeness, mixing_matrix
from .selection import (
    Candidate,
    append_component,
    component_penalty,
    evaluate_start,
    fit_star_alone,
    iterate_local_search,
    maximise_locally,
    rank_starts,
    refine_best_starts,
    select_best,
)
from .separation import (
    Separation,
    fit_light_ratios,
    measure_stars,
    reconstruct_exposure,
    refit,
    separate,
    sort_twins,
)
from .shift_search import Prediction, map_likelihood
from .subsample import Subsample, choose_subsample, draw_subsample
from .thresholds import CERTAIN_TWIN_LIKENESS, MIN_EVIDENCE, STRONG_EVIDENCE, TRIAL_TEMPLATES
from .twins import correlate_priors, order_twins

__all__ = [
    "CERTAIN_TWIN_LIKENESS",
    "MIN_EVIDENCE",
    "STRONG_EVIDENCE",
    "TRIAL_TEMPLATES",
    "Candidate",
    "Data",
    "Model",
    "Powers",
    "Prediction",
    "Role",
    "Separation",
    "Subsample",
    "append_component",
    "choose_subsample",
    "component_penalty",
    "correlate_priors",
    "draw_subsample",
    "estimate_errors",
    "evaluate_model",
    "evaluate_start",
    "fit_light_ratios",
    "fit_star_alone",
    "iterate_local_search",
    "likeness",
    "map_likelihood",
    "maximise_locally",
    "measure_stars",
    "mixing_matrix",
    "order_twins",
    "rank_starts",
    "reconstruct_exposure",
    "refine_best_starts",
    "refit",
    "select_best",
    "separate",
    "sort_twins",
    "spectra_at_rest",
    "try_exchanges",
]
