"""What each command does."""

import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .. import (
    BinaryResult,
    coadd,
    fit_orbit,
)
from .._absolute.anchors import NoMatchError
from .._io.spectra.finding import FITS_START, read_start
from .._io.spectra.own_files import is_own_table
from .._io.stacks.stack_files import write_image
from .._io.tables.fitters import secondary_path
from .._io.tables.result_files import (
    TABLE_SUFFIXES,
    read_table,
    write_matrices,
    write_table,
)
from .._io.tables.saved_results import read_any_velocities
from .._io.tables.velocity_tables import looks_like_velocities
from .._orbit.data import as_result
from .._utils.problems import KMS
from .anchors import lines_of, with_standards
from .measuring import (
    measure_one,
    measure_two,
    measuring_options,
    read_files,
    reading_options,
    with_dates,
    with_instrument,
)
from .outputs import (
    FIGURE_SUFFIXES,
    SPECTRUM_SUFFIXES,
    check_outputs,
    check_series_outputs,
    new_figure,
    save_figure,
    save_overview,
    save_periodogram,
    save_spectra,
    save_table,
    spectrum_paths,
)
from .report import print_binary, print_orbit, print_velocities

#: The options that a table of velocities cannot use.
_FOR_SPECTRA = "spectra", "times", "barycentric", "corrections", "template", "lines"


def velocities(args: Namespace) -> int:
    """Measure velocities, and save what was asked for."""
    check_series_outputs(args, (args.matrices, [".fits"]))
    if args.standard and (args.template or args.lines):
        raise ValueError("--standard sets the zero point. Leave out --template and --lines.")
    try:
        rv = measure_one(read_files(args), args)
    except NoMatchError as error:
        if error.relative is not None:
            print_velocities(error.relative)
            save_table(with_instrument(error.relative, args), args)
        raise
    rv = with_standards(rv, args) if args.standard else rv
    print_velocities(rv)
    save_table(rv, args)
    if args.matrices:
        write_matrices(rv, args.matrices, args.overwrite)
        print(f"Wrote {args.matrices}")
    if args.plot:
        save_overview(rv, args)
    if np.isnan(rv.velocity).all():
        raise ValueError("No velocity could be measured. See the flags in the table.")
    save_periodogram(rv, args)
    return 0


def binary(args: Namespace) -> int:
    """Measure both stars, and save what was asked for."""
    second = secondary_path(args.output) if args.format and args.output else None
    outputs = [(path, SPECTRUM_SUFFIXES) for path in spectrum_paths(args)]
    check_series_outputs(args, *outputs, (second, [second.suffix.lower()] if second else []))
    result = measure_two(args)
    print_binary(result)
    save_table(result, args)
    save_spectra(result, args)
    if args.plot:
        plot, figure = new_figure(11, 11)
        save_figure(plot.binary(result, figure), args.plot, args.overwrite)
    if np.isnan(result.primary.velocity).all():
        raise ValueError("No velocity could be measured. See the flags in the table.")
    save_periodogram(result.primary, args)
    return 0


def _are_tables(args: Namespace) -> bool:
    """Return whether the files of the orbit command are tables of velocities, and not spectra."""
    paths = [Path(name) for name in args.files]
    # One text file cannot hold the spectra for an orbit, whatever is wrong with it as a table.
    alone = (
        len(paths) == 1 and paths[0].is_file() and not read_start(paths[0]).startswith(FITS_START)
    )
    ours = [is_own_table(read_start(path)) for path in paths]
    if args.unit or alone or all(ours):
        return True
    others = [path for path, own in zip(paths, ours) if not own]
    tables = [path for path in others if looks_like_velocities(path)]
    if 0 < len(tables) < len(others):
        raise ValueError(
            f"{tables[0]} is a table of velocities, but other files are not. Measure the spectra "
            "with 'selfimprove velocities', and pass only tables."
        )
    return bool(tables)


def _read_tables(args: Namespace) -> list[Any]:
    if any(vars(args)[name] for name in _FOR_SPECTRA):
        raise ValueError(
            "A saved table is not measured again. Pass the spectra, or leave out the options for "
            "them."
        )
    results = [read_any_velocities(Path(name), args.unit) for name in args.files]
    results = [with_instrument(result, args) for result in results]
    return [with_dates(result, args) for result in results] if args.bjd else results


def orbit(args: Namespace) -> int:
    """Fit an orbit to spectra or to tables. The status is 1 if there is none."""
    tables = [(path, TABLE_SUFFIXES) for path in (args.output, args.velocities)]
    spectra = [(path, SPECTRUM_SUFFIXES) for path in spectrum_paths(args)]
    check_outputs(args.overwrite, *tables, *spectra, (args.plot, FIGURE_SUFFIXES))
    plot, figure = new_figure(7, 5.5) if args.plot else (None, None)
    data: Any
    if _are_tables(args):
        data = _read_tables(args)
    else:
        data = measure_two(args) if args.model == "auto" else measure_one(read_files(args), args)
    result = as_result(data)[0]
    try:
        fit = fit_orbit(
            data, args.period, eccentricity=0 if args.circular else None, trend=args.trend
        )
        result = fit.velocities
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
        save_spectra(result, args)
    if plot is not None:
        save_figure(plot.orbit(fit, figure), args.plot, args.overwrite)
    return 0


def stack(args: Namespace) -> int:
    """Co-add exposures."""
    suffixes = [".fits"] if args.image else SPECTRUM_SUFFIXES
    check_outputs(args.overwrite, (args.output, suffixes), (args.plot, FIGURE_SUFFIXES))
    corrected = args.barycentric or args.corrections
    measuring = args.template or args.lines or corrected or args.exclude or args.regions
    if sum(map(bool, [args.velocities, args.no_shift, measuring or args.target is not None])) > 1:
        raise ValueError(
            "--velocities or --no-shift replaces the measurement. Leave out the other, and the "
            "options for measuring."
        )
    if args.image and args.per_order:
        raise ValueError("An image holds one spectrum. Leave out --image or --per-order.")
    plot, figure = new_figure(10, 10) if args.plot else (None, None)
    spectra = list(read_files(args))
    if args.velocities:
        shifts = read_table(args.velocities)
    elif args.no_shift:
        shifts = 0 * KMS
    else:
        print_velocities(shifts := measure_one(spectra, args))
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
        normalize=args.normalize,
        merge_orders=not args.per_order,
        progress=True,
    )
    if args.image:
        write_image(result, args.output, args.overwrite)
    else:
        result.write(args.output, format="selfimprove", overwrite=args.overwrite)
    orders = result if args.per_order else [result]
    used = orders[0].meta["exposures"]["used"]
    snr = np.nanmedian(np.concatenate([s.flux.value / s.uncertainty.array for s in orders]))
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
        model=args.model,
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
            print(f"selfimprove: {kind}: {message}", file=sys.stderr)
    print(f"{len(table) - len(failed)} of {len(table)} targets done. Wrote {args.output}")
    return int(len(failed) > 0)
