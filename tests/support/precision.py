"""The experiments that the tests share with ``benchmarks/precision.py``."""

from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import correlate1d
from scipy.special import j1
from specutils import Spectrum

import specutils_selfimprove as si
from specutils_selfimprove import simulate

LIGHT_SPEED = 299792.458
VELOCITIES_PER_CELL = 2000


class Cell(NamedTuple):
    """What a number of simulated surveys gave. Errors are those of pairs, over √2."""

    error: float
    ratio: float
    ratio_each: float
    pull: float
    measured_pull: float
    flagged: float
    beyond_five_sigma: float
    slope: float


def rms(values):
    return np.sqrt(np.nanmean(np.square(np.concatenate(values))))


def surveys(n, snr, count, **options):
    """Simulate ``count`` surveys of ``n`` spectra at one go."""
    whole = simulate.survey(n * count, np.resize(snr, n * count), **options)
    for rows in (slice(start, start + n) for start in range(0, n * count, n)):
        yield simulate.Simulation(
            whole.spectra[rows], whole.velocity[rows], whole.bound[rows], whole.template
        )


def run_cell(
    n, snr, source=None, alter=None, velocities=VELOCITIES_PER_CELL, survey=None, **options
):
    """Measure enough surveys of ``n`` spectra, each passed through ``alter`` first."""
    errors, bounds, scaled, pulls, measured_pulls, truths, flags = ([] for _ in range(7))
    rng = np.random.default_rng(2007)
    for truth in surveys(n, snr, -(-velocities // n), star=source, seed=rng, **(survey or {})):
        spectra = [alter(s, rng) for s in truth.spectra] if alter else truth.spectra
        rv = si.measure_velocities(spectra, **options)
        flags.append(rv.flags != 0)
        if (good := rv.flags == 0).sum() < 2:
            continue
        error, bound = (rv.velocity - truth.velocity).value[good], truth.bound.value[good]
        share = bound**-2 / np.sum(bound**-2)
        # Removing the weighted mean takes this much out of each error.
        error = (error - share @ error) / np.sqrt(1 - share)
        errors.append(error)
        bounds.append(bound)
        scaled.append(error / bound)
        pulls.append(error / rv.uncertainty.value[good])
        truths.append(
            (truth.velocity.value[good] - share @ truth.velocity.value[good]) / np.sqrt(1 - share)
        )
        pairs = np.triu(good & good[:, None], 1)
        wrong = rv.measured - (truth.velocity - truth.velocity[:, None])
        measured_pulls.append((wrong[pairs] / rv.measured_uncertainty[pairs]).value)
    flagged = np.mean(np.concatenate(flags))
    if not errors:
        return Cell(*[np.nan] * 5, flagged, 0.0, np.nan)
    true = np.concatenate(truths)
    return Cell(
        error=rms(errors),
        ratio=rms(errors) / rms(bounds),
        ratio_each=rms(scaled),
        pull=rms(pulls),
        measured_pull=rms(measured_pulls),
        flagged=flagged,
        beyond_five_sigma=np.mean(np.abs(np.concatenate(pulls)) > 5),
        slope=1 + true @ np.concatenate(errors) / (true @ true),
    )


def changed(spectrum, flux=None, sigma=None):
    """Return a copy with another flux or uncertainty. ``sigma=False`` drops the uncertainty."""
    flux = spectrum.flux.value if flux is None else flux
    sigma = spectrum.uncertainty.array if sigma is None else sigma
    return Spectrum(
        flux=flux * spectrum.flux.unit,
        spectral_axis=spectrum.spectral_axis,
        uncertainty=None if sigma is False else StdDevUncertainty(sigma),
        meta=dict(spectrum.meta),
    )


def without_errors(spectrum, _):
    return changed(spectrum, sigma=False)


def with_halved_errors(spectrum, _):
    return changed(spectrum, sigma=spectrum.uncertainty.array / 2)


def with_correlated_noise(spectrum, _):
    """Do what linear interpolation there and back does, and leave the errors as they were."""
    return changed(spectrum, correlate1d(spectrum.flux.value, [0.25, 0.5, 0.25], mode="nearest"))


def with_tilt(spectrum, rng):
    tilt = 1 + rng.uniform(-0.5, 0.5) * np.linspace(-1, 1, spectrum.flux.size)
    return changed(spectrum, spectrum.flux.value * tilt, spectrum.uncertainty.array * tilt)


def emission_line_object(continuum=0.05):
    axis = simulate.synthetic_star().spectral_axis
    lines = {4341.7: 0.5, 4862.7: 1, 4960.3: 1.3, 5008.2: 4, 5877.3: 0.2, 6564.6: 3, 6585.3: 0.7}
    flux = continuum + sum(
        height * np.exp(-0.5 * ((axis.value - centre) / 0.5) ** 2)
        for centre, height in lines.items()
    )
    return Spectrum(flux=flux * axis.unit**0, spectral_axis=axis, meta={"medium": "vacuum"})


def oversampled_exposures(vsini, snr, count, seed=0, narrow_depth=0.0):
    """Return spectra with pixels of 0.4 km/s, their velocities, and the photon limit in km/s.

    The lines have σ = 2.5 km/s and are broadened by rotation, except one of ``narrow_depth``.
    """
    rng, size, step = np.random.default_rng(seed), 40_000, 0.4
    k = 2 * np.pi * np.fft.rfftfreq(size, step)
    depths = np.zeros(size)
    depths[rng.integers(1000, size - 1000, 400)] = rng.uniform(0.5, 7, 400)
    x = k * vsini + 1e-9
    modes = np.fft.rfft(depths) * np.exp(-0.5 * (2.5 * k) ** 2) * 2 * j1(x) / x
    modes += narrow_depth * 5 * np.exp(-0.5 * (0.8 * k) ** 2 - 1j * k * step * size / 2)
    velocities = rng.uniform(-30, 30, count)
    flux = 1 - np.fft.irfft(modes * np.exp(-1j * np.outer(velocities, k)))
    wavelength = 5000 * np.exp(np.arange(size) * step / LIGHT_SPEED)
    error = StdDevUncertainty(np.full(size, 1 / snr))
    shared = {
        "spectral_axis": wavelength * u.AA,
        "uncertainty": error,
        "meta": {"medium": "vacuum"},
    }
    spectra = [Spectrum(flux=rng.normal(row, 1 / snr) * u.one, **shared) for row in flux]
    return spectra, velocities, 1 / snr / np.linalg.norm(np.fft.irfft(1j * k * modes))
