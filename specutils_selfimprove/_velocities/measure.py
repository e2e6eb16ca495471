"""Radial velocities of many spectra at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time
from specutils import Spectrum, SpectrumCollection

from .._absolute.anchors import NoMatchError, Templates
from .._absolute.search import adapt_layout
from .._absolute.zero_point import calibrate_zero_point
from .._grid import take_rows
from .._grid.layout import Layout
from .._inputs.barycentric import as_shift
from .._inputs.circumstances import Given
from .._inputs.observations import Observation
from .._inputs.regions import Selection
from .._solver.alignment import Solution, for_flag
from .._utils.arrays import FloatArray, IndexArray
from .._utils.findings import Finding
from .._utils.flags import Flag
from .._utils.problems import KMS, LIGHT_SPEED, check_choice, finite_value_in, value_in
from .diagnostics import diagnostics_table, rows_of_bad_pixels, rows_of_findings
from .indicators import indicators_of
from .messages import warn_of_flags, warn_of_second_star
from .metadata import ExposureMetadata
from .methods import (
    MODELS,
    Measurement,
    centred,
    peak_model,
    per_observation,
    require_two,
    run_method,
    validate_spectra,
)
from .ordering import standard_order
from .pair_source import PairSource
from .result import VelocityResult

#: A longer argument, such as a list of templates, is recorded only as "given".
_MAX_OPTION_LENGTH = 200


def search_limit(max_velocity: u.Quantity, barycentric: FloatArray | float = 0.0) -> float:
    """Return the largest Δln λ to search in the wavelengths as given."""
    limit = value_in(KMS, "max_velocity", max_velocity)
    if limit.shape or not 0 < limit < np.inf:
        raise ValueError(
            f"max_velocity is {max_velocity}. Pass one positive, finite velocity (--max-velocity)."
        )
    return float(limit + np.ptp(np.append(barycentric, 0))) / LIGHT_SPEED


Result = TypeVar("Result", bound=Any)


class Request(NamedTuple):
    """What is to be measured, apart from the spectra themselves."""

    layout: Layout
    metadata: ExposureMetadata
    templates: Templates | None
    #: The arguments, as a saved table records them.
    options: tuple[tuple[str, str], ...] = ()
    #: Where each observation stood in the input. The metadata are in the order of measurement.
    order: IndexArray = np.zeros(0, int)

    def in_given_order(self, result: Result) -> Result:
        """Return the rows of a result in the order of the input."""
        return result[np.argsort(self.order)]


def _describe(value: Any) -> str:
    """Return an argument in a few words, as a saved table records it."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, Spectrum | SpectrumCollection | Table | VelocityResult):
        return "given"
    text = " ".join(str(value).split())
    return text if len(text) <= _MAX_OPTION_LENGTH else "given"


