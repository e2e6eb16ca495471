"""Warnings, and the checks of arguments that several functions share."""

import inspect
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.utils.exceptions import AstropyUserWarning

from .arrays import FloatArray

KMS = u.km / u.s
LIGHT_SPEED: float = c.to_value(KMS)
_PACKAGE = __name__.split(".")[0]
#: A message lists at most this many names.
_MAX_NAMES = 8


class SelfImproveWarning(AstropyUserWarning):
    """A result needs your attention before it is used.

    Examples
    --------
    >>> import warnings
    >>> import specutils_selfimprove as si
    >>> with warnings.catch_warnings(action="error", category=si.SelfImproveWarning):
    ...     rv = si.measure_velocities(si.simulate.survey(3).spectra)
    """


def warn(message: str) -> None:
    """Warn, pointing at the line outside the package that led here."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SelfImproveWarning, stacklevel=level)


def listing(names: Iterable[str]) -> str:
    """Join names for a message, cutting a long list short."""
    names = list(names)
    rest = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(names[:_MAX_NAMES]) + rest


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Use {' or '.join(map(repr, choices))}.")


def value_in(unit: u.UnitBase, name: str, given: Any, count: int | None = None) -> FloatArray:
    """Strip the unit from an argument. With ``count``, one value stands for that many."""
    if isinstance(given, list | tuple) and given and all(hasattr(q, "unit") for q in given):
        given = u.Quantity(given)
    if getattr(given, "unit", None) is None:
        raise TypeError(f"{name} has no unit. Pass a Quantity, such as 10 * u.Unit('{unit}').")
    if not given.unit.is_equivalent(unit):
        raise u.UnitConversionError(f"{name} is in '{given.unit}'. Pass it in a unit like {unit}.")
    values = np.array(u.Quantity(given).to_value(unit), float)
    values[np.asarray(getattr(given, "mask", False), bool)] = np.nan
    if count is None:
        return values
    if values.shape not in [(), (count,)]:
        raise ValueError(f"{name} has {values.size} values. Pass one for each of the {count}.")
    return np.broadcast_to(values, count).copy()


def finite_value_in(unit: u.UnitBase, name: str, given: Any, count: int) -> FloatArray:
    """Do as `value_in`, and refuse NaN and infinity."""
    values = value_in(unit, name, given, count)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise ValueError(f"{name}[{bad[0]}] is {values[bad[0]]}. Pass finite values.")
    return values
