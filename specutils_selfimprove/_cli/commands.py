"""What each command does."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .. import (
    BinaryResult,
    VelocityResult,
    coadd,
    measure_binary,
    measure_velocities,
    read_spectra,
    write_velocities,
)
from .._intake.problems import KMS
from .._io.fitters import secondary_path
from .._io.reading import each_spectrum, hints_of
from .._io.result_files import TABLE_SUFFIXES, read_table, write_matrices, write_separated
from .._io.stack_files import write_image
from .._io.writing import check_writable, whole_or_nothing
from .arguments import measuring_options, reading_options
from .report import print_binary, print_velocities
from .wording import for_the_shell

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
#: Above this many spectra the matrices are too slow, and too fine, for a quick figure.
_MOST_IN_DRAWN_MATRIX = 1000
_SPECTRUM_SUFFIXES = ".fits", ".ecsv"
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


def new_figure(width: float, height: float) -> tuple[Any, Any]:
    """Return the plot module, and a figure that needs no screen."""
    plot = import_module("..plot", __package__)
    return plot, import_module("matplotlib.figure").Figure((width, height), layout="constrained")


def save_figure(figure: Any, path: Path, overwrite: bool) -> None:
    """Save a figure, and say so."""
    with whole_or_nothing(path, overwrite) as partial:
        figure.savefig(partial, dpi=110)
    print(f"Wrote {path}")


def _read(args: Namespace) -> Iterator[Any]:
    """Yield the spectra, so that none is held once it is on the grid."""
    hints = hints_of(args.columns, args.hdu, args.wavelength_unit)
    return each_spectrum(args.files, hints, args.skip_unreadable, progress=True)


def _templates(args: Namespace) -> list[Any] | None:
    if not args.template:
        return None
    options = {
        key: getattr(args, f"template_{key}") for key in ("columns", "hdu", "wavelength_unit")
    }
    try:
        return read_spectra(args.template, **options)
    except ValueError as error:
        raise ValueError(
            re.sub(rf"\b({'|'.join(options)})=", r"template_\1=", str(error))
        ) from error


def _options(args: Namespace) -> dict[str, Any]:
    """Return the arguments that `measure_velocities` and `measure_binary` share."""
    placed = args.target is not None or args.location is not None
    return measuring_options(args) | {
        "barycentric": placed if args.barycentric is None else args.barycentric,
        "times": args.times,
        "target": args.target,
        "location": args.location,
        "templates": _templates(args),
        "progress": True,
    }


def _measure(spectra: Any, args: Namespace) -> VelocityResult:
    rv = measure_velocities(spectra, method=args.method, peak=args.peak, **_options(args))
    print_velocities(rv)
    return rv


def _check_series_outputs(args: Namespace, *others: tuple[Path | None, Sequence[str]]) -> None:
    if args.format and not args.output:
        raise ValueError("--format needs a file to write. Name one with -o.")
    if args.period is not None and not args.periodogram:
        raise ValueError("--period needs a figure to draw. Name one with --periodogram.")
    table = args.output, [args.output.suffix.lower()] if args.format else TABLE_SUFFIXES
    figures = [(path, FIGURE_SUFFIXES) for path in (args.plot, args.periodogram)]
    check_outputs(args.overwrite, table, *figures, *others)
    if args.plot or args.periodogram:
        import_module("..plot", __package__)


def _save_table(result: VelocityResult | BinaryResult, args: Namespace) -> None:
    if args.output:
        for path in write_velocities(result, args.output, args.format, overwrite=args.overwrite):
            print(f"Wrote {path}")


def _save_periodogram(rv: VelocityResult, args: Namespace) -> None:
    if args.periodogram:
        plot, figure = new_figure(10, 10)
        print(f"The periodogram is highest at {plot.best_period(rv):.6g}.")
        period = None if args.period is None else args.period * u.day
        save_figure(plot.time_series(rv, period, figure), args.periodogram, args.overwrite)


def velocities(args: Namespace) -> int:
    """Measure velocities, and save what was asked for."""
    _check_series_outputs(args, (args.matrices, [".fits"]))
    rv = _measure(_read(args), args)
    _save_table(rv, args)
    if args.matrices:
        write_matrices(rv, args.matrices, args.overwrite)
        print(f"Wrote {args.matrices}")
    if args.plot:
        plot, figure = new_figure(10, 10)
        with_matrices = len(rv) <= _MOST_IN_DRAWN_MATRIX
        rows = figure.subfigures(2 + with_matrices, height_ratios=[3, 1.3, 3][: 2 + with_matrices])
        plot.velocities(rv, rows[0].subplots())
        plot.weights(rv, rows[1].subplots())
        if with_matrices:
            plot.matrices(rv, rows[2].subplots(1, 2))
        save_figure(figure, args.plot, args.overwrite)
    if np.isnan(rv.velocity).all():
        raise ValueError("No velocity could be measured. See the flags in the table.")
    _save_periodogram(rv, args)
    return 0


def binary(args: Namespace) -> int:
    """Measure both stars, and save what was asked for."""
    paths = [
        args.spectra.with_stem(f"{args.spectra.stem}_{star}") for star in _STARS if args.spectra
    ]
    second = secondary_path(args.output) if args.format and args.output else None
    outputs = [(path, _SPECTRUM_SUFFIXES) for path in paths]
    _check_series_outputs(args, *outputs, (second, [second.suffix.lower()] if second else []))
    result = measure_binary(_read(args), light_ratio=args.light_ratio, **_options(args))
    print_binary(result)
    _save_table(result, args)
    for spectrum, path in zip(result.spectra, paths):
        if not spectrum.mask.all():
            write_separated(spectrum, path, args.overwrite)
            print(f"Wrote {path}")
    if args.plot:
        plot, figure = new_figure(11, 11)
        save_figure(plot.binary(result, figure), args.plot, args.overwrite)
    if np.isnan(result.primary.velocity).all():
        raise ValueError("No velocity could be measured. See the flags in the table.")
    _save_periodogram(result.primary, args)
    return 0


def stack(args: Namespace) -> int:
    """Co-add exposures."""
    suffixes = [".fits"] if args.image else _SPECTRUM_SUFFIXES
    check_outputs(args.overwrite, (args.output, suffixes), (args.plot, FIGURE_SUFFIXES))
    measuring = args.template or args.barycentric or args.exclude or args.regions
    if sum(map(bool, [args.velocities, args.no_shift, measuring or args.target is not None])) > 1:
        raise ValueError(
            "--velocities or --no-shift replaces the measurement. Leave out the other, and the "
            "options for measuring."
        )
    plot, figure = new_figure(10, 8) if args.plot else (None, None)
    spectra = list(_read(args))
    if args.velocities:
        shifts = read_table(args.velocities)
    else:
        shifts = 0 * KMS if args.no_shift else _measure(spectra, args)
    result = coadd(
        spectra,
        shifts,
        medium=args.medium,
        grid=args.grid or ("linear" if args.image else "log"),
        output_medium="air" if args.air else "vacuum",
        method="median" if args.median else "mean",
        scale=not args.no_scale,
        reject=not args.no_reject,
        remove_stationary=args.remove_stationary,
        errors=args.errors,
        progress=True,
    )
    if args.image:
        write_image(result, args.output, args.overwrite)
    else:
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
        print(
            f"selfimprove: {row['target']} failed: {for_the_shell(row['message'])}", file=sys.stderr
        )
    print(f"{len(table) - len(failed)} of {len(table)} targets done. Wrote {args.output}")
    return int(len(failed) > 0)
