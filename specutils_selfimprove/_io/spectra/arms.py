"""One exposure in several files: arms, bands and detectors that were saved apart."""

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._inputs.clocks import end_of_exposure, instrument_at, mid_exposure
from ..._inputs.frames import frame_of
from ..._inputs.headers import Header
from ..._inputs.observations import share_wavelengths
from ..._inputs.pointing import target_of
from ..._utils.arrays import FloatArray
from .finding import FITS_START, read_start

#: In seconds: shutters open a few seconds apart, even for the shortest exposures.
_SHUTTER_LAG = 15.0
#: In degrees: the arms of one exposure give the target's position to better than this.
_SAME_PLACE = 0.003
_CARD = re.compile(rb"([A-Z\d_-]{1,8}) *= *(?:'([^']*)'|([^/]*))")
_CARD_LENGTH, _DAY = 80, 86400.0
#: The arm, in the name of an instrument or of an object.
_ARM = re.compile(r"(?i)[-_ ]?(blue|red|uvb|vis|nir)$")


def _middle_and_slack(header: Header) -> tuple[float, float]:
    """Return the middle of an exposure, and how far another arm's may be from it, in days."""
    length = np.nan_to_num(header.number(*header.each("duration")))
    return mid_exposure(header).value, max(length / 2, _SHUTTER_LAG) / _DAY


def _reach(header: Header, middle: float, slack: float) -> float:
    """Return the time from the middle of an exposure to its end, in days, with any pauses."""
    return float(np.fmax(end_of_exposure(header) - middle, slack))


def _first_header(path: Path) -> Header:
    """Read the short cards before a file's first data, in a hundredth of astropy's time."""
    start, cards = read_start(path), dict[str, str]()
    for place in range(0, len(start) * start.startswith(FITS_START), _CARD_LENGTH):
        if start.startswith(b"END     ", place) and cards.get("NAXIS", "").strip() != "0":
            break
        if match := _CARD.match(start, place, place + _CARD_LENGTH):
            cards[match[1].decode()] = (match[2] or match[3] or b"").decode("latin-1")
    return Header.of(cards)


def simultaneous(files: Sequence[Path]) -> list[int]:
    """Return a number for each file that rises with time, and is shared where times overlap."""
    if len(files) < 2:
        return [0] * len(files)
    times = ((header, *_middle_and_slack(header)) for header in map(_first_header, files))
    time, reach = np.transpose([(own[1], _reach(*own)) for own in times])
    order = np.argsort(time, kind="stable")
    time, reach = time[order], reach[order]
    # Two neighbours are linked if any exposure reaches across the time between their middles.
    latest_end = np.fmax.accumulate(time + reach)[:-1]
    earliest_start = np.fmin.accumulate((time - reach)[::-1])[::-1][1:]
    linked = (latest_end > time[1:]) | (earliest_start < time[:-1])
    numbers = np.empty(len(files), int)
    numbers[order] = np.r_[0, np.cumsum(~linked)]
    return numbers.tolist()


class Arm(NamedTuple):
    """What one file holds of an exposure, and what its header says about it."""

    orders: list[Any]
    header: Header
    #: What the arms of one exposure have in common.
    identity: tuple[str, ...]
    #: The MJD of mid-exposure, and the distances from it of `_middle_and_slack` and `_reach`.
    time: float
    slack: float
    reach: float
    target: FloatArray
    span: FloatArray

    @classmethod
    def of(cls, observation: Any) -> "Arm":
        """Describe a spectrum, or a list of orders."""
        orders = observation if isinstance(observation, list) else [observation]
        meta = orders[0].meta
        header = Header.of(meta.get("header"), meta.get("pipeline"))
        time, slack = _middle_and_slack(header)
        name = header.text("OBJECT") or header.text("TARGNAME")
        words = _ARM.sub("", instrument_at(header, time)), _ARM.sub("", name)
        identity = *words, str(meta.get("medium")), str(frame_of(header).value)
        ends = [u.Quantity(o.spectral_axis[[0, -1]]).to_value(u.AA, u.spectral()) for o in orders]
        target = np.array(target_of(header).value or (np.nan, np.nan))
        span = np.array([np.min(ends), np.max(ends)])
        return cls(orders, header, identity, time, slack, _reach(header, time, slack), target, span)

    def middle_order(self) -> Any:
        """Return one of the orders."""
        return self.orders[len(self.orders) // 2]

    def _same_source(self, other: "Arm") -> bool:
        apart = np.abs(self.target - other.target) > _SAME_PLACE
        return self.identity == other.identity and not apart.any()

    def repeats(self, other: "Arm") -> bool:
        """Return whether both show one target at the same wavelengths."""
        return self._same_source(other) and share_wavelengths([self.span, other.span])

    def goes_with(self, other: "Arm") -> bool:
        """Return whether both are arms of one exposure."""
        return (
            self._same_source(other)
            and abs(self.time - other.time) < max(self.slack, other.slack)
            and not share_wavelengths([self.span, other.span])
        )


def join_arms(observations: Sequence[Any]) -> list[Any]:
    """Join those of one target, instrument and time that cover different wavelengths.

    The whole takes the place of its first part, and the places of the others hold None.
    """
    arms, joined = [Arm.of(observation) for observation in observations], list(observations)
    free = sorted(range(len(arms)), key=lambda index: arms[index].identity)
    for _, alike in groupby(free, lambda index: arms[index].identity):
        left = list(alike)
        while left:
            first = arms[(members := [left.pop(0)])[0]]
            near = [(abs(arms[i].time - first.time), i) for i in left if first.goes_with(arms[i])]
            for _, index in sorted(near):
                if all(arms[index].goes_with(arms[member]) for member in members):
                    members.append(index)
                    left.remove(index)
                    joined[index] = None
            if len(members) > 1:
                joined[members[0]] = [order for member in members for order in arms[member].orders]
    return joined
