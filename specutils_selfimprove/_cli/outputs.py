"""The files that the commands write."""

from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .. import (
    BinaryResult,
    VelocityResult,
    write_velocities,
)
from .._io.stacks.separated_files import write_separated
from .._io.tables.result_files import (
    TABLE_SUFFIXES,
)
from .._io.writing import atomic_write, check_writable

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
SPECTRUM_SUFFIXES = ".fits", ".ecsv"
_STARS = "primary", "secondary"


def check_outputs(overwrite: bool, *outputs: tuple[Path | None, Sequence[str]]) -> None:
    """Find any fault in the names of the outputs before the work starts."""
    paths = [path.resolve() for path, _ in outputs if path is not None]
    if len(set(paths)) < len(paths):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for path, suffixes in outputs:
        if path is not None:
            if path.suffix.lower() not in suffixes:
                raise ValueError(f"Cannot write {path}. End its name in {' or '.join(suffixes)}.")
            check_writable(path, overwrite)


def check_series_outputs(args: Namespace, *others: tuple[Path | None, Sequence[str]]) -> None:
    """Check the outputs of the commands that give velocities in time."""
    if args.format and not args.output:
        raise ValueError("--format needs a file to write. Name one with -o.")
    if args.period is not None and not args.periodogram:
        raise ValueError("--period needs a figure to draw. Name one with --periodogram.")
    table = args.output, [args.output.suffix.lower()] if args.format else TABLE_SUFFIXES
    figures = [(path, FIGURE_SUFFIXES) for path in (args.plot, args.periodogram)]
    check_outputs(args.overwrite, table, *figures, *others)
    if args.plot or args.periodogram:
        import_module("..plot", __package__)


def new_figure(width: float, height: float) -> tuple[Any, Any]:
    """Return the plot module, and a figure that needs no screen."""
    plot = import_module("..plot", __package__)
    return plot, import_module("matplotlib.figure").Figure((width, height), layout="constrained")


def save_figure(figure: Any, path: Path, overwrite: bool) -> None:
    """Save a figure, and say so."""
    with atomic_write(path, overwrite) as partial:
        figure.savefig(partial, dpi=110)
    print(f"Wrote {path}")


def save_table(result: VelocityResult | BinaryResult, args: Namespace) -> None:
    """Save the velocities, if asked to."""
    if args.output:
        for path in write_velocities(result, args.output, args.format, overwrite=args.overwrite):
            print(f"Wrote {path}")


def save_periodogram(rv: VelocityResult, args: Namespace) -> None:
    """Save the periodogram, if asked to."""
    if args.periodogram:
        plot, figure = new_figure(10, 10)
        period = None if args.period is None else args.period * u.day
        searched = period if isinstance(args.period, tuple) else None
        low, high = import_module("..plot._series", __package__).searched_range(rv, searched)
        best = plot.best_period(rv, periods=searched)
        print(f"From {low:.3g} to {high:.4g} d, the periodogram is highest at {best:.6g}.")
        figure = plot.time_series(
            rv, period if searched is None else None, figure, periods=searched
        )
        save_figure(figure, args.periodogram, args.overwrite)


def save_overview(rv: VelocityResult, args: Namespace) -> None:
    """Draw the velocities, the exposure that is least like the others, and any anchor."""
    heights = [3, 7, 6][: 2 + (rv._anchor is not None)]
    plot, figure = new_figure(10, sum(heights))
    rows = figure.subfigures(len(heights), height_ratios=heights)
    plot.velocities(rv, rows[0].subplots())
    plot.exposure(rv, int(np.argmin(np.nan_to_num(rv.correlation, nan=2))), rows[1])
    if rv._anchor is not None:
        plot.zero_point(rv, rows[2])
    save_figure(figure, args.plot, args.overwrite)


def spectrum_paths(args: Namespace) -> list[Path]:
    """Return the files of the two stars, if asked for."""
    return [args.spectra.with_stem(f"{args.spectra.stem}_{s}") for s in _STARS if args.spectra]


def save_spectra(result: BinaryResult, args: Namespace) -> None:
    """Save the spectra of the stars that were found, if asked to."""
    for spectrum, path in zip(result.spectra, spectrum_paths(args)):
        if not spectrum.mask.all():
            write_separated(spectrum, path, args.overwrite)
            print(f"Wrote {path}")
