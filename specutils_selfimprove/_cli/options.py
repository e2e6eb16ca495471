"""The groups of options that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from . import values

_MEDIA = "air", "vacuum"


class _PerTemplate(argparse.Action):
    """Collects an option's values, and the number of templates that came before each."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, *__: Any) -> None:
        setattr(args, self.dest, [*(getattr(args, self.dest) or []), value])
        places = [*args.after.get(self.dest, []), len(args.template or [])]
        args.after = args.after | {self.dest: places}


def add_file(parser: Any, *names: str, help: str, **options: Any) -> None:
    """Add an option whose value is the path of a file."""
    parser.add_argument(*names, type=Path, metavar="FILE", help=help, **options)


def add_switch(parser: Any, name: str, help: str) -> None:
    """Add an option that takes no value."""
    parser.add_argument(name, action="store_true", help=help)


def add_reading(parser: argparse.ArgumentParser, prefix: str = "", title: str = "reading") -> Any:
    """Add the options that say how to read spectra or templates, and return their group."""
    group = parser.add_argument_group(title)
    add = group.add_argument
    add(
        f"--{prefix}medium",
        action=_PerTemplate if prefix else "store",
        choices=_MEDIA,
        help="the medium of the wavelengths (default: as the files state)",
    )
    add(
        f"--{prefix}columns",
        type=values.columns,
        metavar="ROLES",
        help="which column is which, by name or number, as in wavelength=0,flux=1,ivar=IV",
    )
    add(
        f"--{prefix}hdu",
        type=values.hdu,
        metavar="HDU",
        help="the name or number of the HDU to read",
    )
    add(
        f"--{prefix}wavelength-unit",
        metavar="UNIT",
        help="the unit of the wavelengths, such as nm (default: as the files state)",
    )
    return group


def add_measuring(parser: argparse.ArgumentParser) -> None:
    """Add the options for reading and measuring, which a survey has too."""
    add_switch(add_reading(parser), "--skip-unreadable", "warn about an unreadable file, and go on")
    add = parser.add_argument_group("measuring").add_argument
    add(
        "--max-velocity",
        type=values.speed,
        metavar="KMS",
        help="the largest velocity to search, in km/s (default: 1000)",
    )
    add(
        "--max-redshift",
        type=float,
        metavar="Z",
        help="the largest redshift to search, for galaxies and quasars",
    )
    ranges: dict[str, Any] = {"type": values.ranges, "action": "extend", "metavar": "RANGES"}
    add("--regions", **ranges, help="use only these ranges, in angstroms: 5000-5500,6000-6200")
    add("--exclude", **ranges, help="leave these ranges out; 'telluric' is a built-in list")
    add(
        "--barycentric",
        action=argparse.BooleanOptionalAction,
        help="apply the barycentric correction (BERV) to the spectra that lack it",
    )
    parser.set_defaults(after={})
    add(
        "--lines",
        nargs="?",
        const=True,
        metavar="FILE",
        help="make the velocities absolute, with the built-in laboratory lines or your own list",
    )
    add(
        "--template",
        action="append",
        metavar="FILE",
        help="make the velocities absolute, with this template; may be repeated",
    )
    add(
        "--template-velocity",
        action=_PerTemplate,
        type=values.speed,
        metavar="KMS",
        help="the velocity of each template, in km/s (default: 0)",
    )


def add_template_medium(parser: argparse.ArgumentParser) -> None:
    """Add the one option for reading templates that a survey has."""
    help = "the medium of the templates' wavelengths"
    parser.add_argument("--template-medium", action=_PerTemplate, choices=_MEDIA, help=help)


def add_single_target(parser: argparse.ArgumentParser, output: str, required: bool = False) -> None:
    """Add the options of the commands for one target. ``output`` is the help for ``-o``."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="input files, or folders of spectra")
    add_file(parser, "-o", "--output", required=required, help=output)
    add_file(parser, "--plot", help="save a figure, such as a .png or .pdf")
    add(
        "--target",
        type=values.target,
        metavar="'RA DEC'",
        help="the target's position, if the headers lack it; implies --barycentric",
    )
    add(
        "--location",
        type=values.location,
        metavar="'LON LAT M'",
        help="the observatory's longitude (east) and latitude in degrees, and its height in "
        "metres; implies --barycentric",
    )
    for name, what in [
        ("--times", "the UTC of each mid-exposure"),
        ("--bjd", "the barycentric Julian dates"),
        ("--corrections", "your own barycentric corrections in km/s"),
    ]:
        add(name, metavar="FILE", help=f"{what}, in order or by file name")
    add_measuring(parser)
    add_reading(parser, "template-", "reading templates")


def add_model(parser: argparse.ArgumentParser) -> None:
    """Add ``--model``."""
    parser.add_argument(
        "--model",
        choices=("auto", "single", "stationary"),
        default="auto",
        help="fit one object alone, or with telluric, sky or detector features (default: auto)",
    )


def add_method(parser: argparse.ArgumentParser) -> None:
    """Add the options that choose the model and the method."""
    add_model(parser)
    parser.add_argument(
        "--method",
        choices=("joint", "paper", "tiravel"),
        default="joint",
        help="the method of measuring (default: joint)",
    )
    parser.add_argument(
        "--peak",
        choices=("quadratic", "cubic", "gaussian"),
        default="quadratic",
        help="the model for the CCF peak of each pair (default: quadratic)",
    )


def add_series(parser: argparse.ArgumentParser, period: str) -> None:
    """Add ``--instrument``, and ``--period`` with this help."""
    parser.add_argument("--period", type=values.period, metavar="DAYS", help=period)
    help = "one instrument, and so one zero point, for all the spectra of an input"
    parser.add_argument("--instrument", metavar="NAME", help=help)


def add_velocity_table(parser: argparse.ArgumentParser) -> None:
    """Add the options of the commands that save velocities against time."""
    add_single_target(parser, "save the velocities as .ecsv, .csv or .fits")
    parser.add_argument(
        "--format",
        choices=("radvel", "juliet", "thejoker", "rdb"),
        help="write the output in the format of an orbit fitter",
    )
    add_file(parser, "--periodogram", help="plot a periodogram, folded RVs and activity indicators")
    add_series(parser, "the period at which to fold, or a range to search, such as 1-20")


def add_disentangling(parser: argparse.ArgumentParser) -> None:
    """Add the options for the spectra of the two stars of an SB2."""
    help = "save the disentangled spectra as NAME_primary and NAME_secondary, in .fits or .ecsv"
    add_file(parser, "--spectra", help=help)
    help = "the secondary's continuum over the primary's, for those spectra"
    parser.add_argument("--light-ratio", type=float, metavar="L2/L1", help=help)
