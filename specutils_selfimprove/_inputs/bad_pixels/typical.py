"""The typical flux and noise of one order, against which each stretch of it is compared."""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import FloatArray, IndexArray

#: Typical values are taken from about this many evenly spaced pixels.
SAMPLE_SIZE = 256
#: A typical value is this quantile, so that the dark half of a spectrum does not set it.
_QUANTILE = 0.7
#: The lower third is used instead if many pixels are negative by this factor more than that
#: quantile, as when many orders of a merged spectrum are corrupt.
_CORRUPT_FACTOR = 1000.0
#: The fraction of the pixels that counts as many.
_CORRUPT_FRACTION = 0.1
#: That quantile of |f[i-1] - 2 f[i] + f[i+1]| for white noise of unit σ.
_CURVATURE_PER_SIGMA = 2.54
#: In noise, the 20th percentile of |curvature| is above this fraction of the 40th. White noise
#: has 0.48. In the wings of noise-free lines, the curvature spans many powers of ten.
_MIN_QUARTILE_RATIO = 0.05


def curvature_of(flux: FloatArray) -> FloatArray:
    """Return the second difference, which measures the noise wherever the lines are resolved."""
    curvature = np.empty_like(flux)
    np.subtract(flux[2:], flux[1:-1], out=curvature[1:-1])
    curvature[1:-1] -= flux[1:-1]
    curvature[1:-1] += flux[:-2]
    curvature[0], curvature[-1] = curvature[1], curvature[-2]
    return curvature


def sorted_sample(values: FloatArray) -> FloatArray:
    """Return the absolute values of some pixels in ascending order, without the zeros."""
    sample = np.abs(values[:: values.size // SAMPLE_SIZE + 1])
    sample.sort()
    return sample[sample.searchsorted(0, "right") :]


def quantile(ordered: FloatArray, fraction: float) -> float:
    """Return a quantile of sorted values, or zero if there are none."""
    return float(ordered[int(fraction * ordered.size)]) if ordered.size else 0.0


def beside(values: FloatArray, stretches: IndexArray, count: int) -> FloatArray:
    """Return the values on both sides of each stretch, counted outward, and NaN past the ends.

    ``stretches`` holds ``(start, stop)`` pairs, and the result has shape (stretches, 2, count).
    """
    outward = np.arange(count)
    places = np.stack([stretches[:, :1] - 1 - outward, stretches[:, 1:] + outward], axis=1)
    inside = (places >= 0) & (places < values.size)
    return np.where(inside, values[places.clip(0, values.size - 1)], np.nan)


class Order(NamedTuple):
    """The pixels of one order that are still in use, and their typical values."""

    flux: FloatArray
    #: The stated errors, if there are any.
    sigma: FloatArray | None
    #: The absolute second difference of the flux.
    curvature: FloatArray
    #: The typical absolute flux, and the typical noise measured from the flux.
    level: float
    noise: float
    #: The typical stated error, or zero.
    error: float
    #: False for a model spectrum.
    has_noise: bool

    @classmethod
    def of(cls, flux: FloatArray, sigma: FloatArray | None) -> "Order":
        """Measure the typical values, which hold even if half of the order is corrupt."""
        curvature = np.abs(curvature_of(flux))
        fluxes, curvatures = sorted_sample(flux), sorted_sample(curvature)
        negative = flux[:: flux.size // SAMPLE_SIZE + 1] < -_CORRUPT_FACTOR * quantile(
            fluxes, 1 / 3
        )
        corrupt = np.count_nonzero(negative) > _CORRUPT_FRACTION * negative.size
        fraction = 1 / 3 if corrupt else _QUANTILE
        return cls(
            flux,
            sigma,
            curvature,
            quantile(fluxes, fraction),
            quantile(curvatures, fraction) / _CURVATURE_PER_SIGMA,
            0.0 if sigma is None else quantile(sorted_sample(sigma), fraction),
            quantile(curvatures, 0.2) > _MIN_QUARTILE_RATIO * quantile(curvatures, 0.4),
        )