def recorded_options(options: Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """Return the names and values of the arguments that a saved table records."""
    given = {name: value for name, value in options.items() if value is not None}
    return tuple((n, _describe(x)) for n, x in given.items() if n not in ("spectra", "progress"))


def make_request(
    spectra: Any, options: Mapping[str, Any], check_count: Callable[[list[Observation]], None]
) -> tuple[list[Observation], Request]:
    """Check the arguments of a measurement, and lay out its grid.

    Parameters
    ----------
    spectra : sequence of observations
        As for `measure_velocities`.
    options : mapping
        The other arguments of `measure_velocities` or `measure_binary`, by name.
    check_count : callable
        Raises an error if there are too few observations.

    Returns
    -------
    observations : list of Observation
        In the order of measurement.
    request : Request
    """
    names = "templates", "template_velocities", "template_medium", "max_redshift"
    templates = Templates.of(*(options[name] for name in names))
    observations = validate_spectra(spectra, options["medium"], medium_needed=templates is not None)
    check_count(observations)
    given = Given(*(options[name] for name in Given._fields))
    metadata = ExposureMetadata.of(observations, options["barycentric"], given)
    # The published methods keep the order that they are given, and so their results.
    joint, relative = options.get("method", "joint") == "joint", templates is None
    order = standard_order(observations) if joint else np.arange(len(observations))
    observations = [observations[row] for row in order.tolist()]
    selection = Selection.of(options["regions"], options["exclude"])
    limit = search_limit(options["max_velocity"], metadata.barycentric)
    # A zero point and a faint companion need the finest detail, so they keep the pixels.
    coarsen = joint and relative and "light_ratio" not in options
    layout = Layout.of(observations, "velocity", selection, limit, relative, coarsen)
    layout, metadata = adapt_layout(layout, templates), take_rows(metadata, order)
    return observations, Request(layout, metadata, templates, recorded_options(options), order)


def _first_guess(initial_velocities: Any, request: Request) -> FloatArray | None:
    """Check the argument, and return it in km/s in the order of measurement."""
    if initial_velocities is None:
        return None
    count, layout = len(request.metadata.names), request.layout
    given = getattr(initial_velocities, "velocity", initial_velocities)
    guess = finite_value_in(KMS, "initial_velocities", given, count)[request.order]
    guess = guess - np.median(guess)
    if (farthest := np.abs(guess).max()) > layout.limit * layout.pixel_size:
        raise ValueError(
            f"initial_velocities reach {farthest:,.0f} km/s from their median, which is beyond the "
            "search. Check their unit, or raise max_velocity."
        )
    return guess


def _diagnostics(found: Measurement, solution: Solution, request: Request) -> Table:
    metadata, names = request.metadata, request.metadata.names.tolist()
    copy = for_flag(Finding("Exact copy of another spectrum"), found.copies, Flag.DUPLICATE)
    where = request.layout, metadata.medium[0]
    findings = *found.decomposition.decisions, *solution.findings
    return diagnostics_table(
        [
            *rows_of_findings(findings, names, found.rows, *where),
            *rows_of_findings([copy], names, np.arange(len(names)), *where),
            *rows_of_bad_pixels(names, metadata.masked),
        ]
    )


def to_result(found: Measurement, request: Request, star: int = 0) -> VelocityResult:
    """Turn one star's shifts into velocities, absolute if there are templates."""
    (layout, metadata, templates, options, _), solution = request, found.decomposition.stars[star]
    pairs, names, medium = (
        partial(found.pairs, solution),
        metadata.names.tolist(),
        metadata.medium[0],
    )
    absolute: dict[str, Any] = {}
    if templates is not None:
        solution, zero_error, table, lines, anchor = calibrate_zero_point(
            solution, layout, templates
        )
        absolute = {"templates": table, "lines": lines, "_anchor": anchor}
        absolute["zero_point_uncertainty"] = zero_error * KMS
    warn_of_flags(solution, layout, names, medium)
    pixel_size, correction = layout.step * LIGHT_SPEED, as_shift(metadata.barycentric)
    shift, error, flags = per_observation(solution, found)
    velocity, uncertainty = shift * pixel_size + correction, error * pixel_size
    velocity = velocity if absolute else centred(velocity, uncertainty, flags)
    if absolute.get("lines") is not None:
        absolute["lines"]["velocity"] += (
            np.nanmean(velocity - centred(velocity, uncertainty, flags)) * KMS
        )
    wavelength = layout.places(medium, layout.inner)
    weight = solution.robust_weight[layout.inner] * layout.selection.keeps(wavelength)
    return VelocityResult(
        names=names,
        velocity=velocity * KMS,
        uncertainty=uncertainty * KMS,
        flags=flags,
        snr=solution.sample.quality.snr[found.rows].astype(float) / np.sqrt(layout.coarsening),
        correlation=solution.fit.correlation[found.rows],
        barycentric=metadata.barycentric * KMS,
        noise_estimated=metadata.noise_estimated,
        time_mjd=metadata.time,
        instrument=metadata.instrument.astype(str),
        _circumstances=metadata.circumstances,
        _options=dict(options),
        model=found.decomposition.model,
        converged=solution.converged,
        diagnostics=_diagnostics(found, solution, request),
        _corrected=metadata.corrected,
        medium=metadata.medium.tolist(),
        wavelength_weights=QTable({"wavelength": wavelength * u.AA, "weight": weight}),
        _pairs=PairSource(
            pairs, pixel_size, correction, found.rows, found.decomposition.stars[star], layout
        ),
        **indicators_of(solution, velocity, layout, medium, found.rows),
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
    times: Time | None = None,
    target: SkyCoord | None = None,
    location: EarthLocation | None = None,
    bjd: Any = None,
    templates: Any = None,
    template_velocities: u.Quantity | None = None,
    template_medium: str | Sequence[str] | None = None,
    max_redshift: float | None = None,
    model: str = "auto",
    initial_velocities: u.Quantity | None = None,
    method: str = "joint",
    peak: str = "quadratic",
    n_points: int | None = None,
    progress: bool = False,
) -> VelocityResult:
    """Measure the radial velocities of repeat exposures, or of a sample of similar stars.

    Parameters
    ----------
    spectra : sequence of observations, or 2-D `~specutils.Spectrum`
        An observation is a `~specutils.Spectrum`, or the orders of one exposure as a
        `~specutils.SpectrumCollection` or a list.
    medium : {"air", "vacuum"} or sequence of them, optional
        The medium of the wavelengths. By default, what each spectrum states, or else the
        convention of its instrument.
    max_velocity : `~astropy.units.Quantity`, optional
        The search range, relative to the other spectra or to a template.
    regions, exclude : `~specutils.SpectralRegion` or pairs of wavelengths, optional
        The ranges to use and the ranges to leave out, in the wavelengths of the input. `exclude`
        also takes ``"telluric"``, by itself or in a list.
    barycentric : `~astropy.units.Quantity` or True, optional
        The barycentric corrections to apply, one per observation. True computes them from the
        headers, and skips spectra that are already corrected.
    times : `~astropy.time.Time`, optional
        The time of mid-exposure of each observation. It overrides the headers.
    target : `~astropy.coordinates.SkyCoord`, optional
        The position of the target, for all the observations or for each. A proper motion is applied
        from its ``obstime``.
    location : `~astropy.coordinates.EarthLocation`, optional
        The observatory, for all the observations or for each. The time, target and location are
        used for ``barycentric=True`` and for ``bjd_tdb``.
    bjd : array_like or `~astropy.time.Time`, optional
        Barycentric Julian dates in TDB, one per observation, which are copied to ``bjd_tdb``. If no
        other time is known, they are also used for the barycentric correction.
    templates : "lines", `~astropy.table.Table`, `~specutils.Spectrum` or sequence, optional
        The reference for absolute velocities. Pass "lines" for the built-in laboratory lines, or
        spectra of known velocity. You can also pass your own lines, as a table with ``wavelength``
        and optionally ``depth`` (negative for emission).
    template_velocities : `~astropy.units.Quantity`, optional
        The velocities of the templates. By default they are at rest.
    template_medium : {"air", "vacuum"} or sequence of them, optional
        The medium of the templates. By default it is read from each of them.
    max_redshift : float, optional
        For galaxies and quasars: search the lines or the templates up to this redshift. The
        exposures are still compared with one another only within ``max_velocity``.
    model : {"auto", "single", "stationary"}, optional
        The model to fit. By default it is chosen from the data. "single" is one object and nothing
        else. "stationary" is one object with telluric, sky or detector features, and never a second
        star. A named model skips the search for the others.
    initial_velocities : `~astropy.units.Quantity`, optional
        A first guess for each spectrum, such as an ephemeris gives, with any zero point. It is
        barycentric if the result is. The fit starts there, and is free to move away.
    method : {"joint", "paper", "tiravel"}, optional
        The default is the most precise, and the only one that screens the data. The others are
        the published methods of Allende Prieto (2007) and Zucker & Mazeh (2006).
    peak : {"quadratic", "cubic", "gaussian"}, optional
        The model that is fitted to the CCF peak of each pair.
    n_points : int, optional
        The number of lags in that fit. The default is 3 for a quadratic, 4 for a cubic and 11 for a
        Gaussian.
    progress : bool, optional
        Show progress, on a terminal or in a notebook.

    Returns
    -------
    VelocityResult
        Without templates, the weighted mean of the good velocities is zero.

    Raises
    ------
    NoMatchError
        If no template or list of lines matches.

    Warns
    -----
    SelfImproveWarning
        If features that do not follow the star may have determined the result, if there is a second
        star, or if part of the input is corrupt or given twice.

    Examples
    --------
    >>> import astropy.units as u
    >>> from specutils_selfimprove import measure_velocities, simulate
    >>> survey = simulate.survey(3, snr=500, velocities=[-50, 0, 100] * u.km / u.s)
    >>> measure_velocities(survey.spectra).improved[0].round()
    <Quantity [  0.,  50., 150.] km / s>
    """
    options = dict(locals())
    check_choice("model", model, MODELS)
    if method != "joint" and (model != "auto" or initial_velocities is not None):
        raise ValueError(
            "model (--model) and initial_velocities are for method='joint'. Leave them out."
        )
    peak_shape = peak_model(peak, n_points)

    def check_count(observations: list[Observation]) -> None:
        if templates is None:
            require_two(observations, "Pass more, or a template with templates= (--template).")

    observations, request = make_request(spectra, options, check_count)
    found = run_method(
        observations,
        request.layout,
        request.metadata,
        method,
        peak_shape,
        progress,
        fewest=2 if templates is None else 1,
        model=model,
        guess=_first_guess(initial_velocities, request),
        streamed=isinstance(spectra, Iterator),
    )
    warn_of_second_star(found.decomposition)
    try:
        return request.in_given_order(to_result(found, request))
    except NoMatchError as error:
        if found.decomposition.stars[0].measured.any():
            error.relative = request.in_given_order(
                to_result(found, request._replace(templates=None))
            )
        raise
