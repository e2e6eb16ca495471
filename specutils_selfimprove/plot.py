"""Pictures of the results. These need matplotlib, from the ``plot`` extra."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares
from specutils import Spectrum

from . import CrossCorrelation, VelocityResult, resample_log

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install this package's 'plot' extra.") from error

__all__ = ["alignment", "correlation", "matrices", "velocities", "weights"]

_MOST_NAMES = 12
_MOST_TRACES = 10
_ZOOM_PIXELS = 150
_MOST_POINTS = 4000


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _fitting_unit(velocity: u.Quantity) -> u.UnitBase:
    sizes = np.abs(velocity.to_value(u.km / u.s))
    return u.m / u.s if sizes[np.isfinite(sizes)].max(initial=0) < 1 else u.km / u.s


def _peak_curve(x: np.ndarray, y: np.ndarray, model: str, fine: np.ndarray) -> np.ndarray:
    if model != "gaussian":
        return np.polynomial.Polynomial.fit(x, y, 2 if model == "quadratic" else 3)(fine)

    def gaussian(terms: np.ndarray, at: np.ndarray) -> np.ndarray:
        return terms[0] + terms[1] * np.exp(-0.5 * ((at - terms[2]) / terms[3]) ** 2)

    start = [y.min(), np.ptp(y), x.mean(), np.ptp(x) / 5]
    return gaussian(least_squares(lambda terms: gaussian(terms, x) - y, start).x, fine)


def correlation(pair: CrossCorrelation, ax: Axes | None = None) -> Axes:
    """Plot a pair's correlation function, with the model of its peak.

    Parameters
    ----------
    pair : `~specutils_selfimprove.CrossCorrelation`
        From `~specutils_selfimprove.cross_correlate`.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    ax, lags, velocity = _axes(ax), pair.lags.value, pair.velocity.value
    ax.plot(lags, pair.correlation, ".-" if lags.size < 100 else "-", color="0.3", lw=0.8)
    if np.isfinite(velocity):
        fitted = np.sort(np.argsort(np.abs(lags - velocity))[: pair.n_points])
        fine = np.linspace(lags[fitted[0]], lags[fitted[-1]], 200)
        curve = _peak_curve(lags[fitted], pair.correlation[fitted], pair.peak, fine)
        ax.plot(fine, curve, "C3", lw=2, label=f"{pair.peak}, {pair.n_points} points")
        ax.axvline(velocity, ls="--", label=f"{velocity:.5g} ± {pair.uncertainty.value:.2g} km/s")
        ax.legend(loc="upper right")
    ax.set(xlabel="Lag (km/s)", ylabel="Correlation")
    return ax


