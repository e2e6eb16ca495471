"""Double-lined binaries, real and simulated.

Run as ``python benchmarks/binaries.py [real] [broad_line] [simulated] [singles] [limits]``.
"""

import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import specutils_selfimprove as si
from printing import print_table
from specutils_selfimprove import simulate
from support.binaries import PAIRS, h_gamma_kept, load, rotating, run, unflagged_rms
from support.real_data import KMS, star

#: The number of spectra, the light ratio, and the companion.
SIMULATED = [(12, 0.7, "Sun"), (12, 0.2, "Sun"), (12, 0.6, "HD 140283"), (5, 0.3, "Sun")]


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
