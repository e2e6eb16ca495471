"""An orbit, folded, with its residuals."""

import numpy as np

from .. import BinaryResult
from .._orbit.fit_orbit import dates_of
from .._orbit.result import Orbit
from ._drawing import Figure, figure_or_new, fitting_unit, points


def orbit(fit: Orbit, figure: Figure | None = None) -> Figure:
    """Plot each star's velocities against phase from periastron, the model, and the residuals.

    Parameters
    ----------
    fit : Orbit
        From `~specutils_selfimprove.fit_orbit`. Its instruments' offsets are taken out.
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
    figure, result = figure_or_new(figure, 7, 5.5), fit.velocities
    top, foot = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    stars = [result.primary, result.secondary] if isinstance(result, BinaryResult) else [result]
    unit, dates = fitting_unit(stars[0].velocity), dates_of(stars[0], stars[0].flags == 0)
    phase, fine = (dates - fit.periastron_time) / period % 1, np.linspace(0, 1, 1000)
    offset = [fit._offsets.get(name, (0, 0))[0] for name in stars[0].instrument]
    curves, models = (
        np.atleast_2d(fit.predict(days).to_value(unit))
        for days in (fit.periastron_time + fine * period, dates)
    )
    for star, curve, model, name in zip(stars, curves, models, ["primary", "secondary"]):
        velocity = (star.velocity - offset * star.velocity.unit).to_value(unit)
        error = star.uncertainty.to_value(unit)
        style = {"color": "C0", "fmt": "o"} if name == "primary" else {"color": "C1", "fmt": "^"}
        top.plot(fine, curve, color=style["color"], lw=1)
        points(top, phase, velocity, error, star.flags, label=name, **style)
        points(foot, phase, velocity - model, error, star.flags, **style)
    top.set(ylabel=f"{'Velocity' if stars[0].absolute else 'Relative velocity'} ({unit})")
    top.legend(title=f"P = {period:.7g} d, e = {fit.eccentricity:.3f}", frameon=False)
    foot.axhline(0, color="0.6", lw=0.8, zorder=0)
    foot.set(xlim=(0, 1), xlabel="Phase from periastron", ylabel=f"O − C ({unit})")
    return figure
