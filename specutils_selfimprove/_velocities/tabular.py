"""What the results with a row for each observation share: showing and saving themselves."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from html import escape
from typing import Any, ClassVar

import numpy as np
from astropy.table import QTable

_SHOWN_COLUMNS = ("name", "bjd_tdb", "velocity", "uncertainty", "snr", "flag_names")


class TabularResult(ABC):
    """A result that has a title and a table."""

    #: `write_velocities`, which depends on the results. The package registers it on import.
    _writer: ClassVar[Callable[..., Any]]

    @abstractmethod
    def to_table(self) -> QTable:
        """Return a table with a row for each observation."""

    @abstractmethod
    def _title(self) -> str: ...

    def _shown(self) -> QTable:
        """Return the main columns, formatted for display."""
        table = self.to_table()
        names = [
            name
            for name in table.colnames
            if name.removeprefix("primary_").removeprefix("secondary_") in _SHOWN_COLUMNS
        ]
        for name in [name for name in table.colnames if name.endswith("zero_point_uncertainty")]:
            star = name.removesuffix("zero_point_uncertainty")
            table[f"{star}total_uncertainty"] = np.hypot(table[f"{star}uncertainty"], table[name])
            names.insert(names.index(f"{star}uncertainty") + 1, f"{star}total_uncertainty")
        table = table[[n for n in names if n != "bjd_tdb" or np.isfinite(table[n]).any()]]
        for column in table.itercols():
            if column.dtype.kind == "f":
                column.info.format = {"bjd_tdb": ".5f", "snr": ".1f"}.get(column.info.name, ".4f")
        return table

    def __repr__(self) -> str:
        return "\n".join([self._title(), *self._shown().pformat(max_lines=25)])

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._title())}</p>{self._shown()._repr_html_()}"

    def write(
        self, path: str | os.PathLike, format: str | None = None, *, overwrite: bool = False
    ) -> None:
        """Save the table, which `read_velocities` opens.

        Parameters
        ----------
        path, format, overwrite
            As for `write_velocities`.

        Examples
        --------
        >>> result.write("rv.ecsv")  # doctest: +SKIP
        """
        self._writer(path, format, overwrite=overwrite)
