"""Finding lists of laboratory lines in a stack, and measuring the centres of the lines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._grid import Chunk
from .._utils.arrays import SIGMA_PER_MAD, FloatArray, TextArray, parabola_top, ratio
from .match import Match, effective_count, scatter_of_mean
from .scoring import Filtered, Model, Peak, find_matches, trial_widths

#: Blends move a centre by this fraction of the geometric mean of its width and the filter's.
_BLENDING = 0.1
#: A line is sought within this many widths of where the whole list puts it.
_REACH = 1.5
#: A line must be this many σ deep to be measured.
_MIN_SNR = 1.5
#: The noise is at least this fraction of the continuum, which allows for ripple in its fit.
_MIN_NOISE = 5e-4
#: A line at this many times the scatter from the median velocity gets half its weight.
_HALF_WEIGHT_DISTANCE = 3.0
#: A line that keeps less than this fraction of its weight is reported as an outlier.
_OUTLIER_WEIGHT = 0.1
#: The centres are measured with filters between these multiples of the width of the lines.
_NARROWEST = 0.2
_BROADEST = 2.2
#: A narrower filter may move the velocity by this many times the error that a broader one gave.
_CONSISTENT = 2.0


class Lines(NamedTuple):
    """A list of lines at rest, in pixels of the stack's grid."""

    place: FloatArray
    #: Negative for emission.
    depth: FloatArray
    #: How far blends or outflows may move each line.
    blend: FloatArray
    #: The ranges of shift and of line width that such an object can have.
    shifts: tuple[float, float]
    widths: tuple[float, float]


class Centres(NamedTuple):
    """The measured centre of each line of a list. Shifts are in pixels, or NaN if not measured."""

    shift: FloatArray
    error: FloatArray
    #: Its fraction of the weight, and why it was not used if it was not.
    weight: FloatArray
    reason: TextArray


def find_lines(filtered: Sequence[Filtered], lists: Sequence[Lines]) -> list[Peak]:
    """Return the peaks of every list, at the widths and the shifts that it may have."""
    peaks = []
    for index, lines in enumerate(lists):
        narrowest = min(lines.widths[0], filtered[-1].width)
        for stack in (f for f in filtered if narrowest <= f.width <= max(lines.widths[1], 1)):
            length = stack.value.size * stack.bin
            near = (lines.place + lines.shifts[1] > 0) & (lines.place + lines.shifts[0] < length)
            if near.any():
                model = Model.of_lines(lines.place[near], lines.depth[near], stack.bin)
                peaks += find_matches(stack, model, *lines.shifts, index)
    return peaks


def _line_depths(stack: Chunk, width: float) -> FloatArray:
    """Filter a stack with the second derivative of a Gaussian, which ignores slopes."""
    weight = stack.weight[0].astype(float)
    # The noisy ends of orders must not make lines.
    signal = stack.signal[0] * np.sqrt(np.minimum(weight / np.median(weight[weight > 0]), 1))
    phase = (width * 2 * np.pi * fft.rfftfreq(signal.size)) ** 2
    return -fft.irfft(fft.rfft(signal) * 8**0.5 * phase * np.exp(-phase / 2), signal.size)


def _line_width(stack: Chunk, lines: Lines, peak: Peak) -> float:
    """Return the σ of the lines. Strong lines score best at a width far below their own."""
    pixels, width, highest = np.arange(stack.weight.shape[1]), peak.width, -np.inf
    for trial in trial_widths(np.inf, pixels.size):
        if trial >= peak.width:
            depths = np.interp(lines.place + peak.shift, pixels, _line_depths(stack, trial), 0, 0)
            if (response := lines.depth @ depths) < highest:
                break
            width, highest = trial, float(response)
    # The filter responds most when it is √2 times as wide as a Gaussian line.
    return width / np.sqrt(2)


