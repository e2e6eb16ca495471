"""The real sets, as someone with fewer exposures, fewer wavelengths or no headers would bring them.

    python benchmarks/real_trials.py 0 150 [--jobs 2] [--save a.json]    a summary by set
    python benchmarks/real_trials.py 17                                  one run in detail

A seed picks a set, some of its exposures, and options that should cost precision and nothing else.
A run is wrong if its unflagged velocities scatter about the truth by over 3 times their errors,
with the truth's own error added. It is flagged if under half are unflagged, and otherwise
right. `trials.py --compare` reads the saved files.
"""

import argparse
import csv
import functools
import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import astropy.units as u
import numpy as np
from specutils import Spectrum

import specutils_selfimprove as si
from real_data import DATA, KMS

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
VERDICTS = ("right", "flagged", "wrong", "error")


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
    return spectra, options, true[:, rows], SETS[name][3], [*tags, str(exclusion)]


def judge(result, true, floor):
    good = result.flags == 0
    if good.sum() < 2:
        return "flagged", np.nan
    error = np.hypot(result.uncertainty.to_value(KMS), floor)[good]
    miss = (result.velocity.to_value(KMS) - true)[:, good]
    miss -= np.average(miss, axis=1, weights=error**-2.0)[:, None]
    pull = np.sqrt(((miss / error) ** 2).sum(axis=1).min() / (good.sum() - 1))
    return "wrong" if pull > 3 else "flagged" if good.mean() < 0.5 else "right", pull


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


def summarise(rows):
    print(f"{'':20}{'runs':>5}", *(f"{v:>9}" for v in VERDICTS), " CPU s")
    for tag in ["all", *sorted({tag for row in rows for tag in row["tags"]})]:
        some = [row for row in rows if tag in ("all", *row["tags"])]
        shares = (f"{np.mean([row['verdict'] == v for row in some]):9.1%}" for v in VERDICTS)
        print(
            f"{tag:20}{len(some):5}", *shares, f"{np.mean([row['seconds'] for row in some]):6.2f}"
        )
    for verdict in VERDICTS[2:]:
        print(f"{verdict}:", *(row["seed"] for row in rows if row["verdict"] == verdict))


def show(seed):
    spectra, options, true, floor, tags = draw(seed)
    print(*tags, {key: options[key] for key in ("regions", "exclude") if key in options}, sep="; ")
    result = si.measure_velocities(spectra, **options)
    print("   true (each star, less its mean)   found   error  flags")
    centred = true - true.mean(axis=1, keepdims=True)
    for *values, flags in zip(
        *centred, result.velocity.value, result.uncertainty.value, result.flags
    ):
        print(*(f"{value:10.4f}" for value in values), f"{flags:5}")
    print("{}: pull {:.2f}".format(*judge(result, true, floor)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("seeds", type=int, nargs="+")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--save")
    arguments = parser.parse_args()
    if len(arguments.seeds) == 1:
        show(*arguments.seeds)
    else:
        with ProcessPoolExecutor(arguments.jobs) as pool:
            results = list(pool.map(trial, range(*arguments.seeds)))
        summarise(results)
        if arguments.save:
            Path(arguments.save).write_text(json.dumps(results))
