"""How often a few exposures of a real binary give a wrong velocity with no flag.

Run as ``python benchmarks/subsets.py``.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

from printing import print_table
from support.subsets import outcome

SETS, SIZES, DRAWS = ["KIC 6131659", "KIC 6778289"], [4, 8, 12], 20


if __name__ == "__main__":
    rows, kinds = [], ["right", "flagged", "wrong"]
    with ProcessPoolExecutor() as pool:
        for name, n in product(SETS, SIZES):
            found = list(pool.map(outcome, [name] * DRAWS, [n] * DRAWS, range(100, 100 + DRAWS)))
            rows.append([name, n, *map(found.count, kinds)])
    print_table(["set", "n", *kinds], rows)
