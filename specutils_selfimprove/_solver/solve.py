"""The joint method from end to end. The steps are those of "How it works" in the manual."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._grid import Observer, Sample
from .._utils.flags import Flag
from .._utils.log import logger
from .alignment import Solution, find_unlinked
from .binary import (
    FaintCompanion,
    add_faint_companion,
    allow_for_companion,
    find_companion,
    measure_two_stars,
    scan_faint_companion,
)
from .components import Separation, draw_subsample, fit_star_alone, select_best, separate
from .stationary import (
    InitialFit,
    fit_initial_star,
    fit_one_star_models,
    follow_detector,
    is_steady,
    measure_one_star,
)


class Decomposition(NamedTuple):
    """All that the solver finds in a sample."""

    #: One star or two, the stronger first.
    stars: list[Solution]
    #: The components, if there is more than one.
    separation: Separation | None = None
    #: The Δln L of a second star, or NaN if none was sought.
    significance: float = np.nan
    #: Whether there is something more than one star, which these spectra cannot separate.
    blended: bool = False
    #: A companion that only all the spectra together show, and the model that holds it.
    faint: tuple[FaintCompanion, Separation] | None = None


def solve(
    sample: Sample, limit: float, observer: Observer, thorough: bool = False
) -> Decomposition:
    """Find the shifts of each star.

    Parameters
    ----------
    sample : Sample
        The n spectra on one grid, without their continuum.
    limit : float
        The largest shift from the median to accept, in pixels.
    observer : Observer
        The telluric bands, and the frames of the telescope and the barycentre.
    thorough : bool, optional
        Whether to seek a second star even if the residuals do not hint at one.

    Returns
    -------
    Decomposition
    """
    # 1. Shifts are tied only through shared wavelengths.
    unlinked = find_unlinked(sample)

    # 2. Align one star, and again without whatever else that fit may have followed.
    initial = fit_initial_star(sample.ignoring(unlinked), limit, observer)
    observer = follow_detector(initial.solution, observer)

    decomposition = Decomposition([initial.solution])
    if initial.solution.measured.sum() > 1:
        # 3. Keep none of that fit's outliers but cosmic rays.
        initial = initial.without_cosmic_rays()
        decomposition = _fit_components(initial, limit, observer, thorough)
    stars = [
        star._replace(
            sample=replace(star.sample, quality=sample.quality),
            flags=np.where(unlinked, Flag.NO_OVERLAP, star.flags),
            robust_weight=star.robust_weight * ~initial.masked,
        )
        for star in decomposition.stars
    ]
    return decomposition._replace(stars=stars)


def _fit_components(
    initial: InitialFit, limit: float, observer: Observer, thorough: bool
) -> Decomposition:
    # 4. On a subsample, seek stationary components beside the star.
    subsample = draw_subsample(initial.solution, initial.fixed_weight, observer.rest, limit)
    singles = fit_one_star_models(subsample, fit_star_alone(subsample), observer)
    best = select_best(singles)
    evidence = best.score - singles[0].score
    logger.info("The best model of one star is %s, by %.0f in ln L", best.model.name, evidence)

    # 5. Seek a second star, and if there is one, fit both to the whole sample.
    companion = find_companion(initial, subsample, singles, observer, thorough)
    if companion.model is not None:
        stars, both = measure_two_stars(initial, subsample, companion.model, observer)
        if not stars[1].measured.any():
            logger.info("The second component has a peak in no spectrum, so it is no star")
            companion = companion._replace(stellar=False)
        elif is_steady(both.model):
            return Decomposition(stars, both, companion.evidence)

    # 6. Otherwise fit one star, and let its errors or its flags cover what was overruled.
    star, separation = measure_one_star(initial, subsample, singles, observer)
    star, blended = allow_for_companion(star, companion, subsample.rows)
    decomposition = Decomposition([star], separation, companion.evidence, blended)

    # 7. A companion may still show in all the spectra together, by its mass ratio alone.
    if thorough and not blended and (faint := scan_faint_companion(subsample, best.model)):
        alone = separate(initial.solution, subsample, best.model, observer)
        return decomposition._replace(faint=(faint, add_faint_companion(alone, faint.mass_ratio)))
    return decomposition
