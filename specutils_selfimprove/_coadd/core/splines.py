"""Penalised cubic splines (Eilers & Marx 1996), which the join and the continuum share.

References
----------
Eilers, P. H. C. & Marx, B. D. 1996, Statistical Science, 11, 89
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from ..._utils.arrays import FloatArray


class Basis(NamedTuple):
    """Cubic B-splines on equal intervals of a range of pixels."""

    start: float
    stop: float
    intervals: int

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.intervals + 3

    @property
    def _knots(self) -> FloatArray:
        return np.arange(-3.0, self.intervals + 4)

    def _place(self, pixels: FloatArray) -> FloatArray:
        return np.clip((pixels - self.start) / (self.stop - self.start), 0, 1) * self.intervals

    def at(self, pixels: FloatArray) -> sparse.csr_array:
        """Return the design matrix, of shape (pixels, coefficients)."""
        return BSpline.design_matrix(self._place(pixels), self._knots, 3)

    def curve(self, coefficients: FloatArray, pixels: FloatArray) -> FloatArray:
        """Return the spline at some pixels."""
        return BSpline(self._knots, coefficients, 3)(self._place(pixels))

    def penalty(self, order: int) -> sparse.csr_array:
        """Return the matrix that sums the squared differences of this order of the coefficients."""
        return _penalty(self.size, order)


@lru_cache(maxsize=32)
def _penalty(size: int, order: int) -> sparse.csr_array:
    difference = sparse.eye_array(size, format="csr")
    for _ in range(order):
        difference = difference[1:] - difference[:-1]
    return difference.T @ difference


def fit_spline(
    design: sparse.csr_array, penalty: sparse.csr_array, values: FloatArray, weight: FloatArray
) -> FloatArray:
    """Return the coefficients that minimise the weighted squared residuals plus the penalty."""
    normal = design.T @ design.multiply(weight[:, None]) + penalty
    # The ridge keeps a spline finite where it has too few points.
    normal += 1e-9 * weight.mean() * sparse.eye_array(normal.shape[0])
    return spsolve(sparse.csc_array(normal), design.T @ (weight * values))
