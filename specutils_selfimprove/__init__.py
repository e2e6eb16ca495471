"""Self-improved radial velocities and co-adds of repeat spectra, for specutils."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from ._api.binaries import measure_binary
from ._api.binary_result import BinaryResult
from ._api.coaddition import coadd
from ._api.correlation import CrossCorrelation, cross_correlate
from ._api.improvement import self_improve
from ._api.offsets import OffsetResult, measure_offsets
from ._api.orbits import fit_orbit
from ._api.resampling import resample_log
from ._api.result import VelocityResult
from ._api.velocities import measure_velocities
from ._core.flags import Flag
from ._inputs.barycentric import barycentric_correction
from ._inputs.problems import SelfImproveWarning
from ._io import separated_files as _separated_files
from ._io import stack_files as _stack_files
from ._io.fitters import write_velocities
from ._io.reading import read_spectra
from ._io.saved_results import read_velocities
from ._version import __version__

__all__ = [
    "BinaryResult",
    "CrossCorrelation",
    "Flag",
    "OffsetResult",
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

_stack_files.register()
_separated_files.register()


def __getattr__(name: str) -> _ModuleType:
    """Import a submodule on first use, since two of them need optional packages."""
    if name in ("plot", "simulate", "survey"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
