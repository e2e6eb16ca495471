"""The mass ratio, from one star's velocities against the other's (Wilson 1941).

v₁ + q v₂ = constant.

References
----------
Wilson, O. C. 1941, ApJ, 93, 29
"""

import numpy as np
from scipy.optimize import minimize_scalar

from ..._utils.arrays import FloatArray, ratio

#: The slope is first sought among this many angles.
_ANGLES = 90


def fit_mass_ratio(
    velocity: FloatArray, error: FloatArray, correlation: FloatArray
) -> tuple[float, float]:
    """Fit ``v1 + q v2 = constant``, with correlated errors in both. Returns q and its error.

    The error grows if the points scatter by more than their errors.

    ``velocity`` and ``error`` have shape (2, n) and one unit, and ``correlation`` shape (n,).
    """

    def residuals(angle: float) -> tuple[FloatArray, FloatArray]:
        a, b = np.cos(angle) * error[0], np.sin(angle) * error[1]
        weight = 1 / (a**2 + b**2 + 2 * a * b * correlation)
        distance = np.cos(angle) * velocity[0] + np.sin(angle) * velocity[1]
        return distance - np.average(distance, weights=weight), weight

    def chi_square(angle: float) -> float:
        distance, weight = residuals(angle)
        return float(weight @ distance**2)

    angles, step = np.linspace(-np.pi / 2, np.pi / 2, _ANGLES, endpoint=False, retstep=True)
    start = min(angles, key=chi_square)
    bounds, options = (start - step, start + step), {"xatol": 1e-10}
    angle = minimize_scalar(chi_square, bounds=bounds, options=options).x
    weight = residuals(angle)[1]
    along = np.cos(angle) * velocity[1] - np.sin(angle) * velocity[0]
    leverage = weight @ (along - np.average(along, weights=weight)) ** 2
    misfit = max(chi_square(angle) / max(weight.size - 2, 1), 1)
    spread = np.sqrt(ratio(misfit, leverage, np.inf)) / np.cos(angle) ** 2
    return float(np.tan(angle)), float(spread)
