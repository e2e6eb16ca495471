"""The frames in which something other than the star may be at rest.

With b the barycentric correction that the wavelengths include and p the one that they lack, the
telescope is at a shift of b, and the barycentre at -p.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import BoolArray, FloatArray

#: Frames that differ by less than this many line widths are one frame.
_SAME_FRAME = 0.1


class Shifts(NamedTuple):
    """One shift for each spectrum."""

    shift: FloatArray


class Observer(NamedTuple):
    """What is known of the observer's motion and of the atmosphere, in pixels."""

    #: Which pixels lie in telluric bands.
    telluric: BoolArray
    #: The range of shifts that a barycentric correction can give.
    max_correction: float
    #: For each spectrum: the shift of what is stationary at the telescope, or None if unknown,
    #: and the shift of what is at rest at the barycentre.
    applied: FloatArray | None
    rest: FloatArray
    #: The shift of each spectrum's own pixels, with which fringes and a flat field move.
    detector: FloatArray | None = None
    #: The initial shifts that the user gave.
    guess: FloatArray | None = None

    @property
    def telescope(self) -> FloatArray:
        """The shift of what is stationary at the telescope, taken as zero if it is unknown."""
        return np.zeros(self.rest.size) if self.applied is None else self.applied

    def frames(self, line_width: float) -> list[FloatArray]:
        """Return the distinct sets of shifts at which something may be stationary."""
        distinct = np.ptp(self.telescope - self.rest) > _SAME_FRAME * line_width
        return [self.telescope, self.rest][: 1 + distinct]
