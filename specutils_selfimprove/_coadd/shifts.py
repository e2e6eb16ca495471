"""The shifts for a co-add, from a result, a table or plain values."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from scipy.special import chdtri

from .._inputs.barycentric import as_shift
from .._inputs.copies import fingerprint, originals
from .._inputs.observations import Observation
from .._utils.arrays import BoolArray, FloatArray, IndexArray
from .._utils.flags import Flag, spell_out
from .._utils.problems import KMS, LIGHT_SPEED, listing, value_in
from .._velocities.offsets import OFFSET_UNITS, OffsetResult
from .._velocities.result import VelocityResult

#: The chance that a constant object's shifts pass for motion.
_FALSE_MOTION = 0.002
#: An exposure is tested for being blank if its S/N predicts this correlation with the others.
_MIN_EXPECTED_CORRELATION = 0.5
#: It is blank, as under clouds, if it has less than this fraction of the predicted correlation.
_MAX_BLANK_CORRELATION = 0.3


class Alignment(NamedTuple):
    """The shift of each exposure, in one form for all kinds of input."""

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
    #: The values as they were measured, if one common value has taken their place.
    measured: FloatArray | None = None

    @property
    def shifts(self) -> FloatArray:
        """How far each exposure is moved: in ln λ as it was given, in ångströms or in pixels."""
        if self.axis != "velocity":
            return self.value
        return (self.value - as_shift(self.barycentric)) / LIGHT_SPEED


def _rows_by_name(listed: Sequence[str], observations: Sequence[Observation]) -> list[int]:
    """Return the row of a result or a table that belongs to each observation."""
    names = [observation.name for observation in observations]
    # Names that the package made up only count the spectra, and so differ for any subset.
    numbered = [re.fullmatch(r"spectrum \d+", name) for name in listed]
    unnamed = all(numbered) and len(listed) == len(names) and set(listed) != set(names)
    if list(listed) == names or unnamed:
        return list(range(len(names)))
    rows = {name: row for row, name in enumerate(listed)}
    counts = Counter(listed), Counter(names)
    if unknown := [name for name in names if counts[0][name] != 1 or counts[1][name] != 1]:
        raise ValueError(
            f"The velocities are for {len(listed)} spectra, and have no row of its own for "
            f"{listing(unknown)}. Use the result or the table that was measured from these spectra."
        )
    return [rows[name] for name in names]


def _from_table(table: Table, observations: Sequence[Observation]) -> Alignment:
    """Read a saved result, matching its rows to the observations by name if it has names."""
    if "name" in table.colnames:
        table = table[_rows_by_name([str(name) for name in table["name"]], observations)]
    if "velocity" not in table.colnames:
        raise ValueError(
            "The table has no 'velocity' column. Use the full table of one star's velocities."
        )
    count, column = len(observations), table.columns.get
    frame = "mean" if "flags" in table.colnames else "given"
    if "zero_point_uncertainty" in table.colnames:
        frame = "rest"
    alignment = Alignment(
        "velocity",
        value_in(KMS, "velocity", table["velocity"], count),
        np.array(column("flags", np.zeros(count)), int),
        value_in(KMS, "barycentric", column("barycentric", 0 * KMS), count),
        frame,
        [str(medium) for medium in table["medium"]] if "medium" in table.colnames else None,
    )
    if frame == "given" or "uncertainty" not in table.colnames:
        return alignment
    error = table["uncertainty"]
    error = error if error.unit else np.asarray(error) * table["velocity"].unit
    snr, correlation = (
        np.array(table[name], float) if name in table.colnames else None
        for name in ("snr", "correlation")
    )
    error = value_in(KMS, "uncertainty", error, count)
    return alignment._replace(error=error, snr=snr, correlation=correlation)


def _from_result(result: VelocityResult, observations: Sequence[Observation]) -> Alignment:
    """Read a result, matching its rows to the observations by name unless they share none."""
    renamed = not set(result.names) & {observation.name for observation in observations}
    if not (renamed and len(result) == len(observations)):
        result = result[_rows_by_name(result.names, observations)]
    return Alignment(
        "velocity",
        result.velocity.to_value(KMS),
        result.flags,
        result.barycentric.to_value(KMS),
        "rest" if result.absolute else "mean",
        result.medium,
        result.uncertainty.to_value(KMS),
        result.snr,
        result.correlation,
    )


def alignment_of(given: Any, observations: Sequence[Observation], axis: str | None) -> Alignment:
    """Read the ``velocities`` argument of `coadd`."""
    count = len(observations)
    if isinstance(given, VelocityResult):
        found = _from_result(given, observations)
    elif isinstance(given, OffsetResult):
        if len(given.flags) != count:
            raise ValueError(
                f"The result is for {len(given.flags)} spectra, not {count}. Measure these."
            )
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
    """Return the exposures whose S/N is high enough to show the object's lines, but show none."""
    snr, correlation = alignment.snr, alignment.correlation
    if snr is None or correlation is None or measured.mean() < 0.5:
        return False
    expected = np.median(correlation[measured]) * np.minimum(snr / np.median(snr[measured]), 1)
    return (expected > _MIN_EXPECTED_CORRELATION) & (
        correlation < _MAX_BLANK_CORRELATION * expected
    )


def merge_constant_shifts(alignment: Alignment) -> tuple[Alignment, BoolArray]:
    """Give all exposures one shift if none moves significantly. Also returns those too faint."""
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
    flags = alignment.flags * ~faint
    return alignment._replace(value=value, flags=flags, measured=alignment.value), faint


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
