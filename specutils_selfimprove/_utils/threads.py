"""Running tasks on all the cores of this process."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

#: With more threads than this, most of them wait for the GIL.
_MAX_THREADS = 8


@cache
def _pool(count: int) -> ThreadPoolExecutor:
    """Return a persistent thread pool, since new threads are slow to spread over the cores."""
    return ThreadPoolExecutor(count, "selfimprove")


if hasattr(os, "register_at_fork"):
    # A forked process has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


class Threads:
    """Runs tasks in this process on all its cores. A handle is the result itself."""

    def __init__(
        self, on_task: Callable[[], None] | None = None, on_pass: Callable[[], None] | None = None
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._count = min(cores or 1, _MAX_THREADS)
        self._on_task, self._on_pass = on_task, on_pass

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple], *shared: Any) -> Iterator:
        """Yield results in order, running only a few ahead so that they do not pile up."""
        tasks = list(tasks)
        if self._on_pass is not None:
            self._on_pass()
        if len(tasks) == 1:
            yield self._finish(function(*tasks[0], *shared))
            return
        running: deque[Future] = deque()
        for task in tasks:
            running.append(_pool(self._count).submit(function, *task, *shared))
            if len(running) > 2 * self._count:
                yield self._finish(running.popleft().result())
        while running:
            yield self._finish(running.popleft().result())

    def __reduce__(self) -> tuple:
        return Threads, ()

    def _finish(self, result: Any) -> Any:
        if self._on_task is not None:
            self._on_task()
        return result

    def fetch(self, handles: Iterable) -> Iterator:
        """Yield the results."""
        return iter(handles)
