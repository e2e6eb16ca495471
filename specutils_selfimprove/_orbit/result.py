"""The result of fitting an orbit."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import G
from astropy.table import QTable

from .._binary.result import BinaryResult
from .._inputs.circumstances import as_bjd
from .._utils.problems import KMS
from .._velocities.result import VelocityResult
from . import Elements


@dataclass(frozen=True, repr=False, eq=False)
class Orbit:
    """A Keplerian orbit. `fit_orbit` makes these. All is NaN if the star is constant.

    Each element has an ``..._uncertainty`` too, which is 1σ.

    Attributes
    ----------
    period : `~astropy.units.Quantity`
    eccentricity : float
    omega : `~astropy.units.Quantity`
        The argument of periastron of the primary, in degrees.
    periastron_time : float
        A BJD in TDB, near the middle of the dates.
    semi_amplitude, systemic_velocity : `~astropy.units.Quantity`
        One for each star. The latter is from the zero of that star's own velocities, as the
        instrument with the most dates has it.
    aliases : `~astropy.table.QTable`
        Other orbits that fit about as well, with the ``delta_chi2`` by which each is worse.
    velocities : VelocityResult or BinaryResult
        The result, with twins in the orbit's order, and both spectra at rest.

    Examples
    --------
    >>> orbit = si.fit_orbit(si.read_velocities("both.ecsv"))  # doctest: +SKIP
    >>> orbit.period, orbit.minimum_masses  # doctest: +SKIP
    """

    period: u.Quantity
    eccentricity: float
    omega: u.Quantity
    periastron_time: float
    semi_amplitude: u.Quantity
    systemic_velocity: u.Quantity
    period_uncertainty: u.Quantity
    eccentricity_uncertainty: float
    omega_uncertainty: u.Quantity
    periastron_time_uncertainty: float
    semi_amplitude_uncertainty: u.Quantity
    systemic_velocity_uncertainty: u.Quantity
    aliases: QTable
    velocities: VelocityResult | BinaryResult
    #: In km/s: each star's jitter, and the offset and its error of each further instrument.
    _jitter: np.ndarray
    _offsets: dict[str, tuple[float, float]]
    #: In days: the periods that were searched.
    _range: tuple[float, float]

    def __repr__(self) -> str:
        rows = [
            f"{name:22}{value:.10g} ± {error:.2g} {unit}".removesuffix(" ")
            for name, value, error, unit in self.to_table()
        ]
        return "\n".join([f"<Orbit, with {len(self.aliases)} aliases>", *rows])

    def _mass_scale(self) -> u.Quantity:
        return self.period * (1 - self.eccentricity**2) ** 1.5 / (2 * np.pi * G)

    @property
    def mass_function(self) -> u.Quantity:
        """(M2 sin i)³ / (M1 + M2)², from the primary's motion."""
        return (self._mass_scale() * self.semi_amplitude[0] ** 3).to(u.Msun)

    @property
    def minimum_masses(self) -> u.Quantity:
        """M1 sin³ i and M2 sin³ i, or NaN without the second star's motion."""
        if self.semi_amplitude.size < 2:
            return np.full(2, np.nan) * u.Msun
        speeds = self.semi_amplitude
        return (self._mass_scale() * speeds.sum() ** 2 * speeds[::-1]).to(u.Msun)

    def predict(self, bjd: Any) -> u.Quantity:
        """Return the orbit's velocities at some dates.

        Parameters
        ----------
        bjd : array_like or `~astropy.time.Time`
            Barycentric Julian dates in TDB.

        Returns
        -------
        `~astropy.units.Quantity`
            The shape of ``bjd`` for one star, and with a first axis of two for two stars.

        Examples
        --------
        >>> orbit.predict([2460000.5, 2460001.5])  # doctest: +SKIP
        """
        days, e, omega = as_bjd(bjd), self.eccentricity, self.omega.to_value(u.rad)
        speeds = self.semi_amplitude.value, self.systemic_velocity.value, np.zeros(0)
        elements = Elements(self.period.value, e, omega, self.periastron_time, *speeds)
        velocity = elements.predict(days.ravel()).reshape(-1, *days.shape) * KMS
        return velocity if len(velocity) > 1 else velocity[0]

    def to_table(self) -> QTable:
        """Return the elements, the masses, the jitter and the instruments' offsets.

        Returns
        -------
        `~astropy.table.QTable`
            The columns are ``name``, ``value``, ``uncertainty`` and ``unit``. The masses' errors
            take those of the elements to be independent.

        Examples
        --------
        >>> orbit.to_table().write("orbit.ecsv")  # doctest: +SKIP
        """
        rows: list[tuple] = []

        def add(name: str, values: Any, errors: Any, unit: str) -> None:
            values, errors = (np.ravel(getattr(x, "value", x)) for x in (values, errors))
            names = [name] if values.size == 1 else [f"{name}_1", f"{name}_2"]
            rows.extend((*row, unit) for row in zip(names, values, errors))

        units = {"period": "d", "eccentricity": "", "omega": "deg", "periastron_time": "BJD"}
        for name, unit in (units | {"semi_amplitude": "km/s", "systemic_velocity": "km/s"}).items():
            add(name, getattr(self, name), getattr(self, f"{name}_uncertainty"), unit)
        e, speed, error = self.eccentricity, self.semi_amplitude, self.semi_amplitude_uncertainty
        shared = np.hypot(
            self.period_uncertainty / self.period,
            3 * e * self.eccentricity_uncertainty / (1 - e**2),
        )
        mass = self.mass_function
        add("mass_function", mass, mass * np.hypot(shared, 3 * error[0] / speed[0]), "solMass")
        if speed.size == 2:
            own, other = 2 * error / speed.sum(), (2 * error / speed.sum() + error / speed)[::-1]
            masses = self.minimum_masses
            add("minimum_mass", masses, masses * np.sqrt(shared**2 + own**2 + other**2), "solMass")
        add("jitter", self._jitter, self._jitter * np.nan, "km/s")
        for name, offset in self._offsets.items():
            add(f"offset_{name}", offset[0], offset[1], "km/s")
        return QTable(rows=rows, names=["name", "value", "uncertainty", "unit"])
