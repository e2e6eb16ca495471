"""An orbit, folded, with its residuals."""

import numpy as np

from .._orbit.data import dates_of, stars_of
from .._orbit.result import Orbit
from .._utils.problems import KMS
from ._drawing import Figure, figure_or_new, fitting_unit, points

#: In σ: an orbit with a less significant eccentricity is taken as circular (Lucy & Sweeney 1971).
_MIN_ECCENTRICITY_SIGNIFICANCE = 2.45
_MARKERS = "os^Dv<>P"


def orbit(fit: Orbit, figure: Figure | None = None) -> Figure:
    """Plot each star's velocities against orbital phase, with the model and the residuals.

    Phase zero is periastron, or conjunction if the orbit is circular within its errors. The
    instruments' zero points and any trend are subtracted, and outliers are marked with crosses.

    Parameters
    ----------
    fit : Orbit
        From `~specutils_selfimprove.fit_orbit`.
    figure : `~matplotlib.figure.Figure`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.figure.Figure`

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> import numpy as np
    >>> days = 2460000 + np.random.default_rng(0).uniform(0, 30, 12)
    >>> truth = si.simulate.binary(12, light_ratio=0, phases=days / 7)
    >>> rv = si.measure_velocities(truth.spectra, bjd=days)
    >>> figure = si.plot.orbit(si.fit_orbit(rv))
    """
    if np.isnan(period := fit.period.value):
        raise ValueError("There is no orbit to draw. Plot the velocities themselves.")
    figure, stars = figure_or_new(figure, 7, 5.5), stars_of(fit.velocities)
    top, foot = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    circular = fit.eccentricity <= _MIN_ECCENTRICITY_SIGNIFICANCE * fit.eccentricity_uncertainty
    start, event = (
        (fit.conjunction_time, "conjunction") if circular else (fit.periastron_time, "periastron")
    )
    dates, fine = dates_of(stars[0], stars[0].flags == 0), np.linspace(0, 1, 1000)
    phase, systemic = (dates - start) / period % 1, fit.systemic_velocity.to_value(KMS)
    # Relative velocities have a zero for each star, so both are drawn about the primary's.
    centres = systemic if all(star.absolute for star in stars) else systemic[[0, 0]]
    curves, motions = (fit._elements.motion(t) for t in (start + fine * period, dates))
    unit = fitting_unit((curves + centres[: len(curves), None]) * KMS)
    factor, instruments = KMS.to(unit), list(fit.instruments["name"])
    for n, (star, name) in enumerate(zip(stars[: len(curves)], ["primary", "secondary"])):
        residual = (star.velocity.to_value(KMS) - fit._offsets(dates, star.instrument)[n]) * factor
        residual -= (motions[n] + systemic[n]) * factor
        velocity, error = (
            residual + (motions[n] + centres[n]) * factor,
            star.uncertainty.to_value(unit),
        )
        top.plot(fine, (curves[n] + centres[n]) * factor, color=f"C{n}", lw=1, zorder=3)
        for k, instrument in enumerate(dict.fromkeys([*instruments, *star.instrument])):
            rows = (star.instrument == instrument) & ~fit.outliers
            words = [name] * (len(curves) > 1 or len(instruments) == 1)
            words += [instrument] * (len(instruments) > 1)
            label = ", ".join(words) if k < len(_MARKERS) else None
            color = f"C{n}" if len(curves) > 1 else f"C{(0, 1, 2, 4, 5, 6, 8, 9)[k % 8]}"
            style = {"color": color, "fmt": _MARKERS[k % len(_MARKERS)]}
            points(
                top,
                phase[rows],
                velocity[rows],
                error[rows],
                star.flags[rows],
                label=label,
                **style,
            )
            points(foot, phase[rows], residual[rows], error[rows], star.flags[rows], **style)
        if (rows := fit.outliers).any():
            top.plot(phase[rows], velocity[rows], "kx", label="outlier" if n == 0 else None)
            foot.plot(phase[rows], residual[rows], "kx", scaley=False)
    top.set(ylabel=f"{'Velocity' if stars[0].absolute else 'Relative velocity'} ({unit})")
    top.set_title(f"P = {period:.7g} d, e = {fit.eccentricity:.3f}")
    top.legend()
    foot.axhline(0, color="0.6", lw=0.8, zorder=0)
    foot.set(xlim=(0, 1), xlabel=f"Phase from {event}", ylabel=f"O − C ({unit})")
    return figure
