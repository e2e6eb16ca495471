"""The experiments that the tests share with ``benchmarks/binaries.py``."""

import warnings
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy.ndimage import convolve1d
from specutils import Spectrum

import specutils_selfimprove as si
from specutils_selfimprove import simulate
from support.real_data import KMS, column, star, with_truth


class Pair(NamedTuple):
    """A real set, and the rms in km/s that each star should reach."""

    folder: str
    medium: str
    targets: tuple[float, float]


PAIRS = {
    "RU Cnc": Pair("sb2_ru_cnc", "air", (0.2, 1.0)),
    "V453 Cyg": Pair("sb2_v453_cyg", "air", (2.7, 8.0)),
    "KIC 6131659": Pair("sb2_kic6131659", "vacuum", (0.4, 1.0)),
    "KIC 6778289": Pair("sb2_kic6778289", "vacuum", (1.1, 1.1)),
}


def load(pair):
    """Return the spectra, the arguments to measure them with, and both orbits."""
    spectra, truth = with_truth(pair.folder)
    correction = column(truth, "bc_kms") * KMS if "bc_kms" in truth.colnames else None
    orbits = [column(truth, f"orbit{k}_kms") for k in (1, 2)]
    return spectra, {"medium": pair.medium, "barycentric": correction}, orbits


def unflagged_rms(rv, orbit):
    good = rv.flags == 0
    return np.nanstd((rv.velocity.value - orbit)[good]) if good.any() else np.nan


def h_gamma_kept(reach=15, light_ratio=0.375):
    """Return the equivalent width of Hγ in V453 Cyg's separated primary over that in eclipse."""
    spectra, options, _ = load(PAIRS["V453 Cyg"])
    eclipse = si.coadd([spectra.pop(3)], 0 * KMS, medium="air")
    primary = si.measure_binary(spectra, light_ratio=light_ratio, **options).spectra[0]
    widths = []
    for spectrum in (primary, eclipse):
        wavelength = spectrum.spectral_axis.to_value(u.AA)
        near = np.abs(wavelength - 4341.7) < reach
        widths.append(np.trapezoid(1 - spectrum.flux.value[near], wavelength[near]))
    return widths[0] / widths[1]


def run(seed, n, light, stars, **options):
    """Return errors over the bounds and over the stated errors, the shares unflagged, q's pull."""
    stars = [star(s) if isinstance(s, str) else s for s in stars]
    truth = simulate.binary(n, light_ratio=light, stars=stars, seed=seed, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", si.SelfImproveWarning)
        found = si.measure_binary(truth.spectra)
    results, order = (found.primary, found.secondary), [0, 1]
    if np.nansum(found.primary.velocity.value * truth.velocity[0].value) < 0:
        order.reverse()
    over_bound, pulls = [np.nan, np.nan], []
    for rv, k in zip(results, order):
        if (good := rv.flags == 0).sum() > 1:
            error, sigma = (rv.velocity - truth.velocity[k]).value[good], rv.uncertainty.value[good]
            error -= np.average(error, weights=sigma**-2)
            error *= np.sqrt(good.sum() / (good.sum() - 1))
            over_bound[k] = np.sqrt(np.mean((error / truth.bound[k].value[good]) ** 2))
            pulls += list(error / sigma)
    q = (np.ptp(truth.velocity[0]) / np.ptp(truth.velocity[1])).value ** (1 - 2 * order[0])
    unflagged = [np.mean(rv.flags == 0) for rv in results]
    return over_bound, pulls, unflagged, (found.mass_ratio - q) / found.mass_ratio_uncertainty


def rotating(spectrum, v_sin_i):
    """Return a star broadened by rotation, between 4,900 and 5,600 Å."""
    step = 2e-6
    wavelength = 4900 * np.exp(np.arange(0, np.log(5600 / 4900), step))
    flux = np.interp(wavelength, spectrum.spectral_axis.to_value(u.AA), spectrum.flux.value)
    kernel = np.sqrt(1 - np.linspace(-1, 1, 2 * round(v_sin_i / 3e5 / step) + 1) ** 2)
    flux = convolve1d(flux, kernel / kernel.sum())
    return Spectrum(flux=flux * u.one, spectral_axis=wavelength * u.AA, meta=spectrum.meta)
