"""The options of the command line, and how their words become the library's arguments."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

import astropy.units as u
from astropy.coordinates import EarthLocation, SkyCoord

from .. import __version__

_EXAMPLES = {
    "velocities": """examples:
  selfimprove velocities night1/*.fits -o rv.ecsv --plot rv.png
  selfimprove velocities spectra/ --medium air --barycentric --exclude telluric,4338-4351
  selfimprove velocities *.fits --template sun.fits --template-medium air""",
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


def _ranges(text: str) -> list[Any]:
    ranges: list[Any] = []
    for word in text.split(","):
        if match := re.fullmatch(r"\s*(\d+\.?\d*)\s*[-:]\s*(\d+\.?\d*)\s*(nm|um|)\s*", word):
            ranges.append([float(match[1]), float(match[2])] * u.Unit(match[3] or "AA"))
        elif word == "telluric":
            ranges.append(word)
        else:
            raise argparse.ArgumentTypeError(f"{word!r} is not a range such as 6860-6960")
    return ranges


def _columns(text: str) -> dict[str, str]:
    words = [word.strip() for word in text.split(",")]
    if all("=" in word for word in words):
        return dict(word.split("=", 1) for word in words)
    if len(words) not in (2, 3) or "=" in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not like wavelength=0,flux=1,error=2")
    return dict(zip(["wavelength", "flux", "error"], words))


def _speed(text: str) -> u.Quantity:
    try:
        speed = u.Quantity(text)
        return speed * u.km / u.s if speed.unit == u.one else speed.to(u.km / u.s)
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a velocity such as 300") from None


def _target(text: str) -> SkyCoord:
    sexagesimal = re.search("[:h]", text) or len(text.split()) > 2
    try:
        return SkyCoord(text.replace(",", " "), unit=(u.hourangle if sexagesimal else u.deg, u.deg))
    except (ValueError, u.UnitsError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like '14h04m23s +64d22m33s'") from None


def _location(text: str) -> EarthLocation:
    try:
        return EarthLocation.from_geodetic(*map(float, text.replace(",", " ").split()))
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like '17.9 28.8 2400'") from None


def _add_shared(parser: argparse.ArgumentParser) -> None:
    media = ("air", "vacuum")
    add = parser.add_argument_group("reading").add_argument
    add("--medium", choices=media, help="of the wavelengths (default: what the files state)")
    add("--columns", type=_columns, metavar="ROLES", help="as in wavelength=0,flux=FLUX,ivar=3")
    add(
        "--hdu", type=lambda text: int(text) if text.isdigit() else text, help="the one HDU to read"
    )
    add("--wavelength-unit", metavar="UNIT", help="such as nm (default: what the files state)")
    add("--skip-unreadable", action="store_true", help="warn about such files and go on")
    add = parser.add_argument_group("measuring").add_argument
    add(
        "--max-velocity",
        type=_speed,
        default="1000",
        metavar="KMS",
        help="to search (default: 1000)",
    )
    ranges: dict[str, Any] = {"type": _ranges, "action": "extend", "metavar": "RANGES"}
    add("--regions", **ranges, help="use only these, in angstroms, as in 5000-5500,6000-6200")
    add("--exclude", **ranges, help="leave these out; 'telluric' is a built-in list")
    add("--barycentric", action="store_true", help="correct for the Earth's motion, by the headers")
    add(
        "--template",
        action="append",
        metavar="FILE",
        help="for absolute velocities; may be repeated",
    )
    add(
        "--template-velocity",
        action="append",
        type=_speed,
        metavar="KMS",
        help="of each (default: 0)",
    )
    add("--template-medium", choices=media, help="of the templates' wavelengths")


def _add_single_target(parser: argparse.ArgumentParser, output_help: str, required: bool) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="spectra, or folders of them")
    add("-o", "--output", type=Path, required=required, metavar="FILE", help=output_help)
    add("--plot", type=Path, metavar="FILE", help="save a figure, such as a .png or .pdf")
    add(
        "--target",
        type=_target,
        metavar="'RA DEC'",
        help="for --barycentric, if not in the headers",
    )
    add(
        "--location", type=_location, metavar="'LON LAT M'", help="likewise; degrees east and north"
    )
    add("--method", choices=("joint", "paper", "tiravel"), default="joint", help="of measuring")
    add("--peak", choices=("quadratic", "cubic", "gaussian"), default="quadratic", help="of pairs")
    _add_shared(parser)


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
        sub.add_argument("--overwrite", action="store_true", help="replace files that exist")
        return sub

    velocities = command("velocities", "Measure radial velocities.")
    _add_single_target(velocities, "save the table as .ecsv, .csv or .fits", required=False)
    velocities.add_argument("--matrices", type=Path, metavar="FILE", help="save them as .fits")

    coadd = command("coadd", "Measure, shift and stack exposures.")
    _add_single_target(coadd, "save the stack as .fits or .ecsv", required=True)
    coadd.add_argument("--velocities", type=Path, metavar="FILE", help="reuse a saved table")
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

    demo = command(
        "demo", "Simulate exposures, measure and stack them, and compare with the truth."
    )
    demo.add_argument("--plot", type=Path, metavar="FILE", help="(default: selfimprove-demo.png)")
    return top


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments for `read_spectra`."""
    return {
        key: getattr(args, key) for key in ("columns", "hdu", "wavelength_unit", "skip_unreadable")
    }


def measuring_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments for `measure_velocities`, but for the templates themselves."""
    names = ("medium", "max_velocity", "regions", "exclude", "barycentric", "template_medium")
    return {key: getattr(args, key) for key in names} | {
        "template_velocities": args.template_velocity
    }
