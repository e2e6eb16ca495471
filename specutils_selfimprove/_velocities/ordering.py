"""A standard order for the spectra and their pixels, so that a result depends on neither.

The grid passes through the pixels of the first spectrum, and the solver starts from a few of them.
Its decisions on borderline cases would otherwise change with the order of the input.
"""

from collections.abc import Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np

from .._inputs.observations import Observation, Part
from .._utils.arrays import IndexArray

#: A spectrum's place in the order is decided by about this many of its pixels.
_PIXELS = 64
#: Spectra are sorted by a weighted sum of those pixels. The weights are pseudo-random, so that
#: the sum depends on the noise rather than on the continuum.
_WEIGHTS = np.sin(np.arange(_PIXELS) ** 2)


def _ascending(part: Part) -> Part:
    """Return an order with its wavelengths rising."""
    # Frequencies and energies fall as wavelengths rise.
    sign = 1 if part.axis_unit is u.AA or part.axis_unit.is_equivalent(u.m) else -1
    if not part.axis.size or not sign * part.axis[0] > sign * part.axis[-1]:
        return part
    arrays = {name: getattr(part, name) for name in ("axis", "flux", "uncertainty", "mask")}
    return part._replace(**{name: own[::-1] for name, own in arrays.items() if np.ndim(own)})


def with_ascending_axes(observation: Observation) -> Observation:
    """Return an observation whose wavelengths rise in every order."""
    return replace(observation, parts=[_ascending(part) for part in observation.parts])


def _key(observation: Observation) -> float:
    """Return a number that the noise sets, whatever the unit of the flux."""
    part = observation.parts[len(observation.parts) // 2]
    some = slice(None, None, part.flux.size // _PIXELS + 1)
    flux = np.array(part.flux[some], float)
    flux[~np.isfinite(flux) | (False if part.mask is None else part.mask[some] != 0)] = 0
    flux /= np.abs(flux).max(initial=0) or 1
    # Rounded, so that copies which were rescaled keep the order in which they were given.
    return round(float(flux @ _WEIGHTS[: flux.size]), 5)


def standard_order(observations: Sequence[Observation]) -> IndexArray:
    """Return the indices that sort observations into an order that their pixels decide."""
    return np.argsort([_key(observation) for observation in observations], kind="stable")
