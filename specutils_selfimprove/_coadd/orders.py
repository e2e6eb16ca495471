"""Matching up the orders, arms or chips of the exposures, and putting each on the output grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy.optimize import linear_sum_assignment

from .._grid import Resampled, merge
from .._grid.axes import extent_of, no_usable_pixels, segments_of
from .._inputs.observations import Observation
from .._utils.arrays import FloatArray
from .core import Exposures, gather
from .subtraction import Subtraction

#: Parts of two exposures are the same order if they share this fraction of what either covers.
_SAME_ORDER = 0.5
#: An order's window has this many spare pixels at each end, since its range is only sampled.
_SPARE_PIXELS = 2


def group_parts(ranges: Sequence[FloatArray]) -> list[dict[int, int]]:
    """Say which parts of the exposures are the same order.

    Parameters
    ----------
    ranges : sequence of ndarray
        For each exposure, the two ends of each of its parts, with shape (parts, 2).

    Returns
    -------
    list of dict
        For each order, from blue to red, the index of its part in each exposure that has it.
    """
    if all(len(own) <= 1 for own in ranges):
        return [{row: 0 for row, own in enumerate(ranges) if len(own)}]
    groups: list[dict[int, int]] = []
    known = np.empty((0, 2))
    for row in sorted(range(len(ranges)), key=lambda row: -len(ranges[row])):
        low, high = ranges[row].T[:, :, None]
        shared = np.minimum(high, known[:, 1]) - np.maximum(low, known[:, 0])
        overlap = shared.clip(0) / (np.maximum(high, known[:, 1]) - np.minimum(low, known[:, 0]))
        matches = dict(zip(*linear_sum_assignment(overlap, maximize=True)))
        for part, ends in enumerate(ranges[row]):
            if part in matches and overlap[part, matches[part]] > _SAME_ORDER:
                groups[matches[part]][row] = part
            else:
                groups.append({row: part})
                known = np.vstack([known, ends])
    return [groups[index] for index in np.argsort(known.mean(axis=1), kind="stable")]


class Aligner(NamedTuple):
    """Shifts the parts of exposures, and resamples them onto the output grid."""

    observations: Sequence[Observation]
    #: What the shifts are constant in, and their values in ln λ, ångströms or pixels.
    axis: str
    shifts: FloatArray
    #: The output pixels, ascending in ln λ or in pixel number.
    grid: FloatArray
    unit: u.UnitBase
    subtraction: Subtraction | None
    integrated: bool
    #: Called once for each part that is resampled.
    advance: Callable[[], None]

    def _moved(self, coordinate: FloatArray, row: int) -> FloatArray:
        coordinate = coordinate - self.shifts[row]
        return np.log(coordinate) if self.axis == "wavelength" else coordinate

    def _resampled(self, row: int, part: Observation | None, window: slice) -> Resampled | None:
        if part is None:
            return None
        self.advance()
        segments = segments_of(part, self.axis, unit=self.unit)
        segments = self.subtraction.applied(row, segments) if self.subtraction else segments
        moved = [s._replace(coordinate=self._moved(s.coordinate, row)) for s in segments]
        return merge(moved, self.grid[window], stacking=True)

    def _order(self, members: dict[int, Observation], ends: FloatArray) -> Callable[[], Exposures]:
        start, stop = np.searchsorted(self.grid, [ends.min(), ends.max()]).tolist()
        window = slice(max(start - _SPARE_PIXELS, 0), min(stop + _SPARE_PIXELS, self.grid.size))
        rows = range(len(self.observations))
        return lambda: gather(
            (self._resampled(row, members.get(row), window) for row in rows),
            len(rows),
            window,
            self.integrated,
        )

    def orders(self) -> list[Callable[[], Exposures]]:
        """Return a function for each order, which resamples it from every exposure."""
        parts, ranges = [], []
        for row, observation in enumerate(self.observations):
            each = [replace(observation, parts=[part]) for part in observation.parts]
            ends = np.reshape([extent_of(part, self.axis)[:2] for part in each], (-1, 2))
            known = np.isfinite(ends.sum(axis=1))
            parts.append([part for part, keep in zip(each, known) if keep])
            ranges.append(self._moved(ends[known], row))
        if not any(parts):
            raise no_usable_pixels([observation.name for observation in self.observations])
        return [
            self._order(
                {row: parts[row][index] for row, index in group.items()},
                np.array([ranges[row][index] for row, index in group.items()]),
            )
            for group in group_parts(ranges)
        ]
