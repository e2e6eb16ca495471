"""A sample held as chunks, on which every step is a map and then a sum or a concatenation."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .arrays import Array, ratio
from .prepare import Chunk

T = TypeVar("T", bound=tuple)

#: Chunks of about this many pixels keep their temporaries in the processor's cache.
CHUNK_PIXELS = 2**17
_MAX_THREADS = 8


class Runner(Protocol):
    """Somewhere to run tasks, whose results stay there until they are fetched."""

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple], *shared: Any) -> Iterable:
        """Start ``function(*task, *shared)`` for each task, and return handles in order."""

    def fetch(self, handles: Iterable) -> Iterator:
        """Yield the result behind each handle."""


class Threads:
    """Runs tasks in this process on all its cores. A handle is the result itself."""

    def __init__(self, on_task: Callable[[], None] | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._count = min(cores or 1, _MAX_THREADS)
        self._on_task = on_task

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple], *shared: Any) -> Iterator:
        """Yield results in order, running only a few ahead so that they do not pile up."""
        running: deque[Future] = deque()
        with ThreadPoolExecutor(self._count) as pool:
            for task in tasks:
                running.append(pool.submit(function, *task, *shared))
                if len(running) > 2 * self._count:
                    yield self._finish(running.popleft())
            yield from map(self._finish, running)

    def _finish(self, future: Future) -> Any:
        result = future.result()
        if self._on_task is not None:
            self._on_task()
        return result

    def fetch(self, handles: Iterable) -> Iterator:
        """Yield the results."""
        return iter(handles)


def split(count: int, length: int, pixels: int = CHUNK_PIXELS) -> list[slice]:
    """Divide ``count`` rows of ``length`` pixels into an even number of equal chunks, or one."""
    chunks = -(-count * length // pixels)
    chunks = min(chunks + chunks % 2 if chunks > 1 else 1, count)
    edges = np.linspace(0, count, chunks + 1).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def take_rows(arrays: T, rows: slice | Array) -> T:
    """Select the same rows from every field of a named tuple."""
    return type(arrays)(*(field[rows] for field in arrays))


def concatenate(parts: Sequence[T]) -> T:
    """Join named tuples field by field."""
    return type(parts[0])(*map(np.concatenate, zip(*parts)))


def add_up(parts: Iterable[T]) -> T:
    """Add named tuples field by field, in float64."""
    first = next(parts := iter(parts))
    totals = [np.array(field, float) for field in first]
    for part in parts:
        for total, field in zip(totals, part):
            total += field
    return type(first)(*totals)


class Quality(NamedTuple):
    """Each spectrum's mean S/N per pixel, and the number of its pixels."""

    snr: Array
    pixels: Array


def _quality(chunk: Chunk) -> Quality:
    pixels = np.count_nonzero(chunk.weight, axis=1)
    return Quality(ratio(np.sqrt(chunk.weight).sum(axis=1), pixels), pixels)


@dataclass(frozen=True)
class Sample:
    """Prepared observations, wherever their runner keeps them.

    Each method calls ``function(chunk, rows, *shared)`` on every chunk, where ``rows`` is that
    chunk's part of a named tuple with one entry per observation.
    """

    runner: Runner
    chunks: Sequence[Any]
    slices: Sequence[slice]
    length: int
    quality: Quality

    @classmethod
    def from_chunks(
        cls, runner: Runner, chunks: Sequence[Any], slices: Sequence[slice], length: int
    ) -> "Sample":
        """Hold chunks that a runner has made."""
        quality = runner.fetch(runner.map(_quality, [(chunk,) for chunk in chunks]))
        return cls(runner, chunks, slices, length, concatenate(list(quality)))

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
        return add_up(self.runner.fetch(self._map(function, rows, *shared)))

    def revise(
        self, function: Callable[..., tuple[Chunk, T]], rows: tuple, *shared: Any
    ) -> tuple["Sample", T]:
        """Replace each chunk, and sum a second result over the observations."""
        both = [(handle,) for handle in self._map(function, rows, *shared)]
        chunks = list(self.runner.map(itemgetter(0), both))
        totals = add_up(self.runner.fetch(self.runner.map(itemgetter(1), both)))
        return replace(self, chunks=chunks), totals

    def changed(self, function: Callable[..., Chunk], *shared: Any) -> "Sample":
        """Replace each chunk by ``function(chunk, *shared)``."""
        chunks = self.runner.map(function, [(chunk,) for chunk in self.chunks], *shared)
        return replace(self, chunks=list(chunks))

    def take(self, indices: Array) -> Chunk:
        """Bring the observations at ascending ``indices`` into this process."""
        tasks = [
            (chunk, inside - part.start)
            for chunk, part in zip(self.chunks, self.slices)
            if (inside := indices[slice(*np.searchsorted(indices, [part.start, part.stop]))]).size
        ]
        return concatenate(list(self.runner.fetch(self.runner.map(take_rows, tasks))))
