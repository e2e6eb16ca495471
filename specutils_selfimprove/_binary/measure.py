"""Both velocities and both spectra of a double-lined binary."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from .._absolute.anchors import NoMatchError
from .._inputs.observations import Observation
from .._solver.alignment import Solution, quantile_spread
from .._solver.binary import MIN_BINARY_SPECTRA, fit_mass_ratio, separate_spectra
from .._solver.components import Separation, estimate_errors, reconstruct_exposure
from .._utils.flags import Flag
from .._utils.problems import KMS, LIGHT_SPEED, listing, warn
from .._velocities.measure import Request, make_request, to_result
from .._velocities.messages import warn_of_second_star
from .._velocities.methods import Measurement, run_method
from .._velocities.result import VelocityResult
from .disentangled import one_spectrum, two_spectra, zero_of
from .result import BinaryResult, Example
from .zero_points import reconcile

#: In line widths: a second star cannot be excluded if the first moves less than this.
_MIN_MOTION_TO_EXCLUDE = 0.25


def _why_one_star(found: Measurement, count: int) -> str | None:
    """Return the reason why a second star could not be found, if the data allow for one."""
    solution = found.decomposition.stars[0]
    if count < MIN_BINARY_SPECTRA:
        return (
            f"Too few spectra have a signal to separate two stars: {count} of {MIN_BINARY_SPECTRA}."
        )
    motion = quantile_spread(solution.placement.shift[solution.measured]) / solution.fit.line_width
    if found.decomposition.blended or motion < _MIN_MOTION_TO_EXCLUDE:
        return "There is too little motion between the spectra to separate two stars."
    return None


def _single(
    observations: Sequence[Observation],
    found: Measurement,
    request: Request,
    light_ratio: float | None,
) -> BinaryResult:
    primary, solution = to_result(found, request), found.decomposition.stars[0]
    secondary = primary._emptied(Flag.NO_SIGNAL)
    if found.decomposition.faint is not None:
        faint, separation = found.decomposition.faint
        warn(
            "The second star shows only in all the exposures together. Its mass ratio and its "
            "spectrum are given, but no velocities."
        )
        shift = separation.model.mixing.shift[:, :2]
        shift = shift + np.median((solution.placement.shift - shift[:, 0])[solution.measured])
        lines = separate_spectra(separation, shift)
        both = [solution] * 2, [primary] * 2
        spectra = two_spectra(observations, lines, shift, *both, request, light_ratio)
        return BinaryResult(primary, secondary, *faint, spectra)
    if reason := _why_one_star(found, int(solution.measured.sum())):
        warn(f"{reason} The secondary is NaN. Add exposures at other phases of the orbit.")
    elif found.decomposition.unfitted:
        warn_of_second_star(found.decomposition)
    gain = float(np.nan_to_num(found.decomposition.significance))
    spectra = one_spectrum(observations, solution, primary, request)
    return BinaryResult(primary, secondary, np.nan, np.nan, gain, spectra)


def _stars(found: Measurement, request: Request, lag: float) -> list[VelocityResult]:
    """Return both stars' velocities. An unmatched star may take its zero point from the other."""
    stars, refusals, solutions = [], {}, found.decomposition.stars
    for star in range(2):
        try:
            stars.append(to_result(found, request, star))
        except NoMatchError as error:
            stars.append(to_result(found, request._replace(templates=None), star))
            refusals[star] = error
    if any(star.absolute for star in stars):
        zeros = [
            -LIGHT_SPEED * zero_of(solution.placement.shift, star, request)
            for solution, star in zip(solutions, stars)
        ]
        stars = reconcile(stars, solutions, lag, zeros, request.layout.pixel_size)
    for star, refusal in refusals.items():
        if not stars[star].absolute:
            warn(f"The {['primary', 'secondary'][star]}'s velocities are relative. {refusal}")
    return stars


def _mass_ratio(stars: Sequence[VelocityResult], separation: Separation) -> tuple[float, float]:
    velocity, error = np.transpose(
        [[s.velocity.value, s.uncertainty.value] for s in stars], (1, 0, 2)
    )
    used = (stars[0].flags | stars[1].flags) == 0
    if used.sum() < MIN_BINARY_SPECTRA:
        # Exchanging twins leaves their velocities on the same straight line.
        used = (stars[0].flags | stars[1].flags) & ~Flag.RIVAL_PEAK.value == 0
    if used.sum() < 2:
        return np.nan, np.nan
    correlation = estimate_errors(separation.data, separation.model).correlation
    return fit_mass_ratio(velocity[:, used], error[:, used], correlation[used].clip(-0.99, 0.99))


