"""The command line that the trial scripts share."""

import argparse
import json
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def summarise(rows, verdicts):
    figures = [key for key in ("over", "pull") if key in rows[0]]
    print(f"{'':20}{'runs':>5}", *(f"{word:>9}" for word in (*verdicts, *figures, "CPU s")))
    for tag in ["all", *sorted({tag for row in rows for tag in row["tags"]})]:
        some = [row for row in rows if tag in ("all", *row["tags"])]
        shares = [np.mean([row["verdict"] == v for row in some]) for v in verdicts]
        usual = [np.nanmedian([row[key] for row in some]) for key in figures]
        usual.append(np.mean([row["seconds"] for row in some]))
        print(
            f"{tag:20}{len(some):5}", *map("{:9.1%}".format, shares), *map("{:9.2f}".format, usual)
        )
    for verdict in verdicts[1:]:
        print(f"{verdict}:", *(row["seed"] for row in rows if row["verdict"] == verdict))


def compare(*paths):
    before, after = (
        {row["seed"]: row["verdict"] for row in json.loads(Path(path).read_text())}
        for path in paths
    )
    changes = defaultdict(list)
    for seed in sorted(before.keys() & after.keys()):
        changes[before[seed], after[seed]].append(seed)
    for (old, new), seeds in sorted(changes.items()):
        if old != new:
            print(f"{old} -> {new}: {len(seeds)}:", *seeds)


def main(description, trial, show, verdicts):
    """Run ``trial`` on a range of seeds, ``show`` one seed, or compare two saved runs."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("seeds", type=int, nargs="*")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--save")
    parser.add_argument("--compare", nargs=2)
    options = parser.parse_args()
    if options.compare:
        compare(*options.compare)
    elif len(options.seeds) == 1:
        show(*options.seeds)
    else:
        with ProcessPoolExecutor(options.jobs) as pool:
            results = list(pool.map(trial, range(*options.seeds)))
        summarise(results, verdicts)
        if options.save:
            Path(options.save).write_text(json.dumps(results))
