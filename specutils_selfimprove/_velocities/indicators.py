"""Activity indicators: the change of line width and the chromatic index.

With R the residual from the stack S, the differential line width is Σ w R S'' / Σ w S''².
The chromatic index is the slope β of v(λ) = v + β ln λ over the wavelength bands.

References
----------
Zechmeister, M., et al. 2018, A&A, 609, A12
"""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._grid.layout import Layout
from .._solver.alignment import Solution
from .._utils.arrays import BoolArray, FloatArray, IndexArray
from .._utils.problems import KMS, LIGHT_SPEED

#: m/s × km/s.
WIDTH_UNIT = u.m / u.s * KMS


def _about_mean(values: FloatArray, errors: FloatArray, good: BoolArray) -> FloatArray:
    used = good & np.isfinite(values) & (errors > 0)
    return values - np.average(values[used], weights=errors[used] ** -2.0) if used.any() else values


def indicators_of(
    solution: Solution, velocity: FloatArray, layout: Layout, medium: str | None, rows: IndexArray
) -> dict[str, Any]:
    """Return those fields of a result, for ``rows`` of a solution, whose velocities are given."""
    pixel, bands, known = layout.step * LIGHT_SPEED * KMS, solution.bands, np.isfinite(velocity)
    width, width_error, trend, trend_error = (
        np.where(known, values[rows], np.nan)
        for values in (*solution.widths, bands.trend, bands.trend_error)
    )
    good, used = solution.flags[rows] == 0, bands.share > 0
    ends = (bands.centre[used, None] + np.array([-1, 1]) * bands.centre[0]).astype(int)
    low, high = layout.places(medium, ends.clip(layout.inner.start, layout.inner.stop - 1)).T * u.AA
    columns = {
        "start": low,
        "end": high,
        "weight": bands.share[used],
        "velocity": (bands.offset[rows][:, used] * pixel + velocity[:, None] * KMS).T,
        "uncertainty": np.where(known, bands.error[rows][:, used].T, np.nan) * pixel,
    }
    # A slope in pixels per pixel is one in units of c per unit of ln λ.
    slope, square = (LIGHT_SPEED * KMS).to(u.m / u.s), (pixel**2).to(WIDTH_UNIT)
    return {
        "line_width_change": _about_mean(width, width_error, good) * square,
        "line_width_change_uncertainty": width_error * square,
        "chromatic_index": _about_mean(trend, trend_error, good) * slope,
        "chromatic_index_uncertainty": trend_error * slope,
        "bands": QTable(columns),
    }
