"""Plots of CCFs, velocities and wavelength weights."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from .. import CrossCorrelation, VelocityResult
from ._drawing import Axes, axes_or_new, fitting_unit, plt, points

_MAX_NAMES = 12
_MAX_POINTS = 4000


def abscissa(rv: VelocityResult, against: str | None = None) -> tuple[np.ndarray, str]:
    """Return the times or the indices of the observations, and a label for them."""
    timed = bool(np.isfinite(rv.time_mjd).all())
    if against not in (None, "index", "time" if timed else None):
        raise ValueError(f"against={against!r} is not possible for this result. Use 'index'.")
    if timed and (against == "time" or (against is None and np.ptp(rv.time_mjd) > 0)):
        day = np.floor(rv.time_mjd.min())
        return rv.time_mjd - day, f"MJD − {day:.0f}"
    return np.arange(len(rv)), "Spectrum"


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

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> ax = si.plot.correlation(si.cross_correlate(*si.simulate.survey(5).spectra[:2]))
    """
    ax, lags, velocity = axes_or_new(ax), pair.lags.value, pair.velocity.value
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
    """Plot velocities with their errors. Flagged ones are red, and NaN is marked on the axis.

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

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> rv = si.measure_velocities(si.simulate.survey(5).spectra)
    >>> drawn = si.plot.velocities(rv)
    """
    (x, label), ax, unit = abscissa(rv, against), axes_or_new(ax), fitting_unit(rv.velocity)
    points(ax, x, rv.velocity.to_value(unit), rv.uncertainty.to_value(unit), rv.flags)
    lost = np.isnan(rv.velocity)
    if lost.any():
        foot = ax.get_xaxis_transform()
        ax.plot(x[lost], np.full(lost.sum(), 0.03), "C3x", transform=foot, label="not measured")
    if rv.flags.any():
        ax.legend()
    ax.set_xlabel(label)
    if label == "Spectrum" and len(rv) <= _MAX_NAMES:
        ax.set_xticks(x, rv.names, rotation=30, ha="right", parse_math=False)
        ax.set_xlabel("")
    ax.set_ylabel(f"{'Velocity' if rv.absolute else 'Relative velocity'} ({unit})")
    return ax


def matrices(rv: VelocityResult, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Show the measured matrix V, and its difference from the improved matrix, V - V′.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        The result.
    axes : two `~matplotlib.axes.Axes`, optional
        Where to draw.

    Returns
    -------
    two `~matplotlib.axes.Axes`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> rv = si.measure_velocities(si.simulate.survey(5).spectra)
    >>> drawn = si.plot.matrices(rv)
    """
    panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")[1] if axes is None else axes
    for ax, matrix, title in zip(panels, [rv.measured, rv.measured - rv.improved], ["V", "V − V′"]):
        unit = fitting_unit(matrix)
        values = matrix.to_value(unit)
        limit = np.percentile(np.abs(np.nan_to_num(values)), 99) or 1
        colours = plt.get_cmap("RdBu_r").with_extremes(bad="0.6")
        image = ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit, interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, label=str(unit))
        ax.set(title=title, xlabel="Spectrum j", ylabel="Spectrum i")
        ax.locator_params(integer=True)
    return panels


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

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> rv = si.measure_velocities(si.simulate.survey(5).spectra)
    >>> drawn = si.plot.weights(rv)
    """
    ax, table = axes_or_new(ax), rv.wavelength_weights
    starts = np.arange(0, len(table), len(table) // _MAX_POINTS + 1)
    weight = np.add.reduceat(np.asarray(table["weight"]), starts) / np.diff(
        starts, append=len(table)
    )
    ax.fill_between(table["wavelength"].value[starts], weight, 1, color="C1", lw=0.5)
    ax.set(xlabel="Wavelength as given (Å)", ylabel="Weight", ylim=(0, 1.03))
    return ax
