"""Spectra on a common log-λ grid."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

from .._velocities.methods import validate_spectra
from . import merge
from .axes import Extents, extent_of, no_usable_pixels, segments_of

# specutils 2 cannot tell the spectral axis of a square array, and 1.20 lacks the argument.
_LAST_AXIS = {"spectral_axis_index": 1} if hasattr(Spectrum, "spectral_axis_index") else {}


def resample_log(spectra: Any, medium: str | Sequence[str] | None = None) -> Spectrum:
    """Resample spectra onto one grid that is uniform in ln λ, in vacuum.

    Parameters
    ----------
    spectra : sequence of observations, or 2-D `~specutils.Spectrum`
        The spectra, in flux units that convert to the first one's.
    medium : {"air", "vacuum"} or sequence of them, optional
        The medium of the wavelengths, where the spectra do not state it.

    Returns
    -------
    `~specutils.Spectrum`
        One row per observation, on a grid that spans all of them. Pixels without data are NaN and
        masked. ``meta["medium"]`` is None if no medium was known.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> len(si.resample_log(si.simulate.survey(5).spectra).flux)
    5
    """
    observations = validate_spectra(spectra, medium)
    names = [observation.name for observation in observations]
    grid = Extents([extent_of(o, "velocity") for o in observations], names).union_grid()
    unit = observations[0].parts[0].flux_unit
    flux, sigma = np.full((2, len(observations), grid.size), np.nan)
    for row, observation in enumerate(observations):
        if (merged := merge(segments_of(observation, "velocity", unit=unit), grid)) is not None:
            flux[row, merged.window] = np.where(merged.good, merged.flux, np.nan)
            sigma[row, merged.window] = np.where(merged.good, np.sqrt(merged.variance), np.nan)
    if np.isnan(flux).all():
        raise no_usable_pixels(names)
    return Spectrum(
        flux=flux << unit,
        spectral_axis=np.exp(grid) << u.AA,
        uncertainty=StdDevUncertainty(sigma),
        mask=np.isnan(flux),
        meta={
            "medium": "vacuum" if observations[0].medium else None,
            "noise_estimated": [o.lacks_uncertainty for o in observations],
        },
        **_LAST_AXIS,
    )
