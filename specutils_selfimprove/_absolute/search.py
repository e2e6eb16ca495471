"""The velocity of a stack from line lists or templates: choosing the match, then refining it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._grid import Chunk
from .._grid.axes import extent_of
from .._grid.layout import Layout
from .._inputs.observations import Observation
from .._inputs.regions import TELLURIC_BANDS, within
from .._solver.alignment import Stack
from .._solver.stationary import absorbing_bands
from .._utils.arrays import FloatArray, bridge
from .._utils.problems import KMS, LIGHT_SPEED, listing
from .anchors import NoMatchError, Templates
from .line_lists import FASTEST_STAR, LineList
from .lines import Centres, Lines, draw_lines, find_lines, measure_lines
from .match import Match
from .scoring import (
    Filtered,
    Peak,
    chance_score,
    false_alarms,
    filter_spectrum,
    find_spikes,
    has_rival,
    rank,
    trial_widths,
)
from .templates import Allowed, find_template, match_template

#: In km/s: gravitational redshift and convective blueshift move a star's lines by about this
#: (Gullberg & Lindegren 2002).
_LABORATORY_FLOOR = 0.4
#: In km/s: the σ of the broadest lines that are sought, those of quasars.
_BROADEST_LINES = 3000.0
#: The continuum under such lines is fitted over this many of their widths.
_QUASAR_CONTINUUM_WIDTHS = 6
#: A short spectrum must still be this many times as long as that, for its shape to be followed.
_MIN_CONTINUUM_STRETCHES = 6
#: In vacuum ångströms: the O2 bands A and B, and the [O I] airglow lines, which no match may use.
_STRONGEST_SKY = np.array([(5573, 5585), (6298, 6306), (6865, 6925), (7592, 7682)], float)
#: Templates are refined without the telluric bands, if this fraction of the weight is elsewhere.
_CLEAR_FRACTION = 0.2
#: A redshift needs this score without its strongest line, since one line could be any.
_MIN_SCORE_OF_THE_REST = 1.5
#: A match is refused if the search is expected to hold this many as good by chance.
_MAX_FALSE_ALARMS = 0.03
#: A template is refined within this many line widths of its peak.
_REFINED_WITHIN = 4


class Found(NamedTuple):
    """What the search found. Shifts are in pixels, and absolute."""

    #: For each template, or for the list of lines that matched.
    names: list[str]
    matches: list[Match]
    scores: list[float]
    #: Which of those has the smallest error, and its model on the stack's grid.
    leader: int
    model: FloatArray
    #: The best peak at each velocity, from the highest, and the name of each one's model.
    ranked: list[Peak]
    ranked_names: list[str]
    #: The reason why the match is doubtful, or an empty string.
    doubt: str
    #: The table of the lines, with each one's velocity still in the stack's own frame.
    lines: QTable | None = None


def _highest_shift(layout: Layout, templates: Templates) -> float:
    return max((templates.fastest or 0) / layout.pixel_size, layout.wanted_limit)


def _seeks_redshifts(layout: Layout, templates: Templates) -> bool:
    return _highest_shift(layout, templates) * layout.pixel_size > 2 * FASTEST_STAR


def adapt_layout(layout: Layout, templates: Templates | None) -> Layout:
    """Return a layout whose continuum leaves the lines of quasars alone, if those are sought."""
    if templates is None or not _seeks_redshifts(layout, templates):
        return layout
    pixels = layout.inner.stop - layout.inner.start
    wanted = _QUASAR_CONTINUUM_WIDTHS * _BROADEST_LINES / layout.pixel_size
    width = min(wanted, pixels / _MIN_CONTINUUM_STRETCHES)
    return replace(layout, continuum_width=max(layout.continuum_width, width))


def _without(stack: Chunk, lost: FloatArray) -> Chunk:
    """Mask some pixels, unless that leaves too little."""
    weight = stack.weight * ~lost
    if weight.sum() < _CLEAR_FRACTION * stack.weight.sum():
        return stack
    return Chunk.of(bridge(stack.signal[0], ~lost)[None], weight, stack.noise_estimated)


def _filtered(stack: Chunk, layout: Layout) -> list[Filtered]:
    widths = trial_widths(_BROADEST_LINES / layout.pixel_size, int(np.count_nonzero(stack.weight)))
    return [filter_spectrum(stack.signal[0], stack.weight[0], width) for width in widths]


def _no_match(what: str, templates: Templates, layout: Layout) -> NoMatchError:
    wider = (
        "raise max_velocity (--max-velocity), or for a galaxy or a quasar pass max_redshift= "
        "(--max-redshift)"
    )
    if templates.fastest is not None:
        wider = "raise max_redshift (--max-redshift)"
    elif layout.wanted_limit * layout.pixel_size > LIGHT_SPEED / 10:
        wider = "check max_velocity (--max-velocity)"
    return NoMatchError(f"{what} Use a template of a similar object, or {wider}.")


def _doubt(ranked: Sequence[Peak], layout: Layout, templates: Templates) -> str:
    if has_rival(ranked):
        apart = (ranked[1].shift - ranked[0].shift) * layout.pixel_size
        return f"another velocity, {apart:+,.0f} km/s away, fits about as well"
    if _seeks_redshifts(layout, templates) and ranked[0].rest < _MIN_SCORE_OF_THE_REST:
        return "it rests on one line, which could be another"
    return ""


def _is_chance(ranked: Sequence[Peak], least: float, layout: Layout, templates: Templates) -> bool:
    """Return whether noise, or the lines of an unrelated object, could give the best peak."""
    if not ranked or ranked[0].score <= least:
        return True
    # A wide search holds enough shifts for its rivals to show what chance gives.
    if _seeks_redshifts(layout, templates) or has_rival(ranked):
        return False
    return false_alarms(ranked[0]) > _MAX_FALSE_ALARMS


def _match_at(peak: Peak) -> Match:
    """Return the peak itself as a match, for when nothing more precise can be measured."""
    return Match(peak.shift, peak.error, 0.0, peak.width, 0.0, np.inf)


def _line_table(lines: LineList, centres: Centres, pixel_size: float) -> QTable:
    table = QTable(
        {
            "species": lines.species,
            "wavelength": lines.wavelength * u.AA,
            "velocity": centres.shift * pixel_size * KMS,
            "uncertainty": centres.error * pixel_size * KMS,
            "weight": centres.weight,
            "used": centres.weight > 0,
            "reason": centres.reason.astype(str),
        }
    )
    return table[np.argsort(lines.wavelength, kind="stable")]


def _check_range(lines: LineList, layout: Layout, templates: Templates) -> None:
    """Refuse a user's list that no shift brings into the spectra, as a wrong unit would do."""
    first, last = np.exp(layout.grid[layout.inner][[0, -1]])
    shifts = np.array([_highest_shift(layout, templates), -layout.wanted_limit]) * layout.step
    low, high = [first, last] * np.exp(-shifts)
    if not ((low < lines.wavelength) & (lines.wavelength < high)).any():
        remedy = (
            "Check the range of the list, or raise max_velocity (--max-velocity) or "
            "max_redshift (--max-redshift)."
        )
        if lines.unit_assumed:
            remedy = "It gives no unit. If it is in nm, title its column 'wavelength (nm)'."
        raise NoMatchError(
            f"The lines of {lines.name} are at {lines.wavelength.min():.0f} to "
            f"{lines.wavelength.max():.0f} Å, and the spectra at {first:.0f} to {last:.0f} Å. "
            + remedy
        )


