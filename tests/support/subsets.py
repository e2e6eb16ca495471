"""The experiments that the tests share with ``benchmarks/subsets.py``."""

import warnings
from functools import cache

import numpy as np

import specutils_selfimprove as si
from support.binaries import PAIRS, load

#: In km/s: about how well the orbits are known.
ORBIT_ERROR = 0.6
loaded = cache(load)


def drawn(name, n, seed):
    """Measure ``n`` exposures taken at random. Returns the result and the two orbits."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", si.SelfImproveWarning)
        spectra, options, orbits = loaded(PAIRS[name])
        rows = np.sort(np.random.default_rng([seed, n]).choice(len(spectra), n, replace=False))
        options = options | {"barycentric": options["barycentric"][rows]}
        rv = si.measure_velocities([spectra[row] for row in rows], **options)
    return rv, [orbit[rows] for orbit in orbits]


def outcome(name, n, seed):
    """Call a run wrong if its unflagged velocities are four errors from either star's orbit."""
    rv, orbits = drawn(name, n, seed)
    if (good := rv.flags == 0).sum() < 2:
        return "flagged"
    sigma = np.hypot(rv.uncertainty.value[good], ORBIT_ERROR)
    errors = ((rv.velocity.value - orbit)[good] for orbit in orbits)
    return (
        "wrong" if min(np.std((e - np.median(e)) / sigma, ddof=1) for e in errors) > 4 else "right"
    )
