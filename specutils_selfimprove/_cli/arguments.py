"""The commands and their options. Nothing here imports a library, so that help is quick."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .._version import __version__
from . import options, values
from .options import add_file, add_switch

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


def _velocities(parser: argparse.ArgumentParser) -> None:
    options.add_velocity_table(parser)
    options.add_method(parser)
    add_file(parser, "--matrices", help="save the velocities of all pairs as .fits")
    parser.add_argument(
        "--standard",
        type=values.standard,
        action="append",
        metavar="NAME=VELOCITY[,ERROR]",
        help="a spectrum of known velocity, in km/s; may be repeated",
    )


def _binary(parser: argparse.ArgumentParser) -> None:
    options.add_velocity_table(parser)
    options.add_disentangling(parser)


def _orbit(parser: argparse.ArgumentParser) -> None:
    options.add_single_target(parser, "save the orbital elements as .ecsv, .csv or .fits")
    options.add_series(parser, "the period to hold, or a range to search, such as 1-20")
    add_file(parser, "--velocities", help="save the velocities, with twins in the orbit's order")
    add_switch(parser, "--circular", "hold the eccentricity at zero")
    add_switch(parser, "--trend", "fit a linear change of the systemic velocity")
    help = "the unit of the velocities in a table that states none, such as m/s"
    parser.add_argument("--unit", type=values.speed_unit, help=help)
    options.add_model(parser)
    options.add_disentangling(parser)


def _coadd(parser: argparse.ArgumentParser) -> None:
    options.add_single_target(parser, "save the stack as .fits or .ecsv", required=True)
    add_file(parser, "--velocities", help="shift by a saved table of velocities")
    options.add_method(parser)
    parser.add_argument(
        "--errors",
        choices=("pixel", "integrated"),
        default="pixel",
        help="errors that are right for single pixels, or for sums such as equivalent widths",
    )
    parser.add_argument(
        "--grid",
        choices=("log", "linear"),
        help="the spacing of the stack's pixels (default: log, or linear for --image)",
    )
    for name, help in {
        "--no-shift": "stack the exposures without shifting them",
        "--remove-stationary": "subtract stationary features, such as sky lines, first",
        "--air": "give the stack wavelengths in air",
        "--image": "write a 1-D FITS image with a WCS",
        "--normalize": "divide the stack by its continuum",
        "--per-order": "save a stack for each order or arm",
        "--median": "take the median, and not the weighted mean",
        "--no-scale": "do not match the flux levels",
        "--no-reject": "do not reject cosmic rays",
    }.items():
        add_switch(parser, name, help)


def _survey(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("manifest", type=Path, help="a table of paths, with an optional target column")
    add(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    add("--scheduler", metavar="ADDRESS", help="the address of a running Dask scheduler")
    help = "the number of local workers (default: one per core, as far as the memory allows)"
    add("--workers", type=int, metavar="N", help=help)
    options.add_measuring(parser)
    options.add_model(parser)
    options.add_template_medium(parser)


def _inspect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="spectra, or folders of them")
    options.add_reading(parser)


def _demo(parser: argparse.ArgumentParser) -> None:
    add_file(parser, "--plot", help="where to save the figure (default: selfimprove-demo.png)")


_COMMANDS = {
    "velocities": ("Measure radial velocities.", _velocities),
    "binary": ("Measure both stars of a double-lined binary (SB2).", _binary),
    "orbit": ("Find the orbit of one star or two, from spectra or tables.", _orbit),
    "coadd": ("Measure, shift and stack exposures.", _coadd),
    "survey": ("Process a manifest of many files on a Dask cluster.", _survey),
    "inspect": ("Show what is understood of each file, and from which cards.", _inspect),
    "demo": ("Simulate exposures, measure and stack them, and compare with the truth.", _demo),
}


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    style["allow_abbrev"] = False
    top = _Parser(
        prog="selfimprove",
        description="Radial velocities and co-adds of repeat spectra.",
        epilog="\n".join(["examples:", *(text.splitlines()[1] for text in _EXAMPLES.values())]),
        **style,
    )
    top.add_argument("--version", action="version", version=f"selfimprove {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, add_options) in _COMMANDS.items():
        own = commands.add_parser(
            name, help=summary, description=summary, epilog=_EXAMPLES[name], **style
        )
        if name != "inspect":
            add_switch(own, "--overwrite", "replace files that exist")
        add_switch(own, "--verbose", "show each decision and detail")
        add_options(own)
    return top
