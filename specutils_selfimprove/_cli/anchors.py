"""The options that make velocities absolute: templates, lines and standards."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import astropy.units as u

from .. import VelocityResult, read_spectra
from .._io.spectra.finding import find
from .._io.tables.line_files import read_line_list
from .._utils.problems import listing


def lines_of(args: Namespace) -> Any:
    """Return what ``--lines`` means for ``templates``, or None."""
    if args.lines and args.template:
        raise ValueError("--lines and --template each set the zero point. Leave one out.")
    if isinstance(args.lines, str):
        return read_line_list(Path(args.lines), (args.template_medium or [None])[-1])
    return args.lines and "lines"


def _for_each_template(args: Namespace, name: str) -> list[Any]:
    """Return an option's value for each ``--template``, or None where it has none.

    Values go with the templates in order if there are as many. Otherwise each goes with the
    template before it, except that a lone medium, or a lone velocity at either end, is for all.
    """
    values, count, before = getattr(args, name) or [], len(args.template), args.after.get(name, [])
    if len(values) == count:
        return values
    if len(values) == 1 and (name == "template_medium" or before[0] in (0, count)):
        return values * count
    if 0 in before or len(set(before)) < len(before):
        raise ValueError(
            f"There are {len(values)} of --{name} for {count} templates. "
            "Put each after its --template."
        )
    own = dict(zip(before, values))
    return [own.get(place + 1) for place in range(count)]


def template_options(args: Namespace) -> dict[str, Any]:
    """Return the three arguments of `measure_velocities` for templates."""
    lines, last = lines_of(args), (args.template_medium or [None])[-1]
    found = {
        "templates": lines,
        "template_medium": last,
        "template_velocities": args.template_velocity,
    }
    if not args.template:
        return found
    options = {k: getattr(args, f"template_{k}") for k in ("columns", "hdu", "wavelength_unit")}
    try:
        each = [read_spectra(path, **options) for path in args.template]
    except ValueError as error:
        raise ValueError(
            f"{error} For a template, the options are --template-columns, --template-hdu and "
            "--template-wavelength-unit."
        ) from error
    for spectra, medium in zip(each, _for_each_template(args, "template_medium")):
        for spectrum in spectra if medium else ():
            for order in spectrum if isinstance(spectrum, list) else [spectrum]:
                order.meta["medium"] = medium
    templates, speeds = (
        [spectrum for spectra in each for spectrum in spectra],
        args.template_velocity,
    )
    if speeds and len(speeds) != len(templates):
        own = zip(each, _for_each_template(args, "template_velocity"))
        speeds = [0 * u.km / u.s if v is None else v for spectra, v in own for _ in spectra]
    return {"templates": templates, "template_medium": None, "template_velocities": speeds}


def _row_of(standard: str, rv: VelocityResult, args: Namespace) -> int:
    """Return the row that a name or a path means."""
    rows = [row for row, name in enumerate(rv.names) if name == Path(standard).name]
    if not rows:
        raise ValueError(f"--standard names {standard}, which is not among {listing(rv.names)}.")
    namesakes = [path for path in find(args.files).files if path.name == Path(standard).name]
    meant = [path.resolve() == Path(standard).resolve() for path in namesakes]
    if len(rows) == len(namesakes) and sum(meant) == 1:
        return rows[meant.index(True)]
    if len(rows) > 1 or (
        Path(standard).is_file() and Path(standard).parent.name and not any(meant)
    ):
        raise ValueError(
            f"--standard {standard} is ambiguous, since the spectra of that name are "
            f"{listing(map(str, namesakes))}. Give the path of one of them."
        )
    return rows[0]


def with_standards(rv: VelocityResult, args: Namespace) -> VelocityResult:
    """Anchor a result by the spectra that ``--standard`` names."""
    names, velocities, errors = zip(*args.standard)
    rows = [_row_of(name, rv, args) for name in names]
    return rv.anchor(rows, u.Quantity(velocities), u.Quantity(errors))
