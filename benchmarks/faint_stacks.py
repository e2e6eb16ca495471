"""The co-add of faint objects and of emission lines.

Run as ``python benchmarks/faint_stacks.py [faint] [emission]``.
"""

import sys
import warnings

import numpy as np

from printing import print_table
from support.faint_stacks import constant_star, emission_lines

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    wanted = sys.argv[1:] or ["faint", "emission"]
    if "faint" in wanted:
        runs = {snr: [constant_star(snr, seed) for seed in range(10)] for snr in (0.5, 1, 2, 3)}
        rows = [(snr, f"{np.mean(r):.3f}", f"{max(r):.3f}") for snr, r in runs.items()]
        print_table(["S/N", "error over the plain mean's", "worst of 10"], rows)
    if "emission" in wanted:
        worst = {t: np.max([emission_lines(s, t) for s in range(100)], axis=0) for t in (1.0, 2.0)}
        rows = [(t, *(f"{error:.1%}" for error in errors)) for t, errors in worst.items()]
        print_table(["range of throughput", "worst line flux", "worst scale"], rows)
