"""A progress bar on standard error. astropy's writes to standard output, and needs a total."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.2


@contextmanager
def counting(title: str, wanted: bool, expected: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of about ``expected`` steps, to draw the bar."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if not (wanted and (in_notebook or sys.stderr.isatty())):
        yield lambda: None
        return
    done, drawn = 0, -_SECONDS_BETWEEN_DRAWS

    def advance() -> None:
        nonlocal done, drawn
        done += 1
        if time.monotonic() - drawn >= _SECONDS_BETWEEN_DRAWS:
            drawn, share = time.monotonic(), min(done / expected, 0.99)
            bar = "#" * int(share * _WIDTH)
            print(f"\r{title} [{bar:{_WIDTH}}] {share:4.0%}", end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        # A notebook knows no code for erasing a line.
        erase = " " * (len(title) + _WIDTH + 8) + "\r" if in_notebook else "\033[K"
        print(f"\r{erase}", end="", file=sys.stderr, flush=True)
