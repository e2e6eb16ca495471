"""Precision against the Cramér-Rao bound, and error bars against the real scatter.

Run as ``python benchmarks/precision.py [SECTION ...]``.
"""

import sys
import warnings

import numpy as np

import specutils_selfimprove as si
from printing import print_table
from specutils_selfimprove import simulate
from support.precision import (
    LIGHT_SPEED,
    emission_line_object,
    oversampled_exposures,
    rms,
    run_cell,
    with_correlated_noise,
    with_halved_errors,
    with_tilt,
    without_errors,
)
from support.real_data import star


def photon_limit():
    cases = [
        (name, n, snr)
        for name in ("Sun", "HD 140283")
        for n in (40, 320)
        for snr in (200, 50, 25, 12.5)
    ]
    cases += [("Sun", 320, 5), ("HD 140283", 320, 5)]
    cases += [("Sun", n, snr) for n in (2, 5) for snr in (200, 50)]
    cases += [("Sun", 80, np.geomspace(5, 100, 80))]
    for name, n, snr in cases:
        cell = run_cell(n, snr, star(name))
        mixed = np.ndim(snr) > 0
        ratio = cell.ratio_each if mixed else cell.ratio
        figures = (f"{x:.2f}" for x in (cell.error, ratio, cell.pull, cell.measured_pull))
        yield name, n, "5 to 100" if mixed else snr, *figures, f"{cell.flagged:.1%}"


def methods():
    for name in ("Sun", "HD 140283"):
        for n, snr in [(40, 200), (40, 50), (320, 25), (320, 12.5), (320, 5)]:
            cells = [
                run_cell(n, snr, star(name), velocities=1000, method=m)
                for m in ("paper", "tiravel", "joint")
            ]
            yield name, n, snr, *(f"{cell.error:.2f} ({cell.pull:.2f})" for cell in cells)


def wrong_errors():
    for label, alter in [
        ("missing", without_errors),
        ("halved", with_halved_errors),
        ("correlated", with_correlated_noise),
    ]:
        for name, snr in [("Sun", 200), ("Sun", 12.5), ("HD 140283", 50)]:
            cell = run_cell(40, snr, star(name), alter, 1000)
            yield (
                label,
                name,
                snr,
                *(f"{x:.2f}" for x in (cell.ratio, cell.pull, cell.measured_pull)),
            )


def slopes():
    sun = star("Sun")
    for label, options in [
        ("plain", {"source": sun}),
        ("own tilt", {"source": sun, "alter": with_tilt}),
        ("emission lines", {"source": emission_line_object()}),
        ("300 pixels", {"source": sun, "survey": {"pixels": 300}}),
    ]:
        cell = run_cell(40, 100, **options)
        yield label, f"{cell.slope:.5f}", f"{cell.ratio:.2f}", f"{cell.pull:.2f}"


def faint():
    for name, snrs in [("Sun", (0.3, 1, 1.5, 2, 3)), ("HD 140283", (1, 2, 3, 5, 8))]:
        for snr in snrs:
            cells = [run_cell(n, snr, star(name), velocities=1000) for n in (5, 40, 320)]
            yield name, snr, *(f"{c.flagged:.0%} / {c.beyond_five_sigma:.1%}" for c in cells)


def oversampled():
    """Compare the coarser working grid with the spectra's own pixels of 0.4 km/s."""
    for vsini, snr in [(0, 100), (0, 10), (20, 100), (100, 100)]:
        errors, bounds, pulls = [], [], []
        for seed in range(12):
            spectra, truth, bound = oversampled_exposures(vsini, snr, 12, seed)
            rv = si.measure_velocities(spectra)
            error = rv.velocity.value - truth
            errors.append((error - error.mean()) * np.sqrt(12 / 11))
            pulls.append(errors[-1] / rv.uncertainty.value)
            bounds.append([bound])
        step = np.diff(np.log(rv.wavelength_weights["wavelength"].value)).mean() * LIGHT_SPEED
        yield vsini, snr, f"{step:.1f}", f"{rms(errors) / rms(bounds):.2f}", f"{rms(pulls):.2f}"


def floor():
    truth = simulate.survey(100, 1e6, star=star("Sun"))
    yield (f"{np.std((si.measure_velocities(truth.spectra).velocity - truth.velocity).value):.3f}",)


SECTIONS = {
    photon_limit: ["star", "n", "S/N", "error, km/s", "over bound", "pull", "pair pull", "flagged"],
    methods: ["star", "n", "S/N", "paper", "tiravel", "joint"],
    wrong_errors: ["errors", "star", "S/N", "over bound", "pull", "pair pull"],
    slopes: ["case", "slope", "over bound", "pull"],
    faint: ["star", "S/N", "n = 5", "n = 40", "n = 320"],
    oversampled: ["v sin i", "S/N", "grid, km/s", "over bound", "pull"],
    floor: ["error without noise, km/s"],
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", si.SelfImproveWarning)
    for section, header in SECTIONS.items():
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            print(f"\n{section.__name__}\n")
            print_table(header, section())
