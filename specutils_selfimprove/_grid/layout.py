"""The grid on which shifts are measured, and how observations get onto it."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from threading import Lock

import numpy as np
from scipy.fft import next_fast_len

from .._inputs.medium import as_given
from .._inputs.observations import Observation
from .._inputs.regions import TELLURIC_BANDS, Selection, within
from .._utils.arrays import FloatArray, IndexArray
from .._utils.problems import LIGHT_SPEED, listing
from .._utils.resources import without_blas_threads
from . import (
    Chunk,
    Observer,
    Runner,
    Sample,
    Segment,
    Threads,
    concatenate,
    in_single_precision,
    prepare,
    split,
    whole_lags,
)
from .axes import Extents, by_axes, extent_of, lower_median, pixels_of, segments_of
from .resolution import allowed_coarsening

#: Structure wider than both this many pixels and this fraction of the wavelength is continuum.
_CONTINUUM_PIXELS = 40
_CONTINUUM_FRACTION = 0.002
#: The continuum must still follow the blaze of an order.
_CONTINUUM_WIDTHS_PER_ORDER = 16
#: Twice the Earth's speed, in units of c.
_EARTH_REACH = 2.1e-4
#: In pixels: a narrower continuum would follow the lines.
_NARROWEST_CONTINUUM = 10
#: In pixels: the shortest grid, which has room for a few bins of frequency.
_MIN_GRID_LENGTH = 64
#: The spectra must share this many pixels, enough for a line or two.
_MIN_SHARED_PIXELS = 16
#: In pixels: the margin for the interpolation kernel at each end.
_KERNEL_MARGIN = 8
#: A chunk with more rows than this has short rows. Preparing them takes many small numpy calls,
#: which run faster in one thread at a time, because they compete for the GIL.
_MANY_ROWS = 8
_ONE_AT_A_TIME = Lock()
#: If two spectra have pixels this many times finer than the median, they set the grid.
_MIN_FINENESS = 3.0
#: That is done only up to this many pixels in all the spectra, which take about 2 GB.
_MAX_FINE_CELLS = 1e8
#: A grid with fewer pixels than this is measured quickly as it is.
_MIN_PIXELS_TO_COARSEN = 2**14
#: A coarser grid keeps at least this many pixels, from which the noise is estimated.
_MIN_COARSE_PIXELS = 2**12
#: The least and the most by which the step grows. Less saves little, and more would hide cosmic
#: rays, whose significance falls as the square root of this factor.
_COARSENING = 1.4, 8.0
#: This many spectra are examined for the finest structure.
_SPECTRA_TO_EXAMINE = 4


def _step_for(steps: FloatArray, width: float) -> float:
    """Return the usual step, or a finer one that keeps what the sharpest spectra can give."""
    usual = lower_median(steps)
    fine = steps[steps * _MIN_FINENESS < usual]
    if fine.size < 2 or steps.size * width / lower_median(fine) > _MAX_FINE_CELLS:
        return usual
    return lower_median(fine)


@dataclass(frozen=True)
class Layout:
    """A uniform grid, with empty margins into which the spectra can shift."""

    axis: str
    selection: Selection
    grid: FloatArray
    step: float
    #: The part of the grid between the margins.
    inner: slice
    #: The largest offset to search, in pixels.
    limit: float
    continuum_width: float
    #: The offset that was asked for, which may be more than spectra on this grid can have.
    wanted_limit: float
    #: The step over that of the spectra. It is above one if they are oversampled.
    coarsening: float = 1.0

    @classmethod
    def choose(
        cls,
        extents: Extents,
        axis: str,
        selection: Selection,
        limit: float,
        shared: bool = True,
        coarsening: float = 1.0,
    ) -> "Layout":
        """Lay out the range that two observations share, or else all that any covers."""
        low, high = extents.shared_range() if shared else (extents.low.min(), extents.high.max())
        step = _step_for(extents.step, high - low) * coarsening
        inner = extents.grid(low, high, step)
        if inner.size < _MIN_SHARED_PIXELS:
            raise ValueError(
                f"The common wavelength range of {listing(extents.names)} is only {inner.size} "
                f"pixels. Pass spectra or regions that share at least {_MIN_SHARED_PIXELS}."
            )
        wanted, limit = limit / step, min(limit / step, inner.size / 2)
        margin = int(np.ceil(limit)) + _KERNEL_MARGIN
        length = next_fast_len(max(inner.size + 2 * margin, _MIN_GRID_LENGTH), real=True)
        scale = {"velocity": 1, "wavelength": (low + high) / 2, "pixel": 0}[axis]
        width = max(_CONTINUUM_PIXELS / coarsening, _CONTINUUM_FRACTION * scale / step)
        width = min(width, np.median(extents.order_width) / step / _CONTINUUM_WIDTHS_PER_ORDER)
        grid = inner[0] + step * (np.arange(length) - margin)
        between = slice(margin, margin + inner.size)
        width = max(width, _NARROWEST_CONTINUUM)
        return cls(axis, selection, grid, step, between, limit, width, wanted, coarsening)

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        axis: str,
        selection: Selection,
        limit: float,
        shared: bool = True,
        coarsen: bool = False,
    ) -> "Layout":
        """Choose the layout for observations in memory. ``coarsen`` suits it to their lines."""
        extents = cls.extents(observations, axis, selection)
        layout = cls.choose(extents, axis, selection, limit, shared)
        if coarsen and (rows := layout.rows_to_examine(extents)):
            with without_blas_threads():
                examples = Threads().map(layout.prepare, [([observations[row]],) for row in rows])
                factor = layout.coarsening_for(concatenate(list(examples)))
            layout = cls.choose(extents, axis, selection, limit, shared, factor)
        return layout

    def rows_to_examine(self, extents: Extents) -> list[int]:
        """Return the indices of the spectra that show whether a coarser grid will do, if any."""
        if self.inner.stop - self.inner.start < _MIN_PIXELS_TO_COARSEN:
            return []
        places = np.unique(np.linspace(0, extents.rows.size - 1, _SPECTRA_TO_EXAMINE).astype(int))
        return extents.rows[np.argsort(extents.step, kind="stable")[places]].tolist()

    def coarsening_for(self, examples: Chunk) -> float:
        """Return the factor by which to enlarge the step, from a few spectra on this grid."""
        most = min(_COARSENING[1], (self.inner.stop - self.inner.start) / _MIN_COARSE_PIXELS)
        factor = min(allowed_coarsening(examples, self.limit), most)
        return factor if factor > _COARSENING[0] else 1.0

    @staticmethod
    def extents(observations: Sequence[Observation], axis: str, selection: Selection) -> Extents:
        """Return the ranges and pixel sizes of some observations."""
        extents = list(by_axes(partial(extent_of, axis=axis, selection=selection), observations))
        return Extents(extents, [observation.name for observation in observations])

    @property
    def max_lag(self) -> int:
        """The limit of the search in whole pixels."""
        return whole_lags(self.limit)

    @property
    def pixel_size(self) -> float:
        """The size of a pixel in km/s, on a grid in ln λ."""
        return self.step * LIGHT_SPEED

    @property
    def unit(self) -> str:
        """The unit of `places`."""
        return "pix" if self.axis == "pixel" else "Å"

    def places(self, medium: str | None, pixels: IndexArray | slice) -> FloatArray:
        """Return some pixels of the grid as the user would name them."""
        if self.axis == "pixel":
            return self.grid[pixels]
        return as_given(
            np.exp(self.grid[pixels]) if self.axis == "velocity" else self.grid[pixels], medium
        )

    def observer(
        self, applied: FloatArray, pending: FloatArray, centres: FloatArray | None = None
    ) -> Observer:
        """Return the positions and shifts of the telluric bands, which only velocities need.

        The barycentric corrections are in Δln λ: those that the wavelengths include, with NaN
        where that is not known, and those that they still lack. ``centres`` are the ln λ of the
        middle pixel of each spectrum.
        """
        if self.axis != "velocity":
            return Observer(np.zeros(self.grid.size, bool), 0.0, 0 * pending, 0 * pending)
        bands = within(np.exp(self.grid), TELLURIC_BANDS)
        shift = applied / self.step if np.isfinite(applied).all() else None
        detector = None if centres is None else (centres - np.median(centres)) / self.step
        return Observer(bands, _EARTH_REACH / self.step, shift, -pending / self.step, detector)

    def segments(self, observation: Observation) -> list[Segment]:
        """Return the pixels of an observation that count."""
        return segments_of(observation, self.axis, self.selection)

    def prepare(self, observations: Sequence[Observation]) -> Chunk:
        """Put observations on the grid, without their continuum."""
        axes = by_axes(partial(pixels_of, axis=self.axis), observations)
        each = (
            segments_of(o, self.axis, self.selection, pixels=p) for o, p in zip(observations, axes)
        )
        with _ONE_AT_A_TIME if len(observations) > _MANY_ROWS else nullcontext():
            segments = [list(map(in_single_precision, own)) for own in each]
            return prepare(segments, self.grid, self.continuum_width)

    def sample(self, observations: Sequence[Observation], runner: Runner) -> Sample:
        """Prepare all the observations, a chunk at a time."""
        slices = split(len(observations), self.grid.size)
        chunks = runner.map(self.prepare, [(observations[rows],) for rows in slices])
        return Sample.from_chunks(
            runner, list(chunks), slices, self.grid.size, self.continuum_width
        )
