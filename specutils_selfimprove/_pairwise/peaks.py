"""Models of a CCF peak, fitted to many peaks at once."""

import numpy as np

from .._utils.arrays import FloatArray, ratio

#: The number of points that each model is fitted to by default, and the fewest it can take.
DEFAULT_POINTS = {"quadratic": 3, "cubic": 4, "gaussian": 11}
MIN_POINTS = {"quadratic": 3, "cubic": 4, "gaussian": 4}
_GAUSSIAN_ITERATIONS = 25


def _polynomial_peak(x: FloatArray, values: FloatArray, degree: int) -> FloatArray:
    terms = values @ np.linalg.pinv(np.vander(x, degree + 1, increasing=True)).T
    linear, square = terms[..., 1], terms[..., 2]
    cube = terms[..., 3] if degree == 3 else 0
    discriminant = square**2 - 3 * linear * cube
    # This form of the root stays exact as the cubic term vanishes.
    root = ratio(linear, np.sqrt(np.abs(discriminant)) - square, np.nan)
    return np.where(discriminant >= 0, root, np.nan)


def _gaussian_peak(x: FloatArray, values: FloatArray) -> FloatArray:
    """Fit a Gaussian plus a constant, by damped Gauss-Newton steps in its centre and width."""
    y = values.reshape(-1, x.size).T
    y = y - y.mean(axis=0)
    x = x[:, None]
    top = np.argmax(y, axis=0)
    centre, log_width = x[top, 0], np.full(top.size, np.log(x.size / 5))
    for iteration in range(_GAUSSIAN_ITERATIONS):
        scaled = (x - centre) * np.exp(-log_width)
        shape = np.exp(-(scaled**2) / 2)
        slopes = np.array([shape * scaled * np.exp(-log_width), shape * scaled**2])
        # Height and baseline are linear, and so are projected out exactly.
        shape -= shape.mean(axis=0)
        norm = (shape**2).sum(axis=0)
        height = ratio((shape * y).sum(axis=0), norm)
        slopes -= slopes.mean(axis=1, keepdims=True)
        slopes -= shape * ratio((slopes * shape).sum(axis=1, keepdims=True), norm)
        pull = (slopes * y).sum(axis=1)
        (aa, bb), ab = (slopes**2).sum(axis=1) * 1.0001, (slopes[0] * slopes[1]).sum(axis=0)
        determinant = (aa * bb - ab**2) * height
        damping = 1 if iteration < _GAUSSIAN_ITERATIONS // 2 else 0.5
        step = damping * ratio(bb * pull[0] - ab * pull[1], determinant).clip(-0.5, 0.5)
        widening = damping * ratio(aa * pull[1] - ab * pull[0], determinant).clip(-0.5, 0.5)
        centre = centre + step
        log_width = np.clip(log_width + widening, np.log(0.4), np.log(5 * x.size))
        if np.abs(step).max(initial=0) < 1e-9:
            break
    return np.where(height > 0, centre, np.nan).reshape(values.shape[:-1])


def fit_peak(values: FloatArray, model: str) -> FloatArray:
    """Return the place of the maximum relative to the middle of the last axis, or NaN."""
    points = values.shape[-1]
    x = np.arange(points) - (points - 1) / 2
    values = np.subtract(values, values[..., :1], dtype=float)
    if model == "gaussian":
        place = _gaussian_peak(x, values)
    else:
        place = _polynomial_peak(x, values, 2 if model == "quadratic" else 3)
    return np.where(np.abs(place) <= x[-1], place, np.nan)


def locate_peak(correlation: FloatArray, model: str, points: int) -> tuple[FloatArray, FloatArray]:
    """Fit the highest peak along the last axis.

    An odd number of points is centred on the highest one; an even number has the maximum between
    its two middle points.

    Returns
    -------
    place : ndarray
        The lag, counted from the middle. NaN where the points would run off the end.
    window : ndarray
        The points that were fitted.
    """
    lags = correlation.shape[-1]
    top = np.argmax(correlation, axis=-1)[..., None]
    first = top - points // 2
    if points % 2 == 0:
        sides = np.take_along_axis(correlation, np.clip(top + np.array([-1, 1]), 0, lags - 1), -1)
        first = first + (sides[..., 1:] > sides[..., :1])
    window = np.take_along_axis(correlation, np.clip(first + np.arange(points), 0, lags - 1), -1)
    first = first[..., 0]
    place = first + (points - lags) / 2 + fit_peak(window, model)
    return np.where((first >= 0) & (first + points <= lags), place, np.nan), window


def peak_response(shape: FloatArray, model: str) -> FloatArray:
    """Return how far the fitted peak moves for a unit change in each of its points.

    Through this every model's error follows from the noise, and its correlation between lags.
    """
    nudge = 1e-3 * np.ptp(shape) * np.eye(shape.size)
    moved = fit_peak(shape + nudge, model) - fit_peak(shape - nudge, model)
    return ratio(moved, 2 * nudge[0, 0], np.nan)
