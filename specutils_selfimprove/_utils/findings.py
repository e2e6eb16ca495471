"""The record of what was decided and why, from which a result's ``diagnostics`` are made."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from .arrays import BoolArray, FloatArray
from .log import logger


class Finding(NamedTuple):
    """One test and its outcome, in words for the user."""

    test: str
    #: One value, or one for each spectrum of the sample.
    statistic: FloatArray | float = math.nan
    threshold: float = math.nan
    outcome: str = ""
    #: The spectra and the pixels of the grid that it is about, unless it is about all of them.
    spectra: BoolArray | None = None
    pixels: BoolArray | None = None


_DECISIONS: ContextVar[list[Finding] | None] = ContextVar("decisions", default=None)


@contextmanager
def recording_decisions() -> Iterator[list[Finding]]:
    """Collect in a list the decisions that are passed to `record`."""
    decisions: list[Finding] = []
    token = _DECISIONS.set(decisions)
    try:
        yield decisions
    finally:
        _DECISIONS.reset(token)


def record(test: str, statistic: float, threshold: float, outcome: str) -> None:
    """Log a decision about the whole sample, and keep it for the result."""
    figures = "" if math.isnan(statistic) else f": {statistic:.3g} against {threshold:.3g}"
    logger.info("%s%s, so %s", test, figures, outcome)
    if (decisions := _DECISIONS.get()) is not None:
        decisions.append(Finding(test, float(statistic), float(threshold), outcome))
