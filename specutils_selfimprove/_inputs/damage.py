"""Stretches and orders that a failed reduction corrupted, which are masked with a warning."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.arrays import (
    BoolArray,
    FloatArray,
    neighbourhood_max,
    runs,
)
from .observations import Observation, Part
from .problems import listing, warn

#: Flux is meaningless where it jumps from pixel to pixel by this many times the spectrum's level.
#: The noisy ends of flux-calibrated spectra stay below, or have errors to match.
_WILD = 1000.0
#: It must do so in most of this many pixels, which no cosmic ray or emission line does.
_STRETCH, _MOST_OF_IT = 16, 0.6
#: Errors own up to a jump of less than so many σ.
_BEYOND_ERRORS = 10
#: Pipelines often leave this share of the pixels wild at an end, which is worth no warning.
_SLIVER = 0.001
#: The level is taken from about this many pixels of each order.
_LEVEL_PIXELS = 256
#: An order has run away if its steps vary this many times more than the other orders', and than
#: its own in other exposures. With no other exposure to go by, it takes the second figure.
_RUNAWAY, _RUNAWAY_ALONE = 1.15, 3.0
_FEWEST_ORDERS, _STEP_PROBES = 3, 17


def _level(observation: Observation) -> float:
    """Return a size of the flux that holds even if half of it is corrupt."""
    some = [part.flux[:: part.flux.size // _LEVEL_PIXELS + 1] for part in observation.parts]
    size = np.sort(np.abs(np.concatenate(some), dtype=float))
    size = size[np.searchsorted(size, 0, "right") : np.searchsorted(size, np.inf)]
    return float(size[size.size // 3]) if size.size else np.inf


def _is_tame(part: Part) -> bool:
    """Return whether all the flux is of one size, as a quick way out."""
    return bool(part.flux.size and part.flux.max() < _WILD * part.flux.min() > 0)


def _wild_flux(part: Part, level: float) -> FloatArray | None:
    """Return the pixels of huge noise that neither a mask nor an uncertainty owns up to."""
    highest = np.fmax.reduce(part.flux, initial=0), -float(np.fmin.reduce(part.flux, initial=0))
    if max(highest) < _WILD * level or part.flux.size < 2 * _STRETCH:
        return None
    flux = np.nan_to_num(np.asarray(part.flux, float), nan=0, posinf=0, neginf=0)
    bend = np.abs(np.diff(flux, 2, prepend=flux[0], append=flux[-1]))
    # Lines on no continuum are far above the level too, but they are smooth.
    wild = (bend > _WILD * level) & (bend > neighbourhood_max(np.abs(flux), 1) / 2)
    if part.mask is not None:
        wild &= part.mask == 0
    if part.uncertainty is not None:
        with np.errstate(all="ignore"):
            sigma = np.asarray(part.uncertainty, float) ** (1 / part.power)
        wild &= (sigma > 0) & (bend > _BEYOND_ERRORS * sigma)
    swings = np.convolve(wild & (flux < -_WILD * level), np.ones(_STRETCH), "same") > 0
    dense = np.convolve(wild, np.ones(_STRETCH), "same") > _MOST_OF_IT * _STRETCH
    # Noise has both signs, or else goes on for longer than any blend of lines.
    dense &= swings | ~neighbourhood_max(~neighbourhood_max(dense, _STRETCH), 4 * _STRETCH)
    if not dense.any():
        return None
    # What adjoins the noise and is far from the level is meaningless too, though smooth.
    size = np.abs(flux) / level
    odd = neighbourhood_max(dense | (size > _WILD**0.5) | (size < _WILD**-0.5), _STRETCH)
    lost = np.zeros_like(odd)
    for start, stop in runs(odd):
        lost[start:stop] = dense[start:stop].any() or size[start:stop].max() > _WILD
    return lost


def _unevenness(observation: Observation) -> FloatArray:
    """Return each order's widest step over its narrowest."""
    found = np.ones(len(observation.parts))
    for index, part in enumerate(observation.parts):
        if part.axis.size > 4 * _STEP_PROBES:
            places = np.arange(_STEP_PROBES) * (part.axis.size - 4) // (_STEP_PROBES - 1)
            near = np.asarray(part.axis[places[:, None] + np.arange(4)], float)
            # The median of three steps passes over a gap.
            steps = np.sort(np.abs(np.diff(near)))[:, 1]
            found[index] = steps.max() / steps.min() if steps.min() > 0 else 1
    return found


def _runaway_orders(observations: Sequence[Observation]) -> dict[int, FloatArray]:
    """Return the orders with wild wavelengths, by the place of each observation that has orders."""
    alike = defaultdict(list)
    found: dict[int, FloatArray] = {}
    for row, observation in enumerate(observations):
        if len(observation.parts) >= _FEWEST_ORDERS:
            alike[len(observation.parts)].append(row)
    for rows in alike.values():
        uneven = np.array([_unevenness(observations[row]) for row in rows])
        uneven /= np.median(uneven, axis=1, keepdims=True)
        usual = np.quantile(uneven, 0.5, axis=0, method="lower").clip(1)
        found.update(zip(rows, uneven > (_RUNAWAY * usual if len(rows) > 1 else _RUNAWAY_ALONE)))
    return found


def _ranges(part: Part, lost: BoolArray) -> list[str]:
    return [f"{part.axis[a]:.6g}-{part.axis[b - 1]:.6g} {part.axis_unit}" for a, b in runs(lost)]


def _repair(observation: Observation, runaway: FloatArray | None, quiet: bool) -> Observation:
    if len(observation.parts) == 1 and _is_tame(observation.parts[0]):
        return observation
    level, parts, noise, orders = _level(observation), [], [], []
    mended = False
    for index, part in enumerate(observation.parts):
        if runaway is not None and runaway[index]:
            orders += _ranges(part, np.ones(part.axis.size, bool))
        elif (lost := _wild_flux(part, level)) is not None:
            mended, sliver = True, (lost[0] or lost[-1]) and lost.mean() < _SLIVER
            noise += [] if sliver else _ranges(part, lost)
            mask = lost if part.mask is None else lost | (part.mask != 0)
            parts.append(part._replace(mask=mask))
        else:
            parts.append(part)
    for ranges, fault in [(noise, "huge, meaningless flux"), (orders, "runaway wavelengths")]:
        if ranges and not quiet:
            warn(
                f"{observation.name} has {fault} at {listing(ranges)}, which is left out. "
                "Check its reduction, or mask that part."
            )
    return replace(observation, parts=parts) if mended or orders else observation


def mask_damage(observations: Sequence[Observation], quiet: bool = False) -> list[Observation]:
    """Leave out what is corrupt, and keep the rest."""
    runaway = _runaway_orders(observations)
    return [_repair(o, runaway.get(row), quiet) for row, o in enumerate(observations)]
