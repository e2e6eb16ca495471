"""The options of the command line, and how their words become the library's arguments."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .._version import __version__
from . import values

_EXAMPLES = {
    "velocities": """examples:
  selfimprove velocities night1/*.fits -o rv.ecsv --plot rv.png
  selfimprove velocities spectra/ --medium air --barycentric --exclude telluric,4338-4351
  selfimprove velocities spectra/ --barycentric -o rv.txt --format radvel --periodogram ls.png
  selfimprove velocities spectra/ --barycentric --lines
  selfimprove velocities quasar.fits --lines --max-redshift 5
  selfimprove velocities *.fits --template sun.fits --template-medium air""",
    "binary": """examples:
  selfimprove binary spectra/ -o rv.ecsv --plot rv.png
  selfimprove binary spectra/ --barycentric --spectra star.fits --light-ratio 0.4""",
    "orbit": """examples:
  selfimprove orbit spectra/ --barycentric --plot orbit.pdf
  selfimprove orbit rv.ecsv --period 1-20 -o elements.ecsv
  selfimprove orbit keck.txt lick.txt --unit m/s --circular --trend""",
    "inspect": """examples:
  selfimprove inspect spectra/
  selfimprove inspect star.txt --wavelength-unit nm""",
    "coadd": """examples:
  selfimprove coadd spectra/ -o stack.fits --medium air --plot stack.png
  selfimprove coadd spectra/ -o stack.ecsv --velocities rv.ecsv""",
    "survey": """examples:
  selfimprove survey manifest.csv -o results --medium vacuum
  selfimprove survey manifest.csv -o results --scheduler ADDRESS""",
    "demo": """examples:
  selfimprove demo
  selfimprove demo --plot demo.png --overwrite""",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"selfimprove: error: {message}. See '{self.prog} --help'.\n")


class _OfTemplate(argparse.Action):
    """Collects an option's values, and how many templates came before each."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, *__: Any) -> None:
        setattr(args, self.dest, [*(getattr(args, self.dest) or []), value])
        places = [*args.after.get(self.dest, []), len(args.template or [])]
        args.after = args.after | {self.dest: places}


def _add_reading(parser: argparse.ArgumentParser, prefix: str = "", title: str = "reading") -> Any:
    add = parser.add_argument_group(title).add_argument
    stated = "(default: what the files state)"
    action = _OfTemplate if prefix else "store"
    add(
        f"--{prefix}medium",
        action=action,
        choices=("air", "vacuum"),
        help=f"of the wavelengths {stated}",
    )
    add(f"--{prefix}columns", type=values.columns, metavar="ROLES", help="as in flux=1,ivar=IV")
    add(f"--{prefix}hdu", type=values.hdu, metavar="HDU", help="the one to read")
    add(f"--{prefix}wavelength-unit", metavar="UNIT", help=f"such as nm {stated}")
    return add


def _add_shared(parser: argparse.ArgumentParser) -> None:
    _add_reading(parser)("--skip-unreadable", action="store_true", help="warn of them and go on")
    add = parser.add_argument_group("measuring").add_argument
    add(
        "--max-velocity",
        type=values.speed,
        metavar="KMS",
        help="to search (default: 1000)",
    )
    add("--max-redshift", type=float, metavar="Z", help="to search, for galaxies and quasars")
    ranges: dict[str, Any] = {"type": values.ranges, "action": "extend", "metavar": "RANGES"}
    add("--regions", **ranges, help="use only these, in angstroms, as in 5000-5500,6000-6200")
    add("--exclude", **ranges, help="leave these out; 'telluric' is a built-in list")
    add(
        "--barycentric",
        action=argparse.BooleanOptionalAction,
        help="correct for the Earth's motion where it is needed",
    )
    parser.set_defaults(after={})
    add(
        "--lines",
        nargs="?",
        const=True,
        metavar="FILE",
        help="for absolute velocities, by the built-in laboratory lines or your own",
    )
    add(
        "--template",
        action="append",
        metavar="FILE",
        help="for absolute velocities; may be repeated",
    )
    add(
        "--template-velocity",
        action=_OfTemplate,
        type=values.speed,
        metavar="KMS",
        help="of each (default: 0)",
    )


def _add_single_target(parser: argparse.ArgumentParser, output_help: str, required: bool) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="spectra, or folders of them")
    add("-o", "--output", type=Path, required=required, metavar="FILE", help=output_help)
    add("--plot", type=Path, metavar="FILE", help="save a figure, such as a .png or .pdf")
    add(
        "--target",
        type=values.target,
        metavar="'RA DEC'",
        help="if not in the headers; implies --barycentric",
    )
    add(
        "--location",
        type=values.location,
        metavar="'LON LAT M'",
        help="likewise; degrees east and north",
    )
    add("--times", metavar="FILE", help="the UTC of each mid-exposure, in order or by file name")
    add("--bjd", metavar="FILE", help="the barycentric Julian dates, in order or by file name")
    add(
        "--corrections",
        metavar="FILE",
        help="your own barycentric corrections in km/s, in order or by file name",
    )
    _add_shared(parser)
    _add_reading(parser, "template-", "reading templates")


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        choices=("auto", "single", "stationary"),
        default="auto",
        help="one object alone, or with telluric, sky or detector features (default: auto)",
    )


def _add_method(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("--method", choices=("joint", "paper", "tiravel"), default="joint", help="of measuring")
    add("--peak", choices=("quadratic", "cubic", "gaussian"), default="quadratic", help="of pairs")


def _add_time_series(parser: argparse.ArgumentParser) -> None:
    _add_single_target(parser, "save the table as .ecsv, .csv or .fits", required=False)
    add = parser.add_argument
    add(
        "--format",
        choices=("radvel", "juliet", "thejoker", "rdb"),
        help="write the output for an orbit fitter instead",
    )
    add("--periodogram", type=Path, metavar="FILE", help="save it, the fold and the indicators")
    add("--period", type=values.period, metavar="DAYS", help="to fold on, or a range to search")
    add("--instrument", metavar="NAME", help="one name for all the spectra, for the orbit fitters")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = _Parser(
        prog="selfimprove",
        description="Radial velocities and co-adds of repeat spectra.",
        epilog="\n".join(["examples:", *(text.splitlines()[1] for text in _EXAMPLES.values())]),
        **style,
    )
    top.add_argument("--version", action="version", version=f"selfimprove {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=_EXAMPLES[name], **style
        )
        if name != "inspect":
            sub.add_argument("--overwrite", action="store_true", help="replace files that exist")
        sub.add_argument("--verbose", action="store_true", help="show each decision or detail")
        return sub

    velocities = command("velocities", "Measure radial velocities.")
    _add_time_series(velocities)
    _add_method(velocities)
    velocities.add_argument("--matrices", type=Path, metavar="FILE", help="save them as .fits")
    velocities.add_argument(
        "--standard",
        type=values.standard,
        action="append",
        metavar="NAME=VELOCITY[,ERROR]",
        help="a spectrum of known velocity, in km/s; may be repeated",
    )

    binary = command("binary", "Measure both stars of a double-lined binary.")
    _add_time_series(binary)
    orbit = command("orbit", "Find the orbit of one star or two, from spectra or tables.")
    _add_single_target(orbit, "save the elements as .ecsv, .csv or .fits", required=False)
    add = orbit.add_argument
    add("--period", type=values.period, metavar="DAYS", help="to hold, or a range to search")
    add("--instrument", metavar="NAME", help="one name for all the spectra, and so one zero point")
    add("--velocities", type=Path, metavar="FILE", help="save them, with twins in order")
    add("--circular", action="store_true", help="hold the eccentricity at zero")
    add("--trend", action="store_true", help="fit a linear change of the systemic velocity")
    add("--unit", type=values.speed_unit, help="the unit of a table's velocities, such as m/s")
    _add_model(orbit)
    for add in (binary.add_argument, orbit.add_argument):
        add(
            "--spectra",
            type=Path,
            metavar="FILE",
            help="save them as NAME_primary and NAME_secondary, in .fits or .ecsv",
        )
        add("--light-ratio", type=float, metavar="L2/L1", help="for those spectra")

    coadd = command("coadd", "Measure, shift and stack exposures.")
    _add_single_target(coadd, "save the stack as .fits or .ecsv", required=True)
    coadd.add_argument("--velocities", type=Path, metavar="FILE", help="reuse a saved table")
    _add_method(coadd)
    coadd.add_argument("--no-shift", action="store_true", help="stack them as they are")
    coadd.add_argument("--remove-stationary", action="store_true", help="such as sky lines")
    coadd.add_argument(
        "--errors", choices=("pixel", "integrated"), default="pixel", help="the latter for sums"
    )
    coadd.add_argument(
        "--grid", choices=("log", "linear"), help="uniform in (default: log, or linear for --image)"
    )
    coadd.add_argument("--air", action="store_true", help="give the stack wavelengths in air")
    coadd.add_argument("--image", action="store_true", help="write a 1-D FITS image with a WCS")
    coadd.add_argument("--normalize", action="store_true", help="divide the stack by its continuum")
    coadd.add_argument(
        "--per-order", action="store_true", help="save a stack for each order or arm"
    )
    coadd.add_argument("--median", action="store_true", help="in place of the weighted mean")
    coadd.add_argument("--no-scale", action="store_true", help="do not match the flux levels")
    coadd.add_argument("--no-reject", action="store_true", help="do not reject cosmic rays")

    survey = command("survey", "Process a manifest of many files on a Dask cluster.")
    survey.add_argument(
        "manifest", type=Path, help="a table of paths, with an optional target column"
    )
    survey.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="for the results"
    )
    survey.add_argument("--scheduler", metavar="ADDRESS", help="of a running cluster")
    survey.add_argument(
        "--workers", type=int, metavar="N", help="of the local cluster (default: cores)"
    )
    _add_shared(survey)
    _add_model(survey)
    survey.add_argument(
        "--template-medium", action=_OfTemplate, choices=("air", "vacuum"), help="of the templates"
    )

    inspect = command("inspect", "Show what is understood of each file, and from which cards.")
    inspect.add_argument("files", nargs="+", metavar="FILE", help="spectra, or folders of them")
    _add_reading(inspect)

    demo = command(
        "demo", "Simulate exposures, measure and stack them, and compare with the truth."
    )
    demo.add_argument("--plot", type=Path, metavar="FILE", help="(default: selfimprove-demo.png)")
    return top