def _by_lines(stack: Chunk, layout: Layout, templates: Templates) -> Found:
    size, reach = layout.pixel_size, layout.wanted_limit
    highest = _highest_shift(layout, templates)
    if len({own.name for own in templates.lists}) == 1:
        _check_range(templates.lists[0], layout, templates)
    lists = [
        Lines(
            (np.log(own.wavelength) - layout.grid[0]) / layout.step,
            own.depth,
            own.blend / size,
            (max(own.velocities[0] / size, -reach), min(own.velocities[1] / size, highest)),
            (own.widths[0] / size, own.widths[1] / size),
        )
        for own in templates.lists
    ]
    filtered = _filtered(stack, layout)
    ranked = rank(peaks := find_lines(filtered, lists))
    if _is_chance(ranked, chance_score(peaks), layout, templates):
        tried = listing(dict.fromkeys(own.name for own in templates.lists))
        what = f"The lines of no list ({tried}) stand out in the spectra."
        raise _no_match(what, templates, layout)
    best, lines = ranked[0], lists[ranked[0].model]
    match, centres = measure_lines(stack, lines, best)
    if np.isnan(match.shift):
        match = _match_at(best)
    match = match._replace(error=np.hypot(match.error, _LABORATORY_FLOOR / size))
    model = draw_lines(lines, match.shift, match.broadening, layout.grid.size)
    names = [templates.lists[peak.model].name for peak in ranked]
    table = _line_table(templates.lists[best.model], centres, size)
    doubt = _doubt(ranked, layout, templates)
    return Found(names[:1], [match], [best.score], 0, model, ranked, names, doubt, table)


