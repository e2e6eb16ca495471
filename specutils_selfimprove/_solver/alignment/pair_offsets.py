"""Pairs of spectra that the joint solution has already aligned, which need only a few lags."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import fft

from ..._grid import REACH, Chunk, Threads, block_sums, roll_rows, shift_rows, smooth_median
from ..._pairwise import (
    Pairs,
    PeakModel,
    Rows,
    correlate_pairs,
    locate_peak,
    peak_places,
    with_errors,
)
from ..._utils.arrays import (
    TINY,
    ComplexArray,
    FloatArray,
    neighbourhood_max,
    ratio,
)
from ..levels import NEARLY_ALL
from .frequency_sums import frequency_bins
from .solution import Solution
from .stack import Placement

#: The peak model is calibrated at this many offsets within a pixel.
_PHASES = 32
#: The calibration uses the power spectrum in this many bins.
_POWER_BINS = 128
#: A model that follows a true offset by less than this fraction of it is left as it is.
_MIN_RESPONSE = 0.1
#: Peaks are sought this many of their errors to either side of the joint solution.
_SEARCH_SIGMAS = 6


def delayed(rows: FloatArray, lag: float) -> FloatArray:
    """Return each row's values ``lag`` pixels on, circularly."""
    if lag == 0:
        return rows
    turn = np.exp(2j * np.pi * lag * fft.rfftfreq(rows.shape[-1]))
    return filtered(rows, turn.astype(np.result_type(rows, np.complex64)))


def filtered(signal: FloatArray, response: ComplexArray) -> FloatArray:
    """Multiply the modes of each row by ``response``."""
    modes = fft.rfft(signal)
    modes *= response
    return fft.irfft(modes, signal.shape[-1])


def pair_filter(solution: Solution) -> FloatArray:
    """Return the amplitude, per mode, of the filter that suits a pair of these spectra."""
    length = solution.sample.length
    frequency = 2 * np.pi * fft.rfftfreq(length)
    return np.sqrt(frequency_bins(length).to_modes(solution.fit.pair_filter, frequency))


def aligned_chunk(
    chunk: Chunk, placement: Placement, robust_weight: FloatArray, response: FloatArray
) -> Rows:
    """Filter rows and move them to the frame of the stack. Their noise comes out as one."""
    # Noise that follows the lines is evened out in the signal, so that the weights are smooth.
    weight = chunk.clean_weight
    good = weight > 0
    smooth = smooth_median(weight, good)
    signal = chunk.clean_signal.copy()
    np.multiply(signal, np.sqrt(weight / (smooth + TINY)), out=signal, where=good)
    signal = filtered(signal, response)
    # Filtering and shifting ring at the ends of the data, so stay clear of those.
    good &= ~neighbourhood_max(~neighbourhood_max(good, 2), 2 + REACH)
    weight = roll_rows(smooth * good * robust_weight, -placement.shift)
    weight *= placement.scale.astype(np.float32)[:, None]
    return Rows(shift_rows(signal, -placement.shift), np.sqrt(weight), np.sign(weight))


