"""The experiments that the tests share with ``benchmarks/real_trials.py``."""

import csv
import functools
import time
import warnings

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.interpolate import CubicSpline
from specutils import Spectrum

import specutils_selfimprove as si
from support.real_data import DATA, KMS

PAIR = ("orbit1_kms", "orbit2_kms")
#: The truth's columns, the corrections still to be applied, the medium, and the truth's error in
#: km/s.
SETS = {
    "harps_alpha_cen_b": (["orbit_rel_kms"], None, "air", 0.003),
    "harps_hd189733_s1d": (["rv_drs_kms"], None, "air", 0.002),
    "amateur_alpha_dra": (["orbit_bary_minus_gamma_kms"], "barycorr_kms", "air", 1.2),
    "flames_bbc009": (["rv_helio_kms"], None, "air", 4),
    "apogee_kic6449358": (["vhelio_pipeline_kms"], "bc_kms", "vacuum", 3.7),
    "tres_kic6778289": (["orbit_bary_minus_gamma_kms"], "bcv_kms", "air", 1),
    "sb2_ru_cnc": (PAIR, None, "air", 0.6),
    "sb2_v453_cyg": (PAIR, None, "air", 4),
    "sb2_kic6131659": (PAIR, "bc_kms", "vacuum", 0.5),
    "sb2_kic6778289": (PAIR, "bc_kms", "vacuum", 0.7),
    "sb2_kic6864859": (PAIR, "bc_kms", "vacuum", 0.7),
    "sb2_bloem_1-037": (("rv1_kms", "rv2_kms"), None, "air", 12),
    "delta_cep": (["fe_lines_bary_kms"], "barycorr_kms", "air", 1),
    "quasar_rm017": (["constant_kms"], None, "vacuum", 5),
}


@functools.cache
def load(name):
    columns, correction, *_ = SETS[name]
    lines = (DATA / name / "truth.csv").read_text("utf-8").splitlines()
    rows = [row for row in csv.DictReader(lines) if all(row[c] for c in columns)]
    spectra = si.read_spectra([DATA / name / row["file"] for row in rows])
    true = np.array([[float(row[c]) for row in rows] for c in columns])
    return spectra, true, correction and np.array([float(row[correction]) for row in rows])


def orders(observation):
    return [observation] if isinstance(observation, Spectrum) else list(observation)


def bare(order):
    axis = u.Quantity(order.spectral_axis)
    return Spectrum(
        flux=order.flux, spectral_axis=axis, uncertainty=order.uncertainty, mask=order.mask
    )


def altered(order, how, rng):
    """Return an order on other pixels, with noisy or padded ends, or with a burst of bad pixels."""
    wave, flux = order.spectral_axis.value, order.flux.value.astype(float)
    error = order.uncertainty and order.uncertainty.represent_as(StdDevUncertainty).array
    mask, level = (
        np.isnan(flux) | (False if order.mask is None else order.mask),
        np.nanmedian(np.abs(flux)),
    )
    ends = np.minimum(np.arange(flux.size), np.arange(flux.size)[::-1]) / (0.03 * flux.size)
    if how == "resampled":
        rising, new = np.argsort(wave), np.geomspace(wave.min(), wave.max(), flux.size)
        flux = CubicSpline(wave[rising], np.nan_to_num(flux[rising]))(new)
        error = None if error is None else np.interp(new, wave[rising], error[rising])
        wave, mask = new, np.interp(new, wave[rising], mask[rising]) > 0
    elif how == "noisy ends":
        noise = level * 0.1 * (10 ** (3 * (1 - ends).clip(0)) - 1)
        flux, error = (
            flux + noise * rng.normal(size=flux.size),
            None if error is None else np.hypot(error, noise),
        )
    elif how == "padded ends":
        flux = np.where(ends < 1, level, flux)
    elif rng.random() < 0.3:
        start = rng.integers(flux.size - 30)
        flux[start : start + 30] += 30 * level * rng.normal(size=30)
    uncertainty = None if error is None else StdDevUncertainty(error)
    return Spectrum(
        flux=flux * order.flux.unit,
        spectral_axis=wave * order.spectral_axis.unit,
        uncertainty=uncertainty,
        mask=mask,
        meta=order.meta,
    )


def draw(seed):
    """Return the spectra, the options, the truth, its error, and what was varied."""
    rng = np.random.default_rng(seed)
    name = list(SETS)[seed % len(SETS)]
    spectra, true, correction = load(name)
    rows = rng.permutation(len(spectra))[: rng.choice([3, 4, 6, 8, 12, 20, 40])]
    spectra, options = [spectra[row] for row in rows], {"medium": SETS[name][2]}
    tags = [name, "n 3-4" if rows.size < 6 else "n 6-8" if rows.size < 12 else "n 12-40"]
    if correction is not None:
        options["barycentric"] = correction[rows] * KMS
    ends = [[o.spectral_axis.to_value(u.AA)[[0, -1]] for o in orders(s)] for s in spectra]
    low, high = max(np.min(e) for e in ends), min(np.max(e) for e in ends)
    # Half of the range still holds the one line of the shortest spectra, which is near their
    # middle.
    share = rng.uniform(0.1, 0.4) if name.startswith("harps") else rng.uniform(0.6, 0.9)
    if rng.random() < 0.5:
        start = low + (high - low) * (1 - share) * rng.random()
        options["regions"] = [(start * u.AA, (start + share * (high - low)) * u.AA)]
        tags.append("part of the range")
    exclusion = rng.choice(["nothing excluded", "tellurics excluded", "ranges excluded"])
    if exclusion == "tellurics excluded":
        options["exclude"] = "telluric"
    elif exclusion == "ranges excluded":
        starts = rng.uniform(low, high, 6)
        options["exclude"] = [
            (start * u.AA, (start + 0.015 * (high - low)) * u.AA) for start in starts
        ]
    if rng.random() < 0.4:
        spectra = [[bare(order) for order in orders(spectrum)] for spectrum in spectra]
        tags.append("no headers")
    if rng.random() < 0.5:
        tags.append(
            how := str(rng.choice(["resampled", "noisy ends", "padded ends", "bad bursts"]))
        )
        spectra = [[altered(order, how, rng) for order in orders(spectrum)] for spectrum in spectra]
    return spectra, options, true[:, rows], SETS[name][3], [*tags, str(exclusion)]


def judge(result, true, floor):
    good = result.flags == 0
    if good.sum() < 2:
        return "flagged", np.nan
    error = np.hypot(result.uncertainty.to_value(KMS), floor)[good]
    miss = (result.velocity.to_value(KMS) - true)[:, good]
    miss -= np.average(miss, axis=1, weights=error**-2.0)[:, None]
    pull = np.sqrt(((miss / error) ** 2).sum(axis=1).min() / (good.sum() - 1))
    if pull > 3 or good.mean() < 0.5:
        return "wrong" if pull > 3 else "flagged", pull
    return "vague" if pull < 0.2 and np.median(error) > 5 * floor else "right", pull


def trial(seed):
    warnings.simplefilter("ignore")
    spectra, options, true, floor, tags = draw(seed)
    start = time.process_time()
    try:
        verdict, pull = judge(si.measure_velocities(spectra, **options), true, floor)
    except Exception as error:
        print(f"seed {seed}: {error!r}")
        verdict, pull = "error", np.nan
    return dict(
        seed=seed, verdict=verdict, pull=pull, tags=tags, seconds=time.process_time() - start
    )
