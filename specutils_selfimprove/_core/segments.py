"""From raw pixels, with all their faults, to segments that are safe to interpolate."""

import numpy as np
from scipy.ndimage import median_filter

from .arrays import Array, bridge
from .interpolation import Segment
from .smoothing import estimate_variance

FEWEST_PIXELS = 8
#: A step this many times its neighbours means that pixels are missing.
_JUMP = 1.75
#: A gap of up to this many pixels is kept as bad pixels. A wider one starts a new segment.
_WIDEST_HOLE = 64
#: Variances stay within this factor of the squared flux level, so that float32 holds them.
_VARIANCE_RANGE = 1e14


def _placeholder_zeros(flux: Array) -> Array | bool:
    """Return the exact zeros that stand for missing data. In counts and models they are real."""
    zero = flux == 0
    if not zero.any():
        return False
    others = np.abs(flux[~zero & np.isfinite(flux)])
    counted = (
        np.count_nonzero(others == others.min(initial=np.inf)) > 2
        and others.min() > 1e-4 * others.max()
        and np.isclose(others, 2 * others.min(), rtol=1e-6, atol=0).any()
    )
    fades_to_zero = others.min(initial=np.inf) < 1e-12 * others.max(initial=0)
    return False if counted or fades_to_zero else zero


def _place_pixels(coordinate: Array) -> tuple[Array, Array] | None:
    """Count each pixel's place with the missing ones, and say where the wide gaps are."""
    step = np.diff(coordinate)
    growth = step[1:] / step[:-1]
    if growth.max() < _JUMP and growth.min() > 1 / _JUMP:
        return None
    # The larger of the two sides, so that a change of sampling is not taken for a gap.
    usual = median_filter(step, 9, mode="mirror")
    usual = np.maximum(np.r_[usual[:4], usual[:-4]], np.r_[usual[4:], usual[-4:]])
    advance = np.where(step > _JUMP * usual, np.rint(step / usual), 1)
    wide = advance > _WIDEST_HOLE
    return np.r_[0, np.cumsum(np.where(wide, 1, advance))].astype(int), np.flatnonzero(wide) + 1


def _finish(coordinate: Array, flux: Array, variance: Array | None, good: Array) -> Segment:
    """Trim the bad ends, bridge the bad pixels, and estimate the noise if it is not given."""
    span = slice(np.argmax(good), good.size - np.argmax(good[::-1]))
    good = good[span]
    flux = bridge(flux[span], good)
    spread = estimate_variance(flux, good) if variance is None else bridge(variance[span], good)
    power = flux_level(flux) ** 2
    spread = np.minimum(np.maximum(spread, power / _VARIANCE_RANGE), power * _VARIANCE_RANGE)
    return Segment(coordinate[span], flux, spread, good, variance is None)


def flux_level(flux: Array) -> float:
    """Return a positive number of the size of the flux."""
    return float(np.abs(flux).mean()) or 1.0


def make_segments(
    coordinate: Array, flux: Array, variance: Array | None, good: Array
) -> list[Segment]:
    """Order the pixels, mark the bad ones, and cut at gaps.

    Parameters
    ----------
    coordinate, flux, variance : ndarray
        In float64 and in any order. Without a variance, it is estimated from the flux.
    good : ndarray
        False at the pixels that are already known to be bad.

    Returns
    -------
    list of Segment
        Empty if too few pixels are usable.
    """
    good = good & np.isfinite(flux) & ~np.asarray(_placeholder_zeros(flux))
    if variance is not None:
        good &= (variance > 0) & (variance < np.inf)
    order: slice | Array = slice(None)
    if not (coordinate[1:] > coordinate[:-1]).all() or not np.isfinite(coordinate[[0, -1]]).all():
        known = np.flatnonzero(np.isfinite(coordinate))
        order = known[np.unique(coordinate[known], return_index=True)[1]]
    coordinate, good = coordinate[order], good[order]
    if np.count_nonzero(good) < FEWEST_PIXELS:
        return []

    spans = [slice(None)]
    if (layout := _place_pixels(coordinate)) is not None:
        place, cuts = layout
        every = np.arange(place[-1] + 1)
        nearest = np.searchsorted(place, every)
        coordinate = np.interp(every, place, coordinate)
        good = good[nearest] & (place[nearest] == every)
        order = np.arange(flux.size)[order][nearest]
        spans = [slice(*ends) for ends in zip([0, *place[cuts]], [*place[cuts], None])]
    flux, variance = flux[order], None if variance is None else variance[order]
    return [
        _finish(coordinate[s], flux[s], None if variance is None else variance[s], good[s])
        for s in spans
        if np.count_nonzero(good[s]) >= FEWEST_PIXELS
    ]


def in_single_precision(segment: Segment) -> Segment:
    """Scale a segment to fluxes of order one, in float32."""
    level = flux_level(segment.flux)
    return segment._replace(
        flux=(segment.flux / level).astype(np.float32),
        variance=(segment.variance / level**2).astype(np.float32),
    )
