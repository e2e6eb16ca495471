"""The public functions and classes. Importing them registers the file formats with specutils."""

from ._absolute.anchors import NoMatchError
from ._binary.measure import measure_binary
from ._binary.result import BinaryResult
from ._coadd.coadd import coadd
from ._grid.resample_log import resample_log
from ._inputs.barycentric import barycentric_correction
from ._io.spectra.reading import read_spectra
from ._io.stacks import separated_files, stack_files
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
from ._velocities.tabular import TabularResult

__all__ = [
    "BinaryResult",
    "CrossCorrelation",
    "Flag",
    "NoMatchError",
    "OffsetResult",
    "Orbit",
    "SelfImproveWarning",
    "VelocityResult",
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

TabularResult._writer = write_velocities
stack_files.register()
separated_files.register()
