"""Results that may follow something other than the star."""

import numpy as np

from ..arrays import Array
from ..flags import Flag
from ..log import logger
from .telescope import LOCKED, pull_of_telescope
from .choosing import Candidate
from .climbing import Model
from .first_look import MOSTLY_TELLURIC, SHARPEST_LINE, absorbing_bands
from .foreground import Earth
from .solution import Solution, in_doubt, information_in, spread_of

#: If the telluric bands are this share of the spectrum, resting on them is no sign of anything.
_MOSTLY_BANDS = 0.6
#: In pixels: flexure moves a detector's pattern along the wavelengths by less than this.
_FLEXURE = 2.0
#: A foreground is believed if it earns this much beyond its cost. On clean simulations of a star
#: that barely moves, a few runs in a hundred come near the cost, and none earned this much more.
_SURELY_THERE = 8.0
#: The rms of the log of a star's depth. Of 14 simulated fits above this, none had found the star.
_UNSTEADY = 0.25
#: Shifts this many errors and line widths apart are on another peak. Nearer ones widen the errors.
_FAR_APART_SIGMA, _FAR_APART_WIDTHS = 4.0, 0.5


def believed(candidates: list[Candidate]) -> Candidate:
    """Return the best candidate, but one with a foreground only if that is surely there."""
    return max(candidates, key=lambda c: c.score - _SURELY_THERE * c.model.has_foreground)


def is_steady(model: Model) -> bool:
    """Return whether the stars' lines keep their depth, as what else a component takes does not."""
    scatter = np.std(model.mixing.gain[model.mixing.weight > 0, 0])
    if scatter > _UNSTEADY:
        logger.info("The lines of the model's star vary in depth by %.0f%%", 100 * scatter)
    return bool(scatter <= _UNSTEADY)


def distance_from(solution: Solution, rows: Array, shifts: Array) -> float:
    """Return the rms distance in pixels from the nearest column of other shifts of some rows."""
    apart = (shifts - solution.placement.shift[rows, None])[solution.measured[rows]]
    return float(np.std(apart, axis=0, ddof=1).min()) if len(apart) > 1 else 0.0


def is_another_peak(solution: Solution, apart: float) -> bool:
    """Return whether shifts so many pixels away are too far off for an error bar to cover."""
    error = np.median(solution.error[solution.measured]) if solution.measured.any() else np.inf
    return bool(apart > max(_FAR_APART_SIGMA * error, _FAR_APART_WIDTHS * solution.fit.line_width))


def widened(solution: Solution, apart: float) -> Solution:
    """Let the errors cover another solution, which is so many pixels away."""
    return solution._replace(error=np.hypot(solution.error, apart))


def checked(solution: Solution, earth: Earth) -> Solution:
    """Flag a solution that follows the detector or the atmosphere, with no star to be found."""
    if solution.measured.sum() < 2:
        return solution
    if (rivalled := np.mean(solution.flags[solution.measured] & Flag.RIVAL_PEAK > 0)) > 0.5:
        logger.info("%.0f%% of the spectra have a rival peak, so the stack may be wrong", 100 * rivalled)
        solution = solution.flagged(True, Flag.RIVAL_PEAK)
    if (pull := pull_of_telescope(solution, earth)) > LOCKED:
        logger.info("The result follows %.2f of the telescope's shifts", pull)
        return in_doubt(solution, information_in(solution.stack, solution.fit))
    shift, width = solution.placement.shift[solution.measured], solution.fit.line_width
    if width < SHARPEST_LINE and spread_of(shift) < _FLEXURE:
        logger.info("Lines of %.2f pixels are too sharp for a star's", width)
        return in_doubt(solution, information_in(solution.stack, solution.fit))
    in_bands = earth.bands[solution.stack.weight > 0]
    if np.ptp(shift) < earth.reach and in_bands.any() and in_bands.mean() < _MOSTLY_BANDS:
        information = information_in(solution.stack, solution.fit) * absorbing_bands(solution.stack, earth.bands)
        if information.sum() > MOSTLY_TELLURIC:
            logger.info("The telluric bands hold %.0f%% of the information", 100 * information.sum())
            return in_doubt(solution, information)
    return solution
