"""Radial velocities of many spectra at once."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._core.arrays import Array
from .._core.pairs import Pairs
from .._core.solution import Solution
from .barycentric import as_shift, still_to_apply
from .headers import mid_exposure
from .intake import Observation, as_observations, with_media
from .layout import Layout
from .measuring import centred, peak_model, require_two, run_method, warn_of_stationary_features
from .medium import as_given
from .problems import KMS, LIGHT_SPEED, value_in
from .regions import Selection
from .result import PairSource, VelocityResult
from .templates import Templates, tie


class Roster(NamedTuple):
    """What a result says about each observation apart from the measurement."""

    names: Array
    medium: Array
    time_mjd: Array
    barycentric: Array
    noise_estimated: Array

    @classmethod
    def of(cls, observations: Sequence[Observation], barycentric: Any) -> "Roster":
        """List observations, with the corrections that are still to be applied to them."""
        return cls(
            np.array([observation.name for observation in observations], object),
            np.array([observation.medium for observation in observations], object),
            np.array([mid_exposure(observation.header) for observation in observations], float),
            still_to_apply(observations, barycentric),
            np.array([observation.lacks_uncertainty for observation in observations], bool),
        )


def search_limit(max_velocity: u.Quantity, barycentric: Array | float = 0.0) -> float:
    """Return the largest Δln λ to search in the wavelengths as given."""
    limit = value_in(KMS, "max_velocity", max_velocity)
    if limit.shape or not 0 < limit < np.inf:
        raise ValueError(f"max_velocity is {max_velocity}. Pass one positive, finite velocity.")
    return float(limit + np.ptp(np.append(barycentric, 0))) / LIGHT_SPEED


def to_result(
    solution: Solution,
    pairs: Callable[[], Pairs],
    layout: Layout,
    roster: Roster,
    templates: Templates | None,
) -> VelocityResult:
    """Turn shifts in pixels into velocities, absolute if there are templates."""
    absolute: dict[str, Any] = {}
    if templates is not None:
        solution, zero_point_error, table = tie(solution, layout, templates)
        absolute = {"zero_point_uncertainty": zero_point_error * KMS, "templates": table}
    pixel_size, correction = layout.step * LIGHT_SPEED, as_shift(roster.barycentric)
    velocity, uncertainty = np.where(
        solution.measured,
        [solution.placement.shift * pixel_size + correction, solution.error * pixel_size],
        np.nan,
    )
    wavelength = as_given(np.exp(layout.grid), roster.medium[0])
    warn_of_stationary_features(solution, wavelength, "Å")
    weight = solution.foreground.trust * layout.selection.keeps(wavelength)
    return VelocityResult(
        names=roster.names.tolist(),
        velocity=(velocity if absolute else centred(velocity, uncertainty, solution.flags)) * KMS,
        uncertainty=uncertainty * KMS,
        flags=solution.flags.astype(int),
        snr=solution.sample.quality.snr.astype(float),
        correlation=solution.fit.correlation,
        barycentric=roster.barycentric * KMS,
        noise_estimated=roster.noise_estimated,
        time_mjd=roster.time_mjd,
        medium=roster.medium.tolist(),
        wavelength_weights=QTable({"wavelength": wavelength * u.AA, "weight": weight})[
            layout.inner
        ],
        _pairs=PairSource(pairs, pixel_size, correction),
        **absolute,
    )


def measure_velocities(
    spectra: Any,
    *,
    medium: str | Sequence[str] | None = None,
    max_velocity: u.Quantity = 1000 * KMS,
    regions: Any = None,
    exclude: Any = None,
    barycentric: u.Quantity | bool | None = None,
    templates: Any = None,
    template_velocities: u.Quantity | None = None,
    template_medium: str | Sequence[str] | None = None,
    method: str = "joint",
    peak: str = "quadratic",
    n_points: int | None = None,
    progress: bool = False,
) -> VelocityResult:
    """Measure the radial velocities of repeat exposures, or of similar stars, all together.

    Parameters
    ----------
    spectra : sequence of observations, or 2-D `~specutils.Spectrum`
        An observation is a `~specutils.Spectrum`, or the orders of one exposure as a
        `~specutils.SpectrumCollection` or a list.
    medium : {"air", "vacuum"} or sequence of them, optional
        The medium of the wavelengths. By default, what each spectrum states.
    max_velocity : `~astropy.units.Quantity`, optional
        The largest offset from the others, or from a template, to search.
    regions, exclude : `~specutils.SpectralRegion` or pairs of wavelengths, optional
        What to use and what to leave out, in each spectrum's wavelengths as given. `exclude`
        also takes ``"telluric"``, by itself or in a list.
    barycentric : `~astropy.units.Quantity` or True, optional
        The corrections still to be applied, one per observation. True computes them from the
        headers; see `barycentric_correction`.
    templates : `~specutils.Spectrum` or sequence of observations, optional
        Spectra of known velocity, which make the result absolute.
    template_velocities : `~astropy.units.Quantity`, optional
        Their velocities. By default they are at rest.
    template_medium : {"air", "vacuum"} or sequence of them, optional
        Their medium. By default, what each states.
    method : {"joint", "paper", "tiravel"}, optional
        The default is the most precise, and the only one that screens the data. The others are
        the published methods of Allende Prieto (2007) and Zucker & Mazeh (2006).
    peak : {"quadratic", "cubic", "gaussian"}, optional
        The model for the correlation peak of each pair.
    n_points : int, optional
        The number of lags that it is fitted to. By default 3, 4 and 11.
    progress : bool, optional
        Show progress, if standard error is a terminal.

    Returns
    -------
    VelocityResult
        Without templates, the weighted mean of the good velocities is zero.

    Warns
    -----
    SelfImproveWarning
        If features that do not follow the star may have set the answer.

    Examples
    --------
    >>> import astropy.units as u
    >>> from specutils_selfimprove import measure_velocities, simulate
    >>> survey = simulate.survey(3, snr=500, velocities=[-50, 0, 100] * u.km / u.s)
    >>> measure_velocities(survey.spectra).improved[0].round()
    <Quantity [  0.,  50., 150.] km / s>
    """
    known = Templates.of(templates, template_velocities, template_medium)
    observations = with_media(as_observations(spectra), medium, needed=known is not None)
    if known is None:
        require_two(observations, "Pass more, or a template with templates=.")
    roster = Roster.of(observations, barycentric)
    model, limit = peak_model(peak, n_points), search_limit(max_velocity, roster.barycentric)
    layout = Layout.of(
        observations, "velocity", Selection.of(regions, exclude), limit, known is None
    )
    solution, pairs = run_method(observations, layout, method, model, progress, 1 if known else 2)
    return to_result(solution, pairs, layout, roster, known)
