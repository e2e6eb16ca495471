"""Precision against the Cramér-Rao bound, and error bars against the real scatter.

Run as ``python benchmarks/precision.py [SECTION ...]``.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import correlate1d
from specutils import Spectrum

import specutils_selfimprove as si
from helpers import C as LIGHT_SPEED
from helpers import oversampled_exposures
from real_data import print_table, star
from specutils_selfimprove import simulate

VELOCITIES_PER_CELL = 2000


class Cell(NamedTuple):
    """What a number of simulated surveys gave. Errors are those of pairs, over √2."""

    error: float
    ratio: float
    ratio_each: float
    pull: float
    measured_pull: float
    flagged: float
    beyond_five_sigma: float
    slope: float


def rms(values):
    return np.sqrt(np.nanmean(np.square(np.concatenate(values))))


def surveys(n, snr, count, **options):
    """Simulate ``count`` surveys of ``n`` spectra at one go."""
    whole = simulate.survey(n * count, np.resize(snr, n * count), **options)
    for rows in (slice(start, start + n) for start in range(0, n * count, n)):
        yield simulate.Simulation(
            whole.spectra[rows], whole.velocity[rows], whole.bound[rows], whole.template
        )


def run_cell(
    n, snr, source=None, alter=None, velocities=VELOCITIES_PER_CELL, survey=None, **options
):
    """Measure enough surveys of ``n`` spectra, each passed through ``alter`` first."""
    errors, bounds, scaled, pulls, measured_pulls, truths, flags = ([] for _ in range(7))
    rng = np.random.default_rng(2007)
    for truth in surveys(n, snr, -(-velocities // n), star=source, seed=rng, **(survey or {})):
        spectra = [alter(s, rng) for s in truth.spectra] if alter else truth.spectra
        rv = si.measure_velocities(spectra, **options)
        flags.append(rv.flags != 0)
        if (good := rv.flags == 0).sum() < 2:
            continue
        error, bound = (rv.velocity - truth.velocity).value[good], truth.bound.value[good]
        share = bound**-2 / np.sum(bound**-2)
        # Removing the weighted mean takes this much out of each error.
        error = (error - share @ error) / np.sqrt(1 - share)
        errors.append(error)
        bounds.append(bound)
        scaled.append(error / bound)
        pulls.append(error / rv.uncertainty.value[good])
        truths.append(
            (truth.velocity.value[good] - share @ truth.velocity.value[good]) / np.sqrt(1 - share)
        )
        pairs = np.triu(good & good[:, None], 1)
        wrong = rv.measured - (truth.velocity - truth.velocity[:, None])
        measured_pulls.append((wrong[pairs] / rv.measured_uncertainty[pairs]).value)
    flagged = np.mean(np.concatenate(flags))
    if not errors:
        return Cell(*[np.nan] * 5, flagged, 0.0, np.nan)
    true = np.concatenate(truths)
    return Cell(
        error=rms(errors),
        ratio=rms(errors) / rms(bounds),
        ratio_each=rms(scaled),
        pull=rms(pulls),
        measured_pull=rms(measured_pulls),
        flagged=flagged,
        beyond_five_sigma=np.mean(np.abs(np.concatenate(pulls)) > 5),
        slope=1 + true @ np.concatenate(errors) / (true @ true),
    )


def changed(spectrum, flux=None, sigma=None):
    """Return a copy with another flux or uncertainty. ``sigma=False`` drops the uncertainty."""
    flux = spectrum.flux.value if flux is None else flux
    sigma = spectrum.uncertainty.array if sigma is None else sigma
    return Spectrum(
        flux=flux * spectrum.flux.unit,
        spectral_axis=spectrum.spectral_axis,
        uncertainty=None if sigma is False else StdDevUncertainty(sigma),
        meta=dict(spectrum.meta),
    )


def without_errors(spectrum, _):
    return changed(spectrum, sigma=False)


def with_halved_errors(spectrum, _):
    return changed(spectrum, sigma=spectrum.uncertainty.array / 2)


def with_correlated_noise(spectrum, _):
    """Do what linear interpolation there and back does, and leave the errors as they were."""
    return changed(spectrum, correlate1d(spectrum.flux.value, [0.25, 0.5, 0.25], mode="nearest"))


def with_tilt(spectrum, rng):
    tilt = 1 + rng.uniform(-0.5, 0.5) * np.linspace(-1, 1, spectrum.flux.size)
    return changed(spectrum, spectrum.flux.value * tilt, spectrum.uncertainty.array * tilt)


def emission_line_object(continuum=0.05):
    axis = simulate.synthetic_star().spectral_axis
    lines = {4341.7: 0.5, 4862.7: 1, 4960.3: 1.3, 5008.2: 4, 5877.3: 0.2, 6564.6: 3, 6585.3: 0.7}
    flux = continuum + sum(
        height * np.exp(-0.5 * ((axis.value - centre) / 0.5) ** 2)
        for centre, height in lines.items()
    )
    return Spectrum(flux=flux * axis.unit**0, spectral_axis=axis, meta={"medium": "vacuum"})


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
