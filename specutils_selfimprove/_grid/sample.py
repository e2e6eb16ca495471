"""A sample held as chunks, on which every step is a map and then a sum or a concatenation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._utils.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    count_in_rows,
    ratio,
)
from .._utils.threads import Threads
from .prepare import Chunk

T = TypeVar("T", bound=tuple)

#: The size of a chunk, in pixels. Smaller chunks make threads wait for the GIL, and larger ones
#: overflow the CPU's cache.
_CHUNK_PIXELS = 3 * 2**17
#: The size of a chunk of long spectra, in pixels. It is smaller, to limit the peak memory use
#: while they are resampled.
_LONG_CHUNK_PIXELS = 2**18
#: In pixels: the length above which a spectrum counts as long.
_LONG_SPECTRUM = 2**14


class Runner(Protocol):
    """Somewhere to run tasks, whose results stay there until they are fetched."""

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple], *shared: Any) -> Iterable:
        """Start ``function(*task, *shared)`` for each task, and return handles in order."""

    def fetch(self, handles: Iterable) -> Iterator:
        """Yield the result behind each handle."""


def split(count: int, length: int, pixels: int | None = None) -> list[slice]:
    """Divide ``count`` rows of ``length`` pixels into an even number of equal chunks, or one."""
    pixels = pixels or (_LONG_CHUNK_PIXELS if length > _LONG_SPECTRUM else _CHUNK_PIXELS)
    chunks = -(-count * length // pixels)
    chunks = min(chunks + chunks % 2 if chunks > 1 else 1, count)
    edges = np.linspace(0, count, chunks + 1).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def take_rows(arrays: T, rows: slice | IndexArray) -> T:
    """Select the same rows from every field of a named tuple."""
    return type(arrays)(*(field[rows] for field in arrays))


def concatenate(parts: Sequence[T]) -> T:
    """Join named tuples field by field."""
    return type(parts[0])(*map(np.concatenate, zip(*parts)))


def sum_fields(parts: Iterable[T]) -> T:
    """Add named tuples field by field, in double precision."""
    first = next(parts := iter(parts))
    totals = [np.array(field, np.result_type(field, float)) for field in first]
    for part in parts:
        for total, field in zip(totals, part):
            total += field
    return type(first)(*totals)


class Quality(NamedTuple):
    """Each spectrum's mean S/N per pixel, and the number of its pixels."""

    snr: FloatArray
    pixels: IndexArray
    #: The mean squared difference between neighbouring pixels, divided by the variance. It is 2 for
    #: white noise, and almost 0 for a spectrum that was interpolated from much coarser pixels.
    roughness: FloatArray
    #: Whether it came without errors.
    noise_estimated: BoolArray


#: The roughness is measured at every this-many-th pixel, which is enough to tell 2 from 0.1.
_ROUGHNESS_STRIDE = 8


def _quality(chunk: Chunk) -> Quality:
    pixels = count_in_rows(chunk.weight > 0)
    here, beside = (np.s_[:, k : k - 1 or None : _ROUGHNESS_STRIDE] for k in (0, 1))
    steps = ((chunk.signal[beside] - chunk.signal[here]) ** 2 * chunk.weight[here]).sum(axis=1)
    snr = ratio(np.sqrt(chunk.weight).sum(axis=1), pixels)
    return Quality(snr, pixels, ratio(_ROUGHNESS_STRIDE * steps, pixels), chunk.noise_estimated)


class _Kept(NamedTuple):
    kept: FloatArray


def _keep(chunk: Chunk, rows: _Kept) -> Chunk:
    kept = rows.kept[:, None]
    return Chunk.of(chunk.signal * kept, chunk.weight * kept, chunk.noise_estimated)


def _unchanged(chunk: T, _: tuple) -> T:
    return chunk


def _on_some(
    chunk: tuple, inside: IndexArray, rows: tuple, function: Callable[..., T], *shared: Any
) -> T:
    whole = inside.size == len(chunk[0])
    return function(chunk if whole else take_rows(chunk, inside), rows, *shared)


