"""Tables for people to read."""

from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np

from .. import BinaryResult, VelocityResult
from .._api.cautions import REMEDIES
from .._core.flags import Flag, spell_out
from .wording import for_the_shell


def print_columns(columns: Mapping[str, Sequence[str]]) -> None:
    """Print columns under their titles: the first and last to the left, the rest to the right."""
    cells = [[title, *column] for title, column in columns.items()]
    for index, column in enumerate(cells):
        width = max(map(len, column))
        align = str.ljust if index in (0, len(cells) - 1) else str.rjust
        column[:] = [align(cell, width) for cell in column]
    for row in zip(*cells):
        print("  ".join(row).rstrip())


def numbers(values: Sequence[float] | np.ndarray, decimals: int) -> list[str]:
    """Format numbers, with a dash for NaN."""
    return [f"{value:.{decimals}f}" if np.isfinite(value) else "-" for value in values]


def print_velocities(rv: VelocityResult) -> None:
    """Print a result, in m/s if its errors are that small, and to the digits that they merit."""
    known = np.isfinite(rv.uncertainty)
    typical = np.median(rv.uncertainty[known]) if known.any() else 1 * u.km / u.s
    unit, label = (u.m / u.s, "m/s") if typical < 50 * u.m / u.s else (u.km / u.s, "km/s")
    decimals = int(np.clip(1 - np.floor(np.log10(typical.to_value(unit))), 0, 4))
    columns = {"name": rv.names}
    if np.isfinite(rv.time_mjd).any():
        columns["MJD"] = numbers(rv.time_mjd, 4)
    print_columns(
        columns
        | {
            f"velocity ({label})": numbers(rv.velocity.to_value(unit), decimals),
            "+/-": numbers(rv.uncertainty.to_value(unit), decimals),
            "S/N": numbers(rv.snr, 1),
            "correlation": numbers(rv.correlation, 3),
            "flags": [spell_out(flags) for flags in rv.flags],
        }
    )
    zero = "relative to their weighted mean"
    if rv.absolute:
        error = rv.zero_point_uncertainty.to_value(unit)
        zero = f"absolute, with a zero point good to {error:.3g} {label}"
    correction = "with" if rv.barycentric.value.any() else "with no added"
    print(f"\n{known.sum()} of {len(rv)} measured; {zero}, {correction} barycentric correction.")
    for flag in Flag(int(np.bitwise_or.reduce(rv.flags))):
        print(f"{spell_out(flag).capitalize()}: {for_the_shell(REMEDIES[flag])}")


def print_binary(result: BinaryResult) -> None:
    """Print each star, and what they give together."""
    print("Primary")
    print_velocities(result.primary)
    if np.isnan(result.secondary.velocity).all():
        print("\nNo second star was found.")
        return
    print("\nSecondary")
    print_velocities(result.secondary)
    meta = result.spectra[0].meta
    print(
        f"\nMass ratio {result.mass_ratio:.4f} +/- {result.mass_ratio_uncertainty:.4f}. "
        f"The second star gains {result.significance:.0f} in ln L. The spectra are for a light "
        f"ratio of {meta['light_ratio']:.2f}"
        + (
            ", as if the stars' own lines were equally deep."
            if meta["light_ratio_assumed"]
            else "."
        )
    )
