"""Stretches in which the noise blows up: corrupt bursts, and ends divided by a tiny response.

Emission lines also stand far above the rest of a spectrum. They differ from noise by being
positive and smooth: noise swings between large values of both signs, or else stays jagged over
many more pixels than any blend of lines.
"""

import numpy as np

from ..._utils.arrays import BoolArray, IndexArray, neighbourhood_max, runs
from .typical import Order, beside

#: A pixel is extreme if its absolute flux exceeds both the typical flux and this many σ of the
#: typical noise, and also this many times its own stated error.
_EXTREME_SIGMA = 7.0
#: A burst has at least this many sign changes between extreme pixels.
_MIN_SWINGS = 5
#: Those changes must lie within this many pixels. A P Cygni profile or a cosmic ray has one or two.
_SWING_WINDOW = 32
#: This many pixels at each end of an order count as its end.
_END_REACH = 8
#: A swing counts only above this fraction of the highest flux within 8 pixels. Resampling leaves
#: smaller ones on both sides of a strong, narrow line.
_RINGING_FRACTION = 0.05
#: A burst of positive flux is at least this many times brighter than both its sides.
PLATEAU_CONTRAST = 30.0
#: It is at least this many pixels long, which is longer than a blend of narrow lines.
_PLATEAU_LENGTH = 48
#: Its median curvature is at least this fraction of its median flux. A broad line has less.
_PLATEAU_ROUGHNESS = 0.3
#: A burst continues while the curvature exceeds this many σ of the typical noise.
_SPREAD_SIGMA = 7.0
#: The curvature must also exceed this fraction of the typical flux.
_SPREAD_FRACTION = 0.3
#: Gaps of up to twice this many pixels do not end a burst.
_SPREAD_REACH = 4
#: No emission line is this many times the typical flux of a spectrum that has noise.
_IMPOSSIBLE = 1e8
#: Pixels hold no information if their stated error exceeds both the typical flux and this many
#: times the typical error, which leaves them a thousandth of the usual weight.
_HUGE_ERROR = 30.0


def _swings(order: Order, limit: float) -> IndexArray:
    """Return pixels at which extreme flux changes sign many times in a short window."""
    size = np.abs(order.flux)
    extreme = size > limit
    if order.sigma is not None:
        extreme &= size > _EXTREME_SIGMA * order.sigma
    places = np.flatnonzero(extreme & (size > _RINGING_FRACTION * neighbourhood_max(size, 8)))
    swings = places[1:][np.diff(order.flux[places] > 0)]
    first, last = swings[: 1 - _MIN_SWINGS], swings[_MIN_SWINGS - 1 :]
    # An end can blow up within fewer pixels than that, and one negative pixel then shows it.
    at_end = (np.minimum(places, size.size - 1 - places) < _END_REACH) & (order.flux[places] < 0)
    return np.r_[last[last - first < _SWING_WINDOW], places[at_end]]


def _plateaus(order: Order) -> IndexArray:
    """Return the brightest pixel of each long, jagged stretch that is far above its two sides."""
    size = np.abs(order.flux)
    stretches = runs(neighbourhood_max(size > PLATEAU_CONTRAST / 10 * order.level, 1))
    stretches = stretches[np.diff(stretches)[:, 0] >= _PLATEAU_LENGTH]
    found = []
    for (start, stop), sides in zip(stretches, beside(size, stretches, _PLATEAU_LENGTH)):
        height = np.median(size[start:stop])
        if (
            np.median(order.curvature[start:stop]) > _PLATEAU_ROUGHNESS * height
            and not (PLATEAU_CONTRAST * np.median(sides, axis=1) > height).any()
        ):
            found.append(start + size[start:stop].argmax())
    return np.array(found, int)


def find_corrupt_flux(order: Order) -> BoolArray | None:
    """Return the pixels of huge noise that their stated errors do not explain, or None."""
    lowest, highest = order.flux.min(), order.flux.max()
    limit = max(order.level, _EXTREME_SIGMA * order.noise)
    seeds = [_swings(order, limit)] if lowest < -limit else []
    if order.has_noise and highest > PLATEAU_CONTRAST * order.level:
        seeds.append(_plateaus(order))
    if order.has_noise and max(highest, -lowest) > _IMPOSSIBLE * order.level:
        seeds.append(np.flatnonzero(np.abs(order.flux) > _IMPOSSIBLE * order.level))
    if not sum(map(len, seeds)):
        return None
    places = np.concatenate(seeds)
    rough = order.curvature > max(_SPREAD_SIGMA * order.noise, _SPREAD_FRACTION * order.level)
    rough |= np.abs(order.flux) > PLATEAU_CONTRAST * order.level
    rough[places] = True
    stretches = runs(neighbourhood_max(rough, _SPREAD_REACH))
    corrupt = np.zeros(rough.size, bool)
    for start, stop in stretches[np.unique(stretches[:, 0].searchsorted(places, "right") - 1)]:
        corrupt[start:stop] = True
    return corrupt


def find_huge_errors(order: Order) -> BoolArray | None:
    """Return the pixels whose stated errors leave them no information, or None."""
    limit = max(order.level, _HUGE_ERROR * order.error)
    if order.sigma is None or order.sigma.max() <= limit:
        return None
    huge = order.sigma > limit
    stretches = runs(huge)
    # The photon noise of a strong emission line is huge too, but its flux is significant.
    total = np.r_[0, np.cumsum((order.flux / order.sigma).clip(-3, 3))]
    for start, stop in stretches[(np.diff(total[stretches]) > np.diff(stretches))[:, 0]]:
        huge[start:stop] = order.has_noise & (order.sigma[start:stop] > _IMPOSSIBLE * order.level)
    return huge
