"""One spectrum against another: an exposure against the stack, or the stack against its anchor."""

from typing import Any

import numpy as np
from astropy.table import QTable
from scipy.ndimage import uniform_filter1d
from scipy.signal import correlate, correlation_lags

from .. import VelocityResult
from .._absolute.zero_point import Anchor
from .._utils.problems import LIGHT_SPEED
from ._drawing import Figure, figure_or_new
from ._velocities import weights

_ZOOM_PIXELS = 600


def _compare(panels: Any, x: np.ndarray, data: np.ndarray, model: np.ndarray, *labels: str) -> None:
    """Draw all of two spectra in the panel A, and the model's richest stretch in B."""
    known = np.isfinite(data)
    centre = int(np.argmax(uniform_filter1d(np.gradient(model) ** 2 * known, _ZOOM_PIXELS // 2)))
    zoom = slice(max(centre - _ZOOM_PIXELS // 2, 0), centre + _ZOOM_PIXELS // 2)
    for ax, part in [(panels["A"], slice(None)), (panels["B"], zoom)]:
        ax.plot(x[part], data[part], "0.5", lw=0.6, label=labels[0])
        ax.plot(x[part], np.where(known, model, np.nan)[part], "C3", lw=0.8, label=labels[1])
        ax.set(xlabel=labels[2], ylabel="Flux less continuum")
        ax.ticklabel_format(axis="x", useOffset=False)
    panels["A"].axvspan(*x[zoom][[0, -1]], color="C0", alpha=0.15)
    for text in panels["A"].legend(ncols=2, fontsize="small", loc="lower right").get_texts():
        text.set_parse_math(False)


def exposure(rv: VelocityResult, index: int = 0, figure: Figure | None = None) -> Figure:
    """Plot one exposure against the stack of the others, their correlation, and the weights.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        A result of a measurement. One that was read from a table has no spectra to plot.
    index : int, optional
        Which exposure.
    figure : `~matplotlib.figure.Figure`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.figure.Figure`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> rv = si.measure_velocities(si.simulate.survey(5).spectra)
    >>> drawn = si.plot.exposure(rv)
    """
    source = rv._pair_source()
    layout, (signal, model) = source.layout, source.against_the_others(index)
    figure = figure_or_new(figure, 10, 8)
    panels = figure.subplot_mosaic("AAA;WWW;BBC", height_ratios=[3, 1, 3])
    x, labels = layout.places(rv.medium[index], layout.inner), (rv.names[index], "the others")
    _compare(
        panels, x, signal[layout.inner], model[layout.inner], *labels, "Wavelength as given (Å)"
    )
    weights(rv, panels["W"]).sharex(panels["A"])
    signal, lags = np.nan_to_num(signal), correlation_lags(signal.size, model.size, "same")
    curve = correlate(signal, model, "same") / (np.linalg.norm(signal) * np.linalg.norm(model) or 1)
    near, found = np.abs(lags) <= layout.limit, np.nan_to_num(rv.velocity[index].value)
    panels["C"].plot(found + lags[near] * layout.step * LIGHT_SPEED, curve[near], "k", lw=0.8)
    panels["C"].axvline(rv.velocity[index].value, color="C3", ls="--", lw=0.8)
    panels["C"].set(xlabel="Velocity (km/s)", ylabel="Correlation")
    return figure


def _mark_lines(ax: Any, lines: QTable) -> None:
    """Put a tick above each laboratory line, in grey if it was not used."""
    limits, lines = ax.get_xlim(), lines[lines["reason"] != "out of range"]
    colors = np.where(lines["used"], "C0", "0.7")
    ax.vlines(lines["wavelength"].value, 0.94, 1, colors, transform=ax.get_xaxis_transform())
    ax.set_xlim(limits)


def _draw_scores(ax: Any, anchor: Anchor, matches: Any) -> None:
    """Draw the score of the adopted model, and a point for each match."""
    ax.plot(anchor.velocity, anchor.score, "k", lw=0.8)
    for label, rows, style in [("adopted", True, "C3o"), ("competing", False, "C0x")]:
        if len(some := matches[(matches["weight"] > 0) == rows]):
            ax.plot(some["offset"].value, some["score"], style, label=label)
    ax.legend(fontsize="small")
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    ax.set(xlabel="From the zero point (km/s)", ylabel="Score")


def zero_point(rv: VelocityResult, figure: Figure | None = None) -> Figure:
    """Plot the stack against the template or the laboratory lines, and any competing matches.

    Parameters
    ----------
    rv : `~specutils_selfimprove.VelocityResult`
        A result that was measured with ``templates``.
    figure : `~matplotlib.figure.Figure`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.figure.Figure`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> truth = si.simulate.survey(3)
    >>> rv = si.measure_velocities(truth.spectra, templates=truth.template)
    >>> figure = si.plot.zero_point(rv)
    """
    if (anchor := rv._anchor) is None:
        raise ValueError("This result holds no template to draw. Measure it with templates=.")
    figure, stack = figure_or_new(figure, 10, 7), np.nan_to_num(anchor.stack)
    panels = figure.subplot_mosaic("AAA;BBC")
    model = anchor.model * (stack @ anchor.model) / (anchor.model**2 @ (stack != 0) or 1)
    labels = "stack", anchor.name, "Wavelength at rest in vacuum (Å)"
    _compare(panels, anchor.wavelength, anchor.stack, model, *labels)
    if rv.lines is not None:
        for ax in (panels["A"], panels["B"]):
            _mark_lines(ax, rv.lines)
    _draw_scores(panels["C"], anchor, rv.templates)
    return figure