def shifted_template(observation: Observation, layout: Layout, shift: float) -> Chunk:
    """Return a template on the stack's grid, moved to the red by so many pixels."""
    # The regions are the spectra's wavelengths, and a shifted template needs others.
    selection = layout.selection._replace(regions=None)
    grid = layout.grid - shift * layout.step
    return replace(layout, grid=grid, selection=selection).prepare([observation])


def _template_peaks(
    filtered: Sequence[Filtered], layout: Layout, templates: Templates, index: int
) -> list[Peak] | None:
    """Return one template's peaks as absolute shifts, or None if it cannot overlap the stack."""
    observation, own = templates.observations[index], templates.velocity[index] / layout.pixel_size
    low, high = -layout.wanted_limit, layout.wanted_limit
    if templates.fastest is not None:
        low, high = min(low, low - own), max(high, templates.fastest / layout.pixel_size - own)
    ends = (np.array(extent_of(observation, "velocity")[:2]) - layout.grid[0]) / layout.step
    first, last = max(ends[0], layout.inner.start - high), min(ends[1], layout.inner.stop - low)
    if not last > first + 2:
        return None
    grid = layout.grid[0] + layout.step * np.arange(np.floor(first), last)
    template = shifted_template(observation, replace(layout, grid=grid), 0)
    if not template.weight.any():
        return None
    allowed = Allowed(low, high, -FASTEST_STAR / layout.pixel_size - own)
    peaks = find_template(filtered, template, np.floor(first), allowed, index)
    return [peak._replace(shift=peak.shift + own, shifts=peak.shifts + own) for peak in peaks]


def _by_templates(stack: Chunk, layout: Layout, templates: Templates) -> Found:
    sums = Stack(stack.signal[0] * stack.weight[0], stack.weight[0])
    stack = _without(stack, absorbing_bands(sums, within(np.exp(layout.grid), TELLURIC_BANDS)))
    names, filtered = [o.name for o in templates.observations], _filtered(stack, layout)
    each = [_template_peaks(filtered, layout, templates, index) for index in range(len(names))]
    if all(peaks is None for peaks in each):
        raise ValueError(
            f"There is no common wavelength range between the spectra and the usable pixels of "
            f"{listing(names)}. Check the template's range and the unit of its axis."
        )
    every = [peak for peaks in each for peak in peaks or []]
    ranked, least = rank(every), chance_score(every)
    if _is_chance(ranked, least, layout, templates):
        what = f"No template ({listing(names)}) gives a correlation peak with the spectra."
        raise _no_match(what, templates, layout)
    matches, scores, leader, model = [], [], None, np.zeros(0)
    for index, peaks in enumerate(each):
        near = [peak for peak in peaks or [] if not peak.is_apart_from(ranked[0])]
        peak, match = max(near, key=lambda peak: peak.score, default=None), Match()
        if peak is not None and peak.score > max(least, ranked[0].score / 2):
            shift = peak.shift - templates.velocity[index] / layout.pixel_size
            template = shifted_template(templates.observations[index], layout, shift)
            limit = min(_REFINED_WITHIN * peak.width + 2, layout.grid.size / 8)
            match, own_model = match_template(stack, template, limit)
            match = match._replace(shift=match.shift + peak.shift)
            if not match.error < peak.error:
                match = _match_at(peak)
        if np.isfinite(match.shift) and (leader is None or match.error < matches[leader].error):
            leader, model = index, own_model
        matches.append(match)
        scores.append(peak.score if peak else 0.0)
    assert leader is not None
    ranked_names = [names[peak.model] for peak in ranked]
    doubt = _doubt(ranked, layout, templates)
    return Found(names, matches, scores, leader, model, ranked, ranked_names, doubt)


def search(stack: Chunk, layout: Layout, templates: Templates) -> Found:
    """Find the velocity of a stack, which is one row on the grid of ``layout``.

    Raises
    ------
    NoMatchError
        If no list or template scores above chance.
    """
    stack = _without(stack, find_spikes(stack.signal[0], stack.weight[0]))
    stack = _without(stack, within(np.exp(layout.grid), _STRONGEST_SKY))
    return (_by_lines if templates.lists else _by_templates)(stack, layout, templates)
