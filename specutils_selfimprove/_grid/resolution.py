"""The coarsest grid that keeps the information on velocity, for spectra that are oversampled.

At a spatial frequency k, a spectrum with signal power S(k) holds information proportional to
k² S(k) on its velocity (Bouchy et al. 2001). The grid must pass the frequencies that hold nearly
all of it.

The power of one spectrum cannot tell signal from noise, because resampling by a pipeline leaves
noise that is not white. So S is taken from the peak of the CCF of two spectra, in each band of
frequency. That finds whatever repeats at any shift: the star, tellurics or one narrow line.

References
----------
Bouchy, F., Pepe, F. & Queloz, D. 2001, A&A, 374, 733
"""

from itertools import combinations, pairwise

import numpy as np
from scipy import fft

from .._utils.arrays import ComplexArray
from .._utils.threads import Threads
from .prepare import Chunk
from .smoothing import block_sums, from_blocks

#: The edges of the bands, as fractions of the Nyquist frequency.
_BANDS = np.r_[0, np.geomspace(0.04, 1, 28)]
#: In rms of the CCF's envelope: noise reaches this height in one lag of ten million.
_MIN_SIGNIFICANCE = 4.0
#: Pairs of cosmic rays give peaks at any lag, so a peak must be this many times the highest one
#: beyond the search.
_MIN_CONTRAST = 1.3
#: The grid must pass this fraction of the information. The rest is often the pattern of a flat
#: field, and if it is not, it changes the errors by under 3%.
_KEPT_INFORMATION = 0.95
#: That information is kept below this fraction of the Nyquist frequency. The resampler passes 0.6
#: of it without loss, and Gaussian lines then keep more than 99%.
_PASSBAND = 0.5
#: In pixels: the weights are averaged over this length, so that they add no fine structure.
_WEIGHT_BLOCK = 256


def _highest_frequency(first: ComplexArray, second: ComplexArray, reach: float) -> float:
    """Return the fraction of the Nyquist frequency below which two spectra share their signal.

    ``reach`` is the largest shift, as a fraction of their length. With no signal this returns zero.
    """
    frequency = np.linspace(0, 1, first.size, dtype=np.float32)
    cross, heights, noise = frequency**2 * first * second.conj(), [], []
    for start, stop in pairwise((_BANDS * cross.size).astype(int)):
        envelope = np.abs(
            fft.ifft(cross[start:stop], fft.next_fast_len(2 * (stop - start)), norm="forward")
        )
        lags = int(reach * envelope.size) + 2
        heights.append(max(envelope[:lags].max(), envelope[-lags:].max()))
        rms, beyond = np.median(envelope) / np.sqrt(np.log(2)), envelope[lags:-lags].max(initial=0)
        noise.append(max(_MIN_SIGNIFICANCE * rms, _MIN_CONTRAST * beyond))
    if not (found := np.array(heights) > noise).any():
        return 0.0
    # Below the last detection and just above it, the peak is an upper limit to the signal.
    counted = np.arange(found.size) <= np.flatnonzero(found)[-1] + 1
    information = np.cumsum(heights * counted)
    return float(
        np.interp(_KEPT_INFORMATION * information[-1], information[counted], _BANDS[1:][counted])
    )


def allowed_coarsening(spectra: Chunk, limit: float) -> float:
    """Return the factor by which the step of a grid can grow without loss of precision.

    Parameters
    ----------
    spectra : Chunk
        A few spectra on the grid.
    limit : float
        The largest shift between them, in pixels.

    Returns
    -------
    float
        It is one if the spectra show no common signal.
    """
    length = spectra.signal.shape[1]
    window = from_blocks(np.sqrt(block_sums(spectra.weight, _WEIGHT_BLOCK)), _WEIGHT_BLOCK, length)
    modes = fft.rfft(spectra.signal * (window / (window.max() or 1)).astype(np.float32))
    found = Threads().map(_highest_frequency, combinations(modes, 2), 2 * limit / length)
    highest = max(found, default=0)
    return _PASSBAND / highest if highest else 1.0
