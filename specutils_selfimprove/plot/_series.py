"""A first look at velocities in time."""

from collections.abc import Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.timeseries import LombScargle
from scipy.signal import find_peaks

from .. import VelocityResult
from .._inputs.circumstances import HOW_TO_GIVE_TIMES
from .._orbit.fit_orbit import period_range
from .._utils.problems import value_in
from ._drawing import Axes, Figure, axes_or_new, figure_or_new, fitting_unit, plt, points

#: A sine and a constant have four parameters, with the period.
_MIN_POINTS = 5
_SAMPLES_PER_PEAK, _MAX_FREQUENCIES = 10, 1_000_000
_FALSE_ALARM = 0.01
#: This many peaks of the periodogram are compared on a finer grid.
_MAX_PEAKS = 30
#: A floor on the unexplained fraction of the variance, at the level of rounding errors.
_MIN_UNEXPLAINED = 1e-12


class _Power(NamedTuple):
    model: LombScargle
    frequency: np.ndarray
    power: np.ndarray


def _days(rv: VelocityResult) -> np.ndarray:
    """Return barycentric dates, or else those at the telescope, which are within 9 minutes."""
    good = rv.flags == 0
    days = rv.bjd_tdb if np.isfinite(rv.bjd_tdb[good]).all() else rv.time_mjd
    if np.unique(days[good & np.isfinite(days)]).size < _MIN_POINTS:
        raise ValueError(
            f"A periodogram needs {_MIN_POINTS} unflagged velocities with different times. "
            f"{HOW_TO_GIVE_TIMES}"
        )
    return days - np.nanmin(days)


def searched_range(rv: VelocityResult, periods: u.Quantity | None) -> tuple[float, float]:
    """Return the shortest and the longest period of a periodogram, in days."""
    days = _days(rv)[rv.flags == 0]
    shortest, longest = period_range(periods, days[np.isfinite(days)])
    if shortest == longest:
        raise ValueError(f"periods is {periods}. Pass the two ends of a range.")
    return shortest, longest


def _power(rv: VelocityResult, periods: u.Quantity | None) -> _Power:
    days = _days(rv)
    used = (rv.flags == 0) & np.isfinite(days)
    days, error = days[used], rv.uncertainty.value[used]
    # Real scatter exceeds the photon noise, so the best few points must not decide alone.
    model = LombScargle(days, rv.velocity.value[used], np.hypot(error, np.median(error)))
    span = np.ptp(days)
    highest, lowest = 1 / np.array(searched_range(rv, periods))
    count = int(min(_SAMPLES_PER_PEAK * span * highest, _MAX_FREQUENCIES)) + 2
    frequency = np.linspace(lowest, highest, count)
    return _Power(model, frequency, model.power(frequency, method="cython"))


def _highest(model: LombScargle, frequency: np.ndarray, power: np.ndarray) -> u.Quantity:
    peaks = find_peaks(np.pad(np.nan_to_num(power), 1, constant_values=-1))[0] - 1
    peaks = peaks[np.argsort(-power[peaks])[:_MAX_PEAKS]]
    near = (
        (frequency[peaks, None] + (frequency[1] - frequency[0]) * np.linspace(-1, 1, 201))
        .ravel()
        .clip(frequency[0], frequency[-1])
    )
    left = (1 - model.power(near, method="cython")).clip(_MIN_UNEXPLAINED)
    # Nightly dates give each peak equally high aliases. A prior uniform in ln P favours the
    # longest.
    return u.day / near[np.nanargmin((model.t.size - 3) / 2 * np.log(left) + np.log(near))]


def best_period(rv: VelocityResult, *, periods: u.Quantity | None = None) -> u.Quantity:
    """Return the period at the highest peak of `periodogram`, or the longest of equal ones.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        A result with times.
    periods : `~astropy.units.Quantity`, optional
        The two ends of the range. By default, from 0.2 days to twice the span of the dates.

    Returns
    -------
    `~astropy.units.Quantity`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> import numpy as np
    >>> days = 2460000 + np.random.default_rng(0).uniform(0, 30, 12)
    >>> truth = si.simulate.binary(12, light_ratio=0, phases=days / 7)
    >>> rv = si.measure_velocities(truth.spectra, bjd=days)
    >>> si.plot.best_period(rv).round()
    <Quantity 7. d>
    """
    return _highest(*_power(rv, periods))


