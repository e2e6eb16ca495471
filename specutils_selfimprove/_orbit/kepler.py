"""Kepler's equation, and the two curves of which every velocity curve is a sum.

v = γ + K (cos(ν + ω) + e cos ω) = γ + K cos ω (cos ν + e) - K sin ω sin ν.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import FloatArray

#: In radians: the accuracy of the eccentric anomaly.
_TOLERANCE = 1e-10
#: A limit on Newton's method, which needs 7 steps from Danby's starting value at e = 0.95.
_MAX_STEPS = 30


def basis(mean_anomaly: FloatArray, eccentricity: FloatArray | float) -> FloatArray:
    """Return cos ν + e and sin ν along a new first axis, for mean anomalies in radians."""
    mean, e = mean_anomaly % (2 * np.pi), eccentricity
    anomaly = mean + 0.85 * e * np.sign(np.sin(mean))
    for _ in range(_MAX_STEPS):
        step = (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        anomaly = anomaly - step
        if np.abs(step).max(initial=0) < _TOLERANCE:
            break
    cosine, root = np.cos(anomaly), np.sqrt(1 - e**2)
    return np.array([root * cosine, np.sin(anomaly)]) * root / (1 - e * cosine)


class Elements(NamedTuple):
    """An orbit, in days, radians and km/s. ω is the primary's."""

    period: float
    eccentricity: float
    omega: float
    periastron_time: float
    #: One for each star.
    semi_amplitude: FloatArray
    #: The systemic velocities, the zero points of further instruments, and any trend.
    linear: FloatArray

    def like(self, values: FloatArray) -> "Elements":
        """Unpack an array that is laid out as ``np.hstack(self)``."""
        period, eccentricity, omega, periastron_time = values[:4]
        amplitude, linear = np.split(values[4:], [self.semi_amplitude.size])
        return Elements(period, eccentricity, omega, periastron_time, amplitude, linear)

    def motion(self, time: FloatArray) -> FloatArray:
        """Return the velocities about the centre of mass, with shape (stars, n)."""
        x, y = basis(2 * np.pi * (time - self.periastron_time) / self.period, self.eccentricity)
        signed = self.semi_amplitude * [1, -1][: self.semi_amplitude.size]
        return np.outer(signed, x * np.cos(self.omega) - y * np.sin(self.omega))

    def conjunction_time(self, near: float) -> float:
        """Return the time nearest to another at which the primary is behind: ν + ω = 90°."""
        e, half = self.eccentricity, (np.pi / 2 - self.omega) / 2
        anomaly = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(half), np.sqrt(1 + e) * np.cos(half))
        time = self.periastron_time + self.period * (anomaly - e * np.sin(anomaly)) / (2 * np.pi)
        return time - self.period * np.round((time - near) / self.period)

    def a_sin_i(self) -> FloatArray:
        """Return each star's projected semi-major axis, in km/s × days."""
        return self.semi_amplitude * self.period * np.sqrt(1 - self.eccentricity**2) / (2 * np.pi)

    def masses(self) -> FloatArray:
        """Return G times the mass function and then any M sin³ i, in (km/s)³ × days."""
        speeds = self.semi_amplitude
        cubes = [speeds[0] ** 3, *(speeds.sum() ** 2 * speeds[::-1] if speeds.size > 1 else [])]
        return np.array(cubes) * self.period * (1 - self.eccentricity**2) ** 1.5 / (2 * np.pi)
