"""The size of each known limitation.

Run as ``python benchmarks/limitations.py``.
"""

import warnings
from typing import NamedTuple

import numpy as np

import specutils_selfimprove as si
from precision import changed
from real_data import KMS, print_table, star
from specutils_selfimprove import simulate


class Lines(NamedTuple):
    """Unresolved lines that stand still, and vary by 30% between exposures."""

    centres: np.ndarray
    heights: list

    def __call__(self, spectrum, rng):
        distance = np.log(spectrum.spectral_axis.value[:, None] / self.centres) / 2.2e-4
        profile = np.exp(-(distance**2) / 2) @ np.resize(self.heights, len(self.centres))
        level = np.median(spectrum.flux.value) if self.heights[0] > 0 else spectrum.flux.value
        return rng.uniform(0.7, 1.3) * level * profile


NEBULA = Lines(np.array([4960, 5008, 6565, 6585]), [1, 3, 3, 1])
SKY = Lines(np.random.default_rng(1).uniform(4100, 6700, 60), [0.3, 0.6])
TELLURICS = Lines(np.random.default_rng(1).uniform(5600, 6700, 120), [-0.15, -0.3])


def flat_field(spectrum, _):
    return 0.05 * spectrum.flux.value * np.random.default_rng(0).normal(size=spectrum.flux.size)


def contaminated(spectra, features):
    rng = np.random.default_rng(3)
    return [changed(s, s.flux.value + features(s, rng)) for s in spectra]


def stationary(features, n, dispersion, trials=10):
    """Return the median rms error of unflagged runs, and how many were flagged or badly wrong."""
    scatter, flagged = [], 0
    for seed in range(trials):
        truth = simulate.survey(n, star=star("Sun"), dispersion=dispersion * KMS, seed=seed)
        rv = si.measure_velocities(contaminated(truth.spectra, features))
        if np.count_nonzero(rv.flags == 0) < 2:
            flagged += 1
        else:
            scatter.append(np.std((rv.velocity - truth.velocity).value[rv.flags == 0], ddof=1))
    typical = f"{np.median(scatter):.1f}" if scatter else "-"
    return f"{typical} ({flagged}, {np.count_nonzero(np.array(scatter) > 5)})"


def companion(ratio, separation):
    """Return the pull on one spectrum of a second set of lines, and whether it was flagged."""
    velocities = np.r_[np.linspace(-100, 100, 11), 0, separation] * KMS
    *singles, first, second = simulate.survey(
        13, 200, star=star("Sun"), velocities=velocities
    ).spectra
    rv = si.measure_velocities(
        [*singles, changed(first, first.flux.value + ratio * second.flux.value)]
    )
    return f"{rv.improved[5, 11].value:.1f}{', flagged' * bool(rv.flags[11])}"


def noise_free_floor():
    truth = simulate.survey(100, 1e6, star=star("Sun"))
    return np.std((si.measure_velocities(truth.spectra).velocity - truth.velocity).value)


if __name__ == "__main__":
    warnings.simplefilter("ignore", si.SelfImproveWarning)
    samples = [(20, 120), (20, 30), (3, 120), (3, 30)]
    kinds = {
        "4 nebular lines": NEBULA,
        "60 sky lines": SKY,
        "120 telluric lines": TELLURICS,
        "5% flat field": flat_field,
    }
    print_table(
        ["features", *(f"n = {n}, σ = {spread}" for n, spread in samples)],
        [
            (name, *(stationary(kind, *sample) for sample in samples))
            for name, kind in kinds.items()
        ],
    )
    separations = (50, 150, 450)
    print_table(
        ["companion's light", *(f"{v} km/s apart" for v in separations)],
        [(ratio, *(companion(ratio, v) for v in separations)) for ratio in (0.1, 0.3, 0.6)],
    )
    print(f"Noise-free error at 2.2 pixels per FWHM: {noise_free_floor():.3f} km/s")
