"""The array types, and small array operations that the whole core shares."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Arrays by what they hold: real or complex numbers, truth values, whole numbers such as indices,
#: counts and flags, or text. numpy's own annotations lose the dtype too often for mypy to check it.
FloatArray: TypeAlias = Annotated[NDArray[Any], np.floating]
ComplexArray: TypeAlias = Annotated[NDArray[Any], np.complexfloating]
BoolArray: TypeAlias = Annotated[NDArray[Any], np.bool_]
IndexArray: TypeAlias = Annotated[NDArray[Any], np.integer]
TextArray: TypeAlias = Annotated[NDArray[Any], np.str_]

#: A shorter run of pixels is too short to interpolate, and is left out.
MIN_PIXELS = 8
#: Added to float32 denominators that are zero where there are no data.
TINY = np.float32(1e-30)
#: For Gaussian noise: σ divided by the median absolute deviation.
SIGMA_PER_MAD = 1.482602
#: The median of χ² with one degree of freedom.
MEDIAN_CHI_SQUARE = 0.4549
#: Sorting by exchanges takes time quadratic in the rows, so it is used up to this many.
_FEW_ROWS = 8


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> FloatArray:
    """Divide, giving ``otherwise`` wherever ``bottom`` is not positive."""
    top, bottom = np.asarray(top), np.asarray(bottom)
    shape, dtype = np.broadcast(top, bottom).shape, np.result_type(top, bottom, np.float32)
    result = np.full(shape, otherwise, dtype)
    return np.divide(top, bottom, out=result, where=bottom > 0)


def row_dot(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the dot product of each row of ``a`` with the same row of ``b``."""
    return np.vecdot(a, b)


def skewness(values: FloatArray, weight: FloatArray | None = None) -> float:
    """Return the skewness of values with a mean of zero."""
    second, third = (np.average(values**power, weights=weight) for power in (2, 3))
    return float(ratio(third, second**1.5))


def count_in_rows(selected: BoolArray) -> IndexArray:
    """Count the True values along the last axis, several times as fast as numpy does."""
    return np.bitwise_count(np.packbits(selected, axis=-1)).sum(axis=-1, dtype=int)


def runs(selected: BoolArray) -> IndexArray:
    """Return the ``(start, stop)`` of each run of True, as an array of shape (runs, 2)."""
    return np.flatnonzero(np.diff(selected, prepend=False, append=False)).reshape(-1, 2)


def bridge(values: FloatArray, good: BoolArray) -> FloatArray:
    """Return ``values`` with straight lines drawn across the places that are not good."""
    if good.all():
        return values
    # Only the pixels beside a gap matter, and in a long spectrum they are few.
    known, unknown = np.flatnonzero(good & neighbourhood_max(~good, 1)), np.flatnonzero(~good)
    bridged = values.copy()
    bridged[unknown] = np.interp(unknown, known, values[known]) if known.size else 0
    return bridged


def neighbourhood_max(values: FloatArray, reach: int) -> FloatArray:
    """Return the maximum within ``reach`` pixels. It is faster than scipy's maximum_filter1d."""
    result, covered = values, 0
    while covered < reach:
        step = min(covered + 1, reach - covered)
        source, result = result, np.empty_like(values)
        np.maximum(source[..., step:], source[..., :-step], out=result[..., step:])
        result[..., :step] = source[..., :step]
        np.maximum(result[..., :-step], source[..., step:], out=result[..., :-step])
        covered += step
    return result.copy() if result is values else result


def quantiles(values: FloatArray, valid: BoolArray, fractions: ArrayLike) -> FloatArray:
    """Return quantiles of the valid values along the last axis, or NaN where there are none.

    The result has one leading row per fraction. `numpy.nanquantile` gives the same, but loops
    over rows in Python.
    """
    ordered = np.array(values, order="C")
    if not valid.all():
        ordered = ordered.astype(np.result_type(ordered, np.float32), copy=False)
        ordered[np.broadcast_to(~valid, ordered.shape)] = np.nan
    ordered.sort(axis=-1)
    last = np.maximum(count_in_rows(valid) - 1, 0)
    place = last[..., None] * np.atleast_1d(fractions)
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=-1)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=-1)
    return np.moveaxis(below + (above - below) * (place % 1).astype(ordered.dtype), -1, 0)


def sort_columns(rows: FloatArray) -> FloatArray:
    """Sort each column in place. On a few long rows, exchanges are quicker than numpy's sort."""
    if len(rows) > _FEW_ROWS:
        rows.sort(axis=0)
        return rows
    for turn in range(len(rows)):
        for upper, lower in zip(rows[turn % 2 :: 2], rows[turn % 2 + 1 :: 2]):
            least = np.minimum(upper, lower)
            np.maximum(upper, lower, out=lower)
            upper[:] = least
    return rows


def column_medians(rows: FloatArray, valid: BoolArray) -> FloatArray:
    """Return the median of each column's valid values, or zero where there are none."""
    ordered = sort_columns(np.where(valid, rows, np.inf))
    last = valid.sum(axis=0, dtype=np.int32).clip(1) - 1
    columns = np.arange(last.size)
    low, high = (ordered.take((last + n) // 2 * np.intp(last.size) + columns) for n in (0, 1))
    return np.where(low < np.inf, (low + high) / 2, 0)


def parabola_top(left: Any, middle: Any, right: Any) -> FloatArray:
    """Return where a parabola through three evenly spaced values peaks, in steps from the middle.

    It is zero if they lie on a straight line.
    """
    return ratio(right - left, 2 * (2 * middle - left - right))
