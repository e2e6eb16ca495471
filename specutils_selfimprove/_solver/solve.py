"""The joint method from end to end. The numbered steps are those of "Methods" in the manual."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._grid import Observer, Sample
from .._utils.arrays import BoolArray
from .._utils.findings import Finding, record, recording_decisions
from .._utils.flags import Flag
from .alignment import Solution, find_unlinked
from .binary import (
    FaintCompanion,
    add_faint_companion,
    allow_for_companion,
    find_companion,
    has_residual_peak,
    measure_two_stars,
    scan_faint_companion,
)
from .components import (
    STRONG_EVIDENCE,
    Candidate,
    Separation,
    Subsample,
    draw_subsample,
    fit_star_alone,
    select_best,
    separate,
)
from .stationary import (
    MIN_LOCKED_SLOPE,
    InitialFit,
    absorbing_bands,
    berv_slope,
    fit_initial_star,
    fit_one_star_models,
    follow_detector,
    is_steady,
    measure_one_star,
    stationary_evidence,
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
    #: "single", "stationary" or "binary".
    model: str = "single"
    #: What the spectra show strong evidence for, although it is not in the model.
    unfitted: str = ""
    #: The decisions about the whole sample. Each star has the reasons for its own flags.
    decisions: tuple[Finding, ...] = ()


def solve(sample: Sample, limit: float, observer: Observer, model: str = "auto") -> Decomposition:
    """Find the shifts of each star.

    Parameters
    ----------
    sample : Sample
        The n spectra on one grid, without their continuum.
    limit : float
        The largest shift from the median to accept, in pixels.
    observer : Observer
        The telluric bands, the frames of the telescope and the barycentre, and any first guess.
    model : str, optional
        "auto", "single", "stationary", or "binary" to seek a second star even if nothing hints at
        one.

    Returns
    -------
    Decomposition
    """
    # 1. Shifts are tied only through shared wavelengths.
    unlinked = find_unlinked(sample, limit)
    linked = sample.ignoring(unlinked)
    with recording_decisions() as decisions:
        found = _solve_linked(linked, limit, observer, model)
        # 8. If most of the result is lost, the telluric bands may be to blame.
        if (lost := _lost_fraction(found)) > 0.5 and (bands := _bands(found, observer)).any():
            again = _solve_linked(linked, limit, observer, model, bands)
            better = _lost_fraction(again, flagged=True) < 0.5
            outcome = "a fit without the telluric bands " + ("is used" if better else "failed too")
            record("Fraction with no signal or flagged for stationary features", lost, 0.5, outcome)
            found = again if better else found
    apart = Finding("Shares too few wavelengths with the largest group")
    stars = [
        star._replace(sample=replace(star.sample, quality=sample.quality)).reflagged(
            unlinked, Flag.NO_OVERLAP, apart
        )
        for star in found.stars
    ]
    return found._replace(stars=stars, decisions=tuple(decisions))


def _lost_fraction(found: Decomposition, flagged: bool = False) -> float:
    """Return the fraction of the spectra with the flags that tellurics cause, or with any flag."""
    star = found.stars[0]
    flags = star.flags if flagged else star.flags & (Flag.NO_SIGNAL | Flag.STATIONARY_FEATURES)
    usable = star.sample.quality.pixels > 0
    return float(np.mean(flags[usable] > 0)) if usable.sum() > 1 else 0.0


def _bands(found: Decomposition, observer: Observer) -> BoolArray:
    """Return the telluric bands if they hold most of the lines, and else an empty mask."""
    sample, bands = found.stars[0].sample, absorbing_bands(found.stars[0].stack, observer.telluric)
    best = sample.take(np.argmax(sample.quality.snr, keepdims=True))
    slope, weight = np.gradient(best.signal[0]), best.weight[0]
    # The slope of noise has half the variance of a pixel.
    power = slope**2 * weight - (weight > 0) / 2
    return bands & (power[bands].sum() > power[~bands].sum() > 0)


def _solve_linked(
    sample: Sample, limit: float, observer: Observer, model: str, bands: BoolArray | None = None
) -> Decomposition:
    # 2. Align one star, and realign it after masking any stationary features that it followed.
    initial = fit_initial_star(sample, limit, observer, model != "single", bands)
    observer = follow_detector(initial.solution, observer)

    found = Decomposition([initial.solution])
    if initial.solution.measured.sum() > 1:
        # 3. Of that fit's outliers, only cosmic rays stay masked.
        found = _fit_components(initial.without_cosmic_rays(), limit, observer, model)
    if len(found.stars) == 2:
        model = "binary"
    elif model not in ("single", "stationary"):
        model = "stationary" if found.separation or initial.has_stationary else "single"
    return found._replace(stars=[initial.with_masks(star) for star in found.stars], model=model)


def _left_out(subsample: Subsample, best: Candidate, observer: Observer, model: str) -> str:
    """Search briefly for what a named model leaves out, and return a description of it."""
    if model == "single":
        evidence = stationary_evidence(subsample, best, observer)
        strong = evidence > STRONG_EVIDENCE
        outcome = "they are not in the model" if strong else "there are none"
        record("Evidence for stationary features, in ln L", evidence, STRONG_EVIDENCE, outcome)
        if strong:
            return "telluric, sky or detector features"
    return "a second star" if has_residual_peak(subsample, best.model) else ""


def _fit_components(
    initial: InitialFit, limit: float, observer: Observer, model: str
) -> Decomposition:
    # 4. On a subsample, seek stationary components beside the star.
    subsample = draw_subsample(initial.solution, initial.fixed_weight, observer.rest, limit)
    singles = [fit_star_alone(subsample)]
    if model != "single":
        locked = berv_slope(initial.solution, observer) > MIN_LOCKED_SLOPE
        singles = fit_one_star_models(subsample, singles[0], observer, locked)
    best = select_best(singles)
    if model in ("single", "stationary"):
        star, separation = measure_one_star(initial, subsample, singles, observer)
        unfitted = _left_out(subsample, best, observer, model)
        return Decomposition([star], separation, unfitted=unfitted)

    # 5. Seek a second star, and if there is one, fit both to the whole sample.
    companion = find_companion(initial, subsample, singles, observer, model == "binary")
    if companion.model is not None:
        stars, both = measure_two_stars(initial, subsample, companion.model, observer)
        if not stars[1].measured.any():
            record("Spectra in which the second component has a peak", 0, 1, "it is no star")
            companion = companion._replace(stellar=False)
        elif is_steady(both.model):
            return Decomposition(stars, both, companion.evidence)

    # 6. Otherwise fit one star. If a model of higher likelihood was rejected, enlarge the errors or
    # flag.
    star, separation = measure_one_star(initial, subsample, singles, observer)
    star, blended, unexplained = allow_for_companion(star, companion, subsample.rows)
    unfitted = "a second set of lines that moves" if unexplained else ""
    found = Decomposition([star], separation, companion.evidence, blended, unfitted=unfitted)

    # 7. A companion may still show in all the spectra together, by its mass ratio alone.
    if model == "binary" and not blended and (faint := scan_faint_companion(subsample, best.model)):
        alone = separate(initial.solution, subsample, best.model, observer)
        faint_model = add_faint_companion(alone, faint.mass_ratio)
        return found._replace(faint=(faint, faint_model), unfitted="")
    return found
