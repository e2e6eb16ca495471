"""Running the core's maps and sums on Dask."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from inspect import signature
from tempfile import TemporaryDirectory
from typing import Any

from .._utils.problems import warn

try:
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, KilledWorker, LocalCluster, wait
    from distributed.system import MEMORY_LIMIT
except ImportError as error:
    raise ImportError("Surveys need Dask. Install this package's 'dask' extra.") from error

#: In bytes: a local worker moves the chunks that it holds to disk beyond this.
_HELD_IN_MEMORY = 0.3e9
#: In bytes: what a worker needs in all, with its libraries and the task at hand.
_MEMORY_PER_WORKER = 1e9
#: In seconds: how often a cluster is checked while a result is awaited.
_CHECK_INTERVAL = 2.0
#: In seconds: a survey gives up if all the workers stay paused for this long.
_MAX_PAUSE = 60.0
_FETCHED_AT_ONCE = 64
#: In bytes. By Dask's default, glibc maps every temporary array anew, which doubles a pass's time.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**27}
_MORE_MEMORY = f"Give each worker at least {_MEMORY_PER_WORKER / 1e9:.0f} GB."
_PAUSED = f"Dask has paused all the workers for lack of memory. {_MORE_MEMORY}"


def _local_size(workers: int | None) -> int:
    """Return the number of local workers: one for each core, as far as the memory allows."""
    workers = workers or max(min(CPU_COUNT, int(MEMORY_LIMIT // _MEMORY_PER_WORKER)), 1)
    if workers * _MEMORY_PER_WORKER > MEMORY_LIMIT:
        warn(
            f"Each worker has {MEMORY_LIMIT / workers / 1e9:.1f} GB of memory and may need "
            f"{_MEMORY_PER_WORKER / 1e9:.0f} GB, so the survey may be slow or fail. Use fewer "
            "workers, or a machine with more memory."
        )
    return workers


#: Variables that Dask sets beyond those in its configuration. The names depend on its version.
_SET_BY_DASK = ("PYTHONHASHSEED", "DASK_PARENT", "__DASK_PARENT_PID")


@contextmanager
def _restoring_environment(names: Iterable[str]) -> Iterator[None]:
    """Restore environment variables, which Dask sets in this process for its workers to inherit."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    environment = dask.config.get("distributed.nanny.pre-spawn-environ") | _ALLOCATOR
    settings = {
        "distributed.nanny.pre-spawn-environ": environment,
        "distributed.worker.memory.target": min(_HELD_IN_MEMORY * workers / MEMORY_LIMIT, 0.5),
        # A worker whose libraries alone fill its share would be paused or restarted for ever.
        "distributed.worker.memory.pause": False,
        "distributed.worker.memory.terminate": False,
    }
    with (
        _restoring_environment([*environment, *_SET_BY_DASK]),
        dask.config.set(settings),
        TemporaryDirectory() as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Even with no dashboard, Dask opens a status port, by default on every interface.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=scratch,
            # A task's error reaches the caller, so the worker need not print it too.
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def connected(client: Any, scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """Yield the user's client, or one for their scheduler, or one for a new local cluster."""
    if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
        raise ValueError("client, scheduler and workers each choose a cluster. Pass only one.")
    if workers is not None and workers < 1:
        raise ValueError(f"workers is {workers}. Pass 1 or more.")
    if client is not None:
        yield client
        return
    cluster = nullcontext(scheduler) if scheduler else _local_cluster(_local_size(workers))
    with cluster as address, Client(address, set_as_default=False) as client:
        yield client


def _worker_states(client: Any) -> set[str]:
    # Newer versions of Dask list only a few workers unless they are asked for all.
    every = {"n_workers": -1} if "n_workers" in signature(client.scheduler_info).parameters else {}
    return {worker.get("status") for worker in client.scheduler_info(**every)["workers"].values()}


def wait_for(client: Any, futures: Sequence[Any]) -> None:
    """Wait for some tasks, but not in silence if the cluster has stopped working on them."""
    last_active, warned = time.monotonic(), False
    while not all(future.done() for future in futures):
        with suppress(TimeoutError), client.as_current():
            wait(futures, timeout=_CHECK_INTERVAL)
            break
        states, idle = _worker_states(client), time.monotonic() - last_active
        if states - {"paused"}:
            last_active = time.monotonic()
        elif states and idle > _MAX_PAUSE:
            raise OSError(f"The survey was stopped after {idle:.0f} s. {_PAUSED}")
        elif not warned and (states or idle > _MAX_PAUSE):
            # Workers may be waiting in a batch queue, so their absence is no error.
            warn(_PAUSED if states else "The cluster has no workers. The survey waits for one.")
            warned = True


def explain_failure(error: BaseException) -> str:
    """Return the message of a task's error, with the likely cause if its workers died."""
    if isinstance(error, KilledWorker):
        return f"The workers died on this task, probably for lack of memory. {_MORE_MEMORY}"
    return str(error) or repr(error)


def _call(function: Callable[..., Any], rest: tuple, first: Any) -> Any:
    return function(first, *rest)


class OnCluster:
    """A runner whose handles are futures. Dask redoes whatever a lost worker held."""

    def __init__(self, client: Any, on_result: Callable[[], None]) -> None:
        self._client, self._on_result = client, on_result

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple], *shared: Any) -> list:
        """Submit the tasks. Only the first argument of each may be a future."""
        return [
            self._client.submit(partial(_call, function, (*rest, *shared)), first, pure=False)
            for first, *rest in tasks
        ]

    def fetch(self, handles: Iterable) -> Iterator:
        """Yield the results, holding only a few at a time."""
        futures = list(handles)
        for start in range(0, len(futures), _FETCHED_AT_ONCE):
            wait_for(self._client, batch := futures[start : start + _FETCHED_AT_ONCE])
            try:
                results = self._client.gather(batch)
            except KilledWorker as error:
                raise OSError(explain_failure(error)) from error
            for result in results:
                self._on_result()
                yield result
