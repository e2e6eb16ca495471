"""From the options to a measurement."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.time import Time

from .. import (
    BinaryResult,
    VelocityResult,
    measure_binary,
    measure_velocities,
)
from .._instruments.record import JD_OF_MJD_ZERO
from .._io.reading import each_spectrum, hints_of
from .anchors import template_options
from .arguments import measuring_options


def read_files(args: Namespace) -> Iterator[Any]:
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


def with_instrument(result: Any, args: Namespace) -> Any:
    """Give every spectrum the instrument of ``--instrument``."""
    if isinstance(result, BinaryResult):
        return replace(
            result,
            primary=with_instrument(result.primary, args),
            secondary=with_instrument(result.secondary, args),
        )
    name = getattr(args, "instrument", None)
    return replace(result, instrument=np.full(len(result), name)) if name else result


def with_dates(result: Any, args: Namespace) -> Any:
    """Give a saved table the dates of ``--bjd``."""
    if isinstance(result, BinaryResult):
        return replace(
            result,
            primary=with_dates(result.primary, args),
            secondary=with_dates(result.secondary, args),
        )
    bjd = args.bjd.of(result.names) + JD_OF_MJD_ZERO
    if bjd.size != len(result):
        raise ValueError(f"--bjd has {bjd.size} dates. Give one for each of the {len(result)}.")
    return replace(result, _circumstances=result._circumstances._replace(bjd=bjd))


def measure_one(spectra: Any, args: Namespace) -> VelocityResult:
    """Measure one star, as the options say."""
    spectra, options = _prepared(spectra, args)
    return with_instrument(
        measure_velocities(spectra, method=args.method, peak=args.peak, **options), args
    )


def measure_two(args: Namespace) -> BinaryResult:
    """Measure two stars, as the options say."""
    spectra, options = _prepared(read_files(args), args)
    return with_instrument(measure_binary(spectra, light_ratio=args.light_ratio, **options), args)
