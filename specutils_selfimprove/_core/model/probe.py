"""A small copy of the sample, on which models are sought and compared.

It holds a few spectra, and every so many of their modes. That keeps all the wavelengths, and
shifts act on those modes exactly as on the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..arrays import Array, ratio
from ..grid.sample import Sample, split, take_rows
from ..grid.smoothing import block_sums
from .aligning import representatives
from .climbing import Data, Held
from .likelihood import Frequencies, Mixing, Modes
from .painting import Canvas, Shifts, Sketch, levels_of, roughly_painted, window_of
from .solution import Solution

#: The probe has this many spectra and modes at most, so that a search costs the same on any sample.
_MOST_SPECTRA, _MOST_MODES = 16, 1500
#: Long spectra have signal to spare, so fewer of them are taken: as many as hold these pixels.
_FEWEST_SPECTRA, _PROBE_PIXELS = 8, 2_000_000
#: Powers are constant in at most this many bands, each with about this many modes or more.
_MOST_BANDS, _FEWEST_MODES = 16, 24
#: Bands widen toward high frequencies as this power of their number.
_WIDENING = 1.5
#: Nearer to the Nyquist frequency than this, interpolation cannot be trusted.
_HIGHEST_FREQUENCY = 0.85 * np.pi
#: In units of one over the line width: lines have nothing left beyond this frequency.
_LINES_END = 3.5
#: A range of frequency holds something if it has this many times the power of the quietest.
_ABOVE_NOISE = 2.0
#: No spectrum has over this times the median weight, or it would be a component by itself.
_MOST_WEIGHT = 5
#: Blur grows as the square of frequency, up to this, so that sharpening cannot run away.
_MOST_BEND = 4


class Probe(NamedTuple):
    """The copy, and what it takes to treat the whole sample alike."""

    data: Data
    #: Which spectra of the sample it holds.
    rows: Array
    window: Array
    sketch: Sketch
    #: Their shifts as one star, with no gain or blur.
    mixing: Mixing
    #: The largest shift to search, in pixels.
    reach: float

    @property
    def modes(self) -> Array:
        """The modes of each of its spectra."""
        assert isinstance(self.data.rows, Held)
        return self.data.rows.modes.y

    def canvas(self, whole: bool) -> Canvas:
        """Return the canvas of the probe's modes, or of all the modes in their range."""
        own = self.data.frequencies
        edges = own.edges * own.stride
        full = _frequencies(own.length, 1, edges, own.line_width, own.fill)
        return Canvas(self.window, full if whole else own)


def _frequencies(length: int, stride: int, edges: Array, width: float, fill: float) -> Frequencies:
    k = (2 * np.pi * stride / length * np.arange(1, edges[-1] + 1)).astype(np.float32)
    square = (k * np.float32(width)) ** 2 / 2
    return Frequencies(length, stride, edges, k, square / (1 + square / _MOST_BEND), width, fill)


def _modes_with_signal(modes: Array, length: int, line_width: float) -> int:
    """Count the modes up to the last that the lines, or anything else, stand out in."""
    highest = int(length * _HIGHEST_FREQUENCY / (2 * np.pi))
    size = max(highest // _MOST_BANDS, 1)
    power = block_sums((np.abs(modes[:, : highest // size * size]) ** 2).sum(axis=0), size)
    loud = np.flatnonzero(power > _ABOVE_NOISE * power.min())
    by_power = size * (loud[-1] + 2) if loud.size else 0
    return min(max(by_power, int(length * _LINES_END / line_width / (2 * np.pi))), highest)


def capped(weight: Array) -> Array:
    """Return weights with a median of one, none of which is far above it."""
    return np.minimum(ratio(weight, np.median(weight[weight > 0])), _MOST_WEIGHT)


def probe_rows(sample: Sample, among: Array) -> Array:
    """Choose the spectra of a probe."""
    count = int(np.clip(_PROBE_PIXELS // sample.length, _FEWEST_SPECTRA, _MOST_SPECTRA))
    return representatives(sample, among, count)


def probe_of(first: Solution, prior: Array, rest: Array, limit: float) -> Probe:
    """Make the probe from the spectra that have a shift as one star."""
    sample, width = first.sample, first.fit.line_width
    sharp = first.measured & (first.fit.sharpness == 1)
    rows = probe_rows(sample, sharp if sharp.sum() > 1 else first.measured)
    chunk, shifts = sample.take(rows), Shifts(first.placement.shift[rows])
    window, fill = window_of(chunk, prior, np.ptp(shifts.shift))
    weight = capped(levels_of(chunk, shifts, window).weight)
    sketch = Sketch.of(chunk, first.stack)
    # Gaps that were painted at doubtful shifts would vouch for them against any other model.
    paint = sketch._replace(star=0 * sketch.star) if first.flags[rows].any() else sketch
    modes = np.empty((rows.size, sample.length // 2), np.complex64)
    for part in split(rows.size, sample.length):
        painted = roughly_painted(take_rows(chunk, part), take_rows(shifts, part), paint, window)
        modes[part] = fft.rfft(painted * window)[:, 1:]

    top = _modes_with_signal(modes, sample.length, width)
    # One mode in every few repeats after that share of the grid, which must hold the search.
    stride = int(max(min(-(-top * fill // _MOST_MODES), sample.length / (4 * limit)), 1))
    count = max(top // stride, 1)
    bands = int(np.clip(count * fill / _FEWEST_MODES, 1, _MOST_BANDS))
    edges = np.unique(np.rint(count * np.linspace(0, 1, bands + 1) ** _WIDENING).astype(int))
    frequencies = _frequencies(sample.length, stride, edges, width, fill)
    held = Held(Modes(modes[:, stride - 1 :: stride][:, :count].copy()))
    zeros = np.zeros((rows.size, 1))
    mixing = Mixing(shifts.shift[:, None], zeros, zeros[:, 0], weight, weight)
    return Probe(Data(held, frequencies, rest[rows]), rows, window, sketch, mixing, limit)