def _centres(
    stack: Chunk, lines: Lines, shift: float, width: float, line_width: float
) -> tuple[Match, Centres]:
    """Measure the centres of lines whose σ is ``line_width``, with a filter of σ ``width``."""
    covered, depth = stack.weight[0] > 0, _line_depths(stack, width)
    noise = max(SIGMA_PER_MAD * np.median(np.abs(depth[covered])), _MIN_NOISE)
    reach = int(_REACH * width) + 2
    windows = np.rint(lines.place + shift).astype(int)[:, None] + np.arange(-reach, reach + 1)
    in_range = (windows[:, 0] >= 0) & (windows[:, -1] < depth.size)
    windows = windows.clip(0, depth.size - 1)
    profiles, rows = depth[windows] * np.sign(lines.depth)[:, None], np.arange(len(windows))
    top = profiles.argmax(axis=1)
    left, middle, right = (profiles[rows, (top + side).clip(0, 2 * reach)] for side in (-1, 0, 1))
    seen = (top > 0) & (top < 2 * reach) & (middle > _MIN_SNR * noise)
    unmasked = covered[windows].mean(axis=1) > 0.8
    reason = np.select(
        [~in_range, ~unmasked, ~seen], ["out of range", "masked", "not seen"], ""
    ).astype(object)
    used = reason == ""
    centre = windows[rows, top] + parabola_top(left, middle, right) - lines.place
    # The slope of the filtered noise over the curvature of a filtered Gaussian line.
    breadth = (width**2 + line_width**2) / width
    photons = np.sqrt(5 / 2) / 3 * breadth * ratio(noise, middle, np.inf)
    error = np.sqrt(photons**2 + _BLENDING**2 * width * line_width + lines.blend**2)
    found = Centres(
        np.where(used, centre, np.nan), np.where(used, error, np.nan), 0.0 * used, reason
    )
    if not used.any():
        return Match(), found
    centre, weight = centre[used], error[used] ** -2.0
    median = np.quantile(centre, 0.5, weights=weight, method="inverted_cdf")
    spread = np.quantile(np.abs(centre - median), 0.68, weights=weight, method="inverted_cdf")
    # A Cauchy weight about the median discounts the lines that are blended in this object.
    kept = 1 / (
        1 + ((centre - median) / (_HALF_WEIGHT_DISTANCE * np.maximum(spread, error[used]))) ** 2
    )
    reason[np.flatnonzero(used)[kept < _OUTLIER_WEIGHT]] = "outlier"
    weight *= kept * (kept >= _OUTLIER_WEIGHT)
    found.weight[used] = weight / weight.sum()
    total = max(weight.sum() ** -0.5, scatter_of_mean(centre, weight))
    mean = float(np.average(centre, weights=weight))
    noise_part = np.linalg.norm(found.weight[used] * photons[used])
    return Match(mean, total, float(noise_part), line_width, 0.0, effective_count(weight)), found


def measure_lines(stack: Chunk, lines: Lines, peak: Peak) -> tuple[Match, Centres]:
    """Measure the centres of the lines near a peak, at the width that gives the smallest error.

    The width that finds the lines best is often broader than the one that centres them best.
    """
    line_width, best = _line_width(stack, lines, peak), None
    widths = [w for w in trial_widths(_BROADEST * line_width) if w > _NARROWEST * line_width]
    for width in reversed(widths):
        start = peak.shift if best is None or np.isnan(best[0].shift) else best[0].shift
        match, centres = _centres(stack, lines, start, width, line_width)
        if best is not None and np.isfinite(moved := abs(match.shift - best[0].shift)):
            # A filter that is too narrow for the lines finds their shoulders, or noise in them.
            if moved > _CONSISTENT * best[0].error or match.lines < min(best[0].lines, 3) / 1.5:
                continue
            match = match._replace(error=np.hypot(match.error, moved / 2))
        if best is None or np.isnan(best[0].shift) or match.error < best[0].error:
            best = match, centres
    assert best is not None
    return best


def draw_lines(lines: Lines, shift: float, width: float, size: int) -> FloatArray:
    """Return Gaussian lines of a width σ, as a continuum-free signal of shape (size,)."""
    signal, reach = np.zeros(size), int(6 * width) + 1
    for place, depth in zip(lines.place + shift, lines.depth):
        pixels = np.arange(max(int(place) - reach, 0), min(int(place) + reach, size))
        signal[pixels] -= depth * np.exp(-0.5 * ((pixels - place) / width) ** 2)
    return signal
