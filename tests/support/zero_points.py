"""The experiments that the tests share with ``benchmarks/zero_points.py``."""

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import convolve1d, gaussian_filter1d
from specutils import Spectrum

import specutils_selfimprove as si
from support.real_data import KMS, column, with_truth

#: Medium, truth, what is added to it, its error, the correction, and the offset allowed, in km/s.
SETS = {
    "harps_hd189733_s1d": ("air", "rv_drs_kms", 0, 0.1, None, 0.8),
    "amateur_alpha_dra": ("air", "orbit_bary_minus_gamma_kms", -13.5, 0.5, "barycorr_kms", 1.5),
    "apogee_kic6449358": ("vacuum", "vhelio_pipeline_kms", 0, 1, "bc_kms", 3),
    "lamost_survey": ("vacuum", "rv_pipeline_kms", 0, 3, None, 5),
    "flames_bbc009": ("air", "rv_helio_kms", 0, 3, None, 10),
}


def offset_of(folder, templates="lines", **options):
    """Return a set's result, and its median offset from the truth in km/s."""
    medium, name, gamma, _, correction, _ = SETS[folder]
    spectra, truth = with_truth(folder)
    correction = correction and column(truth, correction) * KMS
    rv = si.measure_velocities(
        spectra, medium=medium, barycentric=correction, templates=templates, **options
    )
    return rv, np.nanmedian(rv.velocity.value - column(truth, name) - gamma)


def unlike_pair(seed):
    """Return exposures of a star at 20 km/s, and a template of another type and line width."""
    rng = np.random.default_rng(seed)
    x = np.arange(8000) * 2.0
    count = int(10 ** rng.uniform(1.3, 2.6))
    place, strength = rng.uniform(0, x[-1], count), rng.normal(-1.5, 1, count)

    def star(velocity, unlike, vsini, sigma, snr):
        depth = np.exp(strength + unlike * np.random.default_rng([seed, 1]).normal(size=count))
        flux = np.exp(-depth @ np.exp(-0.5 * ((x - place[:, None] - velocity) / 4) ** 2))
        disc = np.sqrt(np.clip(1 - (np.arange(-60, 61) * 2 / vsini) ** 2, 0, None))
        flux = gaussian_filter1d(convolve1d(flux, disc / disc.sum()), sigma / 2)
        return Spectrum(
            flux=(flux + rng.normal(size=x.size) / snr) * u.one,
            spectral_axis=5000 * np.exp(x / 299792.458) * u.AA,
            uncertainty=StdDevUncertainty(np.full(x.size, 1 / snr)),
            meta={"medium": "vacuum"},
        )

    spin, sigma = 10 ** rng.uniform(0.3, 2), rng.uniform(2, 15)
    template = star(0, rng.uniform(0, 1.5), 10 ** rng.uniform(0.3, 1.5), rng.uniform(2, 15), 500)
    return [star(20, 0, spin, sigma, 100) for _ in range(3)], template


def is_honest(seed):
    """Return whether an unlike template's zero point is within 3σ, flagged or refused."""
    spectra, template = unlike_pair(seed)
    try:
        rv = si.measure_velocities(spectra, templates=template)
    except ValueError:
        return True
    error = np.hypot(rv.zero_point_uncertainty.value, rv.uncertainty.value[0])
    return bool(rv.flags[0] or abs(rv.velocity.value[0] - 20) < 3 * error)
