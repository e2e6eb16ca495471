"""Finding which line list or template matches a stack, and at which shift.

The method is close to that of AUTOZ (Baldry et al. 2014). For each trial line width, the stack is
filtered and divided by its local scatter to give a significance z. That is compressed,

    y = sign(z) (√(2 |z| + 1) - 1),

so that no single feature can dominate. A model m, which is either a list of line depths or a
template filtered in the same way, then has the score

    S(δ) = Σ m(x) y(x + δ) / √(Σ m(x)²),

with both sums over the wavelengths that the stack covers. A line that is expected and missing
therefore lowers the score.

References
----------
Baldry, I. K., et al. 2014, MNRAS, 441, 2440
Tonry, J., & Davis, M. 1979, AJ, 84, 1511
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.signal on first use, which saves the command 25 MB.
from scipy.ndimage import gaussian_filter1d, median_filter

from .._grid import block_quantiles, block_sums, from_blocks
from .._utils.arrays import (
    SIGMA_PER_MAD,
    BoolArray,
    FloatArray,
    bridge,
    neighbourhood_max,
    parabola_top,
    ratio,
)

#: The trial widths, which are the σ of a Gaussian, go up by this factor from one pixel.
_WIDTH_STEP = 1.5
#: The stack must be this many widths long, for the rest of it to show what chance gives.
_MIN_WIDTHS = 40
#: The continuum is a running median over this many widths.
_MEDIAN_WIDTHS = 24
#: The scatter is measured in blocks of this many widths.
_SCATTER_WIDTHS = 100
#: A line shallower than this fraction of the continuum counts as under 1σ, since it may be ripple.
_MIN_DEPTH = 0.001
#: A spike is at least this many σ high.
_SPIKE_SIGMA = 6.0
#: It has less than this fraction of its height two pixels away, where the narrowest line has 0.06.
_SPIKE_WINGS = 0.03
#: The standard deviation of y, and so of a score, for Gaussian noise.
_NOISE_SCORE = 0.65
#: In a forest of deep lines, y is scaled down to this rms. Otherwise any short list would match.
_FOREST_SCORE = 0.8
#: A match must score this much above the highest peak that is expected of noise.
_ABOVE_CHANCE = 0.5
#: A match must beat every other velocity by this much.
_MIN_LEAD = 0.8
#: A strong match must also beat them by this fraction of its score.
_MIN_RELATIVE_LEAD = 0.08
#: If a shift outside the search range scores this many times higher, the true match is there.
_OUTSIDE_SCORE_RATIO = 1.5
#: The two parts of a blended peak each have at least this fraction of its score.
_BLEND_FRACTION = 0.7
#: In comparing matches, this fraction of what the strongest line adds to each is not counted.
_STRONGEST_DISCOUNT = 0.3
#: Two peaks, or two lines, are distinct if they are this many widths apart.
_MIN_SEPARATION = 3.0
#: The error, in widths, that the shapes of unlike lines give to the position of a peak.
_PEAK_MISMATCH = 0.3
#: This many peaks of each model and width are kept.
_PEAKS = 3


class Filtered(NamedTuple):
    """A spectrum as it is seen at one line width, on bins of several pixels."""

    #: The σ of the filter and the size of a bin, both in pixels.
    width: float
    bin: int
    #: The compressed significance y, which is positive for emission and zero without data.
    value: FloatArray
    covered: BoolArray


class Model(NamedTuple):
    """A list of lines or a filtered template, on bins of the same size as a `Filtered` stack."""

    value: FloatArray
    #: The pixel of the stack's grid at which it begins when it is not shifted.
    start: float
    #: How many neighbouring bins hold one independent value.
    correlated: float = 1.0

    @classmethod
    def of_lines(cls, place: FloatArray, depth: FloatArray, size: int) -> "Model":
        """Put lines, at pixels of the stack's grid, into bins of ``size`` pixels."""
        bins = np.rint((place - place.min()) / size).astype(int)
        # The first line is in the middle of its bin.
        return cls(-np.bincount(bins, depth), float(place.min() - (size - 1) / 2))

    @classmethod
    def of_template(cls, template: Filtered, start: float) -> "Model":
        """Use a filtered template, whose grid begins at the pixel ``start`` of the stack's."""
        return cls(template.value, start, 2 * np.sqrt(np.pi) * template.width / template.bin)


