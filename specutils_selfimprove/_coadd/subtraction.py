"""Subtracting stationary features from exposures before they are stacked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates, spline_filter

from .._grid import Segment, Threads, level_of
from .._grid.layout import Layout
from .._inputs.barycentric import Corrections
from .._inputs.observations import Observation
from .._inputs.regions import Selection
from .._solver.components import reconstruct_exposure
from .._solver.stationary import Removal, fit_stationary
from .._utils.arrays import FloatArray
from .._utils.problems import warn

#: A quintic spline interpolates lines that are two pixels wide well enough.
_SPLINE_ORDER = 5


class Subtraction(NamedTuple):
    """A fitted stationary component, and the grid that it is on."""

    layout: Layout
    removal: Removal
    #: For each exposure, the spline coefficients of what is stationary in it.
    splines: Sequence[FloatArray]

    @classmethod
    def of(
        cls, observations: Sequence[Observation], axis: str, shifts: FloatArray, pending: FloatArray
    ) -> "Subtraction | None":
        """Fit it, given the star's shifts along ``axis`` and the corrections still to be made."""
        removal = Removal(None, False)
        if len(observations) > 1 and np.ptp(shifts) > 0:
            layout = Layout.of(observations, axis, Selection(), np.ptp(shifts), shared=False)
            corrections = Corrections.of(observations, pending)
            observer = layout.observer(*corrections.as_shifts())
            sample, shift = layout.sample(observations, Threads()), shifts / layout.step
            removal = fit_stationary(sample, shift - np.median(shift), layout.limit, observer)
        if removal.separation is not None:
            each = (reconstruct_exposure(removal.separation, row) for row in range(len(shifts)))
            splines = [spline_filter(parts[1:].sum(axis=0), _SPLINE_ORDER) for parts in each]
            return cls(layout, removal, splines)
        if not removal.separable:
            warn(
                "Stationary features cannot be separated from the star, which moves too little "
                "against them, so they are left in the stack. Add exposures at other velocities, "
                "or mask those lines."
            )
        return None

    def applied(self, row: int, segments: Sequence[Segment]) -> list[Segment]:
        """Return the segments of one exposure without it."""
        cleaned = []
        for segment in segments:
            place = (segment.coordinate - self.layout.grid[0]) / self.layout.step
            own = map_coordinates(self.splines[row], [place], order=_SPLINE_ORDER, prefilter=False)
            width = self.layout.continuum_width * (place.size - 1) / np.ptp(place)
            cleaned.append(segment._replace(flux=segment.flux - own * level_of(segment, width)))
        return cleaned
