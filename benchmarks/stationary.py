"""Velocities when something else in the light stands still.

Run as ``python benchmarks/stationary.py [RUNS]``. The spectra are solar, at S/N 50 on the paper's
grid. Each run draws its own features, and lines vary by ±40% between exposures.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from printing import print_table
from support.stationary import (
    KINDS,
    run,
)

SAMPLES = [(3, 120), (3, 30), (6, 60), (20, 30)]


def cell(kind, n, dispersion, runs):
    over_bound, over_errors, flagged = np.transpose(
        [run(kind, n, dispersion, s) for s in range(runs)]
    )
    return (
        f"{n}, {dispersion}",
        kind.__name__.replace("_", " "),
        f"{np.nanmedian(over_bound):.2f}",
        f"{np.nanmedian(over_errors):.2f}",
        f"{np.mean(over_errors > 4):.0%}",
        f"{flagged.mean():.0%}",
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 60
    with ProcessPoolExecutor() as pool:
        cells = [pool.submit(cell, kind, *sample, count) for sample in SAMPLES for kind in KINDS]
        header = ["n, σ", "features", "over bound", "over errors", "silently wrong", "flagged"]
        print_table(header, [future.result() for future in cells])
