"""Running a command, and reporting its warnings and errors."""

import io
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .. import SelfImproveWarning
from .._utils.resources import share_one_heap
from . import commands
from .demo import demo
from .inspection import inspect

_COMMANDS = {
    "velocities": commands.velocities,
    "binary": commands.binary,
    "orbit": commands.orbit,
    "inspect": inspect,
    "coadd": commands.stack,
    "survey": commands.survey,
    "demo": demo,
}


def _say(kind: str, message: Any) -> None:
    print(f"selfimprove: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, SelfImproveWarning):
        _say("warning", message)
    else:
        logging.getLogger("specutils_selfimprove").info("%s: %s", category.__name__, message)


@contextmanager
def _showing_decisions(wanted: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("specutils_selfimprove"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("selfimprove: %(message)s"))
    level = logger.level
    if wanted:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def run(args: Namespace) -> int:
    """Run the command that the options name, and return its exit status."""
    share_one_heap()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), _showing_decisions(args.verbose):
        warnings.simplefilter("default", SelfImproveWarning)
        warnings.showwarning = _show_warning
        try:
            return _COMMANDS[args.command](args)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, TypeError, OSError, ImportError) as error:
            _say("error", error)
        except MemoryError:
            _say("error", "Out of memory. Use fewer spectra, --regions, or the survey command.")
        except KeyboardInterrupt:
            return 130
    return 1
