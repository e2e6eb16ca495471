"""The cross-correlation of one pair."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from .._grid.layout import Layout
from .._inputs.bad_pixels import screen
from .._inputs.observations import as_observation, with_media
from .._inputs.regions import Selection
from .._solver.alignment import correlation_curve, monte_carlo_error
from .._utils.arrays import FloatArray
from .._utils.problems import KMS, LIGHT_SPEED, check_choice
from .._velocities.measure import search_limit
from .._velocities.messages import warn_of_flags
from .._velocities.metadata import ExposureMetadata
from .._velocities.methods import peak_model, run_method


@dataclass(frozen=True, repr=False, eq=False)
class CrossCorrelation:
    """The CCF of two spectra and its peak, as returned by `cross_correlate`.

    Attributes
    ----------
    velocity : `~astropy.units.Quantity`
        The velocity of the second spectrum relative to the first, positive for a redshift. NaN if
        there is no peak.
    uncertainty : `~astropy.units.Quantity`
        Its 1σ error.
    flags : int
        The bits of `Flag`. Zero is good.
    lags : `~astropy.units.Quantity`
        The velocities at which the CCF is sampled, one pixel apart.
    correlation : ndarray
        The correlation coefficient at each lag.
    peak : str
        The model that was fitted.
    n_points : int
        The number of lags that it was fitted to.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> pair = si.cross_correlate(*si.simulate.survey(2).spectra)
    >>> pair.lags.shape == pair.correlation.shape, pair.flags
    (True, 0)
    """

    velocity: u.Quantity
    uncertainty: u.Quantity
    flags: int
    lags: u.Quantity
    correlation: FloatArray
    peak: str
    n_points: int

    def __repr__(self) -> str:
        velocity = f"{self.velocity.value:.6g} ± {self.uncertainty:.2g}"
        return f"<CrossCorrelation: {velocity}, flags {self.flags}>"


def cross_correlate(
    a: Any,
    b: Any,
    peak: str = "quadratic",
    n_points: int | None = None,
    *,
    medium: str | Sequence[str] | None = None,
    max_velocity: u.Quantity = 1000 * KMS,
    regions: Any = None,
    exclude: Any = None,
    space: str = "fourier",
    monte_carlo: int = 0,
) -> CrossCorrelation:
    """Measure the velocity of one observation relative to another.

    Parameters
    ----------
    a, b : observation
        A `~specutils.Spectrum` each, or the orders of one exposure.
    peak : {"quadratic", "cubic", "gaussian"}, optional
        The model for the peak. The Gaussian has a constant added.
    n_points : int, optional
        The number of lags that it is fitted to. The default is 3 for a quadratic, 4 for a cubic and
        11 for a Gaussian.
    medium, max_velocity, regions, exclude : optional
        As for `measure_velocities`.
    space : {"fourier", "pixel"}, optional
        Where the correlation function is computed. The results are equal.
    monte_carlo : int, optional
        Take the uncertainty from this many trials with added noise. By default it is analytic.

    Returns
    -------
    CrossCorrelation
        ``v[b] - v[a]``, and the correlation function.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> pair = si.cross_correlate(*si.simulate.survey(5).spectra[:2])
    >>> pair.velocity.unit
    Unit("km / s")
    """
    model = peak_model(peak, n_points)
    check_choice("space", space, ("fourier", "pixel"))
    if not isinstance(monte_carlo, int | np.integer) or monte_carlo < 0 or monte_carlo == 1:
        raise ValueError(
            f"monte_carlo={monte_carlo!r} is not valid. Pass a number of trials, such as 200."
        )
    observations = with_media(
        [as_observation(a, "spectrum a"), as_observation(b, "spectrum b")], medium
    )
    observations = screen(observations)
    layout = Layout.of(
        observations, "velocity", Selection.of(regions, exclude), search_limit(max_velocity)
    )
    metadata = ExposureMetadata.of(observations)
    # A spectrum against itself is its autocorrelation, and no mistake.
    metadata = metadata._replace(fingerprints=np.nan * metadata.fingerprints)
    found = run_method(observations, layout, metadata, peak=model)
    solution = found.decomposition.stars[0]
    warn_of_flags(solution, layout, metadata.names.tolist(), metadata.medium[0])
    offset = error = np.nan
    if solution.measured.all():
        pairs = found.pairs(solution)
        offset, error = pairs.offset[0, 1], pairs.error[0, 1]
        if monte_carlo:
            error = monte_carlo_error(solution, model, monte_carlo)
    pixel_size, reach = layout.step * LIGHT_SPEED * KMS, layout.max_lag + model.points // 2
    return CrossCorrelation(
        offset * pixel_size,
        error * pixel_size,
        int(np.bitwise_or.reduce(solution.flags)),
        np.arange(-reach, reach + 1) * pixel_size,
        correlation_curve(solution, reach, space),
        *model,
    )
