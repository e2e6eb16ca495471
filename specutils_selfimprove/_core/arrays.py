"""The array type, and small array operations that the whole core shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

#: Added to float32 denominators that are zero where there are no data.
TINY = np.float32(1e-30)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Array:
    """Divide, giving ``otherwise`` wherever ``bottom`` is not positive."""
    top, bottom = np.broadcast_arrays(top, bottom)
    result = np.full(top.shape, otherwise, dtype=np.result_type(top, bottom, np.float32))
    return np.divide(top, bottom, out=result, where=bottom > 0)


def row_dot(a: Array, b: Array) -> Array:
    """Return the dot product of each row of ``a`` with the same row of ``b``."""
    return np.vecdot(a, b)


def runs(selected: Array) -> Array:
    """Return the ``(start, stop)`` of each run of True, as an array of shape (runs, 2)."""
    return np.flatnonzero(np.diff(selected, prepend=False, append=False)).reshape(-1, 2)


def bridge(values: Array, good: Array) -> Array:
    """Return ``values`` with straight lines drawn across the places that are not good."""
    if good.all():
        return values
    known, unknown = np.flatnonzero(good), np.flatnonzero(~good)
    bridged = values.copy()
    bridged[unknown] = np.interp(unknown, known, values[known]) if known.size else 0
    return bridged


def neighbourhood_max(values: Array, reach: int) -> Array:
    """Return the largest value within ``reach`` pixels along the last axis."""
    result = values.copy()
    covered = 0
    while covered < reach:
        step = min(covered + 1, reach - covered)
        source = result.copy()
        np.maximum(result[..., step:], source[..., :-step], out=result[..., step:])
        np.maximum(result[..., :-step], source[..., step:], out=result[..., :-step])
        covered += step
    return result


def quantiles(values: Array, valid: Array, fractions: ArrayLike) -> Array:
    """Return quantiles of the valid values along the last axis, or NaN where there are none.

    The result has one leading row per fraction. `numpy.nanquantile` gives the same, but loops
    over rows in Python.
    """
    ordered = np.sort(values if valid.all() else np.where(valid, values, np.nan), axis=-1)
    last = np.maximum(np.count_nonzero(valid, axis=-1) - 1, 0)
    place = last[..., None] * np.atleast_1d(fractions)
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=-1)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=-1)
    return np.moveaxis(below + (above - below) * (place % 1).astype(ordered.dtype), -1, 0)
