"""The result of aligning a sample, by any method."""

from typing import NamedTuple

import numpy as np

from ..._grid import Sample, running_sum
from ..._utils.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    neighbourhood_max,
    ratio,
    runs,
    skewness,
)
from ..._utils.findings import Finding
from ..._utils.flags import UNMEASURED, Flag, spell_out
from .frequency_sums import frequency_bins
from .line_weights import slope_power
from .optimal_filter import Fit
from .stack import Placement, Stack
from .wavelength_bands import Bands

#: A warning names at most this many wavelength ranges.
_MAX_SUSPECTS = 8
#: Those ranges hold this fraction of the doubtful information.
_SUSPECT_FRACTION = 0.9
#: Ranges that are closer than the grid's length divided by this are reported as one.
_NAMING_RESOLUTION = 400


class Widths(NamedTuple):
    """Half the change in the variance of each spectrum's lines, in square pixels."""

    change: FloatArray
    error: FloatArray


class Solution(NamedTuple):
    """The shifts of one star, with the stack and the weights that gave them."""

    #: The spectra, without any other component.
    sample: Sample
    placement: Placement
    #: The factor, from 0 to 1, by which each pixel is weighted down.
    robust_weight: FloatArray
    stack: Stack
    fit: Fit
    #: Each spectrum's own 1σ error, in pixels.
    error: FloatArray
    flags: IndexArray
    bands: Bands
    widths: Widths
    #: The ``(start, stop)`` of the pixels behind a flag for stationary features.
    suspects: IndexArray = np.empty((0, 2), int)
    #: Why spectra were flagged, pixels were masked, or errors were enlarged.
    findings: tuple[Finding, ...] = ()
    converged: bool = True

    @property
    def measured(self) -> BoolArray:
        """Which spectra have a shift."""
        return self.flags & UNMEASURED == 0

    def noting(self, *findings: Finding) -> "Solution":
        """Add to the findings."""
        return self._replace(findings=(*self.findings, *findings))

    def flagged(self, which: BoolArray | bool, flag: Flag, reason: Finding) -> "Solution":
        """Add a flag to those of the chosen spectra that have a shift."""
        if not (which := self.measured & which).any():
            return self
        return self._replace(flags=self.flags | flag * which).noting(for_flag(reason, which, flag))

    def reflagged(self, which: BoolArray, flag: Flag, reason: Finding) -> "Solution":
        """Give some spectra one flag, or none, in place of any that they have."""
        if not which.any():
            return self
        kept = [
            own if own.spectra is None else own._replace(spectra=own.spectra & ~which)
            for own in self.findings
        ]
        findings = (*kept, for_flag(reason, which, flag))
        return self._replace(flags=np.where(which, flag, self.flags), findings=findings)

    def with_errors(self, error: FloatArray, reason: str) -> "Solution":
        """Enlarge the errors, and note by how much if it matters."""
        known = self.measured & np.isfinite(self.error)
        median = float(np.median(ratio(error[known], self.error[known], 1))) if known.any() else 1
        finding = Finding(reason, median, 1, "errors enlarged by this factor")
        # A change of under 5% does not show in the two digits of an error.
        return self._replace(error=error).noting(*[finding] * (round(median, 1) > 1))


def for_flag(reason: Finding, which: BoolArray, flag: Flag) -> Finding:
    """Return the finding that some spectra were flagged for a reason."""
    outcome = f"flagged: {spell_out(flag)}" if flag else reason.outcome
    return reason._replace(outcome=outcome, spectra=which)


def quantile_spread(shift: FloatArray, share: float = 0.8) -> float:
    """Return a quantile of the distance of the shifts from their median.

    ``shift`` has shape (n,), and the result has its unit.
    """
    return float(np.quantile(np.abs(shift - np.median(shift)), share)) if shift.size else 0.0


def pixel_information(stack: Stack, fit: Fit) -> FloatArray:
    """Return the fraction of each pixel in setting the shifts.

    The result has shape (m,), and sums to one.
    """
    density = running_sum(slope_power(stack, fit)[0], int(2 * fit.line_width) + 2).clip(0)
    return ratio(density, density.sum())


def stack_skewness(stack: Stack, fit: Fit) -> float:
    """Return the skewness of the stack at the frequencies that hold its signal."""
    bins = frequency_bins(stack.weight.size)
    signal = bins.inverse(bins.transform(stack.mean()) * bins.to_modes(fit.filter)).astype(float)
    return skewness(signal - np.average(signal, weights=stack.weight), stack.weight)


def named_stretches(pixels: BoolArray) -> IndexArray:
    """Return the ``(start, stop)`` of the runs of a mask, with close ones joined."""
    reach = max(pixels.size // _NAMING_RESOLUTION, 4)
    return runs(pixels | ~neighbourhood_max(~neighbourhood_max(pixels, reach), reach))


def flag_stationary(
    solution: Solution, reason: Finding, information: FloatArray | None = None
) -> Solution:
    """Flag for stationary features, and name the stretches that hold most of ``information``.

    That has shape (m,). By default it is the information that set the shifts.
    """
    if information is None:
        information = pixel_information(solution.stack, solution.fit)
    ordered = np.sort(information)[::-1]
    least = ordered[np.searchsorted(np.cumsum(ordered), _SUSPECT_FRACTION * ordered.sum())]
    stretches = named_stretches(neighbourhood_max(information >= least, 4))
    held = np.array([information[start:stop].sum() for start, stop in stretches])
    suspects = stretches[np.sort(np.argsort(-held)[:_MAX_SUSPECTS])]
    return solution.flagged(True, Flag.STATIONARY_FEATURES, reason)._replace(suspects=suspects)
