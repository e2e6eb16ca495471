"""The joint method from end to end: one star first, and then whatever else earns its place."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..flags import Flag
from ..grid.sample import Sample
from ..log import logger
from .choosing import COST, Candidate, alone_on, best_of
from .companion import FEWEST_SPECTRA, has_echo, is_a_star, moves_apart, two_stars
from .doubts import believed, checked, distance_from, is_another_peak, is_steady, widened
from .exchanging import exchanges_in
from .first_look import CLEAR_OF_LOCK, Look, errors_from, first_look
from .foreground import Earth, changing, one_star_candidates
from .identity import identified
from .kindred import are_mirrored, may_hide_twins, only_mimics_blur
from .masking import without_cosmic_rays
from .overlap import find_unlinked
from .probe import Probe, probe_of
from .separating import Separation, separate, stars_of, with_twins_sorted
from .solution import Solution, in_doubt, information_in
from .telescope import LOCKED, pull_of_telescope

#: The stars of a spectrum may be exchanged if that fits within this many σ, and it matters if it
#: moves them by this many errors. Identical twins stay below the first.
_EXCHANGEABLE, _FAR_APART = 4.0, 3.0
#: The data do not decide between solutions whose scores are this close.
_UNDECIDED = 3.0
#: A second component that gains this much ln L, twice what admits a star, is never just dropped.
_STRONG_EVIDENCE = 4 * COST
#: In errors: within this of the telescope's frame, what the first look followed may be no star.
_AT_REST_WITHIN = 2.0


class Findings(NamedTuple):
    """All that the model finds in a sample."""

    #: One star or two, the stronger first.
    stars: list[Solution]
    #: The components, if there is more than one.
    separation: Separation | None = None
    #: The gain in ln L that a second star earns, or NaN if none was sought.
    significance: float = np.nan
    #: Whether there are signs of a second star that these spectra cannot separate.
    blended: bool = False


def _with_foreground(look: Look, probe: Probe, singles: list[Candidate], earth: Earth) -> Findings:
    """Measure one star, under whatever stands still."""
    best, first = believed(singles), look.solution
    solution, separation, doubt = first, None, None
    if best.model.has_foreground:
        separation, doubt = identified(separate(first, probe, best.model, earth), earth)
        separation, (solution,) = stars_of(separation, probe.reach, look.prior)
        kept, before = (np.count_nonzero(s.flags == 0) for s in (solution, first))
        logger.info("Beside a stationary component, %d of %d are unflagged", kept, before)
        locked = pull_of_telescope(first, earth) > LOCKED
        locked = locked and kept > 1 and errors_from(solution, earth.telescope) < CLEAR_OF_LOCK
        if kept < before / 2 or locked or not is_steady(separation.model):
            logger.info("That is no star, so the first look stands")
            if errors_from(first, earth.telescope) < _AT_REST_WITHIN:
                first = in_doubt(first, information_in(first.stack, first.fit))
            return Findings([checked(first, earth)])
    if doubt is not None:
        logger.info("Nothing says which component is the star")
        solution = in_doubt(solution, doubt)
    close = (c.model.mixing.shift[:, 0] for c in singles if c.score > best.score - _UNDECIDED)
    apart = max(np.std(shift - best.model.mixing.shift[:, 0], ddof=1) for shift in close)
    if is_another_peak(solution, apart):
        logger.info("A model that fits as well has shifts %.2g pixels away", apart)
        solution = in_doubt(solution, information_in(solution.stack, solution.fit))
    return Findings([widened(checked(solution, earth), apart)], separation)


def _with_companion(look: Look, probe: Probe, pair: Candidate, earth: Earth) -> Findings:
    """Measure two stars, and flag the spectra in which they could change places."""
    separation, as_twins = with_twins_sorted(separate(look.solution, probe, pair.model, earth))
    separation, stars = stars_of(separation, probe.reach, look.prior)
    sigmas, distance = exchanges_in(separation.data, separation.model)
    rivalled = (np.minimum(sigmas, as_twins) < _EXCHANGEABLE) & (
        distance > _FAR_APART * stars[0].error
    )
    logger.info("The two stars could change places in %d spectra", rivalled.sum())
    return Findings([checked(star.flagged(rivalled, Flag.RIVAL_PEAK), earth) for star in stars], separation)


def _hints_at_two(probe: Probe, singles: list[Candidate]) -> bool:
    """Return whether a second star is worth a search. A foreground may have taken up its echo."""
    alone, best = singles[0].model, best_of(singles).model
    echoes = (has_echo(probe, model) for model in ([alone] if best is alone else [best, alone]))
    return may_hide_twins(probe, alone) or any(echoes)


def _explained(look: Look, limit: float, earth: Earth, thorough: bool) -> Findings:
    """Find the best model of a probe, and fit it to the whole sample."""
    first = look.solution._replace(sample=without_cosmic_rays(look.solution.sample))
    look, probe = look._replace(solution=first), probe_of(first, look.prior, earth.rest, limit)
    alone = alone_on(probe)
    singles = one_star_candidates(probe, alone, earth)
    best = best_of(singles)
    logger.info("The best model of one star is %s, by %.0f in ln L", best.model.name, best.score - alone.score)
    gain, stellar, pair = np.nan, False, alone
    # Where the first look went astray, the star is too muddled to show its echo.
    muddled = first.flags[probe.rows].any() and best_of(singles).model.has_foreground
    if probe.rows.size >= FEWEST_SPECTRA and (thorough or muddled or _hints_at_two(probe, singles)):
        pair = two_stars(probe, singles, earth)
        rival = best
        if pair.score > best.score:
            rival = best_of([best, changing(probe, best)])
        gain = max(pair.score - rival.score + COST, 0)
        logger.info("The best model of two stars is %s, by %.0f in ln L", pair.model.name, gain)
    others = pair.model.mixing.shift
    if gain > 2 * COST:
        stellar = is_a_star(probe, pair.model, earth) and moves_apart(probe, pair.model)
        if only_mimics_blur(probe, alone.model, pair.model):
            # Two stars that do not mirror each other are one of changing width, at their middle.
            stellar = stellar and are_mirrored(probe, pair.model)
            others = np.column_stack([others, alone.model.mixing.shift])
        elif stellar:
            findings = _with_companion(look, probe, pair, earth)
            if is_steady(findings.separation.model):
                return findings._replace(significance=gain)
    findings = _with_foreground(look, probe, singles, earth)
    (star,), blended = findings.stars, False
    if gain > _STRONG_EVIDENCE:
        apart = distance_from(star, probe.rows, others)
        blended = stellar or is_another_peak(star, apart)
        logger.info("It is not taken for a star. It would move the shifts by %.2g pixels", apart)
        star = widened(star, apart).flagged(blended, Flag.RIVAL_PEAK)
    return Findings([star], findings.separation, gain, blended)


def solve(sample: Sample, limit: float, earth: Earth, thorough: bool = False) -> Findings:
    """Find the shifts of each star, up to ``limit`` pixels from their median.

    A second star is sought if the residuals hint at one, or always if ``thorough``.
    """
    unlinked = find_unlinked(sample)
    look = first_look(sample.ignoring(unlinked), limit, earth)
    findings = Findings([look.solution])
    if look.solution.measured.sum() > 1:
        findings = _explained(look, limit, earth, thorough)
    stars = [
        star._replace(
            sample=replace(star.sample, quality=sample.quality),
            flags=np.where(unlinked, Flag.NO_OVERLAP, star.flags),
            trust=star.trust * ~look.masked,
        )
        for star in findings.stars
    ]
    return findings._replace(stars=stars)
