"""The state of aligning one star's spectra. Each step returns a new one."""

from typing import NamedTuple

import numpy as np

from ..._grid import Sample, whole_lags
from ..._utils.arrays import BoolArray, FloatArray, ratio
from .frequency_sums import BinSums, frequency_bins
from .optimal_filter import Fit, Steps
from .peak_search import Peaks
from .stack import Placement, Stack, build_stack
from .thresholds import FALSE_ALARM, FILTER_BIAS

#: Until it is known to resemble the others, a spectrum has at most this multiple of the median
#: weight.
_MAX_FIRST_WEIGHT = 3
#: In pixels: the line width that is assumed until it has been measured.
_FIRST_LINE_WIDTH = 2.0
#: A spectrum starts with less weight if its roughness is below this fraction of the second highest,
#: as when its pixels are five times wider. Otherwise a low-resolution majority would treat the
#: others' fine detail as noise.
_MIN_ROUGHNESS = 0.1
#: The lowest weight that such a spectrum starts with.
_COARSE_WEIGHT = 0.01


class Comparison(NamedTuple):
    """What a pass over the spectra measures them against."""

    placement: Placement
    robust_weight: FloatArray
    stack: Stack


class Refinement(NamedTuple):
    """What one step of refinement found."""

    comparison: Comparison
    sums: BinSums
    fit: Fit
    #: The error of each shift, in pixels.
    error: FloatArray
    steps: Steps


class State(NamedTuple):
    """The state of the alignment of a sample."""

    sample: Sample
    #: The largest offset to accept, in pixels.
    limit: float
    #: A stack to measure against, in place of the sample's own.
    reference: Stack | None
    placement: Placement
    #: For each pixel: its fixed weight, and that weight times the one derived from the residuals.
    fixed_weight: FloatArray
    robust_weight: FloatArray
    #: The weight of each bin of frequency.
    filter: FloatArray
    #: For each spectrum: whether its peak is out of range, whether its lines differ from the
    #: others', and whether its weight is still capped.
    outside: BoolArray
    unlike: BoolArray
    held_back: BoolArray
    #: The results of the last refinement and of the last search for peaks, once there are any.
    refinement: Refinement | None = None
    search: Peaks | None = None
    #: Whether the last rounds of refinement converged.
    converged: bool = True

    @property
    def last(self) -> Refinement:
        """The last refinement, which must have been made."""
        assert self.refinement is not None
        return self.refinement

    @property
    def peaks(self) -> Peaks:
        """The peaks of the last search, which must have been made."""
        assert self.search is not None
        return self.search

    @property
    def usable(self) -> BoolArray:
        """Which spectra have pixels on the grid."""
        return self.sample.quality.pixels > 0

    @property
    def max_lag(self) -> int:
        """The limit of the search in whole pixels."""
        return whole_lags(self.limit)

    @property
    def line_width(self) -> float:
        """One over the rms frequency of the signal, in pixels."""
        return _FIRST_LINE_WIDTH if self.refinement is None else self.refinement.fit.line_width

    @property
    def threshold(self) -> float:
        """The significance that a peak needs, by Rice's count of the peaks in noise."""
        trials = 1 + self.max_lag / (np.pi * self.line_width)
        filter_bias = FILTER_BIAS / np.sqrt(self.usable.sum())
        return float(np.sqrt(2 * np.log(trials / FALSE_ALARM)) + filter_bias)

    def with_placement(self, **changes: FloatArray) -> "State":
        """Return the state with some fields of its placement changed."""
        return self._replace(placement=self.placement._replace(**changes))

    def compared(self) -> Comparison:
        """Stack the members as they now stand."""
        if self.reference is None:
            stack = build_stack(self.sample, self.placement, self.robust_weight)
            return Comparison(self.placement, self.robust_weight, stack)
        outsiders = self.placement._replace(member=np.zeros_like(self.usable))
        return Comparison(outsiders, self.robust_weight, self.reference)


def begin(
    sample: Sample, limit: float, fixed_weight: FloatArray, reference: Stack | None = None
) -> State:
    """Return the state in which nothing has been measured.

    ``limit`` is in pixels, and ``fixed_weight`` has shape (m,).
    """
    weight, nobody = sample.quality.snr**2, np.zeros(len(sample), bool)
    usual = np.quantile(weight[sample.quality.pixels > 0], 0.5, method="lower")
    scale = np.minimum(ratio(_MAX_FIRST_WEIGHT * usual, weight, 1), 1)
    rough = min(np.sort(sample.quality.roughness)[-2:][0], 1)
    scale *= ratio(sample.quality.roughness, _MIN_ROUGHNESS * rough, 1).clip(_COARSE_WEIGHT, 1)
    fixed_weight = fixed_weight.astype(np.float32)
    return State(
        sample,
        limit,
        reference,
        Placement(np.zeros(len(sample)), scale, nobody),
        fixed_weight,
        robust_weight=fixed_weight,
        filter=np.zeros(frequency_bins(sample.length).modes.size),
        outside=nobody,
        unlike=nobody,
        held_back=scale < 1,
    )
