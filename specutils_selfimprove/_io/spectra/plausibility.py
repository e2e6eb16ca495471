"""Signs that a file of no known instrument was misread."""

from collections.abc import Iterator, Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

#: In ångströms: the plausible range, from the far ultraviolet to the mid infrared. A wrong unit
#: puts an optical spectrum outside it, except for a confusion of ångströms and nanometres.
_PLAUSIBLE = 800, 300_000
#: Errors are suspect beyond this factor from the scatter. Smoothing lowers the scatter, and
#: crowded lines raise it, by less in every real set that the tests read.
_FAR_FROM_SCATTER = 10.0
#: The scatter is measured in blocks of this many pixels.
_BLOCK = 32
#: With fewer blocks than this, the errors are not checked.
_MIN_BLOCKS = 4
#: A scatter below this fraction of the errors is that of a model, which has no noise to compare.
_NOISE_FREE = 1e-6
_NEARLY_ALL = 0.9
#: Turns the median of |2 f[i] - f[i-2] - f[i+2]| into σ (Stoehr et al. 2008).
_MEDIAN_TO_SIGMA = 1.482602 / np.sqrt(6)


def scatter_of(flux: np.ndarray) -> np.ndarray:
    """Return the noise in each whole block of some pixels, from their differences."""
    bend = np.abs(2 * flux[2:-2] - flux[:-4] - flux[4:])
    return _MEDIAN_TO_SIGMA * np.median(bend[: bend.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK), 1)


def _scatter_over_errors(spectrum: Spectrum) -> tuple[float, float]:
    """Return the ratio in the quieter blocks, which lines raise least, and in the louder ones."""
    good = ~spectrum.mask
    if spectrum.uncertainty is None or good.sum() < _BLOCK * (_MIN_BLOCKS + 1):
        return 1, 1
    scatter = scatter_of(spectrum.flux.value[good])
    with np.errstate(all="ignore"):
        sigma = spectrum.uncertainty.represent_as(StdDevUncertainty).array[good]
    typical = np.median(sigma[: scatter.size * _BLOCK].reshape(-1, _BLOCK), axis=1)
    low, high = np.quantile(scatter / typical, [0.1, 0.9])
    return (low, high) if low > _NOISE_FREE else (1, 1)


def signs_of_misreading(orders: Sequence[Spectrum], sources: Mapping[str, str]) -> Iterator[str]:
    """Yield what seems wrong with one exposure, with where it came from and the remedy."""
    middle = orders[len(orders) // 2]
    axis = middle.spectral_axis
    if axis.unit.is_equivalent(u.m):
        ends = np.sort(axis.value[[0, -1]]) * axis.unit.to(u.AA)
        if ends[1] < _PLAUSIBLE[0] or ends[0] > _PLAUSIBLE[1]:
            yield (
                f"the wavelengths from {sources.get('wavelength')} are implausible in "
                f"'{axis.unit}'. If that is not their unit, give it with wavelength_unit= "
                "(--wavelength-unit)"
            )
    if np.mean([order.mask.mean() for order in orders]) > _NEARLY_ALL:
        by = " or ".join(sources[role] for role in ("mask", "error") if role in sources)
        yield (
            f"nearly every pixel is masked, by {by or 'flux that is not finite'}. If that marks "
            "the good pixels, invert it in the file, or set the spectrum's mask in Python"
        )
    low, high = _scatter_over_errors(middle)
    if low > _FAR_FROM_SCATTER or high < 1 / _FAR_FROM_SCATTER:
        yield (
            f"the errors from {sources.get('error')} are far too {'small' if low > 1 else 'large'} "
            "for the scatter of the flux. If they are a variance or an ivar, say so with "
            "columns= (--columns), or by the name of their HDU"
        )
