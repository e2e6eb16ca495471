"""Tables for people to read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.table import QTable

from .. import BinaryResult, VelocityResult
from .._orbit.result import Orbit
from .._utils.flags import Flag, spell_out
from .._utils.problems import listing
from .._velocities.messages import REMEDIES

#: The maximum number of templates that are listed.
_MAX_TEMPLATES = 10
_MODELS = {
    "single": "a single object",
    "stationary": "one object with stationary features",
    "binary": "a binary",
}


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


def _typical_error(rv: VelocityResult) -> u.Quantity:
    errors = rv.uncertainty if len(rv) > 1 else rv._total_uncertainty
    known = np.isfinite(errors)
    return np.median(errors[known]) if known.any() else 1 * u.km / u.s


def _frame(rv: VelocityResult) -> str:
    done = rv._corrected | (rv.barycentric.value != 0)
    if done.all():
        how = (
            "by the correction that was added" if rv.barycentric.value.any() else "as the files are"
        )
        return f"They are barycentric, {how}."
    which = f"{np.sum(~done)} of them are" if done.any() else "They are"
    return f"{which} not barycentric, unless the wavelengths were: see --barycentric."


def _print_templates(table: QTable) -> None:
    """Print the templates or the list that set the zero point, and then the competing matches."""
    best = table[np.argsort(-table["weight"], kind="stable")[:_MAX_TEMPLATES]]
    speeds = ("offset", "uncertainty", "broadening", "vsini")
    columns = {"anchor": list(best["name"])}
    columns |= {f"{name} (km/s)": numbers(best[name].value, 2) for name in speeds}
    # Tables that were saved by release 0.3.0 have no scores.
    columns |= {n: numbers(best[n], 2) for n in ("score", "weight") if n in best.colnames}
    print()
    print_columns(columns)


def _decimals(errors: np.ndarray, most: int) -> int:
    """Return the number of decimals that shows two digits of the typical error."""
    known = errors[np.isfinite(errors) & (errors > 0)]
    return int(np.clip(1 - np.floor(np.log10(np.median(known) if known.size else 1)), 0, most))


def _velocity_columns(rv: VelocityResult, unit: u.UnitBase, label: str) -> dict[str, list[str]]:
    """Return the velocities or redshifts with their whole errors, and their own if they differ."""
    title, value = f"velocity ({label})", rv.velocity.to_value(unit)
    errors = {"+/-": rv._total_uncertainty.to_value(unit)}
    if rv.absolute and len(rv) > 1:
        errors["+/- relative"] = rv.uncertainty.to_value(unit)
    if rv._is_redshift:
        title, value = "redshift", rv.redshift
        errors = {name: (1 + value) * error / c.to_value(unit) for name, error in errors.items()}
    decimals = _decimals(list(errors.values())[-1], 8 if rv._is_redshift else 4)
    return {name: numbers(own, decimals) for name, own in ({title: value} | errors).items()}


def _print_reasons(rv: VelocityResult) -> None:
    """Print the model, and why spectra were flagged or errors were enlarged."""
    if rv.model is not None:
        ending = "converged" if rv.converged else "did not converge"
        print(f"Model: {_MODELS[rv.model]}. The fit {ending}.")
    groups = defaultdict(list)
    for row in rv.diagnostics:
        if row["outcome"].startswith(("flagged", "errors")):
            groups[row["test"], row["outcome"]].append(row)
    for (test, outcome), rows in groups.items():
        first, names = rows[0], listing(row["name"] for row in rows)
        if outcome.startswith("errors"):
            print(f"{test}, so the errors are {first['statistic']:.2g} times larger.")
            continue
        low, high = np.quantile([row["statistic"] for row in rows], [0, 1])
        values = " to ".join(dict.fromkeys(f"{value:.3g}" for value in (low, high)))
        figures = f": {values}, against {first['threshold']:.3g}" if np.isfinite(low) else ""
        names = "all" if len(rows) == len(rv) or not first["name"] else names
        print(f"{outcome.capitalize()}, for {names}. {test}{figures}.")


def print_velocities(rv: VelocityResult, like: VelocityResult | None = None) -> None:
    """Print a result, with as many digits as its errors justify and in the unit of ``like``."""
    small = _typical_error(rv if like is None else like) < 50 * u.m / u.s
    unit, label = (u.m / u.s, "m/s") if small else (u.km / u.s, "km/s")
    columns = {"name": rv.names}
    if np.isfinite(rv.time_mjd).any():
        columns["MJD"] = numbers(rv.time_mjd, 4)
    columns |= _velocity_columns(rv, unit, label)
    columns["S/N"], columns["correlation"] = numbers(rv.snr, 1), numbers(rv.correlation, 3)
    print_columns(columns | {"flags": [spell_out(flags) for flags in rv.flags]})
    zero = "relative to their weighted mean"
    if rv.absolute:
        error = rv.zero_point_uncertainty.to_value(unit)
        zero = f"absolute, with a zero point good to {error:.3g} {label}, which +/- includes"
    if rv.templates is not None:
        _print_templates(rv.templates)
    print(f"\n{np.isfinite(rv.uncertainty).sum()} of {len(rv)} measured; {zero}. {_frame(rv)}")
    _print_reasons(rv)
    for flag in Flag(int(np.bitwise_or.reduce(rv.flags))):
        print(f"{spell_out(flag).capitalize()}: {REMEDIES[flag]}")


def print_binary(result: BinaryResult) -> None:
    """Print each star, and what they give together."""
    print("Primary")
    double = np.isfinite(result.secondary.velocity).any()
    print_velocities(result.primary, result.secondary if double else None)
    if double:
        print("\nSecondary")
        print_velocities(result.secondary)
    elif np.isnan(result.mass_ratio):
        print("\nNo second star was found.")
        return
    meta = result.spectra[0].meta
    print(
        f"\nMass ratio {result.mass_ratio:.4f} +/- {result.mass_ratio_uncertainty:.4f}. "
        f"The second star raises ln L by {result.significance:.0f}. The spectra are for a light "
        f"ratio of {meta['light_ratio']:.2f}"
        + (
            ", as if the stars' own lines were equally deep."
            if meta["light_ratio_assumed"]
            else "."
        )
    )


def print_orbit(orbit: Orbit) -> None:
    """Print the elements with as many digits as their errors justify, and any aliases."""
    table, values, errors = orbit.to_table(), [], []
    for name, value, error in table.iterrows("name", "value", "uncertainty"):
        decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 15)) if error > 0 else 4
        decimals *= name != "points"
        values += numbers([value], decimals)
        errors += numbers([error], decimals)
    print_columns(
        {
            "element": list(table["name"]),
            "value": values,
            "+/-": errors,
            "unit": list(table["unit"]),
        }
    )
    if len(instruments := orbit.instruments) > 1:
        speeds = {
            f"{n} (km/s)": numbers(instruments[n].value, 4) for n in ("zero_point", "jitter", "rms")
        }
        counts = list(map(str, instruments["count"]))
        print()
        print_columns({"instrument": list(instruments["name"]), "count": counts} | speeds)
    print("", *orbit._remarks(), sep="\n")
    print("Periods from {:.6g} to {:.6g} d were searched.".format(*orbit._range))
    if len(orbit.aliases):
        print("These fit about as well:")
        print_columns(
            {name: numbers(orbit.aliases[name].value, 4) for name in orbit.aliases.colnames}
        )