def velocities(rv: VelocityResult, ax: Axes | None = None, *, against: str | None = None) -> Axes:
    """Plot velocities with their errors. Flagged ones are red; lost ones are marked at the foot.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        The result.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw.
    against : {"time", "index"}, optional
        By default, time if every observation has one.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    timed = bool(np.isfinite(rv.time_mjd).all())
    if against not in (None, "index", "time" if timed else None):
        raise ValueError(f"against={against!r} is not possible for this result. Use 'index'.")
    timed &= against == "time" or (against is None and np.ptp(rv.time_mjd) > 0)
    ax, unit = _axes(ax), _fitting_unit(rv.velocity)
    day = np.floor(rv.time_mjd.min())
    x = rv.time_mjd - day if timed else np.arange(len(rv))
    y, error = rv.velocity.to_value(unit), rv.uncertainty.to_value(unit)
    good, lost = rv.flags == 0, np.isnan(y)
    ax.errorbar(x[good], y[good], error[good], fmt="o", ms=5 if len(rv) < 50 else 2.5, lw=1)
    if (doubtful := ~good & ~lost).any():
        ax.errorbar(
            x[doubtful], y[doubtful], error[doubtful], fmt="C3s", ms=4, mfc="w", label="flagged"
        )
    if lost.any():
        foot = ax.get_xaxis_transform()
        ax.plot(x[lost], np.full(lost.sum(), 0.03), "C3x", transform=foot, label="not measured")
    if not good.all():
        ax.legend()
    ax.set_xlabel(f"MJD − {day:.0f}" if timed else "Spectrum")
    if not timed and len(rv) <= _MOST_NAMES:
        ax.set_xticks(x, rv.names, rotation=30, ha="right", parse_math=False)
        ax.set_xlabel("")
    ax.set_ylabel(f"{'Velocity' if rv.absolute else 'Relative velocity'} ({unit})")
    return ax


def matrices(rv: VelocityResult, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Show the measured matrix V, and what self-improvement took out of it, V - V'.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        The result.
    axes : two `~matplotlib.axes.Axes`, optional
        Where to draw.

    Returns
    -------
    two `~matplotlib.axes.Axes`
    """
    panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")[1] if axes is None else axes
    for ax, matrix, title in zip(panels, [rv.measured, rv.measured - rv.improved], ["V", "V − V′"]):
        unit = _fitting_unit(matrix)
        values = matrix.to_value(unit)
        limit = np.percentile(np.abs(np.nan_to_num(values)), 99) or 1
        colours = plt.get_cmap("RdBu_r").with_extremes(bad="0.6")
        image = ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit, interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, label=str(unit))
        ax.set(title=title, xlabel="Spectrum j", ylabel="Spectrum i")
        ax.locator_params(integer=True)
    return panels


def _busiest_stretch(wavelength: np.ndarray, stack: Spectrum) -> tuple[float, float]:
    """Return the range in which the stack's features are most significant."""
    significance = np.nan_to_num(np.gradient(stack.flux.value) / stack.uncertainty.array)
    covered = stack.meta["n_exposures"] >= np.quantile(stack.meta["n_exposures"], 0.5)
    power = uniform_filter1d(significance * covered, 3) ** 2
    # Capped, so that many lines count for more than one spike.
    power = np.minimum(power, np.quantile(power, 0.97))
    half = max(_ZOOM_PIXELS, min(wavelength.size // 12, 4 * _ZOOM_PIXELS)) // 2
    centre = np.argmax(uniform_filter1d(uniform_filter1d(power, half // 2), half // 2))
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
        The two ends of the range in which the exposures are shown. By default, the richest.

    Returns
    -------
    `~matplotlib.figure.Figure`
    """
    figure = plt.figure(figsize=(10, 8), layout="constrained") if figure is None else figure
    panels = figure.subplot_mosaic("AB;CC;DD", height_ratios=[3, 2, 1])
    wavelength = stack.spectral_axis.to_value(u.AA)
    low, high = _busiest_stretch(wavelength, stack) if zoom is None else zoom.to_value(u.AA)
    table = stack.meta["exposures"]
    shifts = (table["velocity"] / c).to_value(u.one) - np.log1p(
        (table["barycentric"] / c).to_value(u.one)
    )
    used = np.flatnonzero(table["used"])
    used = used[np.argsort(shifts[used])]
    shown = used[np.linspace(0, used.size - 1, min(used.size, _MOST_TRACES)).astype(int)]
    spacing = 0.0
    for place, row in enumerate(shown):
        exposure = resample_log([spectra[row]], table["medium"][row] or None)
        x, y = exposure.spectral_axis.value, exposure.flux.value[0]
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


def weights(rv: VelocityResult, ax: Axes | None = None) -> Axes:
    """Plot which wavelengths were weighted down for not following the star, or left out.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        The result.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    ax, table = _axes(ax), rv.wavelength_weights
    starts = np.arange(0, len(table), len(table) // _MOST_POINTS + 1)
    weight = np.add.reduceat(np.asarray(table["weight"]), starts) / np.diff(
        starts, append=len(table)
    )
    ax.fill_between(table["wavelength"].value[starts], weight, 1, color="C1", lw=0.5)
    ax.set(xlabel="Wavelength as given (Å)", ylabel="Weight", ylim=(0, 1.03))
    return ax
