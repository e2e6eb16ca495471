"""The result of measuring a double-lined binary."""

from dataclasses import dataclass
from typing import NamedTuple

from astropy.table import QTable
from specutils import Spectrum

from .._core.arrays import FloatArray
from .result import VelocityResult

#: The version of the layout of `BinaryResult.to_table`, for the files that hold it.
BINARY_TABLE_VERSION = 1
#: The columns that describe an exposure, and so are the same for both stars.
_SHARED = {
    "name", "snr", "barycentric", "noise_estimated", "time_mjd", "medium",
    "bjd_tdb", "bjd_remarks", "instrument",
}  # fmt: skip


class Example(NamedTuple):
    """One exposure without its continuum, and the components that model it."""

    name: str
    wavelength: FloatArray
    signal: FloatArray
    components: FloatArray


@dataclass(frozen=True, repr=False, eq=False)
class BinaryResult:
    """Both stars of a double-lined binary. `measure_binary` makes these.

    Attributes
    ----------
    primary, secondary : VelocityResult
        The primary has the stronger lines. If there is no second star, the secondary's
        velocities are NaN and flagged.
    mass_ratio, mass_ratio_uncertainty : float
        M2 / M1 and its 1σ error, from one star's velocities against the other's.
    significance : float
        The Δln L of the second star. It counts from about 30, if it also behaves
        as a star does.
    spectra : tuple of two `~specutils.Spectrum`
        Each star at zero velocity, over its own continuum. Their ``meta`` holds the
        ``light_ratio`` that sets the depth of the lines, and ``light_ratio_assumed``. If there is
        no second star, its spectrum is NaN and masked.
    """

    primary: VelocityResult
    secondary: VelocityResult
    mass_ratio: float
    mass_ratio_uncertainty: float
    significance: float
    spectra: tuple[Spectrum, Spectrum]
    _example: Example | None = None

    def __len__(self) -> int:
        return len(self.primary)

    def __repr__(self) -> str:
        found = f"mass ratio {self.mass_ratio:.4f} ± {self.mass_ratio_uncertainty:.4f}"
        return f"<BinaryResult: {len(self)} spectra, {found if self._example else 'one star'}>"

    def to_table(self) -> QTable:
        """Return a table with a row for each observation.

        Returns
        -------
        `~astropy.table.QTable`
            The columns of `VelocityResult.to_table`. Those that belong to one star start with
            ``primary_`` or ``secondary_``. The mass ratio and the significance are in ``meta``.
        """
        tables = {"primary": self.primary.to_table(), "secondary": self.secondary.to_table()}
        first = tables["primary"]
        table = QTable({"name": first["name"]}, meta=first.meta)
        for star, own in tables.items():
            for name in own.colnames:
                if name not in _SHARED:
                    table[f"{star}_{name}"] = own[name]
        table.update({name: first[name] for name in first.colnames if name in _SHARED})
        del table.meta["RVFORMAT"]
        table.meta["SBFORMAT"] = BINARY_TABLE_VERSION
        figures = self.mass_ratio, self.mass_ratio_uncertainty, self.significance
        # FITS headers cannot hold NaN.
        table.meta.update((k, v) for k, v in zip(["Q", "Q_ERR", "SIGNIF"], figures) if v < 1e300)
        return table
