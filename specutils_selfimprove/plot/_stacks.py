"""Exposures before and after alignment, and their stack."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from specutils import Spectrum

from .. import resample_log
from .._inputs.medium import air_to_vacuum
from ._drawing import Figure, figure_or_new

_MOST_TRACES = 10
_ZOOM_PIXELS = 150
#: In pixels: about one line, and the scale above which structure is continuum.
_LINE, _CONTINUUM = 9, 101
#: A feature is stationary if aligning adds this many times the usual disagreement of the exposures.
_STANDS_STILL = 3.0

Trace = tuple[np.ndarray, np.ndarray]


def _disagreement(
    wavelength: np.ndarray, traces: Sequence[Trace], shifts: np.ndarray
) -> np.ndarray:
    rows = []
    for (x, y), shift in zip(traces, shifts):
        known = np.isfinite(y)
        row = np.interp(wavelength, x[known] * np.exp(-shift), y[known]) / np.abs(y[known]).mean()
        rows.append(uniform_filter1d(row, 3) - uniform_filter1d(row, _CONTINUUM))
    # The median over the exposures passes over cosmic rays.
    return uniform_filter1d(np.median((rows - np.median(rows, axis=0)) ** 2, axis=0), _LINE)


def _stands_still(
    wavelength: np.ndarray, traces: Sequence[Trace], shifts: np.ndarray
) -> np.ndarray:
    """Return where the exposures agree better as they were observed."""
    aligned, observed = (
        _disagreement(wavelength, traces, s) for s in (shifts, 0 * shifts + np.median(shifts))
    )
    return aligned - observed > np.maximum(_STANDS_STILL * np.median(aligned), aligned / 3)


def _busiest_stretch(
    wavelength: np.ndarray, stack: Spectrum, still: np.ndarray
) -> tuple[float, float]:
    """Return the range in which the star's features are most significant."""
    significance = np.nan_to_num(np.gradient(stack.flux.value) / stack.uncertainty.array)
    covered = stack.meta["n_exposures"] >= np.quantile(stack.meta["n_exposures"], 0.5)
    power = uniform_filter1d(significance * covered, 3) ** 2
    # Capped, so that many lines count for more than one spike.
    power = np.minimum(power, np.quantile(power, 0.97))
    half = max(_ZOOM_PIXELS, min(wavelength.size // 12, 4 * _ZOOM_PIXELS)) // 2
    merit = uniform_filter1d(uniform_filter1d(power * ~still, half // 2), half // 2)
    clear = merit * ~maximum_filter1d(still, 2 * half)
    centre = np.argmax(clear if clear.any() else merit)
    low, high = sorted(wavelength[np.clip([centre - half, centre + half], 0, wavelength.size - 1)])
    return low, high


def alignment(
    spectra: Sequence[Any],
    stack: Spectrum,
    figure: Figure | None = None,
    *,
    zoom: u.Quantity | None = None,
) -> Figure:
    """Plot exposures before and after alignment, and their co-add with its S/N.

    Parameters
    ----------
    spectra : sequence of observations
        What was passed to `~specutils_selfimprove.coadd`. At most ten are drawn.
    stack : `~specutils.Spectrum`
        What it returned, for shifts in velocity.
    figure : `~matplotlib.figure.Figure`, optional
        Where to draw.
    zoom : `~astropy.units.Quantity`, optional
        The two ends of the range in which the exposures are shown. By default, the richest in
        the star's own lines.

    Returns
    -------
    `~matplotlib.figure.Figure`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> spectra = si.simulate.survey(5).spectra
    >>> figure = si.plot.alignment(spectra, si.coadd(spectra))
    """
    figure = figure_or_new(figure, 10, 8)
    panels = figure.subplot_mosaic("AB;CC;DD", height_ratios=[3, 2, 1])
    wavelength = stack.spectral_axis.to_value(u.AA)
    wavelength = air_to_vacuum(wavelength) if stack.meta["medium"] == "air" else wavelength
    table = stack.meta["exposures"]
    shifts = (table["velocity"] / c).to_value(u.one) - np.log1p(
        (table["barycentric"] / c).to_value(u.one)
    )
    used = np.flatnonzero(table["used"])
    used = used[np.argsort(shifts[used])]
    shown = used[np.linspace(0, used.size - 1, min(used.size, _MOST_TRACES)).astype(int)]
    exposures = (resample_log([spectra[row]], table["medium"][row] or None) for row in shown)
    traces = [(exposure.spectral_axis.value, exposure.flux.value[0]) for exposure in exposures]
    if zoom is None:
        low, high = _busiest_stretch(
            wavelength, stack, _stands_still(wavelength, traces, shifts[shown])
        )
    else:
        low, high = zoom.to_value(u.AA)
    spacing = 0.0
    for place, (row, (x, y)) in enumerate(zip(shown, traces)):
        near = (
            (x > low * np.exp(-abs(shifts[row])))
            & (x < high * np.exp(abs(shifts[row])))
            & np.isfinite(y)
        )
        if near.any():
            y = y / (np.abs(y[near]).mean() or 1)
            floor, ceiling = np.percentile(y[near], [2, 98])
            y = np.clip(y, floor - 2 * (ceiling - floor), ceiling + 2 * (ceiling - floor))
            spacing = spacing or 0.6 * np.ptp(np.percentile(y[near], [1, 99]))
            for key, moved in [("A", x), ("B", x * np.exp(-shifts[row]))]:
                panels[key].plot(moved[near], y[near] + place * spacing, lw=0.7)
    for key, title in [("A", f"As observed ({shown.size} of {used.size})"), ("B", "Aligned")]:
        panels[key].set(title=title, xlim=(low, high), xlabel="Wavelength (Å)", yticks=[])
        panels[key].ticklabel_format(axis="x", useOffset=False)
        panels[key].locator_params(axis="x", nbins=5)
    panels["C"].plot(wavelength, stack.flux.value, "k", lw=0.5)
    panels["C"].axvspan(low, high, color="C0", alpha=0.15)
    panels["C"].set(title="Co-add", ylabel="Flux")
    panels["D"].sharex(panels["C"])
    panels["D"].plot(wavelength, stack.flux.value / stack.uncertainty.array, "0.4", lw=0.5)
    panels["D"].set(xlabel="Wavelength (Å)", ylabel="S/N")
    return figure
