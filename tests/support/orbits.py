"""The experiments that the tests share with ``benchmarks/orbits.py``."""

from dataclasses import replace
from functools import cache

import astropy.units as u
import numpy as np
from scipy.optimize import brentq

import specutils_selfimprove as si
from support.real_data import KMS, column, star, with_truth

#: The medium, whether both stars are seen, and the published period in days.
SETS = {
    "amateur_alpha_dra": ("air", False, 51.42),
    "flames_bbc009": ("air", False, 4.711),
    "sb2_ru_cnc": ("air", True, 10.173),
    "sb2_kic6131659": ("vacuum", True, 17.528),
    "sb2_kic6778289": ("vacuum", True, 30.12),
    "sb2_kic6864859": ("vacuum", True, 40.87),
    "apogee_kic6449358": ("vacuum", False, 5.777),
}


def measured(folder):
    """Return a set's velocities with their dates, and its table of truths."""
    medium, double, _ = SETS[folder]
    spectra, truth = with_truth(folder)
    dates = column(truth, next(n for n in truth.colnames if "jd" in n))
    known = [name for name in ("bc_kms", "barycorr_kms") if name in truth.colnames]
    correction = column(truth, known[0]) * KMS if known else None
    measure = si.measure_binary if double else si.measure_velocities
    return measure(spectra, medium=medium, barycentric=correction, bjd=dates), truth


def kepler_curve(days, period, eccentricity, omega, periastron):
    """Return cos(ν + ω) + e cos ω, one date at a time."""
    curve = []
    for day in days:
        mean = 2 * np.pi * ((day - periastron) / period % 1)
        anomaly = brentq(lambda x, m=mean: x - eccentricity * np.sin(x) - m, -0.1, 6.4)
        true = 2 * np.arctan(np.sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(anomaly / 2))
        curve.append(np.cos(true + omega) + eccentricity * np.cos(omega))
    return np.array(curve)


@cache
def _any_result():
    return si.measure_velocities(si.simulate.survey(3).spectra)


def as_result(days, velocity, error):
    """Return a result that holds these dates, and these velocities in km/s."""
    rv = _any_result()[np.zeros(len(days), int)]
    return replace(
        rv,
        velocity=velocity * KMS,
        uncertainty=np.full(len(days), error) * KMS,
        _circumstances=rv._circumstances._replace(bjd=np.asarray(days)),
    )


def faint_pair(seed, light):
    """Measure two Suns over 4,800 to 5,200 Å."""
    options = {"amplitudes": [35, 70] * KMS, "start": 4800 * u.AA, "pixels": 4345, "seed": seed}
    pair = si.simulate.binary(12, 100, light_ratio=light, stars=[star("Sun")] * 2, **options)
    return si.measure_binary(pair.spectra)
