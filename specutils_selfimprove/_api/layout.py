"""The grid on which shifts are measured, and how observations get onto it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from .._core.arrays import Array
from .._core.interpolation import Segment
from .._core.prepare import Chunk, prepare
from .._core.sample import Runner, Sample, split
from .._core.search import whole_lags
from .._core.segments import in_single_precision
from .._core.stationary import Earth
from .axes import Extents, extent_of, lower_median, segments_of
from .intake import Observation
from .problems import listing
from .regions import TELLURIC_BANDS, Selection, within

#: Structure wider than both this many pixels and this fraction of the wavelength is continuum.
_CONTINUUM_PIXELS = 40
_CONTINUUM_FRACTION = 0.002
#: The continuum must still follow the blaze of an order.
_CONTINUUM_WIDTHS_PER_ORDER = 16
#: Twice the Earth's speed, in units of c.
_EARTH_REACH = 2.1e-4
_SHORTEST_GRID = 64
_FEWEST_SHARED_PIXELS = 16


@dataclass(frozen=True)
class Layout:
    """A uniform grid, with empty margins into which the spectra can shift."""

    axis: str
    selection: Selection
    grid: Array
    step: float
    #: The part of the grid between the margins.
    inner: slice
    #: The largest offset to search, in pixels.
    limit: float
    continuum_width: float

    @classmethod
    def choose(
        cls, extents: Extents, axis: str, selection: Selection, limit: float, shared: bool = True
    ) -> "Layout":
        """Lay out the range that two observations share, or else all that any covers."""
        low, high = extents.shared_range() if shared else (extents.low.min(), extents.high.max())
        step = lower_median(extents.step)
        inner = extents.grid(low, high, step)
        if inner.size < _FEWEST_SHARED_PIXELS:
            raise ValueError(
                f"The common wavelength range of {listing(extents.names)} is only {inner.size} "
                f"pixels. Pass spectra or regions that share at least {_FEWEST_SHARED_PIXELS}."
            )
        limit = min(limit / step, inner.size / 2)
        margin = int(np.ceil(limit)) + 8
        length = next_fast_len(max(inner.size + 2 * margin, _SHORTEST_GRID), real=True)
        scale = {"velocity": 1, "wavelength": (low + high) / 2, "pixel": 0}[axis]
        width = max(_CONTINUUM_PIXELS, _CONTINUUM_FRACTION * scale / step)
        width = min(width, np.median(extents.order_width) / step / _CONTINUUM_WIDTHS_PER_ORDER)
        grid = inner[0] + step * (np.arange(length) - margin)
        return cls(
            axis, selection, grid, step, slice(margin, margin + inner.size), limit, max(width, 10)
        )

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        axis: str,
        selection: Selection,
        limit: float,
        shared: bool = True,
    ) -> "Layout":
        """Choose the layout for observations that are in memory."""
        return cls.choose(
            cls.extents(observations, axis, selection), axis, selection, limit, shared
        )

    @staticmethod
    def extents(observations: Sequence[Observation], axis: str, selection: Selection) -> Extents:
        """Size up observations."""
        extents = [extent_of(observation, axis, selection) for observation in observations]
        return Extents(extents, [observation.name for observation in observations])

    @property
    def max_lag(self) -> int:
        """The limit of the search in whole pixels."""
        return whole_lags(self.limit)

    @property
    def earth(self) -> Earth:
        """Where the tellurics are, and how far they can move. They mislead only velocities."""
        if self.axis != "velocity":
            return Earth(np.zeros(self.grid.size, bool), 0.0)
        return Earth(within(np.exp(self.grid), TELLURIC_BANDS), _EARTH_REACH / self.step)

    def segments(self, observation: Observation) -> list[Segment]:
        """Return the pixels of an observation that count."""
        return segments_of(observation, self.axis, self.selection)

    def prepare(self, observations: Sequence[Observation]) -> Chunk:
        """Put observations on the grid, without their continuum."""
        segments = [list(map(in_single_precision, self.segments(o))) for o in observations]
        return prepare(segments, self.grid, self.continuum_width)

    def sample(self, observations: Sequence[Observation], runner: Runner) -> Sample:
        """Prepare all the observations, a chunk at a time."""
        slices = split(len(observations), self.grid.size)
        chunks = runner.map(self.prepare, [(observations[rows],) for rows in slices])
        return Sample.from_chunks(runner, list(chunks), slices, self.grid.size)
