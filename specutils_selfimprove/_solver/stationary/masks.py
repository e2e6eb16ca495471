"""Finding narrow features that are stationary: sky lines, their residuals, and nebular lines.

Such features are strong and sparse, so far from Gaussian that the model lets them leak into the
star. Between them the light is clean, and it costs less to leave them out than to subtract them.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, label, median_filter

from ..._grid import (
    REACH,
    Chunk,
    LocalLine,
    Sample,
    Shifts,
    block_quantiles,
    from_blocks,
    roll_rows,
    shift_rows,
    smooth_median,
)
from ..._utils.arrays import (
    BoolArray,
    FloatArray,
    bridge,
    column_medians,
    neighbourhood_max,
    ratio,
)
from ..alignment import OUTLIER_SIGMA
from ..levels import HIGHLY_SIGNIFICANT, UPPER_QUARTILE

#: Emission stands this far above the median, in units of the distance to the upper quartile. The
#: gaps between a star's absorption lines stay below it.
_MIN_EMISSION_HEIGHT = 4.0
#: The median and the quartile are taken in blocks of at least this many pixels.
_BLOCK = 96
#: The blocks are also at least this many line widths long.
_WIDTHS_PER_BLOCK = 48
#: In line widths: the margin of a mask around an emission line.
_WINGS = 1.5
#: In line widths: the margin around a line that the fit had locked on.
_LOCKED_WINGS = 2.5
#: Emission with less than this fraction of the squared slope is not masked, and is left to the
#: outlier screening.
_MIN_EMISSION_POWER = 0.02
#: A sky line has less than this fraction of the weight around it.
_MAX_SKY_WEIGHT = 0.4
#: It was badly subtracted if this fraction of the spectra are significantly negative in it. Such
#: residuals can outweigh a warm star's lines.
_MIN_NEGATIVE_FRACTION = 0.1
#: In pixels: the residuals reach this far beyond the large errors.
_SKY_WINGS = 2
#: On a fainter sky line, most spectra have less than this fraction of the weight that lies
#: this many pixels to each side.
_FAINT_SKY_BELOW = 0.8
_SKY_REACH = 5
_FAINT_SKY_IN = 2 / 3
#: In line widths: a narrow line ends within this distance of its centre.
_MAX_NARROW_REACH = 6
#: A narrow line is masked only if its depth exceeds this fraction of the local range of the broader
#: features. A weak line on the wing of a strong one is left to the stationary component.
_MIN_NARROW_DEPTH = 0.3
#: A cosmic ray falls by this fraction of its height within two pixels. A line with a FWHM of three
#: pixels falls by 0.7.
_MIN_COSMIC_RAY_DROP = 0.75


class InFrame(NamedTuple):
    """A few spectra, moved by whole pixels so that what is at rest in a frame lines up."""

    signal: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, chunk: Chunk, frame: Shifts) -> "InFrame":
        """Undo the shifts of a frame."""
        return cls(*(roll_rows(rows, -frame.shift) for rows in (chunk.signal, chunk.weight)))


def find_emission(signal: FloatArray, weight: FloatArray, line_width: float) -> BoolArray:
    """Return the pixels where most of a few spectra, `InFrame`, are in emission."""
    usual = column_medians(signal, weight > 0)
    covered, size = weight.any(axis=0), 2 * int(max(_BLOCK, _WIDTHS_PER_BLOCK * line_width) / 2)
    if not covered.any():
        return np.zeros(usual.size, bool)
    levels = block_quantiles(
        np.stack([usual, weight.mean(axis=0)]),
        np.tile(covered, (2, 1)),
        size,
        (0.5, UPPER_QUARTILE),
    )
    (middle, window), (upper, _) = from_blocks(levels, size, usual.size)
    bright = covered & (usual > middle + _MIN_EMISSION_HEIGHT * (upper - middle))
    # Without a test against the noise, up to 4% of a faint spectrum would be masked.
    bright &= (usual - middle) ** 2 * window * len(signal) > OUTLIER_SIGMA**2
    bright = neighbourhood_max(bright, max(round(_WINGS * line_width), 1))
    power = np.gradient(usual) ** 2 * window * covered
    return bright & (ratio(power[bright].sum(), power.sum()) > _MIN_EMISSION_POWER)


def find_sky_residuals(signal: FloatArray, weight: FloatArray) -> BoolArray:
    """Return the lines that have large errors and negative flux, as no star's lines have."""
    sigmas = signal * np.sqrt(weight)
    noisy = (weight > 0) & (weight < _MAX_SKY_WEIGHT * smooth_median(weight, weight > 0))
    negative = (noisy & (sigmas < -OUTLIER_SIGMA)).mean(axis=0) >= _MIN_NEGATIVE_FRACTION
    lines = label(noisy.sum(axis=0) > len(noisy) / 2)[0]
    found = np.isin(lines, lines[negative & (lines > 0)])
    # A fainter sky line raises the errors of most spectra, and leaves residuals of both signs.
    sides = np.minimum(*(np.roll(weight, side * _SKY_REACH, axis=1) for side in (-1, 1)))
    noisy = weight < _FAINT_SKY_BELOW * sides
    lines, sigmas = label(noisy.mean(axis=0) > _FAINT_SKY_IN)[0], sigmas * noisy
    both = (sigmas.min(axis=0) < -OUTLIER_SIGMA) & (sigmas.max(axis=0) > OUTLIER_SIGMA)
    found |= np.isin(lines, lines[both & (lines > 0)])
    return neighbourhood_max(found, _SKY_WINGS)


