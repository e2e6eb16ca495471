"""From the stacked orders to the spectra that `coadd` returns, with their table of exposures."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable
from specutils import Spectrum

from .._inputs.observations import Observation
from .._utils.arrays import BoolArray, FloatArray, runs
from .._utils.flags import spell_out
from .._utils.log import logger
from .._utils.problems import KMS, listing, warn
from .._velocities.offsets import OFFSET_UNITS
from .core import (
    Contributions,
    OrderStack,
    estimate_blaze,
    find_continuum,
    fit_responses,
    join,
    overlaps_disagree,
)
from .output_axis import OutputAxis, axis_arguments
from .shifts import Alignment

NOT_APPLIED = (
    "The measured shifts agree within their errors, so one common shift was applied in their place."
)


def exposure_table(
    observations: Sequence[Observation],
    alignment: Alignment,
    reasons: Sequence[str],
    faint: BoolArray,
    contributions: Contributions,
) -> QTable:
    """Return a row for each exposure. ``contributions`` has only those with no reason to drop."""
    rows = np.flatnonzero([not reason for reason in reasons])
    columns = Contributions(*(np.zeros(len(reasons), own.dtype) for own in contributions))
    columns.scale[:] = np.nan
    for column, own in zip(columns, contributions):
        column[rows] = own
    reasons = [
        reason or ("" if weight > 0 else "no signal" if added or rejected else "no usable pixels")
        for reason, _, weight, rejected, added in zip(reasons, *columns)
    ]
    used = np.array([not reason for reason in reasons])
    shift = "velocity" if alignment.axis == "velocity" else "offset"
    unit = OFFSET_UNITS.get(alignment.axis, KMS)
    measured = alignment.value if alignment.measured is None else alignment.measured
    return QTable(
        {
            "name": [observation.name for observation in observations],
            shift: alignment.value * unit,
            "barycentric": alignment.barycentric * KMS,
            "scale": columns.scale,
            "weight": columns.weight,
            "rejected": columns.rejected,
            "noise_estimated": [observation.lacks_uncertainty for observation in observations],
            "medium": [observation.medium or "" for observation in observations],
            "used": used,
            "reason": reasons,
            "too_faint": faint & used,
            f"measured_{shift}": measured * unit,
            "added_light": columns.added_light * used,
        }
    )


def warn_of_exposures(table: QTable, alignment: Alignment, passed: bool) -> None:
    """Give one warning about the exposures that were not stacked as they came.

    ``passed`` says whether the shifts came from the user, who expects them to be applied.
    """
    left_out = listing(f"{row['name']} ({row['reason']})" for row in table[~table["used"]])
    sentences = [f"Left out of the stack: {left_out}."] if left_out else []
    if doubtful := np.bitwise_or.reduce(alignment.flags[table["used"]]):
        sentences.append(
            f"All are flagged ({spell_out(doubtful)}), so those with a velocity were used."
        )
    if table["too_faint"].any():
        sentences.append(
            "Too faint to measure, and stacked with only the known correction, since no motion is "
            f"seen: {listing(table['name'][table['too_faint']])}."
        )
    if len(lit := table[table["added_light"] > 0]):
        which = listing(f"{row['name']} ({row['added_light']:.0%} of its continuum)" for row in lit)
        sentences.append(
            f"All the lines are too weak for the continuum in {which}, so that much was subtracted "
            "as added light. If the object itself varied, pass scale=False (--no-scale)."
        )
    if alignment.measured is not None and np.any(np.abs(alignment.measured - alignment.value) > 0):
        logger.info(NOT_APPLIED)
        if passed:
            sentences.append(f"{NOT_APPLIED} To apply them, pass the plain values.")
    if sentences:
        warn(" ".join(sentences))


def _continua(orders: Sequence[OrderStack], output: OutputAxis) -> list[FloatArray] | None:
    """Return each order's continuum, or None if there is none. Warn of where there is none."""
    values = output.values[output.ascending]
    spectral = values.unit.is_equivalent(u.AA, u.spectral())
    log_wavelength = np.log(values.to_value(u.AA, u.spectral()) if spectral else values.value + 1e4)
    continua = find_continuum(orders, log_wavelength)
    lacking, found = np.zeros((2, values.size), bool)
    for order, continuum in zip(orders, continua):
        lacking[order.window] |= np.isnan(continuum) & (order.weight > 0)
        found[order.window] |= np.isfinite(continuum) & (order.weight > 0)
    if not found.any():
        warn("The stack has no continuum above its noise, so it was not normalised.")
        return None
    if (stretches := runs(lacking & ~found)).size:
        ends = np.sort(values.value[stretches - [0, 1]])
        where = listing(f"{low:.6g}-{high:.6g} {values.unit}" for low, high in ends)
        warn(
            f"The stack has no continuum above its noise at {where}, so it is masked there. "
            "Leave out normalize=True (--normalize) to keep that flux."
        )
    return continua


