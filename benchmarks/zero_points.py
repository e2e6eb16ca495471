"""Absolute velocities of real spectra, and the honesty of a mismatched template's error.

Run as ``python benchmarks/zero_points.py [PAIRS]``.
"""

import sys
import warnings

from printing import print_table
from support.zero_points import SETS, is_honest, offset_of


def rows():
    for folder in SETS:
        rv, offset = offset_of(folder)
        error = rv.zero_point_uncertainty.value
        yield folder, rv.templates["name"][0], f"{offset:+.2f}", f"{error:.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(["set", "list", "offset, km/s", "stated error"], rows())
    pairs = int(sys.argv[1]) if sys.argv[1:] else 100
    print(f"{sum(map(is_honest, range(pairs)))} of {pairs} unlike pairs are within 3σ or flagged")
