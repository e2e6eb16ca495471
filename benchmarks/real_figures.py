"""The figures of the manual's page on real spectra.

Run as ``python benchmarks/real_figures.py [FOLDER]``. The default folder is docs/figures.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import specutils_selfimprove as si
from support.orbits import measured
from support.real_data import DATA, column, with_truth
from support.real_sets import CASES, measure


def velocities():
    figure, axes = plt.subplots(
        2, 2, figsize=(9, 4.5), sharex="col", height_ratios=(2, 1), layout="constrained"
    )
    sets = ("α Cen B", "bjd", 1000, "m/s"), ("α Dra", "jd_mid", 1, "km/s")
    for (top, bottom), (name, date, scale, unit) in zip(axes.T, sets):
        rv, difference, _ = measure(CASES[name])
        truth = with_truth(CASES[name].folder)[1]
        days, orbit = column(truth, date) - 2_450_000, column(truth, CASES[name].truth) * scale
        residual = (difference - difference.mean()) * scale
        top.plot(days, orbit, "o", color="C1", fillstyle="none", label="published orbit")
        top.plot(days, orbit + residual, "k.", markersize=4, label="measured")
        top.set(title=name, ylabel=f"Relative velocity ({unit})")
        bottom.axhline(0, color="C1")
        bottom.errorbar(days, residual, rv.uncertainty.value * scale, fmt="k.", markersize=4)
        bottom.set(xlabel="JD − 2,450,000", ylabel=f"Residual ({unit})")
    axes[0, 0].legend()
    return figure


def stack(limits=(5040, 5140)):
    exposures = si.read_spectra(DATA / "harps_hd189733_e2ds")
    rv = si.measure_velocities(exposures, barycentric=True)
    result = si.coadd(exposures, rv, normalize=True, output_medium="air")
    figure, (top, bottom) = plt.subplots(2, figsize=(9, 4.5), sharex=True, layout="constrained")
    for order in exposures[0]:
        wavelength = order.spectral_axis.value
        if wavelength.max() > limits[0] and wavelength.min() < limits[1]:
            top.plot(wavelength, order.flux.value, linewidth=0.4)
    top.set(ylabel="Counts")
    bottom.plot(result.spectral_axis.value, result.flux.value, "k", linewidth=0.4)
    bottom.axhline(1, color="C1", linewidth=0.8)
    for start, end in np.asarray(result.meta["joins"]):
        bottom.axvspan(start, end, alpha=0.15)
    bottom.set(xlim=limits, ylim=(0, 1.15), xlabel="Air wavelength (Å)", ylabel="Normalised flux")
    return figure


def orbit():
    return si.plot.orbit(si.fit_orbit(measured("sb2_ru_cnc")[0]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", si.SelfImproveWarning)
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "figures"
    for draw in (velocities, stack, orbit):
        draw().savefig(folder / f"real_{draw.__name__}.png", dpi=90)