class Peak(NamedTuple):
    """One peak of a model's score, which is a candidate match."""

    score: float
    #: The score without the line, or the blend, that adds the most to it.
    rest: float
    #: In pixels.
    shift: float
    #: What was compared: the stack, and the part of the model that overlaps it at this shift.
    stack: Filtered
    overlap: Model
    #: Which model, and its score at all the shifts that were allowed.
    model: int
    shifts: FloatArray
    curve: FloatArray

    @property
    def width(self) -> float:
        """The line width at which it was found, in pixels."""
        return self.stack.width

    @property
    def merit(self) -> float:
        """The score by which peaks are compared, in which the strongest line counts for less."""
        return self.score - _STRONGEST_DISCOUNT * max(self.score - max(self.rest, 0), 0)

    @property
    def error(self) -> float:
        """How far the peak may be from the true shift, in pixels.

        The second term is the 3/8 FWHM / (1 + r) of Tonry & Davis (1979).
        """
        return self.width * float(np.hypot(_PEAK_MISMATCH, 1.25 / (1 + self.score)))

    def is_apart_from(self, other: "Peak") -> bool:
        """Return whether the two are at different velocities."""
        return abs(self.shift - other.shift) > _MIN_SEPARATION * max(self.width, other.width)


def find_spikes(signal: FloatArray, weight: FloatArray) -> BoolArray:
    """Return the pixels of cosmic rays, which are narrower than any resolved line."""
    height = signal - median_filter(signal, 11, mode="nearest")
    wings = np.maximum(np.roll(height, 2), np.roll(height, -2))
    sigmas = height * np.sqrt(weight)
    # At high S/N, the gaps between a star's lines are many σ high too.
    usual = max(np.quantile(np.abs(sigmas[weight > 0]), 0.68), 1)
    peak = (height == neighbourhood_max(height, 2)) & (sigmas > _SPIKE_SIGMA * usual)
    return neighbourhood_max(peak & (wings < _SPIKE_WINGS * height), 2)


def trial_widths(widest: float, pixels: float = np.inf) -> Iterator[float]:
    """Yield the line widths to try, in pixels, on a stack with that many usable pixels."""
    width = 1.0
    while width <= max(min(widest, pixels / _MIN_WIDTHS), 1):
        yield width
        width *= _WIDTH_STEP


def filter_spectrum(signal: FloatArray, weight: FloatArray, width: float) -> Filtered:
    """Return the compressed significance of a line of one width, at each place."""
    size = max(int(width / _WIDTH_STEP), 1)
    total = block_sums(weight.astype(float), size)
    covered, sigma = total > 0, width / size
    binned = bridge(ratio(block_sums(weight * signal.astype(float), size), total), covered)
    binned -= median_filter(binned, 2 * int(_MEDIAN_WIDTHS * sigma / 2) + 1, mode="reflect")
    root = np.sqrt(gaussian_filter1d(total, sigma, mode="constant") * covered)
    value = gaussian_filter1d(binned * covered, sigma, mode="constant") * root
    block = 2 * int(_SCATTER_WIDTHS * sigma / 2)
    scatter = SIGMA_PER_MAD * block_quantiles(np.abs(value), covered, block, 0.5)[0]
    value = ratio(value, np.maximum(from_blocks(scatter, block, value.size), _MIN_DEPTH * root))
    value = np.sign(value) * (np.sqrt(2 * np.abs(value) + 1) - 1)
    if covered.any():
        value -= covered * value[covered].mean()
        absorption = np.sqrt(2 * np.mean(np.minimum(value[covered], 0) ** 2))
        value /= max(absorption / _FOREST_SCORE, 1)
    return Filtered(width, size, value, covered)


def _scores(stack: Filtered, model: Model) -> tuple[FloatArray, FloatArray]:
    """Return every shift in pixels at which a model overlaps the stack, and its score there."""
    norm = model.correlated * scipy.signal.correlate(
        stack.covered.astype(float), model.value**2, method="fft"
    )
    # Where nothing overlaps, the transforms leave rounding errors.
    norm *= norm > 1e-6 * norm.max()
    curve = ratio(scipy.signal.correlate(stack.value, model.value, method="fft"), np.sqrt(norm))
    return stack.bin * np.arange(1 - model.value.size, stack.value.size) - model.start, curve


