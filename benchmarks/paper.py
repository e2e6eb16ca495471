"""The experiments of Allende Prieto (2007), remade.

Run as ``python benchmarks/paper.py [FOLDER]``. It prints the tables, and saves the figures in
the folder, which by default is that of the manual's figures.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import specutils_selfimprove as si
from printing import print_table
from specutils_selfimprove import plot, simulate
from support.precision import rms, surveys
from support.real_data import star

PEAKS = {"quadratic": "-", "cubic": ":", "gaussian": "--"}
SNRS = (50, 25, 12.5)
SIZES = (5, 10, 20, 40, 80, 160, 320)
#: The vacuum wavelengths of Hδ, Hγ, Hβ and Hα.
BALMER_LINES = (4102.89, 4341.69, 4862.69, 6564.61)
LIGHT_SPEED = 299792.458


def pair_errors(name, n, snr, method="paper", velocities=640, **options):
    """Return the errors of all pairs before and after self-improvement, outliers cut as it does."""
    errors = [], []
    for truth in surveys(n, snr, -(-velocities // n), star=star(name)):
        rv = si.measure_velocities(truth.spectra, method=method, **options)
        for found, matrix in zip(errors, (rv.measured, rv.improved)):
            error = (matrix - (truth.velocity - truth.velocity[:, None])).value[
                ~np.eye(n, dtype=bool)
            ]
            found.append(error[np.abs(error) < 2000 / snr])
    return errors


def peak_fits(folder):
    first, second = simulate.survey(2, 50, star=star("Sun")).spectra
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained", sharey=True)
    for ax, (peak, points) in zip(axes, [("gaussian", 20), ("quadratic", 7), ("cubic", 8)]):
        plot.correlation(si.cross_correlate(first, second, peak, points), ax).legend(fontsize=7)
    figure.savefig(folder / "peak_fits.png", dpi=80)


def histogram(folder):
    figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
    before, after = pair_errors("Sun", 120, 25)
    for errors, label in [
        (before, "pairs"),
        (after, "self-improved"),
        (pair_errors("Sun", 120, 25, "joint")[1], "joint"),
    ]:
        ax.hist(
            np.concatenate(errors),
            np.linspace(-20, 20, 81),
            histtype="step",
            density=True,
            label=label,
        )
    ax.set(
        xlabel="Error of a pair (km/s)",
        ylabel="Probability density",
        title="The Sun, n = 120, S/N 25",
    )
    ax.legend()
    figure.savefig(folder / "histogram.png", dpi=80)


def error_against_n(folder):
    figure, axes = plt.subplots(2, 3, figsize=(11, 6.5), layout="constrained", sharex=True)
    for row, name in zip(axes, ("Sun", "HD 140283")):
        for ax, snr in zip(row, SNRS):
            for peak, style in PEAKS.items():
                curves = np.array(
                    [
                        [rms(e) for e in pair_errors(name, n, snr, velocities=320, peak=peak)]
                        for n in SIZES
                    ]
                )
                ax.plot(SIZES, curves[:, 0], "k" + style, label=f"pairs, {peak}")
                ax.plot(SIZES, curves[:, 1], "r" + style, label=f"self-improved, {peak}")
            joint = [rms(pair_errors(name, n, snr, "joint", 320)[1]) for n in SIZES]
            ax.plot(SIZES, joint, "C0o-", label="joint")
            ax.set(xscale="log", title=f"{name}, S/N {snr}", ylim=(0, None))
    figure.supxlabel("Number of spectra")
    figure.supylabel("rms error of a pair (km/s)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(folder / "error_against_n.png", dpi=80)


def line_cores(name, snr):
    """Return the rms pair error from parabolas through the cores of four Balmer lines."""
    truth = simulate.survey(640, snr, star=star(name))
    log_wavelength, found = np.log(truth.template.spectral_axis.value), []
    for spectrum, velocity in zip(truth.spectra, truth.velocity.value):
        shifts = []
        for line in np.log(BALMER_LINES):
            near = np.searchsorted(log_wavelength, line + velocity / LIGHT_SPEED) + np.arange(-3, 4)
            core = near[np.argmin(spectrum.flux.value[near])] + np.arange(-1, 2)
            a, b, _ = np.polyfit(log_wavelength[core] - line, spectrum.flux.value[core], 2)
            shifts.append(-b / (2 * a) * LIGHT_SPEED - velocity)
        found.append(np.mean(shifts))
    error = np.array(found) - np.median(found)
    return np.sqrt(2) * np.std(error[np.abs(error) < 2000 / snr])


def comparison():
    def both(measure):
        return [f"{measure(name):.1f}" for name in ("Sun", "HD 140283")]

    for peak, published in [("quadratic", 2.8), ("gaussian", 4.3), ("cubic", 5.4)]:
        yield (
            f"pairs, {peak}, n = 40",
            50,
            published,
            *both(lambda s, p=peak: rms(pair_errors(s, 40, 50, peak=p)[0])),
        )
    for label, method, which, published in [
        ("pairs, quadratic, n = 320", "paper", 0, (3, 6, 15)),
        ("self-improved", "paper", 1, (2.5, 4, 9)),
        ("TIRAVEL", "tiravel", 1, "---"),
        ("joint", "joint", 1, "---"),
    ]:
        for snr, value in zip(SNRS, published):
            yield (
                label,
                snr,
                value.replace("-", "none") if isinstance(value, str) else value,
                *both(lambda s, a=(320, snr, method), w=which: rms(pair_errors(s, *a)[w])),
            )
    for snr, value in zip(SNRS, (3.8, 7.2, 15.9)):
        yield "Balmer cores", snr, value, *both(lambda s, snr=snr: line_cores(s, snr))


def odd_and_even():
    """Yield the mean error of the pairs above the diagonal over their rms, and its own error."""
    for peak, points in [
        ("quadratic", 3),
        ("quadratic", 4),
        ("quadratic", 5),
        ("cubic", 4),
        ("cubic", 5),
    ]:
        means, scatter = [], []
        for truth in surveys(40, 50, 100, star=star("Sun")):
            rv = si.measure_velocities(truth.spectra, method="paper", peak=peak, n_points=points)
            scatter.append(
                (rv.measured - (truth.velocity - truth.velocity[:, None])).value[
                    np.triu_indices(40, 1)
                ]
            )
            means.append(scatter[-1].mean())
        yield (
            peak,
            points,
            f"{rms(scatter):.1f}",
            f"{np.mean(means) / rms(scatter):.3f} ± {np.std(means) / 10 / rms(scatter):.3f}",
        )


if __name__ == "__main__":
    figures = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    print_table(["method", "S/N", "paper, HD 245", "Sun", "HD 140283"], comparison())
    print_table(["peak", "points", "rms, km/s", "mean over rms"], odd_and_even())
    for draw in (peak_fits, histogram, error_against_n):
        draw(figures)