def _example(separation: Separation, primary: Solution, request: Request) -> Example:
    """Choose the exposure in which the stars are farthest apart."""
    shift, layout = separation.model.mixing.shift, request.layout
    apart = shift[:, 1] - shift[:, 0]
    row = int(np.argmax(np.abs(apart - np.median(apart)) * primary.measured))
    chunk = separation.sample.take(np.array([row]))
    signal = np.where(chunk.weight[0] > 0, chunk.signal[0], np.nan)[layout.inner]
    places = layout.places(request.metadata.medium[row], layout.inner)
    parts = reconstruct_exposure(separation, row)[:, layout.inner]
    return Example(request.metadata.names[row], places, signal, parts)


def _double(
    observations: Sequence[Observation],
    found: Measurement,
    request: Request,
    light_ratio: float | None,
) -> BinaryResult:
    solutions, separation = found.decomposition.stars, found.decomposition.separation
    assert separation is not None
    shift = np.column_stack([solution.placement.shift for solution in solutions])
    lines = separate_spectra(separation, shift)
    stars = _stars(found, request, lines.lag)
    if (rivalled := stars[0].flags & stars[1].flags & Flag.RIVAL_PEAK).any():
        which = listing(sorted(request.metadata.names[rivalled > 0]))
        warn(
            f"The two stars could change places in {which}, which are flagged. Pass the result "
            "to fit_orbit, or use 'selfimprove orbit', which can say which is which."
        )
    first, second = (zero_of(own, star, request) for own, star in zip(shift.T, stars))
    return BinaryResult(
        stars[0],
        stars[1],
        *_mass_ratio(stars, separation),
        float(found.decomposition.significance),
        two_spectra(observations, lines, shift, solutions, stars, request, light_ratio),
        _example(separation, solutions[0], request),
        (lines.lag * request.layout.step + second - first) * LIGHT_SPEED,
    )


def _check_count(observations: list[Observation]) -> None:
    if len(observations) < MIN_BINARY_SPECTRA:
        raise ValueError(
            f"{listing(o.name for o in observations)}: too few spectra to separate two stars. "
            f"Pass at least {MIN_BINARY_SPECTRA}, at different phases of the orbit."
        )


def measure_binary(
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
    light_ratio: float | None = None,
    progress: bool = False,
) -> BinaryResult:
    """Measure both stars of a double-lined binary, with no template, orbit or first guess.

    Parameters
    ----------
    spectra : sequence of observations, or 2-D `~specutils.Spectrum`
        Three or more exposures, at different phases of the orbit.
    medium, max_velocity, regions, exclude, progress : optional
        As for `measure_velocities`.
    barycentric, times, target, location, bjd : optional
        As for `measure_velocities`.
    templates, template_velocities, template_medium, max_redshift : optional
        As for `measure_velocities`. Each star uses the templates that match it best, and the two
        zero points are then checked against each other.
    light_ratio : float, optional
        The secondary's continuum over the primary's. Shifts cannot measure it, and it sets only
        the depth of the lines in the two spectra. By default the stars' own lines are assumed to
        be equally deep.

    Returns
    -------
    BinaryResult
        Without templates, the weighted mean of each star's good velocities is zero.

    Warns
    -----
    SelfImproveWarning
        If there is too little motion to separate two stars, or if they could be exchanged.

    Examples
    --------
    >>> from specutils_selfimprove import measure_binary, simulate
    >>> round(measure_binary(simulate.binary(8).spectra).mass_ratio, 2)
    0.76
    """
    options = dict(locals())
    if light_ratio is not None:
        light_ratio = getattr(light_ratio, "value", light_ratio)
        if not isinstance(light_ratio, Real) or not 0 < float(light_ratio) < np.inf:
            raise ValueError(
                f"light_ratio (--light-ratio) is {light_ratio!r}. Pass a positive number, L2 / L1."
            )
    observations, request = make_request(spectra, options, _check_count)
    found = run_method(
        list(observations), request.layout, request.metadata, progress=progress, model="binary"
    )
    describe = _single if len(found.decomposition.stars) == 1 else _double
    return request.in_given_order(describe(observations, found, request, light_ratio))
