"""What every measurement shares: running a method, setting the zero, and warning."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._core.aligned_pairs import joint_pairs
from .._core.arrays import Array
from .._core.baselines import paper_rows, self_improved, tiravel
from .._core.flags import Flag
from .._core.pairs import Pairs, PeakModel
from .._core.peaks import DEFAULT_POINTS, FEWEST_POINTS
from .._core.sample import Threads, split
from .._core.solution import Solution, at_shifts
from .._core.stationary import solve
from .axes import no_usable_pixels
from .intake import Observation
from .layout import Layout
from .problems import check_choice, listing, warn
from .progress import counting

METHODS = ("joint", "paper", "tiravel")
#: The most spectra for which anything of size n × n is made.
MOST_FOR_MATRICES = 5000
_MOST_POINTS = 201
#: About how often a measurement goes over its chunks, for the progress bar.
USUAL_PASSES = 14


def peak_model(peak: str, n_points: int | None) -> PeakModel:
    """Check the ``peak`` and ``n_points`` arguments."""
    check_choice("peak", peak, DEFAULT_POINTS)
    points = DEFAULT_POINTS[peak] if n_points is None else n_points
    if (
        not isinstance(points, int | np.integer)
        or not FEWEST_POINTS[peak] <= points <= _MOST_POINTS
    ):
        raise ValueError(
            f"n_points={points!r} does not suit a {peak} peak. Use a whole number from "
            f"{FEWEST_POINTS[peak]} to {_MOST_POINTS}."
        )
    return PeakModel(peak, int(points))


def check_matrix_size(count: int) -> None:
    """Refuse work that grows as the square of the number of spectra, if that is too large."""
    if count > MOST_FOR_MATRICES:
        raise ValueError(
            f"A {count:,} × {count:,} matrix takes {8e-9 * count**2:,.1f} GB, and several are "
            f"needed. The limit is {MOST_FOR_MATRICES:,} spectra. With method='joint', any pair is "
            "velocity[j] - velocity[i], with the two uncertainties in quadrature."
        )


def require_two(observations: Sequence[Observation], remedy: str) -> None:
    """Refuse a single observation, which has nothing to be measured against."""
    if len(observations) < 2:
        raise ValueError(
            f"There is only {observations[0].name}, but at least two spectra are needed. {remedy}"
        )


def run_method(
    observations: Sequence[Observation],
    layout: Layout,
    method: str = "joint",
    model: PeakModel = PeakModel("quadratic", 3),
    progress: bool = False,
    fewest: int = 2,
) -> tuple[Solution, Callable[[], Pairs]]:
    """Measure the shifts. Returns them, and a function that gives the pairs."""
    check_choice("method", method, METHODS)
    if method != "joint":
        check_matrix_size(len(observations))
    tasks = USUAL_PASSES * len(split(len(observations), layout.grid.size))
    with counting("Measuring", progress, tasks) as advance:
        sample = layout.sample(observations, Threads(advance))
        usable = sample.quality.pixels > 0
        if usable.sum() < fewest:
            raise no_usable_pixels([o.name for o, keep in zip(observations, usable) if not keep])
        if method == "joint" or usable.sum() < 2:
            solution = solve(sample, layout.limit, layout.earth)
            solution = solution._replace(sample=solution.sample.run_by(Threads()))
            off_the_grid = [
                row
                for row in np.flatnonzero(~usable).tolist()
                if layout.segments(observations[row])
            ]
            solution.flags[off_the_grid] = Flag.NO_OVERLAP
            return solution, partial(joint_pairs, solution, model)
        if method == "paper":
            rows = paper_rows([layout.segments(o) for o in observations], layout.grid)
            if rows[0].shape[1] < 2 * (layout.max_lag + model.points):
                raise ValueError(
                    "There is no common wavelength range for all of "
                    f"{listing(o.name for o in observations)} that is twice as wide as the search, "
                    "which method='paper' needs. Use method='joint', or lower max_velocity."
                )
            found = self_improved(*rows, layout.max_lag, model)
        else:
            found = tiravel(sample.take(np.arange(len(sample))), layout.max_lag, model)
    solution = at_shifts(sample.run_by(Threads()), found.shift, found.error, found.flags)
    return solution, partial(Pairs, *found.pairs)


def centred(values: Array, errors: Array, flags: Array) -> Array:
    """Subtract the weighted mean of the good values, or of all there are if none is good."""
    used = np.isfinite(values) & ((flags == 0) | (flags != 0).all())
    return values - np.average(values[used], weights=errors[used] ** -2.0) if used.any() else values


def warn_of_stationary_features(solution: Solution, places: Array, unit: str) -> None:
    """Name the places whose features may have set the answer, if there are any."""
    if (solution.flags & Flag.STATIONARY_FEATURES).any():
        ranges = (f"{places[a]:.1f}-{places[b - 1]:.1f} {unit}" for a, b in solution.suspects)
        warn(
            f"Stationary features at {listing(ranges)} cannot be told from the star, and may have "
            "set the result. If they are telluric, sky, nebular or instrumental, leave them out "
            "with exclude=."
        )