def _mover(
    signal: FloatArray, root: FloatArray, lags: FloatArray
) -> Callable[[float, slice], FloatArray]:
    """Return a function that gives some columns of the weighted rows, at one of these lags."""
    reach = int(np.ceil(lags.max()))
    padded = {
        fraction: np.pad(delayed(signal, fraction), ((0, 0), (reach, reach)), "wrap")
        for fraction in set(lags % 1)
    }
    return lambda lag, part: padded[lag % 1][:, reach + int(lag // 1) :][:, part] * root[:, part]


def windowed_correlation(rows: Rows, lags: FloatArray, first: slice, second: slice) -> FloatArray:
    """Correlate at lags that are symmetric about zero. Each side moves halfway; weights stay.

    Two equal spectra then give a symmetric peak, whatever their masks and ranges. And among one set
    of rows, each negative lag is the transpose of a positive one.
    """
    count, length = rows.signal.shape
    same = first.indices(count) == second.indices(count)
    left = _mover(rows.signal[first], rows.root[first], lags / 2)
    right = left if same else _mover(rows.signal[second], rows.root[second], lags / 2)

    def product(lag: float, part: slice) -> FloatArray:
        back = left(-lag / 2, part)
        # numpy multiplies a matrix by its own transpose in half the time.
        return back @ (back if same and lag == 0 else right(lag / 2, part)).T

    wanted = lags[lags >= 0] if same else lags
    # Halves of the columns keep two cores busy even where there is one lag to multiply.
    halves = slice(length // 2), slice(length // 2, length)
    products = list(Threads().map(product, itertools.product(wanted, halves)))
    found = dict(zip(wanted, map(np.add, products[::2], products[1::2])))
    return np.stack([found[lag] if lag in found else found[-lag].T for lag in lags], axis=-1)


def _calibration(rows: Rows, model: PeakModel) -> tuple[FloatArray, FloatArray]:
    """Return offsets across a pixel, and where the model puts the mean peak at each.

    No model has the peak's true shape: a parabola alone errs by a few hundredths of a pixel.
    """
    weighted = rows.signal * rows.root
    halves = fft.rfft([weighted[::2].sum(axis=0), weighted[1::2].sum(axis=0)])
    size = halves.shape[1] // _POWER_BINS + 1
    power = block_sums((halves[0] * halves[1].conj()).real, size).clip(0)
    frequency = 2 * np.pi * (size * np.arange(power.size) + (size - 1) / 2) / weighted.shape[1]
    true = np.linspace(-0.5, 0.5, _PHASES + 1)
    lags = PeakModel(model.name, model.points + 2).lags - true[:, None]
    return true, locate_peak(np.cos(lags[..., None] * frequency) @ power, *model)[0]


def aligned_pairs(rows: Rows, response: FloatArray, model: PeakModel, spread: float) -> Pairs:
    """Measure what offset is left in each pair of aligned rows, whose error is about ``spread``."""
    extra = min(int(_SEARCH_SIGMAS * spread + 0.5), rows.signal.shape[1] // 4)
    lags = PeakModel(model.name, model.points + 2 * extra).lags
    peaks = peak_places(
        len(rows.signal), lags.size, lambda *block: windowed_correlation(rows, lags, *block), model
    )
    pairs = with_errors(rows, response, model, *peaks)
    true, fitted = _calibration(rows, model)
    steepness = (fitted[_PHASES // 2 + 1] - fitted[_PHASES // 2]) * _PHASES
    if not steepness > _MIN_RESPONSE or np.isnan(fitted).any():
        return pairs
    offset = pairs.offset + np.interp(pairs.offset, fitted[1:], (true - fitted)[1:], period=1)
    return Pairs(offset, pairs.one_sided / steepness**2, pairs.two_sided / steepness**2)


def aligned_rows(solution: Solution, response: FloatArray) -> Rows:
    """Gather all the rows of a solution, scaled so that their noise is one."""
    placement = solution.placement._replace(scale=solution.placement.scale / solution.fit.noise)
    return solution.sample.collect(aligned_chunk, placement, solution.robust_weight, response)


def joint_pairs(solution: Solution, model: PeakModel) -> Pairs:
    """Measure each pair's own peak, next to where the joint solution puts it."""
    response, shift = pair_filter(solution), solution.placement.shift
    errors = solution.error[solution.measured]
    spread = 2 * np.quantile(errors, NEARLY_ALL) if errors.size else 0
    pairs = aligned_pairs(aligned_rows(solution, response), response, model, spread)
    pairs = pairs._replace(offset=pairs.offset + (shift - shift[:, None]))
    placed = solution.measured & solution.measured[:, None] | np.eye(shift.size, dtype=bool)
    return Pairs._make(np.where(placed, matrix, np.nan) for matrix in pairs)


def correlation_curve(solution: Solution, reach: int, space: str) -> FloatArray:
    """Return the correlation coefficient of the first two spectra, as they lie, at every lag.

    The result has shape (2 reach + 1,), for lags in whole pixels.
    """
    unshifted = solution.placement._replace(shift=np.zeros(len(solution.sample)))
    rows = aligned_rows(solution._replace(placement=unshifted), pair_filter(solution))
    weighted = rows.signal * rows.root.astype(float)
    weighted = ratio(weighted, np.linalg.norm(weighted, axis=1, keepdims=True))
    return correlate_pairs(weighted[:1], weighted[1:2], reach, space)[0, 0]


def monte_carlo_error(solution: Solution, model: PeakModel, trials: int) -> float:
    """Return the scatter of the first pair's offset when its noise is added once more."""
    rng, response = np.random.default_rng(0), pair_filter(solution)
    rows, offsets = aligned_rows(solution, response), []
    sigma = ratio(1, rows.root)
    for _ in range(trials):
        noise = filtered(sigma * rng.standard_normal(sigma.shape, np.float32), response)
        noisy = rows._replace(signal=rows.signal + noise)
        offsets.append(aligned_pairs(noisy, response, model, 2 * solution.error.max()).offset[0, 1])
    return float(np.nanstd(offsets, ddof=1))
