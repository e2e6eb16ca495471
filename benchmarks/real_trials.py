"""The real sets, as someone with fewer exposures, fewer wavelengths or no headers would bring them.

    python benchmarks/real_trials.py 0 150 [--jobs 2] [--save a.json]    a summary by set
    python benchmarks/real_trials.py 17                                  one run in detail

A seed picks a set, some of its exposures, and options that should cost precision and nothing else.
Half of the runs are also resampled, or damaged as reductions often leave spectra. A run is wrong if
its unflagged velocities scatter about the truth by over 3 times their errors, with the truth's own
error added. It is flagged if under half are unflagged. It is vague if its errors are over 5 times
both that scatter and the truth's error. Otherwise it is right. `--compare a.json b.json` shows
what a change did.
"""

import specutils_selfimprove as si
from seeded_runs import main
from support.real_trials import draw, judge, trial


def show(seed):
    spectra, options, true, floor, tags = draw(seed)
    print(*tags, {key: options[key] for key in ("regions", "exclude") if key in options}, sep="; ")
    result = si.measure_velocities(spectra, **options)
    print("   true (each star, less its mean)   found   error  flags")
    centred = true - true.mean(axis=1, keepdims=True)
    for *values, flags in zip(
        *centred, result.velocity.value, result.uncertainty.value, result.flags
    ):
        print(*(f"{value:10.4f}" for value in values), f"{flags:5}")
    print("{}: pull {:.2f}".format(*judge(result, true, floor)))


if __name__ == "__main__":
    main(__doc__, trial, show, ("right", "flagged", "vague", "wrong", "error"))
