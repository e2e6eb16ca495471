"""Surveys of many files, on a Dask cluster. This needs the ``dask`` extra."""

from ._running import run

__all__ = ["run"]
