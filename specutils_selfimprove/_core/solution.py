"""What a measurement of a sample finds, by any method."""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .bands import bands_of, compare_chunk
from .fit import Fit, solve_bands
from .flags import UNMEASURED
from .reference import Foreground, Placement, Stack, stack_chunk
from .sample import Sample


class Solution(NamedTuple):
    """The shifts of a sample, and the state that they rest on."""

    sample: Sample
    placement: Placement
    foreground: Foreground
    stack: Stack
    fit: Fit
    #: Each spectrum's own 1σ error, in pixels.
    error: Array
    flags: Array
    #: The ``(start, stop)`` of the pixels behind a flag for stationary features.
    suspects: Array = np.empty((0, 2), int)

    @property
    def measured(self) -> Array:
        """Which spectra have a shift."""
        return self.flags & UNMEASURED == 0


def stack_of(sample: Sample, placement: Placement, foreground: Foreground) -> Stack:
    """Align the members and sum them."""
    sums = sample.total(stack_chunk, placement, foreground)
    return Stack(*(total.astype(np.float32) for total in sums))


def at_shifts(sample: Sample, shift: Array, error: Array, flags: Array) -> Solution:
    """Describe a sample at shifts that another method found."""
    placement = Placement(shift, np.ones(len(sample)), flags == 0)
    foreground = Foreground.of(np.ones(sample.length))
    stack = stack_of(sample, placement, foreground)
    sums = sample.collect(compare_chunk, placement, foreground, stack, foreground.trust)
    bands = bands_of(sample.length)
    fit = solve_bands(sums, bands, placement.member, np.zeros(bands.modes.size))
    return Solution(sample, placement, foreground, stack, fit, error, flags)
