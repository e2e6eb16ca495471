"""Self-improved radial velocities and co-adds of repeat spectra, for specutils."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from ._absolute.anchors import NoMatchError
from ._binary.measure import measure_binary
from ._binary.result import BinaryResult
from ._coadd.coadd import coadd
from ._grid.resample_log import resample_log
from ._inputs.barycentric import barycentric_correction
from ._io.spectra.reading import read_spectra
from ._io.stacks import separated_files as _separated_files
from ._io.stacks import stack_files as _stack_files
from ._io.tables.fitters import write_velocities
from ._io.tables.saved_results import read_velocities
from ._orbit.fit_orbit import fit_orbit
from ._orbit.result import Orbit
from ._pairwise.cross_correlate import CrossCorrelation, cross_correlate
from ._pairwise.self_improve import self_improve
from ._utils.flags import Flag
from ._utils.problems import SelfImproveWarning
from ._velocities.measure import measure_velocities
from ._velocities.offsets import OffsetResult, measure_offsets
from ._velocities.result import VelocityResult
from ._version import __version__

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

_stack_files.register()
_separated_files.register()


def __getattr__(name: str) -> _ModuleType:
    """Import a submodule on first use, since two of them need optional packages."""
    if name in ("plot", "simulate", "survey"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
