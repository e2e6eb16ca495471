"""From the options to a measurement."""

from argparse import Namespace
from collections.abc import Callable, Iterator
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
from .._io.spectra.reading import each_spectrum, hints_of
from .._utils.problems import KMS, listing
from .anchors import template_options
from .logs import read_corrections, read_dates


def reading_options(args: Namespace) -> dict[str, Any]:
    """Return the arguments for `read_spectra`."""
    names = "columns", "hdu", "wavelength_unit", "skip_unreadable"
    return {name: getattr(args, name) for name in names}


def measuring_options(args: Namespace) -> dict[str, Any]:
    """Return the arguments for `measure_velocities`, except those for templates."""
    names = "medium", "max_velocity", "max_redshift", "regions", "exclude"
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    return given | {"barycentric": bool(args.barycentric)}


def read_files(args: Namespace) -> Iterator[Any]:
    """Yield the spectra, so that none is held once it is on the grid."""
    hints = hints_of(args.columns, args.hdu, args.wavelength_unit)
    return each_spectrum(args.files, hints, args.skip_unreadable, progress=True)


def _prepared(spectra: Any, args: Namespace) -> tuple[Any, dict[str, Any]]:
    """Return the spectra, and the arguments that the two measuring functions share."""
    if args.corrections and args.barycentric is False:
        raise ValueError("--corrections and --no-barycentric disagree. Leave one out.")
    dated = [name for name in ("times", "bjd") if getattr(args, name)]
    logs = {name: read_dates(getattr(args, name), f"--{name}") for name in dated}
    if args.corrections:
        logs["barycentric"] = read_corrections(args.corrections)
    placed = args.target is not None or args.location is not None
    options = measuring_options(args) | template_options(args)
    options["barycentric"] = placed if args.barycentric is None else args.barycentric
    options |= {"target": args.target, "location": args.location, "progress": True}
    if logs:
        spectra = list(spectra)
        names = [(s[0] if isinstance(s, list) else s).meta["name"] for s in spectra]
        for name, log in logs.items():
            values = options[name] = log.of(names)
            if name != "bjd" and np.isnan(values).any():
                empty = listing(np.array(names)[np.isnan(values)])
                raise ValueError(f"{log.option} has no value for {empty}. Fill it in.")
    if args.times:
        options["times"] = Time(options["times"], format="jd")
    if args.corrections:
        options["barycentric"] = options["barycentric"] * KMS
    return spectra, options


def _for_each_star(result: Any, changes: Callable[[VelocityResult], dict[str, Any]]) -> Any:
    """Replace some fields of a result, or of both its stars."""
    if not isinstance(result, BinaryResult):
        return replace(result, **changes(result))
    first, second = (_for_each_star(s, changes) for s in (result.primary, result.secondary))
    return replace(result, primary=first, secondary=second)


def with_instrument(result: Any, args: Namespace) -> Any:
    """Give every spectrum the instrument of ``--instrument``."""
    if not (name := getattr(args, "instrument", None)):
        return result
    return _for_each_star(result, lambda star: {"instrument": np.full(len(star), name)})


def with_dates(result: Any, args: Namespace) -> Any:
    """Give a saved table the dates of ``--bjd``."""

    def dated(star: VelocityResult) -> dict[str, Any]:
        bjd = read_dates(args.bjd, "--bjd").of(star.names)
        return {"_circumstances": star._circumstances._replace(bjd=bjd)}

    return _for_each_star(result, dated)


def measure_one(spectra: Any, args: Namespace) -> VelocityResult:
    """Measure one star, as the options say."""
    spectra, options = _prepared(spectra, args)
    options |= {name: getattr(args, name) for name in ("model", "method", "peak") if name in args}
    return with_instrument(measure_velocities(spectra, **options), args)


def measure_two(args: Namespace) -> BinaryResult:
    """Measure two stars, as the options say."""
    spectra, options = _prepared(read_files(args), args)
    return with_instrument(measure_binary(spectra, light_ratio=args.light_ratio, **options), args)
