"""The spectrum of each star of a binary, over its own continuum."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

from .._grid import shift_rows
from .._inputs.barycentric import as_shift
from .._inputs.observations import Observation
from .._solver.alignment import Solution
from .._solver.binary import Lines, broad_signal, over_continuum, share_broad_lines
from .._utils.arrays import BoolArray, FloatArray, ratio
from .._utils.problems import LIGHT_SPEED
from .._velocities.measure import Request
from .._velocities.result import VelocityResult

#: The broad lines are taken from at most this many exposures, to limit the memory.
_MAX_BROAD_LINE_EXPOSURES = 24


def _spectrum(
    flux: FloatArray, error: FloatArray, zero: float, request: Request, **meta: Any
) -> Spectrum:
    layout, flux = request.layout, flux[request.layout.inner].astype(float)
    return Spectrum(
        flux=flux * u.one,
        spectral_axis=np.exp(layout.grid[layout.inner] + zero) * u.AA,
        uncertainty=StdDevUncertainty(np.where(np.isnan(flux), np.nan, error[layout.inner])),
        mask=np.isnan(flux),
        meta={"medium": request.metadata.medium[0] and "vacuum"} | meta,
    )


def zero_of(shift: FloatArray, star: VelocityResult, request: Request) -> float:
    """Return the Δln λ from a shift of zero pixels to a velocity of zero."""
    velocity = star.velocity.value - as_shift(request.metadata.barycentric)
    zero = shift * request.layout.step - velocity / LIGHT_SPEED
    return float(np.median(zero[known])) if (known := np.isfinite(zero)).any() else 0.0


def _frame(star: VelocityResult) -> str:
    return "rest" if star.absolute else "mean"


def _broad_rows(
    observations: Sequence[Observation], good: BoolArray, request: Request
) -> tuple[FloatArray, FloatArray]:
    """Return which exposures are used, and their broad lines."""
    rows, layout = np.flatnonzero(good), request.layout
    rows = rows[:: rows.size // (_MAX_BROAD_LINE_EXPOSURES + 1) + 1]
    each = (layout.segments(observations[row]) for row in rows.tolist())
    return rows, np.array([broad_signal(s, layout.grid, layout.continuum_width) for s in each])


def one_spectrum(
    observations: Sequence[Observation], solution: Solution, star: VelocityResult, request: Request
) -> tuple[Spectrum, Spectrum]:
    """Return a single star's spectrum, and an empty one."""
    weight, shift = solution.stack.weight, solution.placement.shift
    broad = np.zeros((1, weight.size))
    if solution.measured.any():
        rows, signal = _broad_rows(observations, solution.measured, request)
        broad[0] = shift_rows(signal.astype(np.float32), -shift[rows]).mean(axis=0)
    error = ratio(1, np.sqrt(weight), np.nan)
    (flux,), mean = over_continuum(
        solution.stack.mean()[None], weight[None] > 0, broad, request.layout.step
    )
    flux, error = np.where(weight > 0, 1 + flux, np.nan), error * mean
    meta = {"frame": _frame(star), "light_ratio": 0.0, "light_ratio_assumed": False}
    zero = zero_of(shift, star, request)
    first, second = (_spectrum(f, error, zero, request, **meta) for f in (flux, flux * np.nan))
    return first, second


def two_spectra(
    observations: Sequence[Observation],
    lines: Lines,
    shift: FloatArray,
    solutions: Sequence[Solution],
    stars: Sequence[VelocityResult],
    request: Request,
    light_ratio: float | None,
) -> tuple[Spectrum, Spectrum]:
    """Return both stars' spectra. ``shift`` has shape (n, 2), in pixels."""
    light = lines.strength_ratio if light_ratio is None else float(light_ratio)
    shares = np.array([1, light]) / (1 + light)
    good = (solutions[0].flags | solutions[1].flags) == 0
    rows, signal = _broad_rows(
        observations, good if good.sum() > 2 else solutions[0].measured, request
    )
    broad = share_broad_lines(signal, shift[rows], shares)
    covered = np.array([solution.stack.weight > 0 for solution in solutions])
    flux, mean = over_continuum(lines.signal, covered, broad, request.layout.step)
    flux = np.where(covered, 1 + flux / shares[:, None], np.nan)
    meta: dict[str, Any] = {"light_ratio": light, "light_ratio_assumed": light_ratio is None}
    first, second = (
        _spectrum(
            flux[k],
            lines.error[k] * mean / shares[k],
            zero_of(solution.placement.shift, star, request),
            request,
            frame=_frame(star),
            **meta,
        )
        for k, (solution, star) in enumerate(zip(solutions, stars))
    )
    return first, second
