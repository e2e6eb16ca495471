"""Exposures before and after alignment, and their stack."""

import warnings
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from specutils import Spectrum

from .. import SelfImproveWarning, resample_log
from .._inputs.medium import air_to_vacuum
from ._drawing import Axes, Figure, figure_or_new

_MAX_TRACES = 10
_ZOOM_PIXELS = 150
#: In pixels: about the width of one line.
_LINE = 9
#: In pixels: the scale above which structure counts as continuum.
_CONTINUUM = 101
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


def _in_vacuum(axis: u.Quantity, stack: Spectrum) -> np.ndarray:
    wavelength = axis.to_value(u.AA, u.spectral())
    return air_to_vacuum(wavelength) if stack.meta["medium"] == "air" else wavelength


def _draw_stack(orders: Sequence[Spectrum], top: Axes, middle: Axes, bottom: Axes) -> None:
    """Draw the flux with its errors and joins, the S/N, and the counts of exposures."""
    for index, order in enumerate(orders):
        x, flux = _in_vacuum(order.spectral_axis, order), order.flux.value
        error, shade = order.uncertainty.array, ("k", "C2")[index % 2]
        top.plot(x, flux, shade, lw=0.5, label="stack")
        top.plot(x, error, "C1", lw=0.5, label="1σ error")
        middle.plot(x, flux / error, "0.4", lw=0.5)
        bottom.plot(
            x, order.meta["n_exposures"], "0.4", lw=0.7, drawstyle="steps-mid", label="used"
        )
        hit = np.flatnonzero(rejected := order.meta.get("n_rejected", 0 * x))
        bottom.plot(x[hit], rejected[hit], "C3|", ms=5, label="rejected")
        for join in order.meta.get("joins", []):
            ends = _in_vacuum(join * order.spectral_axis.unit, order)
            top.axvspan(*ends, color="0.5", alpha=0.2, lw=0, label="orders overlap")
    # The limits ignore the few pixels whose errors blow up.
    flux = np.concatenate([o.flux.value[~o.mask] for o in orders])
    low, high = np.quantile(flux, [0.002, 0.9995])
    top.set_ylim(min(low, 0) - 0.05 * abs(high), high + 0.3 * (high - min(low, 0)) or 1)
    unit = orders[0].flux.unit.to_string("unicode")
    label = "Normalised flux" if orders[0].meta.get("normalized") else "Flux"
    top.set(title="Co-add", ylabel=f"{label}\n({unit})" if unit else label)
    middle.set(ylabel="S/N")
    bottom.set(xlabel="Wavelength (Å)", ylabel="Exposures")
    count = len(orders[0].meta["exposures"])
    # The upper half is left free for the legend.
    bottom.set(ylim=(0, 2.2 * count), yticks=[0, count])
    for ax in (top, bottom):
        entries = dict(zip(*ax.get_legend_handles_labels()[::-1]))
        ax.legend(entries.values(), entries, ncols=4, loc="upper right", fontsize="small")
    for ax in (top, middle):
        ax.sharex(bottom)
        ax.tick_params(labelbottom=False)


def alignment(
    spectra: Sequence[Any],
    stack: Spectrum | Sequence[Spectrum],
    figure: Figure | None = None,
    *,
    zoom: u.Quantity | None = None,
) -> Figure:
    """Plot exposures before and after alignment, and their stack.

    The panels show the stack with its errors and the overlaps of its orders, its S/N, and the
    number of exposures that were used and rejected at each pixel.

    Parameters
    ----------
    spectra : sequence of observations
        What was passed to `~specutils_selfimprove.coadd`. At most ten are drawn.
    stack : `~specutils.Spectrum` or `~specutils.SpectrumList`
        What it returned, for shifts in velocity.
    figure : `~matplotlib.figure.Figure`, optional
        Where to draw.
    zoom : `~astropy.units.Quantity`, optional
        The two ends of the range in which the exposures are shown. The default is the range with
        the most stellar lines.

    Returns
    -------
    `~matplotlib.figure.Figure`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> spectra = si.simulate.survey(5).spectra
    >>> figure = si.plot.alignment(spectra, si.coadd(spectra))
    """
    figure = figure_or_new(figure, 10, 10)
    panels = figure.subplot_mosaic("AB;CC;DD;EE", height_ratios=[3, 3, 1, 1])
    orders = [stack] if isinstance(stack, Spectrum) else list(stack)
    stack = orders[len(orders) // 2]
    wavelength = _in_vacuum(stack.spectral_axis, stack)
    table = stack.meta["exposures"]
    shifts = (table["velocity"] / c).to_value(u.one) - np.log1p(
        (table["barycentric"] / c).to_value(u.one)
    )
    used = np.flatnonzero(table["used"])
    used = used[np.argsort(shifts[used])]
    shown = used[np.linspace(0, used.size - 1, min(used.size, _MAX_TRACES)).astype(int)]
    with warnings.catch_warnings(action="ignore", category=SelfImproveWarning):
        # The co-add has already reported any bad pixels.
        exposures = [resample_log([spectra[row]], table["medium"][row] or None) for row in shown]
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
    panels["A"].set_ylabel("Relative flux + offset")
    panels["C"].axvspan(low, high, color="C0", alpha=0.15, label="shown above")
    _draw_stack(orders, panels["C"], panels["D"], panels["E"])
    return figure
