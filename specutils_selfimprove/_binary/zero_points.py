"""Checking the zero points of a binary's two stars against each other.

The stars share one systemic velocity, at which their velocities cross. If their lines are alike,
the shift between their two spectra says where that happens, without any template.
"""

from collections.abc import Sequence

import numpy as np

from .._absolute.templates import as_chunk, match_template
from .._solver.alignment import Solution
from .._utils.problems import KMS, warn
from .._velocities.result import VelocityResult

#: The two spectra are compared within this many line widths of the expected shift.
_SEARCH_WIDTHS = 4
#: In σ: zero points that disagree by more than this are reported.
_DISAGREEMENT = 3.0


def _offset(solutions: Sequence[Solution], lag: float) -> tuple[float, float]:
    """Return how much redder the secondary's stack is, and the error of that, in pixels."""
    primary, secondary = (as_chunk(solution.stack) for solution in solutions)
    width = max(solution.fit.line_width for solution in solutions)
    match, _ = match_template(secondary, primary, abs(lag) + _SEARCH_WIDTHS * width + 2)
    # Unrelated lines also give a peak, but not at the same place by two methods.
    agrees = abs(match.shift - lag) < width and match.error < width
    return (match.shift, match.error) if agrees else (np.nan, np.inf)


def reconcile(
    stars: Sequence[VelocityResult],
    solutions: Sequence[Solution],
    lag: float,
    zeros: Sequence[float],
    pixel_size: float,
) -> list[VelocityResult]:
    """Improve the poorer star's zero point with the better one's.

    Parameters
    ----------
    stars, solutions : sequence of two
        The primary's and the secondary's. At least one star is absolute.
    lag : float
        About how much redder the secondary's stack is, in pixels.
    zeros : sequence of two floats
        The velocity of each star's stack, in km/s.
    pixel_size : float
        In km/s.
    """
    stars = list(stars)
    errors = np.nan_to_num([star.zero_point_uncertainty.value for star in stars], nan=np.inf)
    poorer = int(errors[1] >= errors[0])
    shift, shift_error = np.array(_offset(solutions, lag)) * pixel_size
    if np.isnan(shift):
        return stars
    change = (zeros[0] + shift - zeros[1]) * (1 if poorer else -1)
    weights = np.array([errors[poorer], np.hypot(errors[1 - poorer], shift_error)]) ** -2.0
    sigmas = abs(change) * np.sqrt(weights.prod() / weights.sum())
    if sigmas > _DISAGREEMENT:
        warn(
            f"The two stars' zero points disagree by {abs(change):.3g} km/s, or {sigmas:.1f}σ, so "
            f"the {['primary', 'secondary'][poorer]}'s error was raised. Use a template that "
            "suits each star."
        )
    error = max(sigmas, 1) / np.sqrt(weights.sum())
    stars[poorer] = stars[poorer]._shifted(change * weights[1] / weights.sum() * KMS, error * KMS)
    return stars