def find_narrow_lines(chunk: Chunk, frame: FloatArray, line_width: float) -> FloatArray:
    """Return the pixels of the lines, of about this width, that a few spectra share in a frame."""
    signal, weight = shift_rows(chunk.signal, -frame), roll_rows(chunk.weight, -frame)
    width, covered = max(line_width, 1), weight > 0
    usual, reach = column_medians(signal, covered), int(_MAX_NARROW_REACH * width)
    broad = median_filter(usual, 2 * reach + 1)
    depth = np.abs(gaussian_filter1d(usual - broad, width / np.sqrt(2)))
    # The smoothing averages √(2π) widths of pixels, and a median has π/2 times a mean's variance.
    significant = depth**2 * weight.sum(axis=0) * width * np.sqrt(8 / np.pi) > HIGHLY_SIGNIFICANT**2
    contrast = neighbourhood_max(broad, reach) + neighbourhood_max(-broad, reach)
    return neighbourhood_max(
        significant & (depth > _MIN_NARROW_DEPTH * contrast), round(_LOCKED_WINGS * width)
    )


def _mask_rows(chunk: Chunk, rows: Shifts, mask: BoolArray, continuum_width: float | None) -> Chunk:
    lost = roll_rows(np.broadcast_to(mask, chunk.weight.shape), rows.shift)
    signal, weight = chunk.signal, chunk.weight * ~lost
    if continuum_width is not None:
        # The lines dragged the continuum, by a different amount in each spectrum.
        continuum = LocalLine(np.sign(weight) * ~chunk.outlier, continuum_width)(signal)
        signal = signal - continuum * (chunk.weight > 0)
    signal = np.array([bridge(row, ~own) for row, own in zip(signal, lost)])
    return Chunk.of(signal, weight, chunk.noise_estimated)


def apply_mask(sample: Sample, mask: BoolArray, frame: FloatArray) -> Sample:
    """Give no weight to some pixels of a frame, and fit the continuum again without them."""
    if not mask.any():
        return sample
    return sample.changed(_mask_rows, Shifts(frame), mask, sample.continuum_width)


def _mask_spikes(chunk: Chunk, _: Shifts) -> Chunk:
    rows, columns = np.divmod(np.flatnonzero(chunk.outlier), chunk.outlier.shape[1])
    around = (columns + np.c_[[-2, 0, 2]]).clip(0, chunk.signal.shape[1] - 1)
    before, peak, after = chunk.signal[rows, around]
    excess = peak - chunk.clean_signal[rows, columns]
    hit = excess * np.sqrt(chunk.weight[rows, columns]) > OUTLIER_SIGMA
    # A line that is missing from one spectrum leaves an excess too, but no peak.
    hit &= (peak > excess / 2) & (peak - (before + after) / 2 > _MIN_COSMIC_RAY_DROP * excess)
    if not hit.any():
        return chunk
    spike = np.zeros_like(chunk.outlier)
    spike[rows[hit], columns[hit]] = True
    lost = neighbourhood_max(spike, 2) | neighbourhood_max(spike, REACH) & chunk.outlier
    signal = np.where(lost, chunk.clean_signal, chunk.signal)
    return chunk._replace(signal=signal, weight=chunk.weight * ~lost)


def mask_cosmic_rays(sample: Sample) -> Sample:
    """Mask those outliers of a screened sample that are sharp peaks, which no model will need."""
    return sample.changed(_mask_spikes, Shifts(np.zeros(len(sample))))
