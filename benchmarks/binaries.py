"""Double-lined binaries, real and simulated.

Run as ``python benchmarks/binaries.py [real] [broad_line] [simulated] [singles] [limits]``.
"""

import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy.ndimage import convolve1d
from specutils import Spectrum

import specutils_selfimprove as si
from real_data import KMS, column, print_table, star, with_truth
from specutils_selfimprove import simulate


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
#: The number of spectra, the light ratio, and the companion.
SIMULATED = [(12, 0.7, "Sun"), (12, 0.2, "Sun"), (12, 0.6, "HD 140283"), (5, 0.3, "Sun")]


def load(pair):
    """Return the spectra, the arguments to measure them with, and both orbits."""
    spectra, truth = with_truth(pair.folder)
    correction = column(truth, "bc_kms") * KMS if "bc_kms" in truth.colnames else None
    orbits = [column(truth, f"orbit{k}_kms") for k in (1, 2)]
    return spectra, {"medium": pair.medium, "barycentric": correction}, orbits


def unflagged_rms(rv, orbit):
    good = rv.flags == 0
    return np.nanstd((rv.velocity.value - orbit)[good]) if good.any() else np.nan


def cost(function, spectra, options):
    """Return a call's result, its seconds, and its peak of memory."""
    start = time.perf_counter()
    result = function(spectra, **options)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    function(spectra, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, peak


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


def broad_line():
    rows = [(r, *(f"{h_gamma_kept(r, x):.3f}" for x in (0.375, None))) for r in (8, 15, 25)]
    print_table(["within, Å", "published light ratio", "assumed"], rows)


def real():
    rows = []
    for name, pair in PAIRS.items():
        spectra, options, orbits = load(pair)
        (both, *costs), (one, *usual) = (
            cost(f, spectra, options) for f in (si.measure_binary, si.measure_velocities)
        )
        stars = [both.primary, both.secondary, one]
        rows.append(
            [name]
            + [
                f"{unflagged_rms(rv, orbit):.2f} ({np.sum(rv.flags == 0)} of {len(rv)})"
                for rv, orbit in zip(stars, [*orbits, orbits[0]])
            ]
            + [f"{both.mass_ratio:.4f} ± {both.mass_ratio_uncertainty:.4f}"]
            + [f"{a / b:.1f}" for a, b in zip(costs, usual)]
        )
    header = ["set", "primary", "secondary", "measure_velocities", "q", "time ×", "memory ×"]
    print_table(header, rows)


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


def cell(runs, *arguments, **options):
    over_bound, pulls, unflagged, q = zip(*(run(s, *arguments, **options) for s in range(runs)))
    pulls = np.abs(np.concatenate([[np.nan], *pulls]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return [
            *(f"{x:.2f}" for x in np.nanmedian(over_bound, axis=0)),
            f"{np.nanmedian(pulls) / 0.6745:.2f}",
            f"{np.mean(pulls > 5):.1%}",
            *(f"{x:.0%}" for x in np.mean(unflagged, axis=0)),
            f"{np.sum(np.abs(q) < 3)} of {runs}",
        ]


HEADER = ["primary", "secondary", "pull", "over 5σ", "unflagged 1", "unflagged 2", "q within 3σ"]


def simulated(runs=20):
    with ProcessPoolExecutor() as pool:
        cells = [pool.submit(cell, runs, n, light, ("Sun", name)) for n, light, name in SIMULATED]
        rows = [[*case, *future.result()] for case, future in zip(SIMULATED, cells)]
    print_table(["n", "light", "companion", *HEADER], rows)


def single(seed):
    n, name = [3, 5, 8, 12, 20][seed % 5], ["Sun", "HD 140283"][seed % 2]
    truth = simulate.binary(n, light_ratio=0, stars=(star(name),) * 2, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", si.SelfImproveWarning)
        found = si.measure_binary(truth.spectra)
    return np.isfinite(found.secondary.velocity).any(), found.significance


def singles(runs=50):
    with ProcessPoolExecutor() as pool:
        split, gains = np.transpose(list(pool.map(single, range(runs))))
    print(f"{split.sum():.0f} of {runs} single stars get a companion. Top gain: {gains.max():.1f}")


def rotating(spectrum, v_sin_i):
    """Return a star broadened by rotation, between 4,900 and 5,600 Å."""
    step = 2e-6
    wavelength = 4900 * np.exp(np.arange(0, np.log(5600 / 4900), step))
    flux = np.interp(wavelength, spectrum.spectral_axis.to_value(u.AA), spectrum.flux.value)
    kernel = np.sqrt(1 - np.linspace(-1, 1, 2 * round(v_sin_i / 3e5 / step) + 1) ** 2)
    flux = convolve1d(flux, kernel / kernel.sum())
    return Spectrum(flux=flux * u.one, spectral_axis=wavelength * u.AA, meta=spectrum.meta)


def giant_and_dwarf(runs, light):
    stars = star("Sun"), rotating(star("Sun"), 8)
    return cell(runs, 12, light, stars, amplitudes=(35, 40) * KMS)


def hot_twins(runs, amplitude):
    stars = (rotating(star("HD 140283"), 100),) * 2
    return cell(runs, 12, 0.9, stars, amplitudes=(amplitude, 1.05 * amplitude) * KMS, snr=200)


def close_pair(runs, amplitude):
    return cell(runs, 12, 0.5, ("Sun", "Sun"), amplitudes=(amplitude, 1.05 * amplitude) * KMS)


def limits(runs=10):
    cases = [(giant_and_dwarf, light) for light in (0.05, 0.03, 0.02, 0.01)]
    cases += [(hot_twins, amplitude) for amplitude in (100, 60, 40, 20)]
    cases += [(close_pair, amplitude) for amplitude in (12, 8, 5, 3)]
    with ProcessPoolExecutor() as pool:
        cells = [pool.submit(kind, runs, value) for kind, value in cases]
        rows = [[kind.__name__, value, *f.result()] for (kind, value), f in zip(cases, cells)]
    print_table(["case", "light, or K", *HEADER], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", si.SelfImproveWarning)
    for table in (real, broad_line, simulated, singles, limits):
        if table.__name__ in sys.argv or not sys.argv[1:]:
            table()
