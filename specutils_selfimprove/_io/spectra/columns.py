"""Spectra in named columns, whether of a FITS table or of a text file."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._inputs.headers import Header
from ..._utils.arrays import MIN_PIXELS, FloatArray, IndexArray
from .contents import (
    Exposure,
    Hints,
    Trace,
    UnreadableError,
    axis_unit,
    bad_pixels,
    flux_unit,
    from_logarithm,
    group,
)

_WAVE = "(wave(len(gth)?)?s?|wav|wvl|wl|lambda|lam|λ|angstroms?)"
_ERROR = "(e|err|errors?|errs|sig|sigma|unc|uncert|uncertainty|noise)"
#: The names of each role, best first, in lower case and without separators.
ROLES = {
    "wavelength": [_WAVE, f"{_WAVE}(vac|vacuum|air|obs)|(vac|vacuum|air|obs|opt){_WAVE}|awav",
                   "spectralaxis|freq(uency)?|w"],
    "log_wavelength": [f"log(10)?{_WAVE}"],
    "flux": ["flux(es)?", "flam(bda)?|fnu|fluxdensity|fluxreduced|optflam",
             "norm(ali[sz]ed)?flux|fluxnorm|relativeflux|spec(trum)?|intensity|counts|fl?|data"],
    "error": [f"(flux)?{_ERROR}|{_ERROR}flux|dflux", "properr|staterr(or)?|errreduced|optflamsig",
              "(flux)?(std|stddev|stdev)"],
    "variance": ["(flux)?(var|variance)"],
    "ivar": ["(flux)?(ivar|invvar|inversevariance)"],
    "mask": ["mask|andmask|pixmask|dq|qual|quality|flags?|bad"],
}  # fmt: skip
UNCERTAINTIES = ("error", "variance", "ivar")
#: The title of a column that tells the sources in a table's rows apart.
_SOURCE = re.compile(
    r"(?i)(source|src|obj(ect)?|targ(et)?|star)_?(id|name)|object|target|fiber_?id"
)
NAME_THEM = "Name them with columns= (--columns), such as wavelength=0,flux=1,error=2."


class Column(NamedTuple):
    """The values of a column, with its name and its unit as they are written in the file."""

    name: str
    values: FloatArray
    unit: str = ""


def split_unit(title: str) -> tuple[str, str]:
    """Split a title such as "Flux (Jy)" or "wave_nm" into a name and a unit."""
    match = re.fullmatch(r"(.+?)\s*(?:\((.*)\)|\[(.*)\])", title)
    if match and match[1].lower() not in ("log", "log10"):
        return match[1], match[2] or match[3] or ""
    match = re.fullmatch(r"(.+?)[\s_/]+(?:in )?([^\s_/]+)", title)
    if match and axis_unit(match[2]) and _rank_for_role(match[1], "wavelength") is not None:
        return match[1], match[2]
    return title, ""


def _rank_for_role(name: str, role: str) -> int | None:
    """Return the rank of a name among the usual names for a role, or None."""
    plain = re.sub(r"[\W_]", "", name.lower())
    return next(
        (rank for rank, names in enumerate(ROLES[role]) if re.fullmatch(names, plain)), None
    )


def has_role(name: str) -> bool:
    """Return whether a name is one that spectra's columns usually have."""
    return any(_rank_for_role(name, role) is not None for role in ROLES)


def is_axis_name(name: str) -> bool:
    """Return whether a name is one that wavelengths usually have."""
    return any(_rank_for_role(name, role) is not None for role in ("wavelength", "log_wavelength"))


def _named(columns: Sequence[Column], key: str | int) -> Column:
    for index, column in enumerate(columns):
        if str(key).lower() in (str(index), column.name.lower()):
            return column
    names = ", ".join(column.name or str(index) for index, column in enumerate(columns))
    raise UnreadableError(f"it has no column {key!r}. Choose from {names}.")


def _own_uncertainty(columns: Sequence[Column], flux: Column) -> dict[str, Column]:
    """Return the uncertainty that is named after a flux, as ERR_REDUCED after FLUX_REDUCED."""
    words = set(re.split(r"[\W_]+", flux.name.lower())) - {"flux"}
    for role in UNCERTAINTIES:
        for column in columns:
            own = re.split(r"[\W_]+", column.name.lower())
            rest = "".join(word for word in own if word not in words)
            if words and words < set(own) and _rank_for_role(rest, role) is not None:
                return {role: column}
    return {}


def assign_roles(columns: Sequence[Column], hints: Hints, guess: bool = True) -> dict[str, Column]:
    """Assign a role to each column. The user's choice takes precedence over the usual names."""
    roles = {role: _named(columns, key) for role, key in (hints.columns or {}).items()}
    for family in [("wavelength", "log_wavelength"), ("flux",), UNCERTAINTIES, ("mask",)] * guess:
        if family == UNCERTAINTIES and "flux" in roles and not roles.keys() & family:
            roles |= _own_uncertainty(columns, roles["flux"])
        free = [c for c in columns if not any(c is taken for taken in roles.values())]
        # As in "flux (cnts)", which FITS tables have too.
        free_names = [split_unit(column.name)[0] for column in free]
        found = sorted(
            (rank, family.index(role), index)
            for role in family
            for index, name in enumerate(free_names)
            if (rank := _rank_for_role(name, role)) is not None
        )
        if roles.keys() & family or not found:
            continue
        _, kind, index = found[0]
        if len(found) > 1 and found[1][:2] == found[0][:2] and family != ("mask",):
            both = f"{free[index].name!r} and {free[found[1][2]].name!r}"
            raise UnreadableError(f"both {both} could be the {family[kind]}. {NAME_THEM}")
        roles[family[kind]] = free[index]
    return roles


