from ._api.barycentric import barycentric_correction
from ._api.improvement import self_improve
from ._api.resampling import resample_log
from ._api.velocities import measure_velocities
from ._io.reading import read_spectra
