"""Recognising a pipeline's sum of exposures that are being read as well.

One instrument cannot take two exposures of one target at the same wavelengths and the same time.
Files that seem to have done so share their photons, and the sum is the one that is left out.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._inputs.headers import Header
from ..._utils.arrays import FloatArray
from ..instruments import has_cards
from .arms import Arm

#: In σ: the significance with which the noise must show that one spectrum is a mean of others.
_MIN_SIGNIFICANCE = 4.0
#: A mean of two exposures has at most 0.71 of the noise of the fainter one.
_MAX_NOISE_RATIO = 0.85
#: The comparison of noise needs at least this many pixels.
_MIN_PIXELS = 100


def _is_marked(exposure: Arm) -> bool:
    header: Header = exposure.header
    return any(has_cards(header.cards, marks) for marks in header.each("sum_marks"))


def _second_differences(exposures: Sequence[Arm]) -> FloatArray:
    """Return the second differences of the relative flux of a few exposures, on common pixels."""
    axis = exposures[0].middle_order().spectral_axis
    rows = []
    for exposure in exposures:
        order = exposure.middle_order()
        own = order.spectral_axis.to_value(axis.unit)
        flux = np.where(False if order.mask is None else order.mask, np.nan, order.flux.value)
        ascending = np.argsort(own)
        rows.append(np.interp(axis.value, own[ascending], flux[ascending], np.nan, np.nan))
    flux = np.array(rows)[:, np.isfinite(rows).all(axis=0)]
    if flux.shape[1] < _MIN_PIXELS or not (level := np.median(flux, axis=1)[:, None]).all():
        return np.zeros((len(rows), 1))
    # Every third difference, so that no two share a pixel.
    return np.diff(flux / level, 2)[:, ::3]


def _is_a_mean(whole: Arm, first: Arm, second: Arm) -> bool:
    """Return whether the noise of one exposure is a mean that includes that of two others.

    With independent noise, ``whole - first`` and ``whole - second`` correlate positively, since
    both hold the noise of ``whole``. If it is a mean of them, they correlate negatively.
    """
    rows = _second_differences([whole, first, second])
    noise = np.median(np.abs(rows), axis=1)
    agreement = np.sign((rows[0] - rows[1]) * (rows[0] - rows[2]))
    quieter = noise[0] < _MAX_NOISE_RATIO * noise[1:].max()
    return bool(quieter and agreement.sum() < -_MIN_SIGNIFICANCE * np.sqrt(agreement.size))


def _is_sum(whole: Arm, others: Sequence[Arm], later: Callable[[], Iterable[Any]]) -> bool:
    alike = [other for other in others if whole.repeats(other) and not _is_marked(other)]
    parts = [other for other in alike if abs(other.time - whole.time) < whole.reach]
    if not parts:
        return False
    first, last = (pick(parts, key=lambda part: part.time) for pick in (min, max))
    if _is_marked(whole) or last.time - first.time > max(first.reach, last.reach):
        return True
    # Some programs copy the times of the first exposure, and then only the data can tell.
    candidates = (
        alike[:2] if len(alike) > 1 else [*alike, *filter(whole.repeats, map(Arm.of, later()))]
    )
    return len(candidates) > 1 and _is_a_mean(whole, *candidates[:2])


def find_sums(observations: Sequence[Any], later: Callable[[], Iterable[Any]]) -> list[int]:
    """Return the indices of those observations that are sums of the others.

    Parameters
    ----------
    observations : sequence
        Observations from different files, whose times overlap.
    later : callable
        Reads the next exposure in time. It is called only if the headers cannot decide.
    """
    exposures = [Arm.of(observation) for observation in observations]
    groups: dict[tuple[str, ...], list[Arm]] = {}
    for exposure in exposures:
        groups.setdefault(exposure.identity, []).append(exposure)
    return [
        index
        for index, whole in enumerate(exposures)
        if _is_sum(whole, [o for o in groups[whole.identity] if o is not whole], later)
    ]