def _numbers(column: Column) -> FloatArray:
    if column.values.dtype.kind not in "biuf":
        raise UnreadableError(f"column {column.name!r} does not hold numbers. {NAME_THEM}")
    return np.atleast_2d(column.values)


def _runs_of_orders(wavelength: FloatArray) -> list[IndexArray]:
    """Return the indices of each order in a column that lists them one after another."""
    known = np.flatnonzero(np.isfinite(wavelength) & (wavelength > 0))
    steps = np.diff(wavelength[known])
    turns = np.flatnonzero(steps * np.sign(np.median(steps) if steps.size else 0) < 0) + 1
    orders = np.split(known, turns)
    if min(order.size for order in orders) >= 4 * MIN_PIXELS or len(orders) == 1:
        return orders
    return [known[np.argsort(wavelength[known], kind="stable")]]


def _in_flux_unit(column: Column, role: str, unit: u.UnitBase) -> FloatArray:
    """Return an uncertainty column, converted if it names a unit of its own."""
    own, wanted = flux_unit(column.unit), unit ** {"error": 1, "variance": 2, "ivar": -2}[role]
    convertible = own != u.one and own != wanted and own.is_equivalent(wanted)
    return _numbers(column) * own.to(wanted) if convertible else _numbers(column)


def from_columns(
    columns: Sequence[Column], header: Header, hints: Hints, guess: bool = True
) -> list[Exposure]:
    """Return the spectra in a table: one, or one per row where cells are arrays.

    The list is empty if the table has no wavelength column or no flux column. Unless ``guess``,
    only the columns that the hints name are used.
    """
    roles = assign_roles(columns, hints, guess)
    axis = roles.get("wavelength") or roles.get("log_wavelength")
    if axis is None or "flux" not in roles:
        return []
    flux = _numbers(roles["flux"])
    wavelength, wavelength_unit = _numbers(axis), axis_unit(axis.unit or split_unit(axis.name)[1])
    if "log_wavelength" in roles:
        wavelength = np.array([from_logarithm(row) for row in wavelength])
        wavelength_unit = wavelength_unit or u.AA
    if flux.ndim > 2 or wavelength.shape not in [flux.shape, (1, flux.shape[1])]:
        raise UnreadableError(f"its wavelength and flux columns differ in shape. {NAME_THEM}")
    unit = flux_unit(roles["flux"].unit or header.text("BUNIT"))
    kind = next((role for role in UNCERTAINTIES if role in roles), None)
    errors = None if kind is None else _in_flux_unit(roles[kind], kind, unit)
    mask = bad_pixels(_numbers(roles["mask"]), header) if "mask" in roles else None
    if any(extra is not None and extra.shape != flux.shape for extra in (errors, mask)):
        raise UnreadableError(f"its error or mask column is not shaped like the flux. {NAME_THEM}")
    source = next((c for c in columns if _SOURCE.fullmatch(c.name)), None)
    known = source is not None and source.values.shape == flux.shape[:1] and len(flux) > 1
    names = np.char.strip(source.values.astype(str)) if source and known else [""] * len(flux)
    traces: dict[str, list[Trace]] = {}
    for row, along in enumerate(np.broadcast_to(wavelength, flux.shape)):
        for order in filter(len, _runs_of_orders(along)):
            trace = Trace(
                along[order],
                wavelength_unit or axis_unit(axis.name if "angstrom" in axis.name.lower() else ""),
                flux[row, order],
                unit,
                None if errors is None or kind is None else (errors[row, order], kind),
                None if mask is None else mask[row, order],
            )
            traces.setdefault(names[row], []).append(trace)
    words = f"{axis.name} {axis.unit}".lower()
    medium = "air" if re.search("air|awav", words) else "vacuum" if "vac" in words else None
    used = {
        "wavelength": axis,
        "flux": roles["flux"],
        "error": roles.get(kind or ""),
        "mask": roles.get("mask"),
    }
    places = {id(column): column.name or index for index, column in enumerate(columns)}
    sources = {role: f"column {places[id(c)]}" for role, c in used.items() if c is not None}
    found = {
        n: group(own, header.cards, medium=medium, sources=sources) for n, own in traces.items()
    }
    exposures = [exposure for own in found.values() for exposure in own]
    if source is None or len(found) < 2:
        return exposures
    note = f"its rows are different sources, by {source.name}, and must not be stacked together"
    objects = [name for name, own in found.items() for _ in own]
    return [
        exposure._replace(header=_naming(header.cards, name), label=str(row)).assuming(note)
        for row, (name, exposure) in enumerate(zip(objects, exposures))
    ]


def _naming(cards: Any, name: str) -> Any:
    """Return a copy of a header with another OBJECT."""
    cards = cards.copy()
    cards["OBJECT"] = name.encode("ascii", "replace").decode()
    return cards
