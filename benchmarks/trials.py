"""Random observing runs with known velocities, and how often the package gets them wrong.

    python benchmarks/trials.py 0 300 [--jobs 2] [--save a.json]    a summary of seeds 0 to 299
    python benchmarks/trials.py 17                                  one run in detail
    python benchmarks/trials.py --compare a.json b.json             what a change did, by seed

A seed fixes everything: the star, a companion, the instrument, the dates, and what else is in the
light. The package gets what a user has: the spectra, the times and the barycentric corrections.
Telluric lines fall anywhere, as in the infrared, so a list of known bands does not help. Some runs
hold too little to be measured, and the right answer for those is a flag.

Each run gets one verdict, from the unflagged velocities against the truth:

    wrong      one is over 5 sigma off, and by over a quarter of a line's FWHM
    too sure   otherwise, their rms is over 3 times their errors
    flagged    otherwise, under half of the velocities are unflagged
    right      otherwise
"""

from seeded_runs import main
from support.trials import draw, judge, measure, trial


def show(seed):
    run = draw(seed)
    print(
        *run.tags,
        f"S/N {run.snr:.0f}",
        f"FWHM {run.width:.1f} km/s",
        f"light {run.light.round(2)}",
        sep="; ",
    )
    result = measure(run)
    print("   true (each star, less its mean)   found   error   bound  flags")
    columns = (
        *(run.true - run.true.mean(axis=1, keepdims=True)),
        result.velocity.value,
        result.uncertainty.value,
    )
    for row in zip(*columns, run.bounds[0], result.flags):
        print(*(f"{value:9.3f}" for value in row[:-1]), f"{row[-1]:5}")
    print("{}: pull {:.2f}, {:.2f} times the bound".format(*judge(run, result)))


if __name__ == "__main__":
    main(__doc__, trial, show, ("right", "flagged", "too sure", "wrong", "error"))
