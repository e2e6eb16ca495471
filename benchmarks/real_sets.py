"""Velocities of real spectra against their published truth.

Run as ``python benchmarks/real_sets.py [WORD ...]`` for the sets whose names hold those words.
"""

import sys
import warnings

import numpy as np

from printing import print_table
from support.real_sets import CASES, measure


def rows(words):
    for name, case in CASES.items():
        if not words or any(word in name for word in words):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                rv, difference, seconds = measure(case)
            scale, unit = (1000, "m/s") if case.target < 0.1 else (1, "km/s")
            good = (rv.flags == 0) & np.isfinite(difference)
            figures = (
                [np.std(difference[good]), np.median(rv.uncertainty.value[good])]
                if good.any()
                else []
            )
            yield (
                name,
                *([f"{x * scale:.3g} {unit}" for x in figures] or ["-", "-"]),
                f"{np.count_nonzero(rv.flags)} of {len(rv)}",
                len(caught),
                f"{seconds:.1f}",
            )


if __name__ == "__main__":
    header = ["set", "rms, unflagged", "median σ", "flagged", "warnings", "seconds"]
    print_table(header, rows(sys.argv[1:]))
