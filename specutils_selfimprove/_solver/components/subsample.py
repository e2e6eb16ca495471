"""A small copy of the sample, on which models are sought and compared.

It holds a few spectra, and every so many of their modes. That keeps all the wavelengths, and
shifts act on those modes exactly as on the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._grid import Sample, Shifts, block_sums, from_blocks, split, take_rows
from ..._utils.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IndexArray,
    neighbourhood_max,
    ratio,
)
from ..alignment import HIGHEST_FREQUENCY, Solution, choose_representatives
from ..levels import UPPER_QUARTILE
from .fisher_scoring import Data, LocalModes, Model, evaluate_model
from .imputation import (
    FourierGrid,
    InitialTemplate,
    build_window,
    impute_from_stack,
    measure_levels,
    spectra_at_rest,
)
from .likelihood import Frequencies, Mixing, Modes

#: The maximum number of spectra in the subsample, so that a search costs the same for any sample.
_MAX_SUBSAMPLE_SPECTRA = 16
#: The maximum number of its Fourier modes.
_MAX_MODES = 1500
#: The powers are constant within each of at most this many frequency bins.
_MAX_BINS = 16
#: Each bin has about this many modes or more.
_MIN_MODES = 24
#: Bins widen toward high frequencies as this power of their number.
_WIDENING = 1.5
#: In units of one over the line width: the lines have no power above this frequency.
_MAX_LINE_FREQUENCY = 3.5
#: A range of frequencies holds signal if it has this many times the power of the quietest range.
_MIN_POWER_RATIO = 2.0
#: No spectrum has more than this multiple of the median weight, or its noise would be fitted as a
#: component.
_MAX_WEIGHT = 5
#: The effect of blur grows as the square of the frequency up to this limit, which keeps sharpening
#: stable.
_MAX_BEND = 4
#: In pixels: the ranges of the spectra are compared in blocks of this size.
_RANGE_BLOCK = 64


class Subsample(NamedTuple):
    """The subsample, with what is needed to transform the whole sample in the same way."""

    data: Data
    #: Which spectra of the sample it holds.
    rows: IndexArray
    window: FloatArray
    template: InitialTemplate
    #: Their shifts as one star, with unit amplitude and no blur.
    mixing: Mixing
    #: The largest shift to search, in pixels.
    reach: float
    #: The fraction of the grid that holds data. The subsample's own modes may use less of it.
    fill: float
    #: All the modes in its range of frequencies, of which the data hold only some.
    all_modes: Modes

    @property
    def modes(self) -> ComplexArray:
        """The modes of each of its spectra."""
        assert isinstance(self.data.rows, LocalModes)
        return self.data.rows.modes.y

    def fourier_grid(self, whole: bool) -> FourierGrid:
        """Return the Fourier grid of the subsample's modes, or of all the modes in their range."""
        own = self.data.frequencies
        edges = own.edges * own.stride
        full = _frequencies(own.length, 1, edges, own.line_width, self.fill)
        return FourierGrid(self.window, full if whole else own)

    def components(self, model: Model) -> FloatArray:
        """Return the components of a model in pixels, times the window, with shape (K, m)."""
        fourier_grid = self.fourier_grid(whole=True)
        data = Data(LocalModes(self.all_modes), fourier_grid.frequencies, self.data.rest)
        posterior = evaluate_model(data, model.roles, model.mixing, model.powers).posterior
        return spectra_at_rest(posterior, fourier_grid) * self.window


def _frequencies(
    length: int, stride: int, edges: IndexArray, width: float, fill: float
) -> Frequencies:
    k = (2 * np.pi * stride / length * np.arange(1, edges[-1] + 1)).astype(np.float32)
    square = (k * np.float32(width)) ** 2 / 2
    return Frequencies(length, stride, edges, k, square / (1 + square / _MAX_BEND), width, fill)


