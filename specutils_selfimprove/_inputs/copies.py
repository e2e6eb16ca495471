"""Exposures that were given twice. Their identical noise would correlate like a star's lines."""

import math
from collections.abc import Sequence

import numpy as np

from .._utils.arrays import FloatArray, IndexArray
from .._utils.problems import listing, warn
from .observations import Observation, Part

#: A fingerprint consists of this many sums of the flux with random signs.
_SUMS = 6
#: Each sum is over at most this many pixels.
_PIXELS = 512
FINGERPRINT_SIZE = _SUMS + 1
_SIGNS = np.random.default_rng(0).normal(size=(_SUMS, _PIXELS))
#: Copies agree this well, relative to their flux, even if one was rounded to float32 or rescaled.
#: Exposures of S/N 10⁵ differ by 10⁻⁵.
_SAME_FLUX = 3e-7
#: The wavelengths of copies agree to 0.3 m/s. A copy that was shifted on purpose is not flagged.
_SAME_AXIS = 1e-9
#: Identical noise-free models are not copies. Near the Nyquist frequency they have less than this
#: fraction of their stated errors, whereas resampled real spectra keep 0.1 or more.
_MAX_MODEL_NOISE = 0.08
#: The window for measuring that noise.
_TAPER = np.hanning(256)
_FINEST = np.cos(np.pi * np.outer(np.linspace(0.9, 1, 8), np.arange(_TAPER.size))) * _TAPER
_FINEST /= np.linalg.norm(_FINEST, axis=1, keepdims=True)


def _is_noise_free(part: Part) -> bool:
    """Return whether a part is a model, with nothing near the Nyquist frequency."""
    middle = slice((part.flux.size - _TAPER.size) // 2, (part.flux.size + _TAPER.size) // 2)
    if part.uncertainty is None or part.flux.size < _TAPER.size:
        return False
    with np.errstate(all="ignore"):
        waves = _FINEST @ part.flux[middle]
        noise = math.sqrt(waves @ waves / waves.size)
    stated = float(part.uncertainty[part.flux.size // 2])
    return stated > 0 and noise < _MAX_MODEL_NOISE * stated ** (1 / part.power)


def fingerprint(observation: Observation) -> FloatArray:
    """Return a few numbers that only a copy shares. They are NaN without flux or noise."""
    part = observation.parts[len(observation.parts) // 2]
    flux = np.array(part.flux[:: part.flux.size // _PIXELS + 1], float)
    flux[~np.isfinite(flux)] = 0
    if part.mask is not None:
        flux[np.asarray(part.mask, bool)[:: part.flux.size // _PIXELS + 1]] = 0
    found = np.full(FINGERPRINT_SIZE, np.nan)
    if 0 < (size := math.sqrt(flux @ flux)) < math.inf and not _is_noise_free(part):
        found[:-1] = _SIGNS[:, : flux.size] @ flux / (size * _SAME_FLUX)
        found[-1] = math.log(abs(part.axis[part.axis.size // 2]) or 1) / _SAME_AXIS
    return found


def originals(fingerprints: FloatArray) -> IndexArray:
    """Return, for each observation, the first of which it is a copy, or else itself."""
    order = np.argsort(fingerprints[:, 0], kind="stable")
    found = np.arange(order.size)
    for place in np.flatnonzero(np.diff(fingerprints[order, 0]) < 1):
        stop = np.searchsorted(fingerprints[order, 0], fingerprints[order[place], 0] + 1)
        near = order[place:stop]
        same = near[(np.abs(fingerprints[near] - fingerprints[near[0]]) < 1).all(axis=1)]
        found[same] = found[same].min(initial=order.size)
    return found


def warn_of_copies(names: Sequence[str], original: IndexArray) -> None:
    """Name the copies, if there are any."""
    copies = np.flatnonzero(original != np.arange(original.size))
    if copies.size:
        pairs = listing(f"{names[row]} repeats {names[original[row]]}" for row in copies.tolist())
        warn(f"{pairs}, with identical noise. A copy is flagged and counts once. Leave it out.")
