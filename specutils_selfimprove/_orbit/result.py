"""The result of fitting an orbit."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import G
from astropy.table import QTable

from .._binary.result import BinaryResult
from .._inputs.circumstances import as_bjd
from .._utils.arrays import BoolArray, FloatArray
from .._utils.problems import KMS
from .._velocities.result import VelocityResult
from .data import stars_of
from .kepler import Elements

#: The unit of `Elements.masses`.
_MASS_UNIT = (KMS**3 * u.day / G).to(u.Msun)


@dataclass(frozen=True, repr=False, eq=False)
class Orbit:
    """A Keplerian orbit, as returned by `fit_orbit`.

    Each element has a 1σ error, such as ``period_uncertainty``. If the star's velocity is constant,
    all the elements are NaN.

    Attributes
    ----------
    period : `~astropy.units.Quantity`
    eccentricity : float
    omega : `~astropy.units.Quantity`
        The argument of periastron of the primary, in degrees.
    periastron_time, conjunction_time : float
        Dates near the middle of the observations, as BJD in TDB. At conjunction the primary is
        behind its companion. If the eccentricity is held at zero, the two are the same.
    semi_amplitude, a_sin_i : `~astropy.units.Quantity`
        For each star, the semi-amplitude K and the projected semi-major axis in AU.
    systemic_velocity : `~astropy.units.Quantity`
        One for each star, as the instrument with the most dates measures it. For absolute
        velocities its error includes the zero point's. For relative ones it is counted from the
        arbitrary zero of that star's velocities.
    trend : `~astropy.units.Quantity`
        The linear change of the systemic velocity from the mean date, in km/s per day. It is zero
        unless it was fitted.
    instruments : `~astropy.table.QTable`
        For each instrument, its ``name``, the ``count`` of dates used, its ``zero_point`` relative
        to the first with ``zero_point_uncertainty``, its ``jitter`` and the ``rms`` of its
        residuals. These are the primary's. For two stars, ``secondary_`` columns follow.
    outliers : ndarray
        True for each row of `velocities` that was left out as an outlier.
    aliases : `~astropy.table.QTable`
        Other orbits that fit about as well, with the ``delta_chi2`` by which each is worse.
    velocities : VelocityResult or BinaryResult
        The input as one result. For a binary, the stars are exchanged where the orbit requires it,
        and both spectra are at rest.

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
    conjunction_time: float
    conjunction_time_uncertainty: float
    a_sin_i: u.Quantity
    a_sin_i_uncertainty: u.Quantity
    trend: u.Quantity
    trend_uncertainty: u.Quantity
    instruments: QTable
    outliers: BoolArray
    #: The elements without units, and the Julian date from which the trend counts.
    _elements: Elements
    _epoch: float
    #: The errors of `Elements.masses`, and that of the mass ratio.
    _mass_errors: FloatArray
    _ratio_error: float
    #: In days: the periods that were searched.
    _range: tuple[float, float]

    def __repr__(self) -> str:
        rows = [
            f"{name:22}{value:.10g}{f' ± {error:.2g}' * bool(error > 0)} {unit}".removesuffix(" ")
            for name, value, error, unit in self.to_table()
        ]
        return "\n".join([f"<Orbit, with {len(self.aliases)} aliases>", *rows, *self._remarks()])

    def _remarks(self) -> list[str]:
        if stars_of(self.velocities)[0].absolute:
            return []
        return ["The velocities are taken as relative, so the systemic velocity is relative too."]

    def _of_each_star(self, column: str) -> u.Quantity:
        """Return a column of `instruments` with shape (stars, instruments)."""
        prefixes = ["", "secondary_"][: self.semi_amplitude.size]
        return u.Quantity([self.instruments[prefix + column] for prefix in prefixes])

    def _offsets(self, days: FloatArray, instruments: Any) -> FloatArray:
        """Return the trend plus the zero points in km/s, with shape (stars, dates)."""
        member = np.asarray(self.instruments["name"])[:, None] == instruments
        zero_points = np.nan_to_num(self._of_each_star("zero_point").to_value(KMS))
        return zero_points @ member + self.trend.value * (days - self._epoch)

    @property
    def mass_function(self) -> u.Quantity:
        """(M2 sin i)³ / (M1 + M2)², from the primary's motion."""
        return self._elements.masses()[0] * _MASS_UNIT

    @property
    def minimum_masses(self) -> u.Quantity:
        """M1 sin³ i and M2 sin³ i, or NaN without the second star's motion."""
        if self.semi_amplitude.size < 2:
            return np.full(2, np.nan) * u.Msun
        return self._elements.masses()[1:] * _MASS_UNIT

    def predict(self, bjd: Any) -> u.Quantity:
        """Return the orbit's velocities at some dates, with any trend, for the first instrument.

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
        days = as_bjd(bjd)
        velocity = self._elements.motion(days.ravel()) + self.systemic_velocity.value[:, None]
        velocity = (velocity + self.trend.value * (days.ravel() - self._epoch)) * KMS
        velocity = velocity.reshape(-1, *days.shape)
        return velocity if len(velocity) > 1 else velocity[0]

    def to_table(self) -> QTable:
        """Return the elements, the masses, the quality of the fit and the instruments' offsets.

        Returns
        -------
        `~astropy.table.QTable`
            The columns are ``name``, ``value``, ``uncertainty`` and ``unit``. ``jitter`` is the
            rms over all instruments, and ``points`` counts the dates that were used.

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
        units |= {"semi_amplitude": "km/s", "systemic_velocity": "km/s"}
        units |= {"conjunction_time": "BJD", "a_sin_i": "AU"}
        units |= {"trend": "km/(s d)"} if self.trend_uncertainty > 0 else {}
        for name, unit in units.items():
            add(name, getattr(self, name), getattr(self, f"{name}_uncertainty"), unit)
        mass_errors = self._mass_errors * _MASS_UNIT
        add("mass_function", self.mass_function, mass_errors[0], "solMass")
        if self.semi_amplitude.size == 2:
            add("minimum_mass", self.minimum_masses, mass_errors[1:], "solMass")
            add("mass_ratio", np.divide(*self.semi_amplitude.value), self._ratio_error, "")
        count, jitter = self.instruments["count"], self._of_each_star("jitter")
        rms = np.sqrt(np.nansum(self._of_each_star("rms").value ** 2 * count, axis=1) / count.sum())
        unknown = np.full(len(jitter), np.nan)
        add("points", count.sum(), np.nan, "")
        add("rms", rms + 0 * self.period.value, unknown, "km/s")
        add("jitter", np.sqrt(jitter.value**2 @ count / count.sum()), unknown, "km/s")
        for index, row in enumerate(self.instruments if len(count) > 1 else []):
            if index:
                add(
                    f"offset_{row['name']}",
                    row["zero_point"],
                    row["zero_point_uncertainty"],
                    "km/s",
                )
            add(f"jitter_{row['name']}", jitter[:, index], unknown, "km/s")
        return QTable(rows=rows, names=["name", "value", "uncertainty", "unit"])
