"""The table that explains a result: its decisions, its flags and what was masked."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from .._grid.layout import Layout
from .._inputs.observations import MaskedRange
from .._solver.alignment import named_stretches
from .._utils.arrays import IndexArray
from .._utils.findings import Finding

#: ``row`` is the spectrum's place in the result, or -1 for all of them.
_COLUMNS = {"row": int, "name": str, "test": str, "statistic": float, "threshold": float}
_COLUMNS |= {"outcome": str}


def diagnostics_table(rows: Iterable[Sequence[Any]] = ()) -> Table:
    """Return a table of rows that have the values of its columns, in order."""
    columns = list(zip(*rows)) or [()] * len(_COLUMNS)
    table = Table(
        {name: np.array(own, kind) for (name, kind), own in zip(_COLUMNS.items(), columns)}
    )
    table["statistic"].format = table["threshold"].format = ".3g"
    return table


def for_saving(table: Table) -> dict[str, list[Any]]:
    """Return the columns as lists, with None for NaN, which JSON does not have."""
    return {name: [x if x == x else None for x in own.tolist()] for name, own in table.items()}


def saved_diagnostics(columns: Mapping[str, Sequence[Any]]) -> Table:
    """Return the table from its columns, as a file's metadata holds them."""
    return diagnostics_table(zip(*(columns.get(name, ()) for name in _COLUMNS)))


def rows_of_findings(
    findings: Iterable[Finding],
    names: Sequence[str],
    originals: IndexArray,
    layout: Layout,
    medium: str | None,
) -> Iterator[tuple]:
    """Yield a row for each decision, for each spectrum of a flag, and for each range of a mask.

    ``originals`` gives the row of the solution that stands for each observation.
    """
    for test, statistic, threshold, outcome, spectra, pixels in findings:
        if spectra is not None:
            values = np.broadcast_to(statistic, spectra.shape)[originals]
            for row in np.flatnonzero(spectra[originals]).tolist():
                yield row, names[row], test, values[row], threshold, outcome
        elif pixels is not None:
            inside = named_stretches(pixels[layout.inner]) + layout.inner.start - [0, 1]
            for low, high in layout.places(medium, inside):
                yield -1, "", test, statistic, threshold, f"{outcome} {low:.1f}-{high:.1f} Å"
        else:
            yield -1, "", test, statistic, threshold, outcome


def rows_of_bad_pixels(
    names: Sequence[str], masked: Iterable[Sequence[MaskedRange]]
) -> Iterator[tuple]:
    """Yield a row for each range that the screening of the input masked."""
    for row, ranges in enumerate(masked):
        for low, high, unit, reason, _ in ranges:
            outcome = f"masked {low:.6g}-{high:.6g} {unit}"
            yield row, names[row], f"Bad pixels: {reason}", np.nan, np.nan, outcome


def for_rows(table: Table, rows: IndexArray) -> Table:
    """Return the diagnostics of some rows of a result, numbered afresh, after those of all."""
    owner = np.asarray(table["row"])
    order = np.argsort(owner, kind="stable")
    wanted = np.r_[-1, rows]
    first, last = (np.searchsorted(owner[order], wanted, side) for side in ("left", "right"))
    count = last - first
    taken = table[order[np.repeat(last - np.cumsum(count), count) + np.arange(count.sum())]]
    taken["row"] = np.repeat(np.arange(-1, rows.size), count)
    return taken
