"""What a result says about each observation apart from the measurement."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs.barycentric import Corrections, pending_corrections
from .._inputs.circumstances import Circumstances, Given
from .._inputs.clocks import instrument_at
from .._inputs.copies import FINGERPRINT_SIZE, fingerprint
from .._inputs.frames import already_corrected
from .._inputs.observations import Observation
from .._utils.arrays import BoolArray, FloatArray, TextArray


class ExposureMetadata(NamedTuple):
    """One entry for each observation."""

    names: TextArray
    medium: TextArray
    instrument: TextArray
    noise_estimated: BoolArray
    fingerprints: FloatArray
    centres: FloatArray
    #: The ranges that the screening for bad pixels has masked in it.
    masked: np.ndarray
    #: Whether its wavelengths are already barycentric-corrected.
    corrected: BoolArray
    #: The fields of `Corrections`, and then those of `Circumstances`.
    applied: FloatArray
    barycentric: FloatArray
    time: FloatArray
    target: FloatArray
    site: FloatArray
    doubt: TextArray
    bjd: FloatArray

    @classmethod
    def of(
        cls, observations: Sequence[Observation], barycentric: Any = None, given: Given = Given()
    ) -> "ExposureMetadata":
        """List observations, with the corrections that are still to be applied to them."""
        known = Circumstances.of([observation.header for observation in observations], given)
        labels = [o.label or instrument_at(o.header, t) for o, t in zip(observations, known.time)]
        return cls(
            np.array([observation.name for observation in observations], object),
            np.array([observation.medium for observation in observations], object),
            np.array(labels, object),
            np.array([observation.lacks_uncertainty for observation in observations], bool),
            np.reshape([fingerprint(o) for o in observations], (-1, FINGERPRINT_SIZE)),
            np.array([observation.centre for observation in observations], float),
            np.fromiter((o.masked or () for o in observations), object, len(observations)),
            np.array([already_corrected(o.header) for o in observations], bool),
            *Corrections.of(
                observations, pending_corrections(observations, barycentric, known, given)
            ),
            *known,
        )

    @property
    def corrections(self) -> Corrections:
        """The barycentric corrections."""
        return Corrections(self.applied, self.barycentric)

    @property
    def circumstances(self) -> Circumstances:
        """The times, targets and sites."""
        return Circumstances(self.time, self.target, self.site, self.doubt, self.bjd)
