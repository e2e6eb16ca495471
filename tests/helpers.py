"""Spectra given by a formula, so that their truth owes nothing to the package."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

C = 299792.458
KMS = u.km / u.s
STEP = 1e-4 * np.log(10)
PIXEL = C * STEP
GRID = 5000 * np.exp(STEP * np.arange(1000))
CENTRES, _DEPTHS = (
    np.random.default_rng(7).uniform([np.log(4800), 0.05], [np.log(6500), 0.4], (150, 2)).T
)


def star(wavelength, velocity=0.0, width=1.3):
    distance = (np.log(wavelength)[:, None] - velocity / C - CENTRES) / (width * STEP)
    return np.exp(-np.exp(-(distance**2) / 2) @ _DEPTHS)


def spectrum(flux, wavelength=GRID, sigma=0.01, unit=u.Jy, mask=None, **meta):
    return Spectrum(
        flux=flux * unit,
        spectral_axis=wavelength if hasattr(wavelength, "unit") else wavelength * u.AA,
        uncertainty=None if sigma is None else StdDevUncertainty(sigma * np.ones(np.shape(flux))),
        mask=mask,
        meta={"medium": "vacuum"} | meta,
    )


def observed(velocity=0.0, wavelength=GRID, noise=0.0, seed=0, **options):
    flux = star(wavelength, velocity) + np.random.default_rng(seed).normal(
        0, noise, wavelength.size
    )
    return spectrum(flux, wavelength, **{"sigma": noise or 0.01} | options)


def exposures(velocities, noise=0.01, **options):
    return [observed(v, noise=noise, seed=seed, **options) for seed, v in enumerate(velocities)]


def errors(rv, truth):
    """Return measured minus true velocity in km/s, less the median."""
    difference = rv.velocity.to_value(KMS) - getattr(truth, "value", truth)
    return difference - np.nanmedian(difference)


def write_image(path, velocity=0.0, seed=0, **cards):
    """Write a spectrum as a FITS image that is linear in wavelength."""
    wavelength = 5000 + np.arange(1000.0)
    header = fits.Header(
        {"CRVAL1": 5000.0, "CDELT1": 1.0, "CRPIX1": 1, "CUNIT1": "Angstrom", "VACUUM": True}
    )
    header.update(cards)
    fits.writeto(path, observed(velocity, wavelength, 0.01, seed).flux.value, header)
    return path
