"""Helpers that all the plots share."""

from typing import Any

import astropy.units as u
import numpy as np

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install this package's 'plot' extra.") from error

__all__ = ["Axes", "Figure", "axes_or_new", "figure_or_new", "fitting_unit", "plt", "points"]

#: With more points than this, they are drawn small.
_FEW_POINTS = 50


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the axes, or those of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def figure_or_new(figure: Figure | None, width: float, height: float) -> Figure:
    """Return the figure, or a new one of so many inches."""
    return plt.figure(figsize=(width, height), layout="constrained") if figure is None else figure


def fitting_unit(velocity: u.Quantity) -> u.UnitBase:
    """Return m/s or km/s, whichever gives handy numbers."""
    sizes = np.abs(velocity.to_value(u.km / u.s))
    return u.m / u.s if sizes[np.isfinite(sizes)].max(initial=0) < 1 else u.km / u.s


def points(
    ax: Axes, x: Any, y: Any, error: Any, flags: Any, x_error: Any = None, **style: Any
) -> None:
    """Draw points with error bars. Flagged ones are open and red."""
    known = np.isfinite(x) & np.isfinite(y)
    labelled = "flagged" in ax.get_legend_handles_labels()[1]
    usual = {"fmt": "o", "ms": 5 if len(x) < _FEW_POINTS else 2.5, "lw": 1} | style
    doubtful: dict[str, Any] = {
        "fmt": "C3s",
        "ms": 4,
        "mfc": "w",
        "label": None if labelled else "flagged",
    }
    for rows, look in [(known & (flags == 0), usual), (known & (flags != 0), doubtful)]:
        if rows.any() or look is usual:
            across = None if x_error is None else x_error[rows]
            ax.errorbar(x[rows], y[rows], error[rows], across, **look)
