"""The experiments that the tests share with ``benchmarks/indicators.py``."""

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

import specutils_selfimprove as si

#: In km/s: the speed of light, a pixel, and the σ of the lines.
LIGHT_SPEED, PIXEL, WIDTH = 299792.458, 1.0, 3.0
PLACE = PIXEL * np.arange(8000)
CENTRES, DEPTHS = np.random.default_rng(0).uniform([0, 0.03], [PLACE[-1], 0.4], (200, 2)).T
LOG_WAVELENGTH = (PLACE - PLACE.mean()) / LIGHT_SPEED


def exposure(velocity, width_change, chromatic_index, rng, snr=200):
    """Lines keep their area, and σ Δσ is ``width_change`` in m/s × km/s."""
    sigma = np.sqrt(WIDTH**2 + 2e-3 * width_change)
    distance = (PLACE - velocity - 1e-3 * chromatic_index * LOG_WAVELENGTH)[:, None] - CENTRES
    flux = 1.5 - np.exp(-0.5 * np.minimum((distance / sigma) ** 2, 200)) @ DEPTHS * WIDTH / sigma
    return Spectrum(
        flux=rng.normal(flux, np.sqrt(flux) / snr) * u.one,
        spectral_axis=5000 * np.exp(LOG_WAVELENGTH) * u.AA,
        uncertainty=StdDevUncertainty(np.sqrt(flux) / snr),
    )


def recovered(width_scatter, index_scatter, n=100):
    """Return, for each indicator, the slope of what is found against the truth, and the pull."""
    rng = np.random.default_rng(1)
    velocity, *truths = rng.normal(0, [[2], [width_scatter], [index_scatter]], (3, n))
    rv = si.measure_velocities(
        [exposure(*row, rng) for row in zip(velocity, *truths)], max_velocity=50 * u.km / u.s
    )
    found = []
    for name, truth in zip(["line_width_change", "chromatic_index"], truths):
        value, error = getattr(rv, name).value, getattr(rv, f"{name}_uncertainty").value
        slope = np.polyfit(truth, value, 1)[0] if truth.any() else np.nan
        found += [slope, np.std((value - truth) / error)]
    return found
