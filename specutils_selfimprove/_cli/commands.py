"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .. import (
    BinaryResult,
    VelocityResult,
    coadd,
    fit_orbit,
    measure_binary,
    measure_velocities,
    read_velocities,
    write_velocities,
)
from .._api.templates import NoMatchError
from .._instruments.record import JD_OF_MJD_ZERO
from .._intake.problems import KMS
from .._io.fitters import secondary_path
from .._io.reading import each_spectrum, hints_of
from .._io.result_files import (
    TABLE_SUFFIXES,
    holds_velocities,
    read_table,
    write_matrices,
    write_table,
)
from .._io.separated_files import write_separated
from .._io.stack_files import write_image
from .._io.writing import check_writable, whole_or_nothing
from .anchors import lines_of, template_options, with_standards
from .arguments import measuring_options, reading_options
from .report import print_binary, print_orbit, print_velocities
from .wording import for_the_shell

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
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


def _prepared(spectra: Any, args: Namespace) -> tuple[Any, dict[str, Any]]:
    """Return the spectra, and the arguments that the two measuring functions share."""
    names = []
    if any(given and given.names for given in (args.times, args.bjd)):
        spectra = list(spectra)
        names = [(s[0] if isinstance(s, list) else s).meta["name"] for s in spectra]
    placed = args.target is not None or args.location is not None
    return spectra, measuring_options(args) | template_options(args) | {
        "barycentric": placed if args.barycentric is None else args.barycentric,
        "times": args.times and Time(args.times.of(names), format="mjd"),
        "bjd": args.bjd and args.bjd.of(names) + JD_OF_MJD_ZERO,
        "target": args.target,
        "location": args.location,
        "progress": True,
    }


def _named(result: Any, args: Namespace) -> Any:
    """Give every spectrum the instrument of ``--instrument``."""
    if isinstance(result, BinaryResult):
        return replace(
            result, primary=_named(result.primary, args), secondary=_named(result.secondary, args)
        )
    name = getattr(args, "instrument", None)
    return replace(result, instrument=np.full(len(result), name)) if name else result


def _measure(spectra: Any, args: Namespace) -> VelocityResult:
    spectra, options = _prepared(spectra, args)
    return _named(measure_velocities(spectra, method=args.method, peak=args.peak, **options), args)


def _measure_binary(args: Namespace) -> BinaryResult:
    spectra, options = _prepared(_read(args), args)
    return _named(measure_binary(spectra, light_ratio=args.light_ratio, **options), args)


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
        period = None if args.period is None else args.period * u.day
        searched = period if isinstance(args.period, tuple) else None
        low, high = import_module("..plot._series", __package__).searched_range(rv, searched)
        best = plot.best_period(rv, periods=searched)
        print(f"From {low:.3g} to {high:.4g} d, the periodogram is highest at {best:.6g}.")
        figure = plot.time_series(
            rv, period if searched is None else None, figure, periods=searched
        )
        save_figure(figure, args.periodogram, args.overwrite)


def _save_overview(rv: VelocityResult, args: Namespace) -> None:
    """Draw the velocities, the exposure that is least like the others, and any anchor."""
    heights = [3, 7, 6][: 2 + (rv._anchor is not None)]
    plot, figure = new_figure(10, sum(heights))
    rows = figure.subfigures(len(heights), height_ratios=heights)
    plot.velocities(rv, rows[0].subplots())
    plot.exposure(rv, int(np.argmin(np.nan_to_num(rv.correlation, nan=2))), rows[1])
    if rv._anchor is not None:
        plot.zero_point(rv, rows[2])
    save_figure(figure, args.plot, args.overwrite)


def velocities(args: Namespace) -> int:
    """Measure velocities, and save what was asked for."""
    _check_series_outputs(args, (args.matrices, [".fits"]))
    if args.standard and (args.template or args.lines):
        raise ValueError("--standard sets the zero point. Leave out --template and --lines.")
    try:
        rv = _measure(_read(args), args)
    except NoMatchError as error:
        if error.relative is not None:
            print_velocities(error.relative)
            _save_table(_named(error.relative, args), args)
        raise
    rv = with_standards(rv, args.standard) if args.standard else rv
    print_velocities(rv)
    _save_table(rv, args)
    if args.matrices:
        write_matrices(rv, args.matrices, args.overwrite)
        print(f"Wrote {args.matrices}")
    if args.plot:
        _save_overview(rv, args)
    if np.isnan(rv.velocity).all():
        raise ValueError("No velocity could be measured. See the flags in the table.")
    _save_periodogram(rv, args)
    return 0


def _spectrum_paths(args: Namespace) -> list[Path]:
    return [args.spectra.with_stem(f"{args.spectra.stem}_{s}") for s in _STARS if args.spectra]


def _save_spectra(result: BinaryResult, args: Namespace) -> None:
    for spectrum, path in zip(result.spectra, _spectrum_paths(args)):
        if not spectrum.mask.all():
            write_separated(spectrum, path, args.overwrite)
            print(f"Wrote {path}")


