"""What a result keeps of its spectra, to measure the pairs or draw one exposure on demand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._grid import take_rows
from .._grid.layout import Layout
from .._pairwise import Pairs
from .._solver.alignment import Solution, mean_of_others
from .._utils.arrays import FloatArray, IndexArray
from .._utils.resources import without_blas_threads
from .methods import check_matrix_size


@dataclass(frozen=True)
class PairSource:
    """Measures the pairs when they are first asked for."""

    measure: Callable[[], Pairs]
    pixel_size: float
    #: What is added to each spectrum's velocity as given, in km/s.
    correction: FloatArray
    #: The row of the pairs that stands for each spectrum.
    rows: IndexArray

    #: The star's solution and the grid, for a picture of one exposure.
    solution: Solution
    layout: Layout

    def of(self, rows: IndexArray) -> "PairSource":
        """Keep some of the spectra."""
        return replace(self, correction=self.correction[rows], rows=self.rows[rows])

    def against_the_others(self, index: int) -> tuple[FloatArray, FloatArray]:
        """Return one spectrum on the grid, and the stack of the others where it lies."""
        row, solution = self.rows[[index]], self.solution
        chunk = solution.sample.take(row)
        shift = np.nan_to_num(solution.placement.shift[row]) * solution.measured[row]
        placement = take_rows(solution.placement, row)._replace(shift=shift)
        model, _ = mean_of_others(chunk, placement, solution.robust_weight, solution.stack)
        return np.where(chunk.weight[0] > 0, chunk.signal[0], np.nan), model[0]

    @cached_property
    def matrices(self) -> tuple[FloatArray, FloatArray]:
        """The velocity of each pair and its error, in km/s."""
        check_matrix_size(self.correction.size)
        with without_blas_threads():
            pairs = self.measure()
        if not np.array_equal(self.rows, np.arange(len(pairs.offset))):
            pairs = Pairs._make(matrix[self.rows].take(self.rows, 1) for matrix in pairs)
        velocity = pairs.offset * self.pixel_size + (self.correction - self.correction[:, None])
        return velocity, pairs.error * self.pixel_size
