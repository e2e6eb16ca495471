"""The experiments that the tests share with ``benchmarks/stationary.py``."""

import warnings
from typing import NamedTuple

import numpy as np

import specutils_selfimprove as si
from specutils_selfimprove import simulate
from support.precision import changed
from support.real_data import KMS, star

#: In pixels, as for an unresolved line.
LINE_SIGMA = 2.17 / 2.355


def lines(rng, size, heights):
    """Return a function that gives lines at random places, moved by some pixels."""
    centres = rng.uniform(20, size - 20, len(heights))
    return lambda shift: (
        np.exp(-0.5 * ((np.arange(size)[:, None] - shift - centres) / LINE_SIGMA) ** 2) @ heights
    )


def tellurics(rng, size):
    depth = lines(rng, size, rng.uniform(0.03, 0.3, 90))
    return lambda flux, strength, shift: flux * np.exp(-strength * depth(shift))


def sky(rng, size):
    height = lines(rng, size, rng.uniform(0.1, 0.6, 80))
    return lambda flux, strength, shift: flux + strength * np.median(flux) * height(shift)


def nebula(rng, size):
    height = lines(rng, size, np.full(6, 4.0))
    return lambda flux, strength, shift: flux + strength * np.median(flux) * height(shift)


def fringes(rng, size):
    period, phase, x = rng.uniform(8, 25), rng.uniform(0, 2 * np.pi), np.arange(size)
    return lambda flux, _, shift: (
        flux * (1 + 0.05 * np.sin(2 * np.pi * (x - shift) / period * (1 + x / size / 5) + phase))
    )


def flat_field(rng, size):
    modes = np.fft.rfft(rng.normal(0, 0.04, size))
    turn = -2j * np.pi * np.fft.rfftfreq(size)
    return lambda flux, _, shift: flux * (1 + np.fft.irfft(modes * np.exp(turn * shift), size))


KINDS = [tellurics, sky, nebula, fringes, flat_field]


def contaminated(spectra, kind, seed=0, shifts=0.0):
    """Add one kind of feature to spectra, at shifts in pixels."""
    rng = np.random.default_rng([seed, 1])
    spoil = kind(rng, spectra[0].flux.size)
    return [
        changed(s, spoil(s.flux.value, rng.uniform(0.6, 1.4), shift))
        for s, shift in zip(spectra, np.resize(shifts, len(spectra)))
    ]


class Run(NamedTuple):
    """The scatter of a run's unflagged velocities, over the clean bound and over their errors."""

    over_bound: float
    over_errors: float
    mostly_flagged: bool


def run(kind, n, dispersion, seed, source="Sun"):
    truth = simulate.survey(n, star=source and star(source), dispersion=dispersion * KMS, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", si.SelfImproveWarning)
        rv = si.measure_velocities(contaminated(truth.spectra, kind, seed))
    error, good = (rv.velocity - truth.velocity).value, rv.flags == 0
    if good.sum() < 2:
        return Run(np.nan, np.nan, True)
    scatter = np.std(error[good], ddof=1)
    stated = np.sqrt(np.mean(rv.uncertainty.value[good] ** 2))
    return Run(scatter / truth.bound.value.mean(), scatter / stated, good.mean() < 0.5)
