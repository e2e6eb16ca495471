"""The stack of the aligned spectra, against which each one is measured.

S_i(x) = Σ_{j≠i} w_j y_j(x + δ_j) / Σ_{j≠i} w_j.
"""

from typing import NamedTuple

import numpy as np

from ..._grid import Chunk, Sample, roll_rows, shift_rows
from ..._utils.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    neighbourhood_max,
)

#: Below this fraction of the weight at a pixel, the other spectra are lost in float32 rounding.
_MIN_OTHERS_FRACTION = np.float32(1e-4)
#: In pixels: beyond this, the ringing of a step is below 3% of it.
_RINGING = 2


class Placement(NamedTuple):
    """How each spectrum enters the stack."""

    #: Its offset from the stack, in pixels, positive to the red.
    shift: FloatArray
    #: The factor that corrects its weights.
    scale: FloatArray
    #: Whether it is in the stack at all.
    member: BoolArray


class Stack(NamedTuple):
    """Sums over the aligned members."""

    weighted_signal: FloatArray
    weight: FloatArray

    def mean(self) -> FloatArray:
        """Return the weighted mean signal."""
        return self.weighted_signal / (self.weight + TINY)


def _contributions(chunk: Chunk, placement: Placement, robust_weight: FloatArray) -> Stack:
    """Return what each row adds to the stack."""
    weight = chunk.weight * robust_weight
    weight[chunk.outlier] = 0
    weight = roll_rows(weight, -placement.shift)
    weight *= (placement.scale * placement.member).astype(np.float32)[:, None]
    signal = shift_rows(chunk.clean_signal, -placement.shift)
    signal *= weight
    return Stack(signal, weight)


def stack_chunk(chunk: Chunk, placement: Placement, robust_weight: FloatArray) -> Stack:
    """Align the rows of a chunk and sum them."""
    if not placement.member.any():
        return Stack(*np.zeros((2, robust_weight.size), np.float32))
    return Stack(
        *(
            r[0] if len(r) == 1 else r.sum(axis=0)
            for r in _contributions(chunk, placement, robust_weight)
        )
    )


def build_stack(sample: Sample, placement: Placement, robust_weight: FloatArray) -> Stack:
    """Align the members and sum them."""
    sums = sample.total(stack_chunk, placement, robust_weight)
    return Stack(*(total.astype(np.float32) for total in sums))


def mean_of_others(
    chunk: Chunk, placement: Placement, robust_weight: FloatArray, stack: Stack
) -> tuple[FloatArray, FloatArray]:
    """Return, for each row, the stack without that row and its weight, in the stack's frame.

    A spectrum compared with a stack that includes it would lock onto its own noise.
    """
    if not placement.member.any():
        rows = len(chunk.signal), 1
        return np.tile(stack.mean(), rows), np.tile(stack.weight, rows)
    signal, weight = _contributions(chunk, placement, robust_weight)
    np.subtract(stack.weighted_signal, signal, out=signal)
    np.subtract(stack.weight, weight, out=weight)
    covered = weight > _MIN_OTHERS_FRACTION * stack.weight
    weight *= covered
    signal *= covered
    signal /= weight + TINY
    return signal, weight


def predict(
    chunk: Chunk, placement: Placement, robust_weight: FloatArray, stack: Stack
) -> tuple[FloatArray, FloatArray]:
    """Return what the others predict for each row, and their weight, in that row's frame."""
    signal, weight = mean_of_others(chunk, placement, robust_weight, stack)
    weight = roll_rows(weight, placement.shift)
    # Interpolation rings where the others' coverage ends, so stay clear of that.
    weight[neighbourhood_max(weight == 0, _RINGING)] = 0
    return shift_rows(signal, placement.shift), weight
