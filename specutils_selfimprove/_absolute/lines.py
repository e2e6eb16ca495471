"""Finding a list of laboratory lines in a stack, and measuring their centres."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._grid import Chunk
from .._utils.arrays import SIGMA_PER_MAD, FloatArray, neighbourhood_max, ratio
from .match import TOSS_UP, Comparison, Match, effective_count, scatter_of_mean

#: The filter's widths go up by this factor from one pixel. A line between two loses under 3%.
_WIDTH_STEP = 1.4
#: The stack must hold this many widths, for the rest of it to say what chance gives.
_WIDTHS_IN_STACK = 40
#: In σ: a response counts in full up to about this, and as its logarithm beyond, so that many
#: lines in the right places outweigh one strong line in the wrong one.
_SATURATION = 3.0
#: The filter gives each line two side lobes of the other sign and up to 0.45 of its height, to
#: which the continuum's fit adds. A response under this share of its neighbour is such a lobe.
_SIDE_LOBE = 0.8
#: In σ of the rest of the stack. Noise reaches 4.5 over all lists, widths and shifts.
_DETECTION = 6.0
#: Of the continuum: what is shallower may be ripple that the continuum's fit left.
_LEAST_DEPTH = 0.003
#: Blends move a line's centre by about this share of its width.
_BLENDING = 0.1
#: In widths: a line is sought this far from where the whole list puts it.
_REACH = 1.5


class Lines(NamedTuple):
    """Lines at rest: their places in pixels of the grid, and depths, negative for emission."""

    place: FloatArray
    depth: FloatArray


class _Response(NamedTuple):
    """The depth of a line of one width at each pixel, and the same in saturated σ."""

    width: float
    depth: FloatArray
    noise: float
    score: FloatArray
    covered: FloatArray


def _responses(stack: Chunk, widest: float) -> Iterator[_Response]:
    """Filter a stack with the second derivative of a Gaussian, which is blind to slopes."""
    weight = stack.weight[0].astype(float)
    covered = weight > 0
    # The noisy ends of orders must not make lines.
    signal = stack.signal[0] * np.sqrt(np.minimum(weight / np.median(weight[covered]), 1))
    transform, frequency = fft.rfft(signal), 2 * np.pi * fft.rfftfreq(signal.size)
    width = 1.0
    while width <= max(min(widest, covered.sum() / _WIDTHS_IN_STACK), 1):
        phase = (width * frequency) ** 2
        depth = -fft.irfft(transform * 8**0.5 * phase * np.exp(-phase / 2), signal.size) * covered
        noise = max(SIGMA_PER_MAD * np.median(np.abs(depth[covered])), _LEAST_DEPTH / _DETECTION)
        opposite = [neighbourhood_max(sign * depth, int(3 * width)) for sign in (-1, 1)]
        own = np.abs(depth) > _SIDE_LOBE * np.where(depth > 0, *opposite)
        score = _SATURATION * np.arcsinh(depth * own / noise / _SATURATION)
        score -= covered * np.clip(score[covered].mean(), -1, 1)
        yield _Response(width, depth, noise, score, covered.astype(float))
        width *= _WIDTH_STEP


def _sum_over_lines(
    values: FloatArray, place: FloatArray, by: FloatArray, reach: int
) -> FloatArray:
    """Return the sum of ``by * values[place + lag]`` at each lag from -reach to reach."""
    total = np.zeros(2 * reach + 1)
    for start, factor in zip(np.rint(place).astype(int) - reach, by):
        low, high = max(start, 0), min(start + total.size, values.size)
        if low < high:
            total[low - start : high - start] += factor * values[low:high]
    return total


class _Trial(NamedTuple):
    significance: float
    lag: int
    curve: FloatArray
    response: _Response


def _try(response: _Response, lines: Lines, reach: int) -> _Trial:
    """Find the best lag, and its significance against the stack away from the lines."""
    norm = _sum_over_lines(response.covered, lines.place, lines.depth**2, reach)
    curve = ratio(_sum_over_lines(response.score, lines.place, lines.depth, reach), np.sqrt(norm))
    lag = int(np.argmax(curve)) - reach
    listed, place = np.zeros(response.score.size, bool), np.rint(lines.place + lag).astype(int)
    listed[place[(place >= 0) & (place < listed.size)]] = True
    rest = response.score[
        ~neighbourhood_max(listed, int(4 * response.width)) & (response.covered > 0)
    ]
    chance = max(np.sqrt(np.mean(rest**2)), 1) if rest.size else 1
    return _Trial(curve.max() / chance, lag, curve / chance, response)


def _centres(trial: _Trial, lines: Lines) -> tuple[FloatArray, FloatArray]:
    """Return the shift and the weight of each line that has a peak where it should."""
    response, found = trial.response, []
    reach = int(np.ceil(_REACH * response.width))
    for place, depth in zip(*lines):
        start = round(place + trial.lag) - reach
        window = slice(start, start + 2 * reach + 1)
        if start < 0 or window.stop > response.depth.size or not response.covered[window].all():
            continue
        profile = response.depth[window] * np.sign(depth)
        if 0 < (top := int(np.argmax(profile))) < 2 * reach and profile[top] > 0:
            left, middle, right = profile[top - 1 : top + 2]
            centre = start + top + (left - right) / (2 * (left - 2 * middle + right))
            # A line's centre is as good as its S/N, until blends set the limit.
            snr = middle / response.noise
            found.append((centre - place, 1 / (_BLENDING**2 + 2 / snr**2)))
    shift, weight = np.reshape(found, (-1, 2)).T
    return shift, weight / response.width**2


def _measure(trial: _Trial, lines: Lines) -> Match:
    shift, weight = _centres(trial, lines)
    reach, width = trial.curve.size // 2, trial.response.width
    if not shift.size or abs(trial.lag) == reach:
        return Match()
    # A Cauchy weight about the median takes the say from lines that are blended in this star.
    middle = np.quantile(shift, 0.5, weights=weight, method="inverted_cdf")
    spread = np.quantile(np.abs(shift - middle), 0.68, weights=weight, method="inverted_cdf")
    formal = weight.sum() ** -0.5
    weight = weight / (1 + ((shift - middle) / (3 * max(spread, _BLENDING * width))) ** 2)
    return Match(
        float(np.average(shift, weights=weight)),
        float(max(formal, scatter_of_mean(shift, weight))),
        width,
        rotation=0.0,
        lines=effective_count(weight),
    )


def _draw(lines: Lines, width: float, size: int) -> FloatArray:
    """Return Gaussian lines of a width σ, as a continuum-free signal of shape (size,)."""
    signal, reach = np.zeros(size), int(6 * width) + 1
    for place, depth in zip(*lines):
        pixels = np.arange(max(int(place) - reach, 0), min(int(place) + reach, size))
        signal[pixels] -= depth * np.exp(-0.5 * ((pixels - place) / width) ** 2)
    return signal


def match_lines(
    stack: Chunk, lists: Sequence[Lines], limit: float, widest: float
) -> tuple[int, Match, Comparison]:
    """Choose the list and the width that a stack shows best, and measure its lines.

    ``limit`` is the largest shift and ``widest`` the largest σ, in pixels. Returns the index of
    the list too. The shift is NaN if no list is found.
    """
    reach = int(limit) + 1
    best, index, detections = None, 0, []
    for response in _responses(stack, widest):
        for number, lines in enumerate(lists):
            trial = _try(response, lines, reach)
            if best is None or trial.significance > best.significance:
                best, index = trial, number
            if trial.significance >= _DETECTION:
                detections.append((number, _measure(trial, lines)))
    assert best is not None
    # The width that finds the lines best is often broader than the one that centres them best.
    agreeing = [
        match
        for number, match in detections
        if number == index and abs(match.shift - best.lag) < _REACH * best.response.width
    ]
    match = min(agreeing, key=lambda match: match.error, default=Match())
    away = np.abs(np.arange(-reach, reach + 1) - best.lag) > 3 * best.response.width
    match = match._replace(rivalled=best.curve[away].max(initial=0) > TOSS_UP * best.significance)
    place, depth = lists[index]
    moved = Lines(place + np.nan_to_num(match.shift), depth)
    model = _draw(moved, np.fmax(match.broadening, 1), stack.signal.shape[1])
    return index, match, Comparison(model, np.arange(-reach, reach + 1), best.curve)
