"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .. import VelocityResult, barycentric_correction, coadd, measure_velocities, read_spectra
from .._io.result_files import TABLE_SUFFIXES, read_table, write_matrices, write_table
from .._io.writing import check_writable, whole_or_nothing
from .arguments import measuring_options, reading_options
from .report import print_velocities

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
#: Above this many spectra the matrices are too slow, and too fine, for a quick figure.
_MOST_IN_DRAWN_MATRIX = 1000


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


def new_figure(width: float, height: float) -> tuple[Any, Any]:
    """Return the plot module, and a figure that needs no screen."""
    plot = import_module("..plot", __package__)
    return plot, import_module("matplotlib.figure").Figure((width, height), layout="constrained")


def save_figure(figure: Any, path: Path, overwrite: bool) -> None:
    """Save a figure, and say so."""
    with whole_or_nothing(path, overwrite) as partial:
        figure.savefig(partial, dpi=110)
    print(f"Wrote {path}")


def _measure(spectra: list[Any], args: Namespace) -> VelocityResult:
    options = measuring_options(args)
    if args.target is not None or args.location is not None:
        options["barycentric"] = barycentric_correction(spectra, args.target, args.location)
    templates = args.template and read_spectra(args.template)
    rv = measure_velocities(
        spectra, templates=templates, method=args.method, peak=args.peak, progress=True, **options
    )
    print_velocities(rv)
    return rv


def velocities(args: Namespace) -> int:
    """Measure velocities, and save what was asked for."""
    outputs = (
        (args.output, TABLE_SUFFIXES),
        (args.matrices, [".fits"]),
        (args.plot, FIGURE_SUFFIXES),
    )
    check_outputs(args.overwrite, *outputs)
    plot, figure = new_figure(10, 10) if args.plot else (None, None)
    rv = _measure(read_spectra(args.files, progress=True, **reading_options(args)), args)
    if args.output:
        write_table(rv.to_table(), args.output, args.overwrite)
        print(f"Wrote {args.output}")
    if args.matrices:
        write_matrices(rv, args.matrices, args.overwrite)
        print(f"Wrote {args.matrices}")
    if plot is not None and figure is not None:
        with_matrices = len(rv) <= _MOST_IN_DRAWN_MATRIX
        rows = figure.subfigures(2 + with_matrices, height_ratios=[3, 1.3, 3][: 2 + with_matrices])
        plot.velocities(rv, rows[0].subplots())
        plot.weights(rv, rows[1].subplots())
        if with_matrices:
            plot.matrices(rv, rows[2].subplots(1, 2))
        save_figure(figure, args.plot, args.overwrite)
    if np.isnan(rv.velocity).all():
        raise ValueError("No velocity could be measured. See the flags in the table.")
    return 0


def stack(args: Namespace) -> int:
    """Co-add exposures."""
    check_outputs(args.overwrite, (args.output, (".fits", ".ecsv")), (args.plot, FIGURE_SUFFIXES))
    if args.velocities and any(
        [args.template, args.barycentric, args.target, args.exclude, args.regions]
    ):
        raise ValueError(
            "--velocities replaces the measurement. Leave out the options for measuring."
        )
    plot, figure = new_figure(10, 8) if args.plot else (None, None)
    spectra = read_spectra(args.files, progress=True, **reading_options(args))
    result = coadd(
        spectra,
        read_table(args.velocities) if args.velocities else _measure(spectra, args),
        medium=args.medium,
        method="median" if args.median else "mean",
        scale=not args.no_scale,
        reject=not args.no_reject,
        progress=True,
    )
    result.write(args.output, format="selfimprove", overwrite=args.overwrite)
    used, snr = (
        result.meta["exposures"]["used"],
        np.nanmedian(result.flux.value / result.uncertainty.array),
    )
    print(f"Wrote {args.output}: {used.sum()} of {used.size} exposures, median S/N {snr:.1f}")
    if plot is not None:
        save_figure(plot.alignment(spectra, result, figure), args.plot, args.overwrite)
    return 0


def survey(args: Namespace) -> int:
    """Run a survey. The status is 1 if any target failed."""
    table = import_module("..survey", __package__).run(
        args.manifest,
        args.output,
        scheduler=args.scheduler,
        workers=args.workers,
        overwrite=args.overwrite,
        progress=True,
        templates=args.template,
        **reading_options(args),
        **measuring_options(args),
    )
    if "status" not in table.colnames:
        print(
            f"{np.isfinite(table['velocity']).sum()} of {len(table)} measured. Wrote {args.output}"
        )
        return 0
    failed = table[table["status"] == "failed"]
    for row in failed:
        print(f"selfimprove: {row['target']} failed: {row['message']}", file=sys.stderr)
    print(f"{len(table) - len(failed)} of {len(table)} targets done. Wrote {args.output}")
    return int(len(failed) > 0)
