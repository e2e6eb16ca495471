"""The result of measuring velocities."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table
from numpy.typing import ArrayLike

from .._absolute.zero_point import Anchor
from .._inputs.circumstances import Circumstances
from .._utils.arrays import BoolArray, FloatArray, IndexArray, TextArray
from .._utils.flags import Flag, spell_out
from .._utils.problems import KMS, LIGHT_SPEED, finite_value_in
from .._version import __version__
from .diagnostics import diagnostics_table, for_rows, for_saving
from .methods import check_matrix_size
from .pair_source import PairSource
from .tabular import TabularResult

#: The version of the layout of `VelocityResult.to_table`, for the files that hold it.
TABLE_VERSION = 1
#: In km/s: faster objects are printed with redshifts.
_REDSHIFT_ABOVE = 3000.0
INDICATORS = (
    "line_width_change", "line_width_change_uncertainty",
    "chromatic_index", "chromatic_index_uncertainty",
)  # fmt: skip
#: What a result has for each observation: of one star, and of the exposure as a whole.
OWN_COLUMNS = ("velocity", "uncertainty", "correlation", *INDICATORS)
_OTHER_COLUMNS = ("flags", "snr", "barycentric", "noise_estimated", "time_mjd", "instrument")


@dataclass(frozen=True, repr=False, eq=False)
class VelocityResult(TabularResult):
    """The velocities of n observations in their input order, as returned by `measure_velocities`.

    Attributes
    ----------
    names : list of str
        Each observation's ``meta["name"]``, or a name made from its index.
    velocity : `~astropy.units.Quantity`
        The radial velocity, c Δln λ, including any barycentric correction. It is NaN where it could
        not be measured.
    uncertainty : `~astropy.units.Quantity`
        Each velocity's own 1σ error.
    flags : ndarray
        The bits of `Flag`. Zero is good.
    snr : ndarray
        The mean S/N per pixel, for pixels of the size that most of the spectra have.
    correlation : ndarray
        Each spectrum's correlation coefficient with the stack of the others.
    barycentric : `~astropy.units.Quantity`
        The barycentric correction that was applied to each observation.
    noise_estimated : ndarray
        True where a spectrum came without uncertainties, so that they were estimated.
    time_mjd : ndarray
        The UTC of mid-exposure as MJD, or NaN if the header does not give it.
    medium : list of str or None
        The medium in which each observation's wavelengths were taken to be.
    wavelength_weights : `~astropy.table.QTable`
        The ``weight`` of each ``wavelength``, from 0 to 1. It is low where the spectra do not
        follow the star, as in telluric bands.
    zero_point_uncertainty : `~astropy.units.Quantity`
        The error that absolute velocities have in common. NaN for relative ones.
    templates : `~astropy.table.QTable` or None
        For each template, its ``name``, its ``weight``, and the ``offset`` from the adopted zero
        point that it alone would give, with its ``uncertainty``. To match the stack, it was
        broadened by a Gaussian whose σ is ``broadening`` and by a rotation of ``vsini``. ``score``
        measures the quality of the match. Any competing matches at other velocities follow, with no
        weight.
    lines : `~astropy.table.QTable` or None
        If laboratory lines set the zero point, a row for each: its ``species``, its vacuum
        ``wavelength``, the mean ``velocity`` of the spectra that it gives by itself, with its
        ``uncertainty`` and ``weight``, whether it was ``used``, and the ``reason`` if not.
    model : str or None
        What was fitted: "single", "stationary" (with telluric, sky or detector features) or
        "binary". It is None in a table that was saved before release 0.4.0.
    converged : bool or None
        Whether the fit converged.
    diagnostics : `~astropy.table.Table`
        A row for each decision, flag, masked range and enlargement of the errors: the ``test``,
        its ``statistic`` and ``threshold``, and the ``outcome``. ``row`` and ``name`` say which
        spectrum it is about, and are -1 and empty if it is about all of them.
    line_width_change, line_width_change_uncertainty : `~astropy.units.Quantity`
        The differential line width, in m/s × km/s: σ Δσ, for Gaussian lines of a constant area.
    chromatic_index, chromatic_index_uncertainty : `~astropy.units.Quantity`
        The slope of the bands' velocities against ln λ, in m/s.
    bands : `~astropy.table.QTable`
        A row for each wavelength band, with its ``start``, its ``end``, its ``weight`` in the
        result, and the n values of ``velocity`` and ``uncertainty`` that it gives by itself.
    instrument : ndarray of str
        The instrument of each exposure. Set-ups with different zero points have different names,
        such as ``HARPS03`` and ``HARPS15``. It is ``meta["instrument"]`` if you set that, and
        ``unknown`` if the header does not give it.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> rv = si.measure_velocities(si.simulate.survey(3).spectra)
    >>> rv[rv.flags == 0].velocity.shape, rv.improved.shape
    ((3,), (3, 3))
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
    #: Whether each spectrum was already barycentric-corrected.
    _corrected: BoolArray = field(default_factory=lambda: np.array([], bool))
    _anchor: Anchor | None = None
    _options: dict[str, str] = field(default_factory=dict)
    lines: QTable | None = None
    model: str | None = None
    converged: bool | None = None
    diagnostics: Table = field(default_factory=diagnostics_table)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, rows: Any) -> "VelocityResult":
        """Return some of the rows, by slice, indices or mask. Their zero stays where it was."""
        rows, bands = np.atleast_1d(np.arange(len(self))[rows]), self.bands.copy()
        for name in {"velocity", "uncertainty"} & set(bands.colnames):
            bands[name] = bands[name][:, rows]
        return replace(
            self,
            names=[self.names[row] for row in rows],
            medium=[self.medium[row] for row in rows],
            bands=bands,
            diagnostics=for_rows(self.diagnostics, rows),
            _pairs=self._pairs and self._pairs.of(rows),
            _circumstances=Circumstances._make(own[rows] for own in self._circumstances),
            _corrected=self._corrected[rows],
            **{name: getattr(self, name)[rows] for name in (*OWN_COLUMNS, *_OTHER_COLUMNS)},
        )

    def _title(self) -> str:
        kind = "absolute" if self.absolute else "relative"
        flagged = np.count_nonzero(self.flags)
        return f"<VelocityResult: {len(self)} {kind} velocities, {flagged} flagged>"

    @property
    def _total_uncertainty(self) -> u.Quantity:
        """The total error of each velocity, including the zero point's if it is absolute."""
        return np.hypot(self.uncertainty, np.nan_to_num(self.zero_point_uncertainty))

    @property
    def _is_redshift(self) -> bool:
        """Whether a reader expects redshifts, as for a galaxy or a quasar."""
        fast = (np.abs(self.velocity.to_value(KMS)) > _REDSHIFT_ABOVE).any()
        return self.absolute and bool(fast or "max_redshift" in self._options)

    def _shown(self) -> QTable:
        table = super()._shown()
        if self._is_redshift:
            error = (1 + self.redshift) * self._total_uncertainty.to_value(KMS) / LIGHT_SPEED
            table.remove_columns(["velocity", "uncertainty", "total_uncertainty"])
            table.add_columns([self.redshift, error], [1, 1], ["redshift", "total_uncertainty"])
            table["redshift"].info.format = table["total_uncertainty"].info.format = ".6f"
        return table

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
        """Why each `bjd_tdb` is NaN or in doubt, such as "no target". Otherwise it is empty."""
        return self._circumstances.remarks()

    def _emptied(self, flag: Flag) -> "VelocityResult":
        """Return the result for a star that is not in these spectra."""
        nothing = {name: getattr(self, name) * np.nan for name in OWN_COLUMNS}
        nothing |= {
            "zero_point_uncertainty": np.nan * KMS,
            "templates": None,
            "_anchor": None,
            "lines": None,
        }
        reason = (
            -1,
            "",
            "No second star was measured",
            np.nan,
            np.nan,
            f"flagged: {spell_out(flag)}",
        )
        nothing["diagnostics"] = diagnostics_table([reason])
        return replace(self, flags=np.full(len(self), int(flag)), bands=self.bands[:0], **nothing)

    def _shifted(self, change: u.Quantity, error: u.Quantity) -> "VelocityResult":
        """Return the result with a new zero point, which is ``change`` above the present one."""
        bands, templates = self.bands.copy(), self.templates and self.templates.copy()
        bands["velocity"] += change
        if templates is not None:
            templates["offset"] -= change
        changed = {"bands": bands, "templates": templates, "zero_point_uncertainty": error}
        return replace(self, velocity=self.velocity + change, **changed)

    def _reordered(self, columns: dict[str, Any], exchanged: bool) -> "VelocityResult":
        """Take the flags that an orbit gives, and if ``exchanged``, rows of the other star."""
        table, flags = self.diagnostics, columns["flags"]
        cleared = np.isin(table["row"], np.flatnonzero(flags == 0))
        rows = list(table[~(cleared & np.char.startswith(table["outcome"], "flagged"))])
        test = "The orbit puts the two stars in the other order"
        for row in np.flatnonzero(flags & ~self.flags).tolist():
            rows.append((row, self.names[row], test, np.nan, np.nan, "flagged: rival peak"))
        result = replace(self, diagnostics=diagnostics_table(rows), **columns)
        # The bands and the pairs are those of the old order.
        return replace(result, bands=self.bands[:0], _pairs=None) if exchanged else result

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
        """The matrix V of ``v[j] - v[i]``, from the CCF peak of each pair.

        With the default method, the peaks are found with the search window and the filter of the
        joint solution. Pass ``method="paper"`` for pairs that are measured independently.
        """
        return self._where_measured(self._pair_source().matrices[0])

    @cached_property
    def measured_uncertainty(self) -> u.Quantity:
        """The 1σ error of each element of `measured`."""
        return self._where_measured(self._pair_source().matrices[1])

    @cached_property
    def improved(self) -> u.Quantity:
        """The self-improved matrix V′ of ``v[j] - v[i]``.

        With the default method, it holds the differences of the joint solution, and is not
        computed from `measured`. With ``method="paper"``, it is the least-squares fit to that.
        """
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
            ``already_corrected``, ``model`` and ``converged``. Its ``meta`` records the options,
            the templates used and the diagnostics.
            `coadd` takes it in place of the result.

        Examples
        --------
        >>> import specutils_selfimprove as si
        >>> rv = si.measure_velocities(si.simulate.survey(3).spectra)
        >>> rv.to_table().colnames[:3]
        ['name', 'velocity', 'uncertainty']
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
        if self.model is not None:
            table["model"], table["converged"] = (
                [self.model] * len(self),
                [self.converged] * len(self),
            )
        if len(self.diagnostics):
            table.meta["DIAGNOSTICS"] = for_saving(self.diagnostics)
        if self._options:
            table.meta["OPTIONS"] = self._options
        if self.templates is not None:
            used = self.templates[self.templates["weight"] > 0]
            table.meta["TEMPLATES"] = {n: np.asarray(used[n]).tolist() for n in used.colnames}
        return table

    def anchor(
        self, indices: ArrayLike, velocities: u.Quantity, uncertainties: u.Quantity | None = None
    ) -> "VelocityResult":
        """Make the velocities absolute, using RV standards in the sample.

        Parameters
        ----------
        indices : int or sequence of int
            Which observations are standards. A boolean mask needs one value for each.
        velocities : `~astropy.units.Quantity`
            Their known velocities.
        uncertainties : `~astropy.units.Quantity`, optional
            The errors of those velocities. The default is zero.

        Returns
        -------
        VelocityResult
            A new result. Its `zero_point_uncertainty` grows if the standards disagree.

        Examples
        --------
        >>> import astropy.units as u
        >>> import specutils_selfimprove as si
        >>> rv = si.measure_velocities(si.simulate.survey(3).spectra)
        >>> rv.anchor(0, 12.5 * u.km / u.s).velocity[0].round(1)
        <Quantity 12.5 km / s>
        """
        chosen, count = np.atleast_1d(indices), len(self)
        if chosen.dtype == bool:
            if chosen.shape != (count,):
                raise IndexError(
                    f"The mask has {chosen.size} values. Pass one for each of {count}."
                )
            chosen = np.flatnonzero(chosen)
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
        relative = replace(self, templates=None, lines=None, _anchor=None)
        return relative._shifted(zero * KMS, np.sqrt(max(misfit, 1) / weight) * KMS)
