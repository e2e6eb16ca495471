"""Dates that the user gives: one for each spectrum, in order or by its name."""

import argparse
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.time import Time

from .._inputs.clocks import PLAUSIBLE_MJD, offline
from .._io.instruments.record import JD_OF_MJD_ZERO
from .._io.spectra.text import decode
from .._utils.problems import listing

_NAME_AND_DATE = re.compile(r"(.*?\S)\s*[\s,;|]\s*([\d.]+|\d{4}-\d\d-\d\d[T ][\d:.]+Z?)")
_HOLDS_DATE = re.compile(r"\d{5}|\d:\d\d")


class Dates(NamedTuple):
    """Modified Julian dates, and the names of their spectra if those were given."""

    mjd: list[float]
    names: list[str]

    def of(self, names: Sequence[str]) -> np.ndarray:
        """Return the dates of some spectra."""
        if not self.names:
            return np.array(self.mjd)
        known = dict(zip(self.names, self.mjd))
        keys = [name if name in known else name.split(".")[0] for name in names]
        if lacking := [name for name, key in zip(names, keys) if key not in known]:
            raise ValueError(f"The file of times has no row for {listing(lacking)}. Add one.")
        return np.array([known[key] for key in keys])


def _mjd(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        with offline():
            # A date alone would pass for midnight.
            return float(Time(word if ":" in word else "").mjd)
    return number - JD_OF_MJD_ZERO * (number > JD_OF_MJD_ZERO)


def dates(text: str) -> Dates:
    """Read ISO dates, JD or MJD: with commas between, or one to a line, perhaps after a name."""
    words, found = text.split(","), Dates([], [])
    try:
        if len(words) == 1 and Path(text).is_file():
            words = decode(Path(text).read_bytes()).splitlines()
        words = [word.split("#")[0].replace('"', "").strip(" \t,;\xa0") for word in words]
        words = [re.sub(r"(?<=[;\t]\d{7}),", ".", word) for word in words if word]
        # Titles may stand above the first row that holds a date.
        first = next((n for n, word in enumerate(words) if _HOLDS_DATE.search(word)), 0)
        titles = takewhile(lambda word: not word[0].isdigit(), words[:first])
        for word in words[len(list(titles)) :]:
            text = word
            if match := _NAME_AND_DATE.fullmatch(text):
                found.names.append(Path(match[1]).name)
            found.mjd.append(_mjd(match[2] if match else text))
            if not PLAUSIBLE_MJD[0] < found.mjd[-1] < PLAUSIBLE_MJD[1]:
                raise ValueError
        if not found.mjd or len(set(found.names)) not in (0, len(found.mjd)):
            raise argparse.ArgumentTypeError("give every time a name of its own, or give none")
    except (OSError, ValueError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a file of times, a JD, an MJD or a date like 2024-03-01T04:30:00"
        ) from None
    return found