def _overlap(stack: Filtered, model: Model, shift: float) -> tuple[Model, float]:
    """Return the part of a shifted model that is seen, and its score without its best feature."""
    lag = round((model.start + shift) / stack.bin)
    first, last = max(-lag, 0), min(model.value.size, stack.value.size - lag)
    expected = model.value[first:last] * stack.covered[first + lag : last + lag]
    votes = expected * stack.value[first + lag : last + lag]
    others = (
        np.abs(np.arange(votes.size) - votes.argmax()) * stack.bin > _MIN_SEPARATION * stack.width
    )
    norm = np.sqrt(model.correlated * expected[others] @ expected[others])
    seen = Model(expected, model.start + first * stack.bin, model.correlated)
    return seen, float(ratio(votes[others].sum(), norm))


def find_matches(stack: Filtered, model: Model, low: float, high: float, index: int) -> list[Peak]:
    """Return the highest peaks of a model's score between two shifts, in pixels.

    ``index`` is recorded in each, to say which model it belongs to.
    """
    shifts, curve = _scores(stack, model)
    inside = slice(*np.searchsorted(shifts, [low - stack.bin, high + stack.bin]))
    shifts, curve = shifts[inside].copy(), curve[inside].copy()
    places, peaks = scipy.signal.find_peaks(curve, 0)[0], []
    for at in places[np.argsort(-curve[places], kind="stable")[:_PEAKS]]:
        left, score, right = curve[at - 1 : at + 2]
        shift = shifts[at] + stack.bin * parabola_top(left, score, right)
        overlap, rest = _overlap(stack, model, shifts[at])
        peaks.append(Peak(score, rest, float(shift), stack, overlap, index, shifts, curve))
    return peaks


def false_alarms(peak: Peak) -> float:
    """Return how many peaks nearly as high the search should hold by chance.

    They are counted at all the other shifts, which shows what unrelated lines can do in this stack.
    """
    curve = _scores(peak.stack, peak.overlap)[1]
    if curve.max() > _OUTSIDE_SCORE_RATIO * peak.score:
        return np.inf
    return (
        (scipy.signal.find_peaks(curve, peak.score - _MIN_LEAD)[0].size - 1)
        * peak.curve.size
        / curve.size
    )


def chance_score(peaks: Sequence[Peak]) -> float:
    """Return the score that noise rarely reaches in the search that gave these peaks."""
    trials = sum(np.ptp(peak.shifts) / peak.width for peak in peaks) / _PEAKS
    return float(_NOISE_SCORE * np.sqrt(2 * np.log(trials + 2)) + _ABOVE_CHANCE)


def _rival_score(best: Peak) -> float:
    return best.merit - max(_MIN_LEAD, _MIN_RELATIVE_LEAD * best.merit)


def _is_blend(peak: Peak, peaks: Sequence[Peak]) -> bool:
    """Return whether a narrower filter resolves a peak into two equal ones, on either side."""
    parts = [
        other
        for other in peaks
        if other.width < peak.width
        and other.merit > _BLEND_FRACTION * peak.merit
        and not other.is_apart_from(peak)
    ]
    return any(
        first.is_apart_from(second) and second.merit > _rival_score(first)
        for first, second in combinations(parts, 2)
        if (first.shift - peak.shift) * (second.shift - peak.shift) < -first.width * second.width
    )


def rank(peaks: Sequence[Peak]) -> list[Peak]:
    """Return the best peak at each distinct velocity, from the highest."""
    peaks = sorted(peaks, key=lambda peak: -round(peak.merit, 6))
    found: list[Peak] = []
    for peak in peaks:
        if all(peak.is_apart_from(other) for other in found) and not _is_blend(peak, peaks):
            found.append(peak)
    return found


def has_rival(ranked: Sequence[Peak]) -> bool:
    """Return whether another velocity scores nearly as well as the best."""
    return len(ranked) > 1 and ranked[1].merit > _rival_score(ranked[0])
