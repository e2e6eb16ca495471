"""Running the core's maps and sums on Dask."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

try:
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT
except ImportError as error:
    raise ImportError("Surveys need Dask. Install this package's 'dask' extra.") from error

#: A local worker moves chunks to disk beyond this many bytes. Its libraries and its task at hand
#: take about 0.7 GB more.
_HELD_IN_MEMORY = 0.3e9
_FETCHED_AT_ONCE = 64
#: In bytes. By Dask's default, glibc maps every temporary array anew, which doubles a pass's time.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**27}


@contextmanager
def connected(client: Any, scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """Yield the user's client, or one for their scheduler, or one for a new local cluster."""
    if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
        raise ValueError("client, scheduler and workers each choose a cluster. Pass only one.")
    if workers is not None and workers < 1:
        raise ValueError(f"workers is {workers}. Pass 1 or more.")
    if client is not None:
        yield client
    elif scheduler is not None:
        with Client(scheduler, set_as_default=False) as client:
            yield client
    else:
        workers = workers or CPU_COUNT
        share = min(_HELD_IN_MEMORY / (MEMORY_LIMIT / workers), 0.5)
        environment = dask.config.get("distributed.nanny.pre-spawn-environ") | _ALLOCATOR
        with (
            dask.config.set({"distributed.worker.memory.target": share}),
            dask.config.set({"distributed.nanny.pre-spawn-environ": environment}),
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
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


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
            for result in self._client.gather(futures[start : start + _FETCHED_AT_ONCE]):
                self._on_result()
                yield result


def for_surveys(message: object) -> str:
    """Return a message without the remedies that need an argument for each spectrum."""
    return re.sub(r", or pass (times|target|location)=(, target= or location=)?", "", str(message))
