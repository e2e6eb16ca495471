"""The result of measuring velocities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._core.arrays import BoolArray, FloatArray, IndexArray, TextArray
from .._core.flags import Flag, spell_out
from .._core.pairs import Pairs
from .._intake.circumstances import Circumstances
from .._intake.problems import KMS, LIGHT_SPEED, finite_value_in
from .._version import __version__
from .measuring import check_matrix_size
from .resources import without_blas_threads

#: The version of the layout of `VelocityResult.to_table`, for the files that hold it.
TABLE_VERSION = 1
_INDICATORS = (
    "line_width_change", "line_width_change_uncertainty",
    "chromatic_index", "chromatic_index_uncertainty",
)  # fmt: skip


@dataclass(frozen=True)
class PairSource:
    """Measures the pairs when they are first asked for."""

    measure: Callable[[], Pairs]
    pixel_size: float
    #: What is added to each spectrum's velocity as given, in km/s.
    correction: FloatArray
    #: The row of the pairs that stands for each spectrum.
    rows: IndexArray

    @cached_property
    def matrices(self) -> tuple[FloatArray, FloatArray]:
        """The velocity of each pair and its error, in km/s."""
        check_matrix_size(self.correction.size)
        with without_blas_threads():
            pairs = self.measure()
        if (self.rows != np.arange(self.rows.size)).any():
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
        point that it alone would give, with its ``uncertainty``.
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
    _pairs: PairSource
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

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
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
        nothing = {
            n: getattr(self, n) * np.nan
            for n in ("velocity", "uncertainty", "correlation", *_INDICATORS)
        }
        nothing |= {"zero_point_uncertainty": np.nan * KMS, "templates": None}
        return replace(self, flags=np.full(len(self), int(flag)), bands=self.bands[:0], **nothing)

    def _where_measured(self, matrix: FloatArray) -> u.Quantity:
        known = np.isfinite(self.velocity)
        return np.where(known & known[:, None], matrix, np.nan) << KMS

    @cached_property
    def measured(self) -> u.Quantity:
        """V: ``v[j] - v[i]`` from the correlation peak of each pair by itself."""
        return self._where_measured(self._pairs.matrices[0])

    @cached_property
    def measured_uncertainty(self) -> u.Quantity:
        """The 1σ error of each element of `measured`."""
        return self._where_measured(self._pairs.matrices[1])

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
            ``bjd_tdb``, ``bjd_remarks``, ``instrument`` and the two indicators with their errors.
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
        for name in ("bjd_tdb", "bjd_remarks", "instrument", *_INDICATORS):
            table[name] = getattr(self, name)
        return table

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
        )
