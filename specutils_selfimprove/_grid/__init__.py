"""Spectra onto one uniform grid, and a sample of them held in chunks.

A `Segment` is one order on its own pixels. `prepare` makes a `Chunk` of continuum-free rows from
segments, and a `Sample` runs each step as a map over its chunks.
"""

from .._utils.threads import Threads
from .frames import Observer, Shifts
from .interpolation import REACH, Resampled, Segment
from .merge import NOISY_PIXEL, merge
from .prepare import Chunk, level_of, prepare
from .sample import Runner, Sample, concatenate, split, take_rows
from .segments import Pixels, in_single_precision, make_segments
from .shifting import correlate_rows, roll_rows, shift_rows, whole_lags
from .smoothing import (
    LocalLine,
    block_quantiles,
    block_sums,
    estimate_variance,
    from_blocks,
    running_sum,
    smooth_median,
)

__all__ = [
    "NOISY_PIXEL",
    "REACH",
    "Chunk",
    "LocalLine",
    "Observer",
    "Pixels",
    "Resampled",
    "Runner",
    "Sample",
    "Segment",
    "Shifts",
    "Threads",
    "block_quantiles",
    "block_sums",
    "concatenate",
    "correlate_rows",
    "estimate_variance",
    "from_blocks",
    "in_single_precision",
    "level_of",
    "make_segments",
    "merge",
    "prepare",
    "roll_rows",
    "running_sum",
    "shift_rows",
    "smooth_median",
    "split",
    "take_rows",
    "whole_lags",
]
