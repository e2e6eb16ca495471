"""Orbits, real and simulated, and companions that are too faint for one exposure.

Run as ``python benchmarks/orbits.py [real] [simulated] [with_outlier] [faint]``.
"""

import sys
import time
import warnings

import numpy as np

import specutils_selfimprove as si
from printing import print_table
from support.orbits import SETS, as_result, faint_pair, kepler_curve, measured
from support.real_data import column


def simulated_orbit(seed, constant=False, outlier=False):
    """Return the fit of an orbit seen by night, its true P, e and K, and its warnings."""
    rng = np.random.default_rng(seed)
    count, span = rng.integers(12, 31), 10 ** rng.uniform(1.8, 2.7)
    days = 2460000 + rng.integers(0, span, count) + rng.uniform(-0.15, 0.15, count)
    truth = period, e, k = (
        span / 10 ** rng.uniform(0.4, 2),
        rng.uniform(0, 0.7),
        10 ** rng.uniform(1, 2),
    )
    curve = kepler_curve(days, period, e, rng.uniform(0, 6.28), rng.uniform(0, period))
    velocity = k * curve * (not constant) + rng.normal(size=count)
    bad = np.arange(count) == rng.integers(count)
    velocity += outlier * bad * rng.choice([-1, 1]) * 10 ** rng.uniform(1, 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        orbit = si.fit_orbit(as_result(days, velocity, 1))
    return orbit, truth, [str(warning.message) for warning in caught]


def with_outlier(seeds=range(200)):
    right, warned = 0, 0
    for seed in seeds:
        orbit, (_, _, k), said = simulated_orbit(seed, outlier=True)
        near = (
            abs(orbit.semi_amplitude[0].value - k) < 3 * orbit.semi_amplitude_uncertainty[0].value
        )
        # The warning that names an outlier does not say that the orbit is in doubt.
        doubted = any("outliers" not in message for message in said)
        right, warned = right + near, warned + (doubted and not near)
    print(f"With an outlier, K is within 3σ in {right} of {len(seeds)}, and {warned} more warn.")


def simulated(seeds=range(200)):
    found, silent, trimmed, pulls = 0, 0, 0, []
    for seed in seeds:
        orbit, (period, e, k), warned = simulated_orbit(seed)
        near = np.abs(np.r_[orbit.period.value, orbit.aliases["period"].value] / period - 1) < 0.02
        found, silent = found + near.any(), silent + (not near[0] and not warned)
        trimmed += orbit.outliers.any()
        if near[0] and not warned:
            pulls.append(
                [
                    (orbit.semi_amplitude[0].value - k) / orbit.semi_amplitude_uncertainty[0].value,
                    (orbit.eccentricity - e) / orbit.eccentricity_uncertainty,
                    (orbit.period.value - period) / orbit.period_uncertainty.value,
                ]
            )
    false = sum(np.isfinite(simulated_orbit(seed, True)[0].period) for seed in seeds)
    print(f"Of {len(seeds)}: {found} right or among the aliases, {silent} wrong with no warning.")
    print(f"Pulls of K, e and P in {len(pulls)}: {np.std(pulls, axis=0).round(2)}")
    print(f"{trimmed} lose a good velocity as an outlier.")
    print(f"{false} constant stars get an orbit.")


def real():
    rows = []
    for folder, (_, double, period) in SETS.items():
        result, truth = measured(folder)
        start = time.perf_counter()
        orbit = si.fit_orbit(result)
        seconds, both = time.perf_counter() - start, "-"
        if double:
            stars = orbit.velocities.primary, orbit.velocities.secondary
            good = (stars[0].flags | stars[1].flags) == 0
            rms = min(
                [
                    np.std((s.velocity.value - column(truth, f"orbit{k}_kms"))[good])
                    for s, k in zip(stars, order)
                ]
                for order in ("12", "21")
            )
            both = f"{rms[0]:.2f}, {rms[1]:.2f} ({good.sum()} of {good.size})"
        figures = (
            orbit.period.value,
            period,
            orbit.eccentricity,
            orbit.semi_amplitude[0].value,
            seconds,
        )
        rows.append([folder, *(f"{x:.5g}" for x in figures), len(orbit.aliases), both])
    print_table(["set", "P", "published", "e", "K1", "seconds", "aliases", "rms"], rows)


def faint():
    ratios = [faint_pair(seed, 0.01).mass_ratio for seed in range(10)]
    print("q, for 0.5 at 1% of the light:", np.round(ratios, 3))
    false = sum(np.isfinite(faint_pair(seed, 0).mass_ratio) for seed in range(100, 150))
    print(f"{false} of 50 single stars get a companion.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["real", "simulated", "with_outlier", "faint"]:
        globals()[name]()