def _modes_with_signal(modes: ComplexArray, length: int, line_width: float) -> int:
    """Count the modes up to the last that the lines, or anything else, stand out in."""
    highest = int(length * HIGHEST_FREQUENCY / (2 * np.pi))
    size = max(highest // _MAX_BINS, 1)
    power = block_sums((np.abs(modes[:, : highest // size * size]) ** 2).sum(axis=0), size)
    strong = np.flatnonzero(power > _MIN_POWER_RATIO * power.min())
    by_power = size * (strong[-1] + 2) if strong.size else 0
    return min(max(by_power, int(length * _MAX_LINE_FREQUENCY / line_width / (2 * np.pi))), highest)


def _filled_fraction(window: FloatArray, covered: BoolArray) -> float:
    """Return the effective fraction of the grid that holds data under a window."""
    weight = window.astype(float) ** 2 * covered.mean(axis=0)
    return float(weight.sum() ** 2 / (weight @ weight) / weight.size)


def cap_weights(weight: FloatArray) -> FloatArray:
    """Return weights with a median of one, none of which is far above it."""
    return np.minimum(ratio(weight, np.median(weight[weight > 0])), _MAX_WEIGHT)


def choose_subsample(sample: Sample, among: BoolArray) -> IndexArray:
    """Choose the spectra of a subsample.

    ``among`` is a mask of shape (n,). The result is ascending indices.
    """
    return choose_representatives(sample, among, _MAX_SUBSAMPLE_SPECTRA)


def common_range(covered: BoolArray) -> FloatArray:
    """Return a taper that is one where most of the spectra have data, and zero elsewhere.

    Beyond its ends a spectrum is filled in from the stack, which adds no noise. If spectra of
    different ranges were compared there, a spurious component would fit the uneven noise.

    ``covered`` has shape (n, m), and the result (m,).
    """
    blocks = block_sums(covered.astype(np.float32), _RANGE_BLOCK) > 0
    started = np.logical_or.accumulate(blocks, axis=1)
    unfinished = np.logical_or.accumulate(blocks[:, ::-1], axis=1)[:, ::-1]
    common = neighbourhood_max(started & unfinished, 1).mean(axis=0) > UPPER_QUARTILE
    # Spectra that are linked only in a chain have no common range, and are compared everywhere.
    common |= ~blocks.any(axis=0) | ~common.any()
    return from_blocks(common.astype(np.float32), _RANGE_BLOCK, covered.shape[1])


def draw_subsample(
    first: Solution, fixed_weight: FloatArray, rest: FloatArray, limit: float
) -> Subsample:
    """Make the subsample from the spectra that have a shift as one star.

    ``fixed_weight`` has shape (m,). ``rest``, of shape (n,), and ``limit`` are in pixels.
    """
    sample, width = first.sample, first.fit.line_width
    sharp = first.measured & (first.fit.sharpness == 1)
    rows = choose_subsample(sample, sharp if sharp.sum() > 1 else first.measured)
    chunk, shifts = sample.take(rows), Shifts(first.placement.shift[rows])
    window, covered = build_window(chunk, fixed_weight, np.ptp(shifts.shift)), chunk.weight > 0
    common = common_range(covered)
    compared = window * common
    fill, whole_fill = (_filled_fraction(own, covered) for own in (compared, window))
    parts, inside = split(rows.size, sample.length), common > 0
    levels = [
        measure_levels(own._replace(weight=own.weight * inside), shifts, window).weight
        for own in (take_rows(chunk, part) for part in parts)
    ]
    weight = cap_weights(np.concatenate(levels))
    template = InitialTemplate.of(chunk, first.stack)
    # Gaps that were filled in at doubtful shifts would favour those shifts over any other model.
    in_gaps = template._replace(star=0 * template.star) if first.flags[rows].any() else template
    modes = np.empty((rows.size, sample.length // 2), np.complex64)
    for part in parts:
        imputed = impute_from_stack(
            take_rows(chunk, part), take_rows(shifts, part), in_gaps, window
        )
        modes[part] = fft.rfft(imputed * compared)[:, 1:]

    top = _modes_with_signal(modes, sample.length, width)
    # With every n-th mode the data repeat after 1/n of the grid, which must still hold the search
    # range.
    stride = int(max(min(-(-top * fill // _MAX_MODES), sample.length / (4 * limit)), 1))
    count = max(top // stride, 1)
    bins = int(np.clip(count * fill / _MIN_MODES, 1, _MAX_BINS))
    edges = np.unique(np.rint(count * np.linspace(0, 1, bins + 1) ** _WIDENING).astype(int))
    frequencies = _frequencies(sample.length, stride, edges, width, fill)
    in_range = Modes(modes[:, : count * stride])
    held = LocalModes(Modes(in_range.y[:, stride - 1 :: stride].copy()))
    zeros = np.zeros((rows.size, 1))
    mixing = Mixing(shifts.shift[:, None], zeros, zeros[:, 0], weight, weight)
    data = Data(held, frequencies, rest[rows])
    return Subsample(data, rows, window, template, mixing, limit, whole_fill, in_range)
