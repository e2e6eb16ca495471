"""The activity indicators against changes that were put in.

Run as ``python benchmarks/indicators.py``.
"""

from printing import print_table
from support.indicators import recovered

if __name__ == "__main__":
    cases = {"a shift alone": (0, 0), "width": (150, 0), "chromatic slope": (0, 6000)}
    print_table(
        ["put in", "width: slope", "pull", "index: slope", "pull"],
        [
            (name, *(f"{x:.2f}".replace("nan", "-") for x in recovered(*case, 400)))
            for name, case in cases.items()
        ],
    )
