"""What a stack's header says of where it came from."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from astropy.coordinates import angular_separation
from astropy.io import fits
from astropy.table import QTable
from astropy.time import Time

from .._inputs.barycentric import pending_corrections
from .._inputs.circumstances import Circumstances, Given
from .._inputs.clocks import offline
from .._inputs.frames import STACK_CORRECTION, frame_of
from .._inputs.observations import Observation
from .._io.instruments.record import TOPOCENTRIC
from .._utils.arrays import FloatArray
from .._utils.problems import KMS, SelfImproveWarning, listing, warn

#: In degrees: headers that are further apart point at different targets. A telescope's own
#: pointing, or a high proper motion, stays within a few arcminutes.
_SAME_TARGET = 0.1
#: In days: within this time, the correction at the mean date is the mean correction to 2 m/s.
_SAME_CORRECTION = 0.04


def _commonest(observations: Sequence[Observation], *cards: str) -> str:
    words = (next(filter(None, map(o.header.text, cards)), "") for o in observations)
    found = Counter(filter(None, words)).most_common(1)
    return found[0][0].encode("ascii", "replace").decode() if found else ""


def _common_target(observations: Sequence[Observation], targets: FloatArray) -> FloatArray | None:
    """Return the position that the headers share, or warn that they share none."""
    rows = np.flatnonzero(np.isfinite(targets[:, 0]))
    if not rows.size:
        return None
    middle = rows[np.argsort(targets[rows, 1])[rows.size // 2]]
    apart = np.degrees(
        angular_separation(*np.radians([*targets[rows].T]), *np.radians(targets[middle]))
    )
    if (others := rows[apart > _SAME_TARGET]).size:
        warn(
            f"The headers point at different targets, up to {apart.max():.3g}° apart, and all were "
            "stacked. Check that they are one object: "
            f"{listing(observations[row].name for row in others)} against "
            f"{observations[middle].name}."
        )
        return None
    return targets[middle]


def _remaining_correction(observations: Sequence[Observation], table: QTable) -> float:
    """Return the barycentric correction in km/s that the stack still lacks, or NaN if not known.

    It is the weighted mean of the exposures' corrections, and not the correction at their mean
    date.
    """
    known = Circumstances.of([observation.header for observation in observations])
    try:
        with warnings.catch_warnings(action="ignore", category=SelfImproveWarning):
            needed = pending_corrections(observations, True, known, Given())
    except ValueError:
        return np.nan
    moved = table["velocity"] - table["barycentric"] if "velocity" in table.colnames else 0 * KMS
    return float(np.average(needed + moved.to_value(KMS), weights=table["weight"]))


def _frame_cards(
    observations: Sequence[Observation], table: QTable, meta: Mapping[str, Any], time: FloatArray
) -> dict[str, Any]:
    """Name the stack's frame if it is a standard one, or else give the correction that it lacks."""
    if meta["frame"] == "rest":
        return {"SPECSYS": "SOURCE"}
    shifted = (
        meta["frame"] == "given" and "velocity" in table.colnames and any(table["velocity"].value)
    )
    if meta["barycentric"] and not shifted:
        return {"SPECSYS": "BARYCENT"}
    if shifted or np.ptp(time) > _SAME_CORRECTION:
        correction = _remaining_correction(observations, table)
        comment = "[km/s] barycentric correction still to apply"
        return {STACK_CORRECTION: ("unknown" if np.isnan(correction) else correction, comment)}
    topocentric = all(frame_of(o.header).value == TOPOCENTRIC for o in observations)
    return {"SPECSYS": "TOPOCENT"} if topocentric else {}


def describe_stack(
    observations: Sequence[Observation],
    meta: Mapping[str, Any],
    options: Mapping[str, tuple[Any, str]],
) -> fits.Header:
    """Return the cards of a stack, given all the exposures, its ``meta`` and further cards."""
    table = meta["exposures"]
    observations, table = list(compress(observations, table["used"])), table[table["used"]]
    weight = np.array(table["weight"])
    known, header = Circumstances.of([o.header for o in observations]), fits.Header()
    if name := _commonest(observations, "OBJECT", "OBJNAME", "TARGNAME"):
        header["OBJECT"] = name
    if (target := _common_target(observations, known.target)) is not None:
        header["RA"], header["DEC"] = ((float(angle), "[deg] ICRS") for angle in target)
    for card in ("TELESCOP", "INSTRUME"):
        if name := _commonest(observations, card):
            header[card] = name
    if np.isfinite(known.time).all():
        header["MJD-AVG"] = float(np.average(known.time, weights=weight)), "UTC, by weight"
        with offline():
            header["DATE-AVG"] = Time(header["MJD-AVG"], format="mjd").isot
    seconds = sum(o.header.number(*o.header.each("duration")) for o in observations)
    if np.isfinite(seconds):
        header["EXPTIME"] = seconds, "[s] of all the exposures"
    header["NCOMBINE"] = len(observations), "exposures used"
    if meta["medium"]:
        header["VACUUM"] = meta["medium"] == "vacuum"
    header.update(_frame_cards(observations, table, meta, known.time))
    header["COMBINE"] = meta["method"], "of the exposures"
    header["STATREM"] = meta["stationary_removed"], "whether stationary features were removed"
    header["ERRORS"] = meta["errors"], "pixel, or integrated for sums"
    header.update(options)
    return header
