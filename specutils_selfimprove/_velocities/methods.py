"""What every measurement shares: running a method, and setting the zero."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._grid import Sample, Threads, split
from .._grid.axes import no_usable_pixels
from .._grid.layout import Layout
from .._inputs.bad_pixels import screen
from .._inputs.copies import originals, warn_of_copies
from .._inputs.observations import Observation, as_observations, with_media
from .._inputs.packing import packed
from .._pairwise import (
    DEFAULT_POINTS,
    MIN_POINTS,
    Baseline,
    Pairs,
    PeakModel,
    paper_rows,
    self_improved,
    tiravel,
)
from .._solver.alignment import Solution, describe_at_shifts, joint_pairs
from .._solver.solve import Decomposition, solve
from .._utils.arrays import BoolArray, FloatArray, IndexArray
from .._utils.findings import Finding
from .._utils.flags import Flag
from .._utils.problems import check_choice, listing
from .._utils.progress import counting
from .._utils.resources import return_freed_memory, reuse_freed_memory, without_blas_threads
from .metadata import ExposureMetadata
from .ordering import with_ascending_axes

METHODS = ("joint", "paper", "tiravel")
MODELS = ("auto", "single", "stationary")
#: The maximum number of spectra for which an n × n matrix is made.
MAX_MATRIX_SPECTRA = 5000
#: No peak is wider, and the fit of more would be slow.
_MAX_POINTS = 201
#: About how often a measurement goes over its chunks, for the progress bar.
USUAL_PASSES = 12
USUAL_PEAK = PeakModel("quadratic", 3)


def peak_model(peak: str, n_points: int | None) -> PeakModel:
    """Check the ``peak`` and ``n_points`` arguments."""
    check_choice("peak", peak, DEFAULT_POINTS)
    points = DEFAULT_POINTS[peak] if n_points is None else n_points
    if not isinstance(points, int | np.integer) or not MIN_POINTS[peak] <= points <= _MAX_POINTS:
        raise ValueError(
            f"n_points={points!r} does not suit a {peak} peak. Use a whole number from "
            f"{MIN_POINTS[peak]} to {_MAX_POINTS}."
        )
    return PeakModel(peak, int(points))


def check_matrix_size(count: int) -> None:
    """Refuse work that grows as the square of the number of spectra, if that is too large."""
    if count > MAX_MATRIX_SPECTRA:
        raise ValueError(
            f"A {count:,} × {count:,} matrix takes {8e-9 * count**2:,.1f} GB, and several are "
            f"needed. The limit is {MAX_MATRIX_SPECTRA:,} spectra. With method='joint', a pair is "
            "velocity[j] - velocity[i], with the two uncertainties in quadrature."
        )


def require_two(observations: Sequence[Observation], remedy: str) -> None:
    """Refuse a single observation, which has nothing to be measured against."""
    if len(observations) < 2:
        raise ValueError(
            f"There is only {observations[0].name}, but at least two spectra are needed. {remedy}"
        )


def validate_spectra(spectra: Any, medium: Any, medium_needed: bool = False) -> list[Observation]:
    """Return observations with their media settled and their bad pixels masked."""
    if isinstance(spectra, Iterator):
        observations = as_observations(spectra, store=lambda own: packed(with_ascending_axes(own)))
    else:
        observations = [with_ascending_axes(own) for own in as_observations(spectra)]
    return screen(with_media(observations, medium, needed=medium_needed))


class Measurement(NamedTuple):
    """What a method finds."""

    decomposition: Decomposition
    #: Gives the pairs of one star's solution.
    pairs: Callable[[Solution], Pairs]
    #: For each observation, the row of the solution that stands for it: for a copy, another's.
    rows: IndexArray
    copies: BoolArray


def _originals(metadata: ExposureMetadata) -> tuple[IndexArray, BoolArray]:
    """Return each observation's original, and which are copies."""
    original = originals(metadata.fingerprints)
    warn_of_copies(metadata.names.tolist(), original)
    return original, original != np.arange(original.size)


