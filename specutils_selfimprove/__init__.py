"""Self-improved radial velocities and co-adds of repeat spectra, for specutils."""

import os as _os
import sys as _sys
from importlib import import_module as _import_module
from typing import Any as _Any

from ._version import __version__

# ruff: noqa: F405
__all__ = [
    "BinaryResult",
    "CrossCorrelation",
    "Flag",
    "NoMatchError",
    "OffsetResult",
    "Orbit",
    "SelfImproveWarning",
    "VelocityResult",
    "__version__",
    "barycentric_correction",
    "coadd",
    "cross_correlate",
    "fit_orbit",
    "measure_binary",
    "measure_offsets",
    "measure_velocities",
    "read_spectra",
    "read_velocities",
    "resample_log",
    "self_improve",
    "write_velocities",
]


def _is_the_command() -> bool:
    """Return whether this process is the ``selfimprove`` command, or ``python -m`` of it."""
    program, *arguments = _sys.argv or [""]
    if program == "-m":
        return _sys.orig_argv[-1 - len(arguments)] == __name__
    return _os.path.basename(program) in ("selfimprove", "selfimprove.exe")


# Importing specutils takes seconds, so the command does it only after it has parsed its options.
if not _is_the_command():
    from ._public import *  # noqa: F403


def __getattr__(name: str) -> _Any:
    """Import on first use the submodules with optional dependencies, and the command's needs."""
    if name in ("plot", "simulate", "survey"):
        return _import_module(f"{__name__}.{name}")
    if name in __all__:
        return getattr(_import_module(f"{__name__}._public"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
