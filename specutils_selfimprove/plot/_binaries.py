"""A double-lined binary on one page."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .. import BinaryResult
from .._binary.result import Example
from ._drawing import Axes, Figure, figure_or_new, points
from ._velocities import abscissa

_ZOOM_PIXELS = 700
#: The axes hold all but this percentage of the pixels, so that no spike flattens the lines.
_SPIKES = 0.3


def _against_each_other(result: BinaryResult, ax: Axes) -> None:
    first, second = result.primary, result.secondary
    x, y, flags = first.velocity.value, second.velocity.value, first.flags | second.flags
    points(ax, x, y, second.uncertainty.value, flags, first.uncertainty.value, color="k")
    if np.isfinite(q := result.mass_ratio) and (used := np.isfinite(x + y)).any():
        label = f"M2 / M1 = {q:.4f} ± {result.mass_ratio_uncertainty:.4f}"
        ends = np.array([x[used].min(), x[used].max()])
        ax.plot(ends, (np.median((x + q * y)[used]) - ends) / q, "0.6", lw=1, label=label)
        ax.legend()
    ax.set(xlabel="Primary (km/s)", ylabel="Secondary (km/s)")


def _richest(example: Example) -> slice:
    """Return the pixels in which the second star's lines stand out most from the residuals."""
    residual = np.nan_to_num(example.signal - example.components.sum(axis=0), nan=np.inf)
    lines = example.components[1].clip(None, 0) ** 2 * np.isfinite(residual)
    left = np.minimum(residual**2, 1) + example.components[2:].sum(axis=0) ** 2
    power, noise = (uniform_filter1d(values, _ZOOM_PIXELS) for values in (lines, left))
    centre = int(np.argmax(power / (noise + np.median(noise))))
    start = max(min(centre - _ZOOM_PIXELS // 2, lines.size - _ZOOM_PIXELS), 0)
    return slice(start, start + _ZOOM_PIXELS)


def _exposure(example: Example, zoom: slice, ax: Axes) -> None:
    x, signal, parts = example.wavelength[zoom], example.signal[zoom], example.components[:, zoom]
    model, gap = parts.sum(axis=0), 0.7 * np.ptp(parts.sum(axis=0))
    ax.plot(x, signal, "0.6", lw=0.8, label="data")
    ax.plot(x, model, "k", lw=0.8, label="model")
    names = ["primary", "secondary", "stationary"]
    for place, part in enumerate([*parts[:2], parts[2:].sum(axis=0)][: len(parts)]):
        ax.plot(x, part - (place + 1) * gap, f"C{place}", lw=0.8, label=names[place])
    ax.set(xlabel="Wavelength as given (Å)", ylabel="Flux less continuum", yticks=[])
    ax.set_ylim(top=model.max() + gap)
    ax.set_title(example.name, parse_math=False, fontsize="medium")
    ax.legend(ncols=5, fontsize="small", loc="upper center")


def _spectra(result: BinaryResult, ends: np.ndarray | None, ax: Axes) -> None:
    offset = 0.0
    for spectrum, name in zip(result.spectra, ["primary", "secondary"]):
        x, y = spectrum.spectral_axis.value, spectrum.flux.value
        shown = np.isfinite(y) & (True if ends is None else (x > ends[0]) & (x < ends[1]))
        if shown.any():
            low, high = np.percentile(y[shown], [_SPIKES, 100 - _SPIKES])
            offset -= (high - 1) * bool(offset)
            ax.plot(x[shown], y[shown] + offset, lw=0.8, label=name)
            offset += low - 1
    ax.set(xlabel="Wavelength at rest (Å)", ylabel="Flux, offset")
    ax.ticklabel_format(axis="x", useOffset=False)
    if offset:
        ax.legend(ncols=2, fontsize="small", loc="lower right")


def binary(result: BinaryResult, figure: Figure | None = None) -> Figure:
    """Plot both stars' velocities, one against the other, both spectra, and a modelled exposure.

    Parameters
    ----------
    result : `~specutils_selfimprove.BinaryResult`
        From `~specutils_selfimprove.measure_binary`.
    figure : `~matplotlib.figure.Figure`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.figure.Figure`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> figure = si.plot.binary(si.measure_binary(si.simulate.binary(8).spectra))
    """
    figure, example = figure_or_new(figure, 11, 11), result._example
    panels = figure.subplot_mosaic("AAB;CCC;DDD" if example else "A;C")
    x, label = abscissa(result.primary)
    for rv, name, colour in [
        (result.primary, "primary", "C0"),
        (result.secondary, "secondary", "C1"),
    ]:
        points(
            panels["A"],
            x,
            rv.velocity.value,
            rv.uncertainty.value,
            rv.flags,
            label=name,
            color=colour,
        )
    panels["A"].set(xlabel=label, ylabel="Velocity (km/s)", title="" if example else "One star")
    panels["A"].legend()
    if example is None:
        _spectra(result, None, panels["C"])
        return figure
    zoom = _richest(example)
    _against_each_other(result, panels["B"])
    _spectra(result, example.wavelength[zoom][[0, -1]], panels["C"])
    _exposure(example, zoom, panels["D"])
    return figure