def solve_joint(
    sample: Sample,
    layout: Layout,
    metadata: ExposureMetadata,
    peak: PeakModel,
    model: str = "auto",
    guess: FloatArray | None = None,
) -> Measurement:
    """Run the joint method, counting each exposure once. ``guess`` is barycentric, in km/s."""
    rows, copies = _originals(metadata)
    if np.count_nonzero((sample.quality.pixels > 0) & ~copies) < 2:
        rows = np.arange(rows.size)
    elif copies.any():
        sample = sample.without(copies)
    observer = layout.observer(*metadata.corrections.as_shifts(), metadata.centres)
    if guess is not None:
        observer = observer._replace(guess=guess / layout.pixel_size + observer.rest)
    decomposition = solve(sample, layout.limit, observer, model)
    return Measurement(decomposition, partial(joint_pairs, model=peak), rows, copies)


def _published(
    method: str,
    observations: Sequence[Observation],
    sample: Sample,
    layout: Layout,
    model: PeakModel,
) -> Baseline:
    if method == "tiravel":
        return tiravel(sample.take(np.arange(len(sample))), layout.max_lag, model)
    rows = paper_rows([layout.segments(o) for o in observations], layout.grid)
    if rows[0].shape[1] < 2 * (layout.max_lag + model.points):
        raise ValueError(
            "There is no common wavelength range for all of "
            f"{listing(o.name for o in observations)} that is twice as wide as the search, "
            "which method='paper' needs. Use method='joint' (--method joint), or lower "
            "max_velocity (--max-velocity)."
        )
    return self_improved(*rows, layout.max_lag, model)


def _as_measured(pairs: Pairs, _: Solution) -> Pairs:
    return pairs


def run_method(
    observations: list[Observation],
    layout: Layout,
    metadata: ExposureMetadata,
    method: str = "joint",
    peak: PeakModel = USUAL_PEAK,
    progress: bool = False,
    fewest: int = 2,
    model: str = "auto",
    guess: FloatArray | None = None,
    streamed: bool = False,
) -> Measurement:
    """Measure the shifts of observations. The list is emptied, to free what only it holds.

    Only if they were ``streamed`` is that worth giving back, which takes a tenth more time.
    """
    check_choice("method", method, METHODS)
    if method != "joint":
        check_matrix_size(len(observations))
    if not streamed:
        reuse_freed_memory()
    tasks = USUAL_PASSES * len(split(len(observations), layout.grid.size))
    with (
        counting("Measuring", progress, tasks) as advance,
        without_blas_threads() if method == "joint" else nullcontext(),
    ):
        sample = layout.sample(
            observations, Threads(advance, return_freed_memory if streamed else None)
        )
        usable = sample.quality.pixels > 0
        if usable.sum() < fewest:
            raise no_usable_pixels([o.name for o, keep in zip(observations, usable) if not keep])
        if method != "joint" and usable.sum() > 1:
            shift, error, flags, pairs = _published(method, observations, sample, layout, peak)
            decomposition = Decomposition(
                [describe_at_shifts(sample.run_by(Threads()), shift, error, flags)]
            )
            rows, copies = np.arange(len(sample)), _originals(metadata)[1]
            return Measurement(decomposition, partial(_as_measured, pairs), rows, copies)
        off_the_grid = np.array(
            [not used and bool(layout.segments(o)) for o, used in zip(observations, usable)]
        )
        observations.clear()
        found = solve_joint(sample, layout, metadata, peak, model, guess)
    reason = Finding("Lies outside the wavelengths that the other spectra share")
    # The pairs are measured later, when the progress bar is gone.
    stars = [
        star._replace(sample=star.sample.run_by(Threads())).reflagged(
            off_the_grid, Flag.NO_OVERLAP, reason
        )
        for star in found.decomposition.stars
    ]
    return found._replace(decomposition=found.decomposition._replace(stars=stars))


def per_observation(
    solution: Solution, found: Measurement
) -> tuple[FloatArray, FloatArray, IndexArray]:
    """Return the shifts, their errors and the flags, with each copy given its original's."""
    shift, error = np.where(solution.measured, [solution.placement.shift, solution.error], np.nan)
    flags = solution.flags[found.rows] | Flag.DUPLICATE * found.copies
    return shift[found.rows], error[found.rows], flags.astype(int)


def centred(values: FloatArray, errors: FloatArray, flags: IndexArray) -> FloatArray:
    """Subtract the weighted mean of the good values, or of all there are if none is good."""
    used = np.isfinite(values) & ((flags == 0) | (flags != 0).all())
    return values - np.average(values[used], weights=errors[used] ** -2.0) if used.any() else values