def periodogram(
    rv: VelocityResult, ax: Axes | None = None, *, periods: u.Quantity | None = None
) -> Axes:
    """Plot the Lomb-Scargle power of the unflagged velocities, and the window function.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        A result with times. No offset between instruments is fitted.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw.
    periods : `~astropy.units.Quantity`, optional
        As for `best_period`.

    Returns
    -------
    `~matplotlib.axes.Axes`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> import numpy as np
    >>> days = 2460000 + np.random.default_rng(0).uniform(0, 30, 12)
    >>> truth = si.simulate.binary(12, light_ratio=0, phases=days / 7)
    >>> rv = si.measure_velocities(truth.spectra, bjd=days)
    >>> drawn = si.plot.periodogram(rv)
    """
    model, frequency, power = _power(rv, periods)
    ax = axes_or_new(ax)
    window = (
        np.abs(sum(np.exp(2j * np.pi * frequency * day) for day in model.t) / model.t.size) ** 2
    )
    level = model.false_alarm_level(
        _FALSE_ALARM, minimum_frequency=frequency[0], maximum_frequency=frequency[-1]
    )
    ax.plot(
        1 / frequency,
        power,
        lw=0.9,
        label=f"velocities, highest at {_highest(model, frequency, power):.5g}",
    )
    ax.plot(1 / frequency, window, "0.7", lw=0.8, zorder=1, label="window of the sampling")
    ax.axhline(float(level), color="C3", ls="--", lw=1, label=f"{_FALSE_ALARM:.0%} false alarm")
    ax.set(xscale="log", xlabel="Period (d)", ylabel="Power", ylim=(0, 1.25))
    ax.legend(loc="upper center", ncols=3, fontsize="small")
    return ax


def folded(rv: VelocityResult, period: u.Quantity | None = None, ax: Axes | None = None) -> Axes:
    """Plot velocities against phase, which is zero at the first exposure.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        A result with times.
    period : `~astropy.units.Quantity`, optional
        By default, `best_period`.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.axes.Axes`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> import numpy as np
    >>> days = 2460000 + np.random.default_rng(0).uniform(0, 30, 12)
    >>> truth = si.simulate.binary(12, light_ratio=0, phases=days / 7)
    >>> rv = si.measure_velocities(truth.spectra, bjd=days)
    >>> drawn = si.plot.folded(rv)
    """
    days = value_in(u.day, "period", best_period(rv) if period is None else period)
    if days.shape or not 0 < days < np.inf:
        raise ValueError(f"period is {period}. Pass one positive time.")
    phase, ax, unit = _days(rv) / days % 1, axes_or_new(ax), fitting_unit(rv.velocity)
    points(ax, phase, rv.velocity.to_value(unit), rv.uncertainty.to_value(unit), rv.flags)
    ax.set(xlim=(-0.02, 1.02), xlabel=f"Phase, for {days:.6g} d", ylabel=f"Velocity ({unit})")
    return ax


def indicators(rv: VelocityResult, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Plot the change in line width and the chromatic index against velocity.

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
    >>> drawn = si.plot.indicators(rv)
    """
    panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")[1] if axes is None else axes
    unit = fitting_unit(rv.velocity)
    labels = {
        "line_width_change": "Change in line width (m/s × km/s)",
        "chromatic_index": "Chromatic index (m/s)",
    }
    for ax, (name, label) in zip(panels, labels.items()):
        values, errors = getattr(rv, name).value, getattr(rv, f"{name}_uncertainty").value
        points(ax, rv.velocity.to_value(unit), values, errors, rv.flags)
        ax.set(xlabel=f"Velocity ({unit})", ylabel=label)
        if np.isnan(values).all():
            ax.text(0.5, 0.5, "not measured", ha="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])
    return panels


def time_series(
    rv: VelocityResult,
    period: u.Quantity | None = None,
    figure: Figure | None = None,
    *,
    periods: u.Quantity | None = None,
) -> Figure:
    """Plot `periodogram`, `folded` and `indicators` on one page.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        A result with times.
    period : `~astropy.units.Quantity`, optional
        The period to fold on. By default, `best_period`.
    figure : `~matplotlib.figure.Figure`, optional
        Where to draw.
    periods : `~astropy.units.Quantity`, optional
        As for `best_period`.

    Returns
    -------
    `~matplotlib.figure.Figure`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> import numpy as np
    >>> days = 2460000 + np.random.default_rng(0).uniform(0, 30, 12)
    >>> truth = si.simulate.binary(12, light_ratio=0, phases=days / 7)
    >>> rv = si.measure_velocities(truth.spectra, bjd=days)
    >>> drawn = si.plot.time_series(rv)
    """
    figure = figure_or_new(figure, 10, 10)
    panels = figure.subplot_mosaic("AA;BB;CD")
    periodogram(rv, panels["A"], periods=periods)
    folded(rv, best_period(rv, periods=periods) if period is None else period, panels["B"])
    indicators(rv, [panels["C"], panels["D"]])
    return figure
