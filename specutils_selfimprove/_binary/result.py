"""The result of measuring a double-lined binary."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from specutils import Spectrum

from .._utils.arrays import FloatArray
from .._velocities.result import VelocityResult
from .._velocities.tabular import TabularResult

#: The version of the layout of `BinaryResult.to_table`, for the files that hold it.
BINARY_TABLE_VERSION = 1
#: The columns that describe an exposure, and so are the same for both stars.
SHARED_COLUMNS = {
    "name", "snr", "barycentric", "noise_estimated", "time_mjd", "medium",
    "bjd_tdb", "bjd_remarks", "instrument", "already_corrected", "model", "converged",
}  # fmt: skip


class Example(NamedTuple):
    """One exposure without its continuum, and the components that model it."""

    name: str
    wavelength: FloatArray
    signal: FloatArray
    components: FloatArray


@dataclass(frozen=True, repr=False, eq=False)
class BinaryResult(TabularResult):
    """Both stars of a double-lined binary, as returned by `measure_binary`.

    Attributes
    ----------
    primary, secondary : VelocityResult
        The primary has the stronger lines. If there is no second star, the secondary's velocities
        are NaN and flagged. A companion that is too faint for single exposures has no velocities
        either, but has a mass ratio and a spectrum.
    mass_ratio, mass_ratio_uncertainty : float
        M2 / M1 and its 1σ error, from one star's velocities against the other's.
    significance : float
        The Δln L of the second star. A detection needs at least 30, and a component that moves like
        a star.
    spectra : tuple of two `~specutils.Spectrum`
        The disentangled spectra, each at zero velocity and normalised to its own continuum. Their
        ``meta`` holds the ``light_ratio`` that sets the depth of the lines, and
        ``light_ratio_assumed``. If there is no second star, its spectrum is NaN and masked.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> both = si.measure_binary(si.simulate.binary(5).spectra)
    >>> both.secondary.velocity.shape, len(both.spectra)
    ((5,), 2)
    """

    primary: VelocityResult
    secondary: VelocityResult
    mass_ratio: float
    mass_ratio_uncertainty: float
    significance: float
    spectra: tuple[Spectrum, Spectrum]
    _example: Example | None = None
    #: In km/s: what puts the secondary's velocities in the primary's frame, if the two are alike.
    _frame_offset: float = np.nan

    def __len__(self) -> int:
        return len(self.primary)

    def __getitem__(self, rows: Any) -> "BinaryResult":
        """Return some of the rows. The mass ratio and the spectra remain those of all."""
        return replace(self, primary=self.primary[rows], secondary=self.secondary[rows])

    def __getstate__(self) -> dict[str, Any]:
        # specutils' WCS cannot be pickled, so the spectra go as the arguments that make them.
        spectra = [
            {"flux": s.flux, "spectral_axis": u.Quantity(s.spectral_axis), "mask": s.mask}
            | {"uncertainty": StdDevUncertainty(s.uncertainty.array), "meta": s.meta}
            for s in self.spectra
        ]
        return vars(self) | {"spectra": spectra}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, spectra=tuple(Spectrum(**own) for own in state["spectra"]))

    def _title(self) -> str:
        found = f"mass ratio {self.mass_ratio:.4f} ± {self.mass_ratio_uncertainty:.4f}"
        if not (self.mass_ratio > 0 or self._example):
            found = "two stars" if np.isfinite(self.secondary.velocity).any() else "one star"
        return f"<BinaryResult: {len(self)} spectra, {found}>"

    def to_table(self) -> QTable:
        """Return a table with a row for each observation.

        Returns
        -------
        `~astropy.table.QTable`
            The columns of `VelocityResult.to_table`. Those that belong to one star start with
            ``primary_`` or ``secondary_``. The mass ratio and the significance are in ``meta``.

        Examples
        --------
        >>> both.to_table()["name", "primary_velocity", "secondary_velocity"]  # doctest: +SKIP
        """
        tables = {"primary": self.primary.to_table(), "secondary": self.secondary.to_table()}
        first = tables["primary"]
        table = QTable({"name": first["name"]}, meta=dict(first.meta))
        for star, own in tables.items():
            for name in own.colnames:
                if name not in SHARED_COLUMNS:
                    table[f"{star}_{name}"] = own[name]
        table.update({name: first[name] for name in first.colnames if name in SHARED_COLUMNS})
        del table.meta["RVFORMAT"]
        table.meta["SBFORMAT"] = BINARY_TABLE_VERSION
        for key in ("TEMPLATES", "DIAGNOSTICS"):
            table.meta.pop(key, None)
            for star, own in tables.items():
                if key in own.meta:
                    table.meta[f"{star.upper()}_{key}"] = own.meta[key]
        figures = {"Q": self.mass_ratio, "Q_ERR": self.mass_ratio_uncertainty}
        figures |= {"SIGNIF": self.significance, "TWINZERO": self._frame_offset}
        # FITS headers cannot hold NaN.
        table.meta.update((k, float(v)) for k, v in figures.items() if np.isfinite(v))
        return table
