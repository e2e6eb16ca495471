"""The stack of the aligned spectra, against which each one is measured."""

from typing import NamedTuple

import numpy as np

from .arrays import TINY, Array
from .interpolation import roll_rows, shift_rows
from .prepare import Chunk

#: Below this share of the weight at a pixel, the other spectra are lost in float32 rounding.
_SMALLEST_SHARE = np.float32(1e-4)


class Placement(NamedTuple):
    """How each spectrum enters the stack."""

    #: Its offset from the stack, in pixels, positive to the red.
    shift: Array
    #: The factor that corrects its weights.
    scale: Array
    #: Whether it is in the stack at all.
    member: Array


class Foreground(NamedTuple):
    """What is known about the things that stay put in the wavelengths as given."""

    #: The factor, from 0 to 1, by which each pixel is weighted down.
    trust: Array
    #: A fixed pattern, to be subtracted from every spectrum.
    pattern: Array

    @classmethod
    def of(cls, trust: Array) -> "Foreground":
        """Return a foreground with no pattern."""
        return cls(trust.astype(np.float32), np.zeros(trust.size, np.float32))


class Stack(NamedTuple):
    """Sums over the aligned members."""

    weighted_signal: Array
    weight: Array

    def mean(self) -> Array:
        """Return the weighted mean signal."""
        return self.weighted_signal / (self.weight + TINY)


def _contributions(chunk: Chunk, placement: Placement, foreground: Foreground) -> Stack:
    """Return what each row adds to the stack."""
    weight = roll_rows(chunk.clean_weight * foreground.trust, -placement.shift)
    weight *= (placement.scale * placement.member).astype(np.float32)[:, None]
    signal = shift_rows(chunk.without(foreground.pattern), -placement.shift)
    signal *= weight
    return Stack(signal, weight)


def stack_chunk(chunk: Chunk, placement: Placement, foreground: Foreground) -> Stack:
    """Align the rows of a chunk and sum them."""
    return Stack(*(rows.sum(axis=0) for rows in _contributions(chunk, placement, foreground)))


def mean_of_others(
    chunk: Chunk, placement: Placement, foreground: Foreground, stack: Stack
) -> tuple[Array, Array]:
    """Return, for each row, the stack without that row and its weight, in the stack's frame.

    A spectrum compared with a stack that includes it would lock onto its own noise.
    """
    signal, weight = _contributions(chunk, placement, foreground)
    np.subtract(stack.weighted_signal, signal, out=signal)
    np.subtract(stack.weight, weight, out=weight)
    covered = weight > _SMALLEST_SHARE * stack.weight
    weight *= covered
    signal *= covered
    signal /= weight + TINY
    return signal, weight


def predict(
    chunk: Chunk, placement: Placement, foreground: Foreground, stack: Stack
) -> tuple[Array, Array]:
    """Return what the others predict for each row, and their weight, in that row's frame."""
    signal, weight = mean_of_others(chunk, placement, foreground, stack)
    weight = roll_rows(weight, placement.shift)
    # Interpolation rings where the others' coverage ends, so stay clear of that.
    uncovered = weight == 0
    for step in (1, 2):
        weight[:, step:][uncovered[:, :-step]] = 0
        weight[:, :-step][uncovered[:, step:]] = 0
    return shift_rows(signal, placement.shift), weight
