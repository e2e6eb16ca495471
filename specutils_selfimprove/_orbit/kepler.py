"""Kepler's equation, and the two curves of which every velocity curve is a sum.

v = γ + K (cos(ν + ω) + e cos ω) = γ + K cos ω (cos ν + e) - K sin ω sin ν.
"""

import numpy as np

from .._utils.arrays import FloatArray

#: Newton's method from Danby's start needs 7 steps for this accuracy in radians at e = 0.95.
_TOLERANCE, _MOST_STEPS = 1e-10, 30


def basis(mean_anomaly: FloatArray, eccentricity: FloatArray | float) -> FloatArray:
    """Return cos ν + e and sin ν along a new first axis, for mean anomalies in radians."""
    mean, e = mean_anomaly % (2 * np.pi), eccentricity
    anomaly = mean + 0.85 * e * np.sign(np.sin(mean))
    for _ in range(_MOST_STEPS):
        step = (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        anomaly = anomaly - step
        if np.abs(step).max(initial=0) < _TOLERANCE:
            break
    cosine, root = np.cos(anomaly), np.sqrt(1 - e**2)
    return np.array([root * cosine, np.sin(anomaly)]) * root / (1 - e * cosine)
