"""Running the tests on every order, and telling the user what was masked."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from ..._utils.arrays import MIN_PIXELS, BoolArray, FloatArray, runs
from ..._utils.problems import listing, warn
from ..._utils.threads import Threads
from ..observations import MaskedRange, Observation, Part
from ..packing import PackedParts, packed
from .blowups import PLATEAU_CONTRAST, find_corrupt_flux, find_huge_errors
from .quiet import MIN_PADDING, ROUNDING, find_gaps, find_padding
from .typical import Order, curvature_of, quantile, sorted_sample
from .wavelengths import find_runaway_orders
from .zeros import find_placeholder_zeros

_ZEROS = "zeros in place of data"
_HUGE_ERRORS = "errors that blow up"
_RUNAWAY = "runaway wavelengths"
#: The tests in the order in which they run. Each sees only the pixels that the others have left.
_TESTS = {
    _HUGE_ERRORS: find_huge_errors,
    "huge, meaningless flux": find_corrupt_flux,
    _ZEROS: lambda order: find_placeholder_zeros(order.flux, order.sigma),
    "padding with no noise": find_padding,
    "a gap with almost no flux or noise": find_gaps,
}
#: An order's typical flux is taken as at most this many times the whole observation's, so that an
#: order that is corrupt from end to end is found too.
_MAX_ORDER_LEVEL = 1000.0
#: Masked ranges that are closer than this many pixels are reported as one.
_JOIN_PIXELS = 16
#: Pipelines often leave this fraction of the pixels bad at an end, which needs no warning.
_SLIVER = 0.001
#: In pixels: shorter ranges need no warning, since this is how many pipelines mark bad pixels.
_SHORTEST_REPORTED = {_ZEROS: np.inf, _HUGE_ERRORS: 32}
#: A warning describes at most this many spectra.
_MAX_REPORTED = 5
#: Shorter orders are tested faster in one thread, because threads would compete for the GIL.
_MIN_PIXELS_FOR_THREADS = 2**16


def _stated_errors(part: Part) -> FloatArray | None:
    if part.uncertainty is None:
        return None
    values = np.asarray(part.uncertainty, float)
    return values if part.power == 1 else values ** (1 / part.power)


def _usable(part: Part) -> tuple[FloatArray, FloatArray | None, BoolArray]:
    """Return the flux, its errors, and which pixels the input itself does not mark as bad."""
    flux, sigma = np.asarray(part.flux, float), _stated_errors(part)
    usable = np.isfinite(flux)
    if part.mask is not None:
        usable &= part.mask == 0
    if sigma is not None:
        usable &= (sigma > 0) & (sigma < np.inf)
    return flux, sigma, usable


def _ranges(part: Part, bad: BoolArray, reason: str) -> list[MaskedRange]:
    """Describe the bad pixels of one order."""
    stretches = runs(bad)
    apart = stretches[1:, 0] - stretches[:-1, 1] > _JOIN_PIXELS
    found = []
    for start, stop in zip(stretches[np.r_[True, apart], 0], stretches[np.r_[apart, True], 1]):
        sliver = (start == 0 or stop == bad.size) and stop - start < _SLIVER * bad.size
        routine = sliver or stop - start < _SHORTEST_REPORTED.get(reason, MIN_PIXELS)
        low, high = sorted(map(float, part.axis[[start, stop - 1]]))
        found.append(MaskedRange(low, high, part.axis_unit, reason, not routine))
    return found


def _is_plainly_good(part: Part, max_level: float) -> bool:
    """Return whether no test could mask a pixel, wherever the typical flux lies in its range.

    Most spectra pass this check, which takes a third of the time of the tests themselves.
    """
    if part.flux.size < MIN_PIXELS or (part.mask is not None and np.any(part.mask)):
        return False
    flux = np.asarray(part.flux, float)
    lowest, highest = flux.min(), flux.max()
    if not 0 < lowest <= highest < min(PLATEAU_CONTRAST * lowest, max_level):
        return False
    if (sigma := _stated_errors(part)) is not None and not 0 < sigma.min() <= sigma.max() < lowest:
        return False
    straight = np.abs(curvature_of(flux)) <= ROUNDING * highest
    return bool(np.count_nonzero(straight) < MIN_PADDING)


def _screen_part(part: Part, max_level: float) -> tuple[Part, list[MaskedRange]]:
    if _is_plainly_good(part, max_level):
        return part._replace(mask=None), []
    flux, sigma, usable = _usable(part)
    order, ranges = None, []
    for reason, test in _TESTS.items():
        if order is None:
            if (count := np.count_nonzero(usable)) < MIN_PIXELS:
                break
            kept = slice(None) if count == usable.size else usable
            order = Order.of(flux[kept], None if sigma is None else sigma[kept])
            order = order._replace(level=min(order.level, max_level))
            if order.level == max_level:
                order = order._replace(noise=min(order.noise, max_level))
        if (found := test(order)) is not None and found.any():
            bad = np.zeros(usable.size, bool)
            bad[usable] = found
            usable, order = usable & ~bad, None
            ranges += _ranges(part, bad, reason)
    return part._replace(mask=None if usable.all() else ~usable), ranges


@np.errstate(all="ignore")
def _screen_observation(observation: Observation, runaway: BoolArray | None) -> Observation:
    max_level = np.inf
    if len(observation.parts) > 1:
        every = np.sort(np.concatenate([sorted_sample(part.flux) for part in observation.parts]))
        max_level = _MAX_ORDER_LEVEL * quantile(every[np.isfinite(every)], 1 / 3) or np.inf
    parts, masked = [], []
    for index, part in enumerate(observation.parts):
        if runaway is not None and runaway[index]:
            masked += _ranges(part, np.ones(part.axis.size, bool), _RUNAWAY)
        else:
            part, ranges = _screen_part(part, max_level)
            parts.append(part)
            masked += ranges
    screened = replace(observation, parts=parts, masked=masked)
    return packed(screened) if isinstance(observation.parts, PackedParts) else screened


def screen(observations: Sequence[Observation], quiet: bool = False) -> list[Observation]:
    """Mask the pixels that carry no information.

    Parameters
    ----------
    observations : sequence of Observation
        The spectra as they were given. Their arrays are not changed.
    quiet : bool, optional
        Whether to leave out the warning that says what was masked.

    Returns
    -------
    list of Observation
        Each part's ``mask`` covers every bad pixel, so that the rest have a finite flux and a
        positive, finite error. ``masked`` lists what was found beyond the input's own mask.
    """
    if all(observation.masked is not None for observation in observations):
        return list(observations)
    runaway = find_runaway_orders(observations)
    tasks = [(observation, runaway.get(row)) for row, observation in enumerate(observations)]
    long_orders = observations[0].parts[0].flux.size >= _MIN_PIXELS_FOR_THREADS
    screened = list((Threads().map if long_orders else starmap)(_screen_observation, tasks))
    if not quiet:
        _warn_of_masked(screened)
    return screened


def describe_masked(ranges: Sequence[MaskedRange] | None) -> list[str]:
    """Return one phrase for each reason, with the wavelengths that were masked for it."""
    by_reason = defaultdict(list)
    for low, high, unit, reason, _ in ranges or ():
        by_reason[reason].append(f"{low:.6g}-{high:.6g} {unit}")
    return [f"{reason} at {listing(places)}" for reason, places in by_reason.items()]


def _warn_of_masked(observations: Sequence[Observation]) -> None:
    """Give one warning that names the spectra, the wavelengths that were masked, and why."""
    sentences = [
        f"{observation.name} has {', and '.join(phrases)}."
        for observation in observations
        if (phrases := describe_masked([r for r in observation.masked or () if r.unexpected]))
    ]
    if len(sentences) > _MAX_REPORTED:
        more = len(sentences) - _MAX_REPORTED
        sentences[_MAX_REPORTED:] = [
            f"Bad pixels were found in {more} more, which 'selfimprove inspect' lists."
        ]
    if sentences:
        warn(
            f"{' '.join(sentences)} These pixels are left out. Check the reduction there, or mask "
            "them yourself to silence this warning."
        )