def binary(args: Namespace) -> int:
    """Measure both stars, and save what was asked for."""
    second = secondary_path(args.output) if args.format and args.output else None
    outputs = [(path, _SPECTRUM_SUFFIXES) for path in _spectrum_paths(args)]
    _check_series_outputs(args, *outputs, (second, [second.suffix.lower()] if second else []))
    result = _measure_binary(args)
    print_binary(result)
    _save_table(result, args)
    _save_spectra(result, args)
    if args.plot:
        plot, figure = new_figure(11, 11)
        save_figure(plot.binary(result, figure), args.plot, args.overwrite)
    if np.isnan(result.primary.velocity).all():
        raise ValueError("No velocity could be measured. See the flags in the table.")
    _save_periodogram(result.primary, args)
    return 0


def _redated(result: Any, args: Namespace) -> Any:
    """Give a saved table the dates of ``--bjd``."""
    if isinstance(result, BinaryResult):
        return replace(
            result,
            primary=_redated(result.primary, args),
            secondary=_redated(result.secondary, args),
        )
    bjd = args.bjd.of(result.names) + JD_OF_MJD_ZERO
    if bjd.size != len(result):
        raise ValueError(f"--bjd has {bjd.size} dates. Give one for each of the {len(result)}.")
    return replace(result, _circumstances=result._circumstances._replace(bjd=bjd))


def orbit(args: Namespace) -> int:
    """Fit an orbit to spectra or to a saved table. The status is 1 if there is none."""
    tables = [(path, TABLE_SUFFIXES) for path in (args.output, args.velocities)]
    spectra = [(path, _SPECTRUM_SUFFIXES) for path in _spectrum_paths(args)]
    check_outputs(args.overwrite, *tables, *spectra, (args.plot, FIGURE_SUFFIXES))
    plot, figure = new_figure(7, 5.5) if args.plot else (None, None)
    if len(args.files) == 1 and holds_velocities(Path(args.files[0])):
        if args.spectra or args.times or args.barycentric or args.template or args.lines:
            raise ValueError(
                "A saved table is not measured again. Pass the spectra, or leave out the "
                "options for them."
            )
        result = _named(read_velocities(args.files[0]), args)
        result = _redated(result, args) if args.bjd else result
    else:
        result = _measure_binary(args)
    try:
        result = (fit := fit_orbit(result, args.period)).velocities
    finally:
        if args.velocities:
            result.write(args.velocities, overwrite=args.overwrite)
            print(f"Wrote {args.velocities}")
    if np.isnan(fit.period):
        raise ValueError("No orbit was found. Add dates, or widen --period.")
    print_orbit(fit)
    if args.output:
        write_table(fit.to_table(), args.output, args.overwrite)
        print(f"Wrote {args.output}")
    if isinstance(result, BinaryResult):
        _save_spectra(result, args)
    if plot is not None:
        save_figure(plot.orbit(fit, figure), args.plot, args.overwrite)
    return 0


def stack(args: Namespace) -> int:
    """Co-add exposures."""
    suffixes = [".fits"] if args.image else _SPECTRUM_SUFFIXES
    check_outputs(args.overwrite, (args.output, suffixes), (args.plot, FIGURE_SUFFIXES))
    measuring = args.template or args.lines or args.barycentric or args.exclude or args.regions
    if sum(map(bool, [args.velocities, args.no_shift, measuring or args.target is not None])) > 1:
        raise ValueError(
            "--velocities or --no-shift replaces the measurement. Leave out the other, and the "
            "options for measuring."
        )
    plot, figure = new_figure(10, 8) if args.plot else (None, None)
    spectra = list(_read(args))
    if args.velocities:
        shifts = read_table(args.velocities)
    elif args.no_shift:
        shifts = 0 * KMS
    else:
        print_velocities(shifts := _measure(spectra, args))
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
    if len(media := set(args.template_medium or [None])) > 1:
        raise ValueError(
            "A survey takes one --template-medium. Leave it out for files that state theirs."
        )
    lines = lines_of(args)
    table = import_module("..survey", __package__).run(
        args.manifest,
        args.output,
        scheduler=args.scheduler,
        workers=args.workers,
        overwrite=args.overwrite,
        progress=True,
        templates=args.template if lines is None else lines,
        template_velocities=args.template_velocity,
        template_medium=media.pop(),
        **reading_options(args),
        **measuring_options(args),
    )
    if "status" not in table.colnames:
        measured, flagged = np.isfinite(table["velocity"]).sum(), np.count_nonzero(table["flags"])
        print(f"{measured} of {len(table)} measured, {flagged} flagged. Wrote {args.output}")
        return 0
    failed = table[table["status"] == "failed"]
    for target, status, message in table.iterrows("target", "status", "message"):
        if message:
            kind = f"{target} failed" if status == "failed" else f"warning: {target}"
            print(f"selfimprove: {kind}: {for_the_shell(message)}", file=sys.stderr)
    print(f"{len(table) - len(failed)} of {len(table)} targets done. Wrote {args.output}")
    return int(len(failed) > 0)
