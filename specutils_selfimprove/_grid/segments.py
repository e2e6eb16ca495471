"""From raw pixels, with all their faults, to segments that are safe to interpolate."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._utils.arrays import MIN_PIXELS, BoolArray, FloatArray, bridge
from .interpolation import Segment
from .smoothing import estimate_variance

#: A step this many times its neighbours means that pixels are missing.
_JUMP = 1.75
#: Those neighbours are so many steps to either side, whose median passes over other holes.
_STEPS_BESIDE = 4
#: A gap of up to this many pixels is kept as bad pixels. A wider one starts a new segment.
_WIDEST_HOLE = 64
#: Variances stay within this factor of the squared flux level, so that float32 holds them.
_VARIANCE_RANGE = 1e14


def _place_pixels(coordinate: FloatArray) -> tuple[FloatArray, FloatArray] | None:
    """Count each pixel's place with the missing ones, and say where the wide gaps are."""
    step = np.diff(coordinate)
    growth = step[1:] / step[:-1]
    if growth.max() < _JUMP and growth.min() > 1 / _JUMP:
        return None
    # The larger of the two sides, so that a change of sampling is not taken for a gap.
    usual, side = median_filter(step, 2 * _STEPS_BESIDE + 1, mode="mirror"), _STEPS_BESIDE
    usual = np.maximum(np.r_[usual[:side], usual[:-side]], np.r_[usual[side:], usual[-side:]])
    advance = np.where(step > _JUMP * usual, np.rint(step / usual), 1)
    wide = advance > _WIDEST_HOLE
    return np.r_[0, np.cumsum(np.where(wide, 1, advance))].astype(int), np.flatnonzero(wide) + 1


def _finish(
    coordinate: FloatArray, flux: FloatArray, variance: FloatArray | None, good: BoolArray
) -> Segment:
    """Trim the bad ends, bridge the bad pixels, and estimate the noise if it is not given."""
    if not good.all():
        span = slice(np.argmax(good), good.size - np.argmax(good[::-1]))
        coordinate, good = coordinate[span], good[span]
        flux, variance = (
            bridge(flux[span], good),
            None if variance is None else bridge(variance[span], good),
        )
    level, spread = flux_level(flux), variance
    if spread is None:
        spread = estimate_variance((flux / level).astype(np.float32), good) * np.float64(level**2)
    spread = np.minimum(np.maximum(spread, level**2 / _VARIANCE_RANGE), level**2 * _VARIANCE_RANGE)
    return Segment(coordinate, flux, spread, good, variance is None)


def flux_level(flux: FloatArray) -> float:
    """Return a positive number of the size of the flux."""
    return float(np.abs(flux).sum()) / flux.size or 1.0


class Pixels(NamedTuple):
    """A spectral axis in order, with its small holes filled, and cut at its gaps."""

    coordinate: FloatArray
    #: Which of the given pixels each one takes its values from, and whether it is that pixel.
    order: slice | FloatArray
    real: FloatArray | None
    spans: list[slice]

    @classmethod
    def of(cls, coordinate: FloatArray) -> "Pixels":
        """Arrange coordinates, which are in float64 and in any order."""
        order: slice | FloatArray = slice(None)
        if (
            not (coordinate[1:] > coordinate[:-1]).all()
            or not np.isfinite(coordinate[:: max(coordinate.size - 1, 1)]).all()
        ):
            known = np.flatnonzero(np.isfinite(coordinate))
            order = known[np.unique(coordinate[known], return_index=True)[1]]
        size, coordinate = coordinate.size, coordinate[order]
        if coordinate.size < MIN_PIXELS or (layout := _place_pixels(coordinate)) is None:
            return cls(coordinate, order, None, [slice(None)])
        place, cuts = layout
        every = np.arange(place[-1] + 1)
        nearest = np.searchsorted(place, every)
        spans = [slice(*ends) for ends in zip([0, *place[cuts]], [*place[cuts], None])]
        order = np.arange(size)[order][nearest]
        return cls(np.interp(every, place, coordinate), order, place[nearest] == every, spans)


def make_segments(
    pixels: Pixels, flux: FloatArray, variance: FloatArray | None, good: BoolArray
) -> list[Segment]:
    """Bridge the bad pixels, and cut at gaps.

    Parameters
    ----------
    pixels : Pixels
        The spectral axis.
    flux, variance : ndarray
        In float64. Without a variance, it is estimated from the flux.
    good : ndarray
        True at the pixels to use, which have a finite flux and a positive variance.

    Returns
    -------
    list of Segment
        Empty if too few pixels are usable.
    """
    coordinate, order, real, spans = pixels
    good = good[order] if real is None else good[order] & real
    flux, variance = flux[order], None if variance is None else variance[order]
    return [
        _finish(coordinate[s], flux[s], None if variance is None else variance[s], good[s])
        for s in spans
        if np.count_nonzero(good[s]) >= MIN_PIXELS
    ]


def in_single_precision(segment: Segment) -> Segment:
    """Scale a segment to fluxes of order one, in float32."""
    level = flux_level(segment.flux)
    return segment._replace(
        flux=(segment.flux / level).astype(np.float32),
        variance=(segment.variance / level**2).astype(np.float32),
    )
