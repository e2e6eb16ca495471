"""Holding streamed spectra in little memory until their common grid is known.

The grid depends on all the spectra, so none can be resampled when it is read. Until then, a uniform
axis is kept as its two ends, flux as float32 if it was saved so, and a mask as bits.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._utils.arrays import FloatArray
from .observations import Observation, Part

#: An axis is uniform if it is this close to that, relative to its values: 0.003 mm/s.
_TOLERANCE = 1e-14


def _axis_maker(axis: FloatArray) -> Callable[[], FloatArray]:
    if axis.size > 1 and axis[0] > 0 < axis[-1]:
        for spacing in (np.linspace, np.geomspace):
            maker = partial(spacing, float(axis[0]), float(axis[-1]), axis.size)
            if (np.abs(maker() - axis) < _TOLERANCE * axis).all():
                return maker
    return axis.view


def _narrowed(values: Any) -> Any:
    """Return an array as float32, if that changes none of its values."""
    if values is None:
        return None
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    return narrow if np.array_equal(narrow, values, equal_nan=True) else values


class PackedParts(Sequence):
    """The orders of an observation, each of which is unpacked whenever it is asked for."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._axes = [_axis_maker(part.axis) for part in parts]
        self._parts = [
            part._replace(
                axis=np.zeros(0),
                flux=_narrowed(part.flux),
                uncertainty=_narrowed(part.uncertainty),
                mask=None if part.mask is None else np.packbits(part.mask != 0),
            )
            for part in parts
        ]

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, index: Any) -> Any:
        part = self._parts[index]
        mask = None if part.mask is None else np.unpackbits(part.mask, count=part.flux.size) > 0
        return part._replace(axis=self._axes[index](), mask=mask)


def packed(observation: Observation) -> Observation:
    """Return an observation that holds none of the arrays of the spectrum that it came from."""
    return replace(observation, parts=PackedParts(observation.parts), spectral_axis=None)