def _normalised(order: OrderStack, continuum: FloatArray) -> OrderStack:
    known = np.isfinite(continuum)
    order = order.divided(np.where(known, continuum, 1))
    return order._replace(weight=order.weight * known, used=order.used & known)


def _as_spectrum(
    stack: OrderStack,
    continuum: FloatArray | None,
    output: OutputAxis,
    unit: u.UnitBase,
    meta: Mapping[str, Any],
) -> Spectrum:
    """Put a stack in the direction of the output axis, with NaN where it has no data."""
    order = output.ascending
    count = stack.used.sum(axis=0)[order]
    flux, variance = np.where(count > 0, [stack.flux[order], stack.variance[order]], np.nan)
    header = meta["header"].copy()
    header["NORMALIZ"] = continuum is not None, "whether the flux is divided by its continuum"
    meta = dict(meta) | {
        "header": header,
        "normalized": continuum is not None,
        "n_exposures": count,
        "n_rejected": stack.rejected.sum(axis=0)[order],
        "neighbour_correlation": np.roll(stack.neighbour_correlation[order], min(order.step, 0)),
    }
    if continuum is not None:
        meta["continuum"] = np.where(count > 0, continuum[order], np.nan) << unit
    return Spectrum(
        flux=flux << (unit if continuum is None else u.one),
        uncertainty=StdDevUncertainty(np.sqrt(variance)),
        mask=count == 0,
        meta=meta,
        **axis_arguments(output.values[order][stack.window][order], meta["medium"], header),
    )


def _trimmed(order: OrderStack) -> OrderStack:
    """Drop the pixels without data at both ends."""
    first, last = np.flatnonzero(order.used.any(axis=0))[[0, -1]]
    return OrderStack(order.start + first, *(values[..., first : last + 1] for values in order[1:]))


def _overlaps(orders: Sequence[OrderStack], output: OutputAxis) -> list[list[float]]:
    """Return the ranges, on the output axis, in which more than one order has data."""
    count = np.zeros(output.values.size, int)
    for order in orders:
        count[_trimmed(order).window] += 1
    return np.sort(output.values.value[output.ascending][runs(count > 1) - [0, 1]]).tolist()


def as_spectra(
    orders: Sequence[OrderStack],
    output: OutputAxis,
    unit: u.UnitBase,
    meta: Mapping[str, Any],
    normalize: bool,
    merge_orders: bool,
) -> list[Spectrum]:
    """Return the stack of each order, or a list that holds only their join."""
    length = output.values.size
    if not merge_orders:
        orders = [_trimmed(order) for order in orders]
    continua = _continua(orders, output) if normalize else None
    finished = list(map(_normalised, orders, continua)) if continua else orders
    if not merge_orders:
        return [
            _as_spectrum(
                order, continua[index] if continua else None, output, unit, {**meta, "order": index}
            )
            for index, order in enumerate(finished)
        ]
    responses = fit_responses(orders, estimate_blaze(orders) if overlaps_disagree(orders) else None)
    if continua is None:
        joined = join(list(map(OrderStack.divided, orders, responses)), length)
        return [
            _as_spectrum(joined, None, output, unit, {**meta, "joins": _overlaps(orders, output)})
        ]
    # The continuum is joined as the flux would be, so that their product is the plain stack.
    kept = [
        (order, order._replace(flux=np.nan_to_num(continuum) / response))
        for order, continuum, response in zip(finished, continua, responses)
        if order.used.any()
    ]
    joined, continuum = (join(each, length) for each in zip(*kept))
    return [
        _as_spectrum(
            joined, continuum.flux, output, unit, {**meta, "joins": _overlaps(orders, output)}
        )
    ]