@dataclass(frozen=True)
class Sample:
    """Prepared observations, held in chunks by a runner.

    Each method calls ``function(chunk, rows, *shared)`` on every chunk, where ``rows`` is that
    chunk's part of a named tuple with one entry per observation.
    """

    runner: Runner
    chunks: Sequence[Any]
    slices: Sequence[slice]
    length: int
    quality: Quality
    #: In pixels: the scale above which structure was taken out as continuum, if any was.
    continuum_width: float | None = None

    @classmethod
    def from_chunks(
        cls,
        runner: Runner,
        chunks: Sequence[Any],
        slices: Sequence[slice],
        length: int,
        continuum_width: float | None = None,
    ) -> "Sample":
        """Hold chunks that a runner has made."""
        quality = runner.fetch(runner.map(_quality, [(chunk,) for chunk in chunks]))
        return cls(runner, chunks, slices, length, concatenate(list(quality)), continuum_width)

    @classmethod
    def of(cls, chunk: Chunk) -> "Sample":
        """Hold rows that are already in memory."""
        count, length = chunk.signal.shape
        slices = split(count, length)
        return cls.from_chunks(
            Threads(), [take_rows(chunk, rows) for rows in slices], slices, length
        )

    def __len__(self) -> int:
        return self.slices[-1].stop

    def run_by(self, runner: Runner) -> "Sample":
        """Return the same chunks under another runner of the same kind."""
        return replace(self, runner=runner)

    def _map(self, function: Callable[..., Any], rows: tuple, *shared: Any) -> Iterable:
        tasks = ((chunk, take_rows(rows, part)) for chunk, part in zip(self.chunks, self.slices))
        return self.runner.map(function, tasks, *shared)

    def collect(self, function: Callable[..., T], rows: tuple, *shared: Any) -> T:
        """Gather a result for each observation."""
        return concatenate(list(self.runner.fetch(self._map(function, rows, *shared))))

    def total(self, function: Callable[..., T], rows: tuple, *shared: Any) -> T:
        """Sum a result over the observations."""
        return sum_fields(self.runner.fetch(self._map(function, rows, *shared)))

    def revise(
        self, function: Callable[..., tuple[Chunk, T]], rows: tuple, *shared: Any
    ) -> tuple["Sample", T]:
        """Replace each chunk, and sum a second result over the observations."""
        both = [(handle,) for handle in self._map(function, rows, *shared)]
        chunks = list(self.runner.map(itemgetter(0), both))
        totals = sum_fields(self.runner.fetch(self.runner.map(itemgetter(1), both)))
        return replace(self, chunks=chunks), totals

    def changed(self, function: Callable[..., tuple], rows: tuple, *shared: Any) -> "Sample":
        """Replace each chunk, perhaps by a named tuple of another kind."""
        return replace(self, chunks=list(self._map(function, rows, *shared)))

    def ignoring(self, rows: BoolArray) -> "Sample":
        """Count the observations where ``rows`` is true as unusable, but keep their pixels."""
        return replace(self, quality=Quality(*(values * ~rows for values in self.quality)))

    def without(self, rows: FloatArray) -> "Sample":
        """Empty the observations where ``rows`` is true."""
        return self.changed(_keep, _Kept(~rows)).ignoring(rows)

    def take(self, indices: IndexArray) -> Any:
        """Bring the observations at ascending ``indices`` into this process."""
        return self.collect_some(indices, _unchanged, _Kept(np.ones(len(self), bool)))

    def collect_some(
        self, indices: IndexArray, function: Callable[..., T], rows: tuple, *shared: Any
    ) -> T:
        """Gather a result for the observations at ascending ``indices``."""
        tasks = [
            (chunk, inside - part.start, take_rows(rows, inside))
            for chunk, part in zip(self.chunks, self.slices)
            if (inside := indices[slice(*np.searchsorted(indices, [part.start, part.stop]))]).size
        ]
        found = self.runner.map(_on_some, tasks, function, *shared)
        return concatenate(list(self.runner.fetch(found)))
