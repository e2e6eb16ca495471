"""Warnings about what the solver found, each with what to do next."""

from collections.abc import Sequence

import numpy as np

from .._grid.layout import Layout
from .._solver.alignment import Solution
from .._solver.solve import Decomposition
from .._utils.arrays import FloatArray
from .._utils.flags import Flag
from .._utils.problems import listing, warn

#: The warning names the bands that are at least this share as far off as the worst.
_NEARLY_WORST = 0.5
#: What each flag means, and what to do next.
REMEDIES = {
    Flag.NO_SIGNAL: "No significant peak. Check the spectrum, or add wavelengths or exposures.",
    Flag.SEARCH_LIMIT: "The peak lies beyond the search. Raise max_velocity (--max-velocity).",
    Flag.RIVAL_PEAK: "Another velocity fits about as well. If there may be two stars, use "
    "measure_binary and then fit_orbit ('selfimprove orbit'). Otherwise add wavelengths, or lower "
    "max_velocity (--max-velocity).",
    Flag.UNLIKE_OTHERS: "The lines are not those of the others. Check that it is the same "
    "target, or measure it with spectra of its own kind.",
    Flag.STATIONARY_FEATURES: "Tellurics, sky or the detector may have set the result. Leave "
    "them out with exclude= (--exclude), or add exposures from another season.",
    Flag.NO_OVERLAP: "It shares too few wavelengths with the largest group. Pass the arms of one "
    "exposure as one list, or measure each range by itself.",
    Flag.BANDS_DISAGREE: "The wavelength bands give velocities that are far apart. Check the "
    "calibration, or leave a variable line out with exclude= (--exclude).",
    Flag.DUPLICATE: "It is a copy of an earlier spectrum. Leave it out.",
}


def _ranges(stretches: FloatArray, layout: Layout, medium: str | None) -> str:
    ends = layout.places(medium, np.clip(stretches, layout.inner.start, layout.inner.stop - 1))
    return listing(f"{a:.1f}-{b:.1f} {layout.unit}" for a, b in ends)


def warn_of_flags(
    solution: Solution, layout: Layout, names: Sequence[str], medium: str | None
) -> None:
    """Name the wavelengths behind any flag for stationary features or for bands that disagree."""
    if (solution.flags & Flag.STATIONARY_FEATURES).any():
        warn(
            f"Stationary features at {_ranges(solution.suspects, layout, medium)} cannot be told "
            "from the star, and may have set the result. If they are telluric, sky, nebular or "
            "instrumental, leave them out with exclude= (--exclude). Otherwise add exposures "
            "from another season, and pass barycentric=True (--barycentric)."
        )
    if (rows := np.flatnonzero(solution.flags & Flag.BANDS_DISAGREE)).size:
        bands = solution.bands
        misfit = np.nansum((bands.offset[rows] / bands.error[rows]) ** 2, axis=0)
        # A band that decides the result has no offset from it, and is the one to look at.
        named = (misfit >= _NEARLY_WORST * misfit.max()) | (bands.share > _NEARLY_WORST)
        stretches = (bands.centre[named, None] + np.array([-1, 1]) * bands.centre[0]).astype(int)
        which = listing(sorted(names[row] for row in rows.tolist()))
        warn(
            f"The wavelength bands of {which} give shifts that are far apart, most of all at "
            f"{_ranges(stretches, layout, medium)}. Check the wavelength calibration there, look "
            "for a line that varies, or leave that part out with exclude= (--exclude)."
        )


def warn_of_second_star(decomposition: Decomposition) -> None:
    """Warn if the spectra hold light that is not the star's."""
    if len(decomposition.stars) > 1:
        warn(
            "The spectra hold a second star. The result is for the star with the stronger lines. "
            "Use measure_binary, or 'selfimprove binary', for both velocities and both spectra."
        )
    elif decomposition.blended:
        warn(
            "The spectra hold something more than one star, which they cannot separate, so the "
            "result is flagged. If it is a second star, add exposures at other phases, and use "
            "measure_binary ('selfimprove binary'). If it is a line that varies, leave that out "
            "with exclude= (--exclude)."
        )
    elif decomposition.unfitted:
        warn(
            f"The spectra show strong evidence for {decomposition.unfitted}, which the fitted "
            f"model, {decomposition.model!r}, leaves out. The velocities may be off by more than "
            "their errors. See the result's diagnostics, and leave out any wavelengths or "
            "exposures that are to blame. If you named the model, try model='auto' (--model auto)."
        )
