"""The result of measuring velocities."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from importlib import import_module
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._core.alignment import Solution, mean_of_others
from .._core.arrays import BoolArray, FloatArray, IndexArray, TextArray
from .._core.flags import Flag, spell_out
from .._core.grid import take_rows
from .._core.pairs import Pairs
from .._intake.circumstances import Circumstances
from .._intake.layout import Layout
from .._intake.problems import KMS, LIGHT_SPEED, finite_value_in
from .._version import __version__
from .measuring import check_matrix_size
from .resources import without_blas_threads
from .templates import Anchor

#: The version of the layout of `VelocityResult.to_table`, for the files that hold it.
TABLE_VERSION = 1
INDICATORS = (
    "line_width_change", "line_width_change_uncertainty",
    "chromatic_index", "chromatic_index_uncertainty",
)  # fmt: skip
#: What a result has for each observation: of one star, and of the exposure as a whole.
OWN_COLUMNS = ("velocity", "uncertainty", "correlation", *INDICATORS)
_OTHER_COLUMNS = ("flags", "snr", "barycentric", "noise_estimated", "time_mjd", "instrument")
#: What a result shows of itself.
SHOWN_COLUMNS = ("name", "bjd_tdb", "velocity", "uncertainty", "snr", "flag_names")


def chosen_rows(rows: Any, count: int) -> IndexArray:
    """Return the indices that an index, a slice, indices or a mask choose."""
    return np.atleast_1d(np.arange(count)[rows])


def shown(table: QTable) -> QTable:
    """Keep the main columns of a table, to the digits that they merit."""
    names = [
        n
        for n in table.colnames
        if n.removeprefix("primary_").removeprefix("secondary_") in SHOWN_COLUMNS
    ]
    table = table[[n for n in names if n != "bjd_tdb" or np.isfinite(table[n]).any()]]
    for column in table.itercols():
        if column.dtype.kind == "f":
            column.info.format = {"bjd_tdb": ".5f", "snr": ".1f"}.get(column.info.name, ".4f")
    return table


@dataclass(frozen=True)
class PairSource:
    """Measures the pairs when they are first asked for."""

    measure: Callable[[], Pairs]
    pixel_size: float
    #: What is added to each spectrum's velocity as given, in km/s.
    correction: FloatArray
    #: The row of the pairs that stands for each spectrum.
    rows: IndexArray

    #: The star's solution and the grid, for a picture of one exposure.
    solution: Solution
    layout: Layout

    def of(self, rows: IndexArray) -> "PairSource":
        """Keep some of the spectra."""
        return replace(self, correction=self.correction[rows], rows=self.rows[rows])

    def against_the_others(self, index: int) -> tuple[FloatArray, FloatArray]:
        """Return one spectrum on the grid, and the stack of the others where it lies."""
        row, solution = self.rows[[index]], self.solution
        chunk = solution.sample.take(row)
        shift = np.nan_to_num(solution.placement.shift[row]) * solution.measured[row]
        placement = take_rows(solution.placement, row)._replace(shift=shift)
        model, _ = mean_of_others(chunk, placement, solution.robust_weight, solution.stack)
        return np.where(chunk.weight[0] > 0, chunk.signal[0], np.nan), model[0]

    @cached_property
    def matrices(self) -> tuple[FloatArray, FloatArray]:
        """The velocity of each pair and its error, in km/s."""
        check_matrix_size(self.correction.size)
        with without_blas_threads():
            pairs = self.measure()
        if not np.array_equal(self.rows, np.arange(len(pairs.offset))):
            pairs = Pairs._make(matrix[np.ix_(self.rows, self.rows)] for matrix in pairs)
        velocity = pairs.offset * self.pixel_size + (self.correction - self.correction[:, None])
        return velocity, pairs.error * self.pixel_size


@dataclass(frozen=True, repr=False, eq=False)
class VelocityResult:
    """The velocities of n observations, in the order given. `measure_velocities` makes these.

    Attributes
    ----------
    names : list of str
        Each observation's ``meta["name"]``, or its place in the input.
    velocity : `~astropy.units.Quantity`
        c Δln λ, with any barycentric correction. NaN where it could not be measured.
    uncertainty : `~astropy.units.Quantity`
        Each velocity's own 1σ error.
    flags : ndarray
        The bits of `Flag`. Zero is good.
    snr : ndarray
        The mean S/N per pixel of the grid.
    correlation : ndarray
        Each spectrum's correlation coefficient with the stack of the others.
    barycentric : `~astropy.units.Quantity`
        The correction that was applied to each.
    noise_estimated : ndarray
        True where a spectrum came without uncertainties, so that they were estimated.
    time_mjd : ndarray
        The UTC of mid-exposure as MJD, or NaN if the header does not give it.
    medium : list of str or None
        The medium in which each observation's wavelengths were taken to be.
    wavelength_weights : `~astropy.table.QTable`
        The ``weight``, from 0 to 1, that each ``wavelength`` earned by following the star.
    zero_point_uncertainty : `~astropy.units.Quantity`
        The error that absolute velocities have in common. NaN for relative ones.
    templates : `~astropy.table.QTable` or None
        For each template, its ``name``, its ``weight``, and the ``offset`` from the adopted zero
        point that it alone would give, with its ``uncertainty``. ``broadening`` is the σ of the
        Gaussian, and ``vsini`` the rotation, that made it most like the stack.
    line_width_change, line_width_change_uncertainty : `~astropy.units.Quantity`
        The differential line width, in m/s × km/s: σ Δσ, for Gaussian lines of a constant area.
    chromatic_index, chromatic_index_uncertainty : `~astropy.units.Quantity`
        The slope of the bands' velocities against ln λ, in m/s.
    bands : `~astropy.table.QTable`
        A row for each wavelength band, with its ``start``, its ``end``, its ``weight`` in the
        result, and the n values of ``velocity`` and ``uncertainty`` that it gives by itself.
    instrument : ndarray of str
        A name that exposures share only if they share a zero point, such as ``HARPS03`` and
        ``HARPS15``. It is ``meta["instrument"]`` if you set that, and ``unknown`` if nothing says.
    """

    names: list[str]
    velocity: u.Quantity
    uncertainty: u.Quantity
    flags: IndexArray
    snr: FloatArray
    correlation: FloatArray
    barycentric: u.Quantity
    noise_estimated: BoolArray
    time_mjd: FloatArray
    medium: Sequence[str | None]
    wavelength_weights: QTable
    _pairs: PairSource | None
    zero_point_uncertainty: u.Quantity = field(default_factory=lambda: np.nan * KMS)
    templates: QTable | None = None
    line_width_change: u.Quantity = None
    line_width_change_uncertainty: u.Quantity = None
    chromatic_index: u.Quantity = None
    chromatic_index_uncertainty: u.Quantity = None
    bands: QTable = None
    instrument: TextArray = field(default_factory=lambda: np.array([], str))
    _circumstances: Circumstances = field(default_factory=lambda: Circumstances.of([]))
    #: Whether each spectrum came free of the Earth's motion.
    _corrected: BoolArray = field(default_factory=lambda: np.array([], bool))
    _anchor: Anchor | None = None
    _options: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, rows: Any) -> "VelocityResult":
        """Return some of the rows, by slice, indices or mask. Their zero stays where it was."""
        rows, bands = chosen_rows(rows, len(self)), self.bands.copy()
        for name in {"velocity", "uncertainty"} & set(bands.colnames):
            bands[name] = bands[name][:, rows]
        return replace(
            self,
            names=[self.names[row] for row in rows],
            medium=[self.medium[row] for row in rows],
            bands=bands,
            _pairs=self._pairs and self._pairs.of(rows),
            _circumstances=Circumstances._make(own[rows] for own in self._circumstances),
            _corrected=self._corrected[rows],
            **{name: getattr(self, name)[rows] for name in (*OWN_COLUMNS, *_OTHER_COLUMNS)},
        )

    def __repr__(self) -> str:
        return "\n".join([self._title(), *shown(self.to_table()).pformat(max_lines=25)])

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._title())}</p>{shown(self.to_table())._repr_html_()}"

    def _title(self) -> str:
        kind = "absolute" if self.absolute else "relative"
        flagged = np.count_nonzero(self.flags)
        return f"<VelocityResult: {len(self)} {kind} velocities, {flagged} flagged>"

    @property
    def absolute(self) -> bool:
        """Whether the velocities are tied to templates or standards."""
        return bool(np.isfinite(self.zero_point_uncertainty))

    @property
    def redshift(self) -> FloatArray:
        """``exp(velocity / c) - 1``, which is exact at any speed."""
        return np.expm1(self.velocity.to_value(KMS) / LIGHT_SPEED)

    @cached_property
    def bjd_tdb(self) -> FloatArray:
        """The barycentric Julian date of mid-exposure in TDB, or NaN: see `bjd_remarks`."""
        return self._circumstances.barycentric_dates()

    @property
    def bjd_remarks(self) -> list[str]:
        """Why each `bjd_tdb` is NaN or in doubt, such as "no target". Empty where it is sound."""
        return self._circumstances.remarks()

    def _emptied(self, flag: Flag) -> "VelocityResult":
        """Return the result for a star that is not in these spectra."""
        nothing = {name: getattr(self, name) * np.nan for name in OWN_COLUMNS}
        nothing |= {"zero_point_uncertainty": np.nan * KMS, "templates": None, "_anchor": None}
        return replace(self, flags=np.full(len(self), int(flag)), bands=self.bands[:0], **nothing)

    def _reordered(self, columns: dict[str, Any]) -> "VelocityResult":
        """Take some rows from the other star. The bands and the pairs no longer hold."""
        return replace(self, bands=self.bands[:0], _pairs=None, **columns)

    def _pair_source(self) -> PairSource:
        if self._pairs is None:
            raise ValueError(
                "This result was read from a table or reordered by an orbit, so it has no "
                "spectra and no pairs. Use the result of the measurement itself."
            )
        return self._pairs

    def _where_measured(self, matrix: FloatArray) -> u.Quantity:
        known = np.isfinite(self.velocity)
        return np.where(known & known[:, None], matrix, np.nan) << KMS

    @cached_property
    def measured(self) -> u.Quantity:
        """V: ``v[j] - v[i]`` from the correlation peak of each pair by itself."""
        return self._where_measured(self._pair_source().matrices[0])

    @cached_property
    def measured_uncertainty(self) -> u.Quantity:
        """The 1σ error of each element of `measured`."""
        return self._where_measured(self._pair_source().matrices[1])

    @cached_property
    def improved(self) -> u.Quantity:
        """V': ``v[j] - v[i]`` after self-improvement."""
        check_matrix_size(len(self))
        return self.velocity - self.velocity[:, None]

    @cached_property
    def improved_uncertainty(self) -> u.Quantity:
        """The 1σ error of each element of `improved`."""
        check_matrix_size(len(self))
        matrix = np.hypot(self.uncertainty, self.uncertainty[:, None]).to_value(KMS)
        np.fill_diagonal(matrix, 0)
        return self._where_measured(matrix)

    def to_table(self) -> QTable:
        """Return a table with a row for each observation.

        Returns
        -------
        `~astropy.table.QTable`
            The columns are ``name``, ``velocity``, ``uncertainty``, ``redshift``, ``flags``,
            ``flag_names``, ``snr``, ``correlation``, ``barycentric`` and ``noise_estimated``,
            then ``time_mjd``, ``medium`` and ``zero_point_uncertainty`` if they are known, then
            ``bjd_tdb``, ``bjd_remarks``, ``instrument`` and the two indicators with their errors,
            and ``already_corrected``. Its ``meta`` records the options and the templates used.
            `coadd` takes it in place of the result.
        """
        table = QTable(
            {
                "name": self.names,
                "velocity": self.velocity,
                "uncertainty": self.uncertainty,
                "redshift": self.redshift,
                "flags": self.flags,
                "flag_names": [spell_out(flags) for flags in self.flags],
                "snr": self.snr,
                "correlation": self.correlation,
                "barycentric": self.barycentric,
                "noise_estimated": self.noise_estimated,
            },
            meta={"RVFORMAT": TABLE_VERSION, "CREATOR": f"specutils_selfimprove {__version__}"},
        )
        if np.isfinite(self.time_mjd).any():
            table["time_mjd"] = self.time_mjd
        if all(self.medium):
            table["medium"] = self.medium
        if self.absolute:
            table["zero_point_uncertainty"] = self.zero_point_uncertainty * np.ones(len(self))
        for name in ("bjd_tdb", "bjd_remarks", "instrument", *INDICATORS):
            table[name] = getattr(self, name)
        table["already_corrected"] = self._corrected
        if self._options:
            table.meta["OPTIONS"] = self._options
        if self.templates is not None:
            used = self.templates[self.templates["weight"] > 0]
            table.meta["TEMPLATES"] = {n: np.asarray(used[n]).tolist() for n in used.colnames}
        return table

    def write(
        self, path: str | os.PathLike, format: str | None = None, *, overwrite: bool = False
    ) -> None:
        """Save the table, which `read_velocities` opens.

        Parameters
        ----------
        path, format, overwrite
            As for `write_velocities`.
        """
        import_module("specutils_selfimprove").write_velocities(
            self, path, format, overwrite=overwrite
        )

    def anchor(
        self, indices: ArrayLike, velocities: u.Quantity, uncertainties: u.Quantity | None = None
    ) -> "VelocityResult":
        """Make the velocities absolute, by standards within the sample.

        Parameters
        ----------
        indices : int or sequence of int
            Which observations are standards.
        velocities : `~astropy.units.Quantity`
            Their known velocities.
        uncertainties : `~astropy.units.Quantity`, optional
            The errors of those. By default they are exact.

        Returns
        -------
        VelocityResult
            A new result. Its `zero_point_uncertainty` grows if the standards disagree.
        """
        chosen = np.atleast_1d(indices)
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        count = len(self)
        if (
            chosen.dtype.kind not in "iu"
            or not chosen.size
            or not all(-count <= i < count for i in chosen)
        ):
            raise IndexError(f"indices={indices!r} is not valid. Use whole numbers below {count}.")
        known = finite_value_in(KMS, "velocities", velocities, chosen.size)
        variance = self.uncertainty.to_value(KMS)[chosen] ** 2
        if uncertainties is not None:
            variance += finite_value_in(KMS, "uncertainties", uncertainties, chosen.size) ** 2
        offsets = known - self.velocity.to_value(KMS)[chosen]
        if (lost := chosen[np.isnan(offsets)]).size:
            raise ValueError(
                f"{self.names[lost[0]]} has no velocity ({spell_out(self.flags[lost[0]])}), so it "
                "cannot be a standard. Leave it out of indices."
            )
        zero, weight = np.average(offsets, weights=1 / variance, returned=True)
        misfit = np.sum((offsets - zero) ** 2 / variance) / max(chosen.size - 1, 1)
        bands = self.bands.copy()
        bands["velocity"] += zero * KMS
        return replace(
            self,
            velocity=self.velocity + zero * KMS,
            bands=bands,
            zero_point_uncertainty=np.sqrt(max(misfit, 1) / weight) * KMS,
            templates=None,
            _anchor=None,
        )
