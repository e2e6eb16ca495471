"""The shifts for a co-add, from a result, a table or plain values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from scipy.special import chdtri

from .._inputs.copies import fingerprint, originals
from .._inputs.observations import Observation
from .._utils.arrays import BoolArray, FloatArray, IndexArray
from .._utils.flags import Flag, spell_out
from .._utils.problems import KMS, listing, value_in
from .._velocities.offsets import OFFSET_UNITS, OffsetResult
from .._velocities.result import VelocityResult

#: The chance that a constant object's shifts pass for motion.
_FALSE_MOTION = 0.002
#: An exposure that should correlate with the rest by the first figure, and has under this share of
#: that, holds something else, such as the sky through clouds.
_PLAIN_LINES, _BLANK_BELOW = 0.5, 0.3


class Alignment(NamedTuple):
    """How each exposure is to be moved, however the user said it."""

    axis: str
    #: In km/s, ångströms or pixels.
    value: FloatArray
    flags: IndexArray
    barycentric: FloatArray
    frame: str
    medium: Any = None
    #: If they were measured: the errors of the values, and each exposure's S/N and correlation.
    error: FloatArray | None = None
    snr: FloatArray | None = None
    correlation: FloatArray | None = None


def _from_table(table: Table, observations: Sequence[Observation]) -> Alignment:
    """Read a saved result, matching its rows to the observations by name if need be."""
    names = [observation.name for observation in observations]
    listed = [str(name) for name in table["name"]] if "name" in table.colnames else names
    if listed != names:
        rows = {name: row for row, name in enumerate(listed)}
        if unknown := [n for n in names if n not in rows or len(rows) < len(listed)]:
            raise ValueError(
                f"The table of velocities has no row of its own for {listing(unknown)}. "
                "Use the table that was measured from these spectra."
            )
        table = table[[rows[name] for name in names]]
    if "velocity" not in table.colnames:
        raise ValueError(
            "The table has no 'velocity' column. Use the full table of one star's velocities."
        )
    count = len(names)
    frame = "mean" if "flags" in table.colnames else "given"
    if "zero_point_uncertainty" in table.colnames:
        frame = "rest"
    return Alignment(
        "velocity",
        value_in(KMS, "velocity", table["velocity"], count),
        np.array(table.columns.get("flags", np.zeros(count)), int),
        value_in(KMS, "barycentric", table.columns.get("barycentric", 0 * KMS), count),
        frame,
        [str(medium) for medium in table["medium"]] if "medium" in table.colnames else None,
        *(
            np.array(getattr(table[name], "value", table[name]), float)
            if frame != "given" and name in table.colnames
            else None
            for name in ("uncertainty", "snr", "correlation")
        ),
    )


def alignment_of(given: Any, observations: Sequence[Observation], axis: str | None) -> Alignment:
    """Read the ``velocities`` argument of `coadd`."""
    count = len(observations)
    if isinstance(given, VelocityResult | OffsetResult) and len(given.flags) != count:
        raise ValueError(
            f"The result is for {len(given.flags)} spectra, not {count}. Measure these."
        )
    if isinstance(given, VelocityResult):
        velocity, barycentric = given.velocity.to_value(KMS), given.barycentric.to_value(KMS)
        frame = "rest" if given.absolute else "mean"
        quality = given.uncertainty.to_value(KMS), given.snr, given.correlation
        found = Alignment(
            "velocity", velocity, given.flags, barycentric, frame, given.medium, *quality
        )
    elif isinstance(given, OffsetResult):
        offset, error = (
            values.to_value(OFFSET_UNITS[given.axis])
            for values in (given.offset, given.uncertainty)
        )
        found = Alignment(
            given.axis, offset, given.flags, np.zeros(count), "mean", given.medium, error
        )
    elif isinstance(given, Table):
        found = _from_table(given, observations)
    else:
        value = value_in(OFFSET_UNITS.get(axis or "", KMS), "velocities", given, count)
        found = Alignment(axis or "velocity", value, np.zeros(count, int), np.zeros(count), "given")
    if axis not in (None, found.axis):
        raise ValueError(
            f"The shifts are constant in {found.axis}, but axis={axis!r}. Leave axis out."
        )
    return found


def _are_blank(alignment: Alignment, measured: BoolArray) -> BoolArray | bool:
    """Return the exposures that have the photons to show the object's lines, and do not."""
    snr, correlation = alignment.snr, alignment.correlation
    if snr is None or correlation is None or measured.mean() < 0.5:
        return False
    expected = np.median(correlation[measured]) * np.minimum(snr / np.median(snr[measured]), 1)
    return (expected > _PLAIN_LINES) & (correlation < _BLANK_BELOW * expected)


def without_needless_shifts(alignment: Alignment) -> tuple[Alignment, BoolArray]:
    """Give all exposures one shift if none is seen to move. Returns those too faint to measure."""
    faint, measured = alignment.flags == Flag.NO_SIGNAL, alignment.flags == 0
    if alignment.error is None or not (measured.any() or np.isnan(alignment.value).all()):
        return alignment, np.zeros_like(faint)
    common = 0.0
    if measured.any():
        value, weight = alignment.value[measured], alignment.error[measured] ** -2.0
        common = np.average(value, weights=weight)
        if weight @ (value - common) ** 2 > chdtri(max(value.size - 1, 1), _FALSE_MOTION):
            return alignment, np.zeros_like(faint)
        faint &= ~np.asarray(_are_blank(alignment, measured))
    value = np.where(measured | faint, common, alignment.value)
    return alignment._replace(value=value, flags=alignment.flags * ~faint), faint


def reasons_to_leave_out(alignment: Alignment, observations: Sequence[Observation]) -> list[str]:
    """Say why each exposure is not to be used, or nothing if it is."""
    original = originals(np.array([fingerprint(observation) for observation in observations]))
    # A copy that is moved elsewhere brings other noise to each pixel.
    copies = (original != np.arange(original.size)) & (alignment.value == alignment.value[original])
    alignment = alignment._replace(flags=alignment.flags | Flag.DUPLICATE * copies)
    known = np.isfinite(alignment.value) & ~copies
    good = known & (alignment.flags == 0)
    used = good if good.any() else known
    return [
        "" if use else spell_out(flags) or "no velocity"
        for use, flags in zip(used, alignment.flags)
    ]
