"""What a stack's header says of where it came from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.coordinates import angular_separation
from astropy.io import fits
from astropy.time import Time

from .._inputs.circumstances import Circumstances
from .._inputs.clocks import offline
from .._inputs.frames import frame_of
from .._inputs.observations import Observation
from .._io.instruments.record import TOPOCENTRIC
from .._utils.arrays import FloatArray
from .._utils.problems import listing, warn

#: In degrees: headers that are further apart point at different targets. A telescope's own
#: pointing, or a high proper motion, stays within a few arcminutes.
_SAME_TARGET = 0.1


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


def _reference_frame(observations: Sequence[Observation], meta: Mapping[str, Any]) -> str:
    if meta["frame"] == "rest":
        return "SOURCE"
    if meta["barycentric"]:
        return "BARYCENT"
    return "TOPOCENT" * all(frame_of(o.header).value == TOPOCENTRIC for o in observations)


def describe_stack(
    observations: Sequence[Observation],
    weight: FloatArray,
    meta: Mapping[str, Any],
    options: Mapping[str, tuple[Any, str]],
) -> fits.Header:
    """Return the cards of a stack, given its exposures, their weights, its meta and its options."""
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
    if frame := _reference_frame(observations, meta):
        header["SPECSYS"] = frame
    header.update(options)
    return header
