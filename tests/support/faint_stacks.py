"""The experiments that the tests share with ``benchmarks/faint_stacks.py``."""

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

import specutils_selfimprove as si
from support.real_data import KMS

C = 299792.458
WAVE = np.arange(4700, 6900, 1.0)
LINES = {4862.7: 1, 4960.3: 1.3, 5008.2: 4, 6564.6: 2.9}
NOISE = 0.01


def constant_star(snr, seed):
    """Return the error of the stack of 20 exposures over that of their plain mean."""
    truth = si.simulate.survey(20, snr, velocities=0 * KMS, seed=seed)
    flux, axis = np.array([s.flux.value for s in truth.spectra]), truth.spectra[0].spectral_axis
    clean = truth.template.flux.value * flux.mean() / truth.template.flux.value.mean()
    stack = si.coadd(truth.spectra, spectral_axis=u.Quantity(axis))
    return np.nanstd(stack.flux.value - clean) / np.std(flux.mean(axis=0) - clean)


def profile(wave, centre):
    return np.exp(-0.5 * (C * np.log(wave / centre) / 100) ** 2)


def emission_lines(seed, throughput=1.0):
    """Return the worst error of a line's flux, and of an exposure's scale, as shares."""
    rng = np.random.default_rng(seed)
    n, continuum = rng.integers(3, 9), rng.uniform(0, 10) * (rng.random() < 0.7) * NOISE
    clean = continuum + sum(height * profile(WAVE, centre) for centre, height in LINES.items())
    gains = throughput ** rng.integers(0, 2, n)
    spectra = [
        Spectrum(
            flux=(gain * clean + rng.normal(rng.normal(0, 0.4), 1, WAVE.size) * NOISE) * u.Jy,
            spectral_axis=WAVE * u.AA,
            uncertainty=StdDevUncertainty(np.full(WAVE.size, NOISE)),
            meta={"medium": "vacuum"},
        )
        for gain in gains
    ]
    stack, level = si.coadd(spectra), np.average(gains, weights=gains**2)
    wave, known = stack.spectral_axis.value[~stack.mask], stack.flux.value[~stack.mask]
    design = np.transpose([*(h * profile(wave, c) for c, h in LINES.items()), np.ones(wave.size)])
    strength = np.linalg.lstsq(design, known)[0][:-1] / level
    scale = stack.meta["exposures"]["scale"] * level / gains
    return np.abs(strength - 1).max(), np.abs(scale - 1).max()
