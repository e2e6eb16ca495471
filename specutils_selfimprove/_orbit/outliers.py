"""Finding the dates whose velocities do not belong to the orbit.

A velocity is either Gaussian about the orbit or an outlier, whose distance from the orbit has a
distribution uniform in its logarithm. Dates are left out one at a time, and the set with the
highest posterior probability is kept. Looking a few dates ahead, as in Rosner's (1983) test, keeps
two outliers from hiding each other.

References
----------
Rosner, B. 1983, Technometrics, 25, 165
"""

from collections.abc import Iterator

import numpy as np

from .._utils.arrays import BoolArray, FloatArray, IndexArray
from .fit import OrbitFit, Series, first_jitter, fit_from
from .selection import Search, as_start, find_orbit, orbit_cost

#: The number of outliers expected in a series. It sets the threshold, near 4σ for 20 dates.
_EXPECTED_OUTLIERS = 0.2
#: The density of an outlier at a distance r is 1 / (this × r), for distances over two decades.
_DENSITY_SCALE = 2 * np.log(100)
#: At most this fraction of the dates is left out.
_MAX_FRACTION = 0.2
#: At least this many degrees of freedom remain, since fewer fit any orbit.
_MIN_FREEDOM = 4
#: The search stops after this many more dates have brought no improvement.
_LOOK_AHEAD = 2
#: In σ: if the stated errors put every velocity within this of the orbit, none is suspected.
_MIN_DEVIATION = 3.0
#: With a jitter above this fraction of the semi-amplitude, an outlier may have chosen the period.
_MAX_SECURE_JITTER = 0.1
#: Above this eccentricity, the peak at periastron may have been fitted to an outlier.
_MAX_SECURE_ECCENTRICITY = 0.8
#: The periodograms without each date are computed for this many frequencies times dates at once.
_CHUNK = 2**19
#: With more dates than this, one outlier of the size of the orbit cannot hide the period.
_MAX_DATES_TO_HIDE = 40
#: A larger outlier can, if it has this fraction of the variance of all the velocities.
_MIN_FRACTION_TO_HIDE = 0.25


def _deviations(series: Series, orbit: OrbitFit, jitter: FloatArray | float) -> FloatArray:
    """Return each date's distance in σ from the orbit that the other dates give."""
    variance = (series.error**2 + jitter**2) * (1 - orbit.leverage).clip(1e-6)
    return np.sqrt(np.sum(orbit.residual**2 / variance, axis=0))


def _is_secure(found: Search) -> bool:
    if len(found.lag) != 1 or not found.significant:
        return False
    best = found.orbits[0]
    steady = best.jitter[0].min() < _MAX_SECURE_JITTER * best.elements.semi_amplitude[0]
    peaked = best.elements.eccentricity > _MAX_SECURE_ECCENTRICITY
    return bool(steady and not (peaked and best.leverage.max() > 0.5))


def _worst_for_a_sine(series: Series) -> int:
    """Return the date without which a sine of any period fits the primary best."""
    used = np.flatnonzero(np.isfinite(series.error[0]))
    root = 1 / np.hypot(series.error, first_jitter(series))[0, used]
    time, y = series.time[used], series.less_linear_fit()[0, used] * root
    low, high = 1 / np.array(series.periods[::-1])
    frequencies = np.linspace(low, high, int(4 * np.ptp(time) * (high - low)) + 1)
    best = np.full(used.size, np.inf)
    for part in np.array_split(frequencies, frequencies.size * used.size // _CHUNK + 1):
        angle = 2 * np.pi * np.outer(part, time)
        q = np.linalg.qr(np.dstack([np.cos(angle), np.sin(angle), 0 * angle + 1]) * root[:, None])[
            0
        ]
        residual = y - (q @ (y @ q)[..., None])[..., 0]
        gain = residual**2 / (1 - (q**2).sum(axis=2)).clip(1e-6)
        best = np.minimum(best, ((residual**2).sum(axis=1)[:, None] - gain).min(axis=0))
    return int(used[best.argmin()])


def _suspects(series: Series, found: Search) -> IndexArray:
    """Return the dates that may have led the search to a wrong orbit."""
    residual = np.where(np.isfinite(series.error), series.less_linear_fit(), np.nan)
    distance = np.abs(residual - np.nanmedian(residual, axis=1, keepdims=True))
    power = np.nansum((distance / np.hypot(series.error, first_jitter(series))) ** 2, axis=0)
    dates = [power.argmax()] * bool(power.max() > _MIN_FRACTION_TO_HIDE * power.sum())
    if series.time.size <= _MAX_DATES_TO_HIDE:
        dates += [_deviations(series, orbit, orbit.jitter).argmax() for orbit in found.orbits[:1]]
        dates.append(_worst_for_a_sine(series))
    return np.unique(dates)


def _cost_of_outliers(series: Series, found: Search, outliers: BoolArray) -> float:
    """Return -2 ln of the probability of the outliers, on the same scale as the deviance."""
    if found.orbits:
        residual, jitter = found.orbits[0].residual, found.orbits[0].jitter
    else:
        residual, jitter = series.without(outliers).less_linear_fit(), 0 * series.velocity
    counted = outliers & np.isfinite(series.error)
    distance = np.hypot(residual, np.hypot(series.error, jitter))[counted]
    density = np.sqrt(2 * np.pi) * series.error[counted] / (_DENSITY_SCALE * distance)
    prior = _EXPECTED_OUTLIERS / outliers.size
    return float(-2 * (np.log(density).sum() + outliers.sum() * np.log(prior)))


def _without_one_more(
    series: Series, found: Search, outliers: BoolArray, search: bool
) -> Iterator[tuple[Search, BoolArray]]:
    """Yield fits that each leave out one more date. If ``search``, the period is sought anew."""
    dates, rest = np.arange(outliers.size), series.without(outliers)
    suspects = _suspects(rest, found).tolist() if search and not _is_secure(found) else []
    for date in suspects:
        yield find_orbit(series.without(more := outliers | (dates == date))), more
    if found.orbits and not suspects:
        best = found.orbits[0]
        more = outliers | (dates == _deviations(rest, best, best.jitter).argmax())
        orbit = fit_from(series.without(more), as_start(best))
        yield found._replace(orbits=[orbit], cost=orbit_cost(orbit, series), refitted=True), more


def _is_explained(series: Series, found: Search) -> bool:
    """Return whether the stated errors explain all the residuals, so that no date is suspect."""
    if not found.orbits:
        return bool(np.abs(series.less_linear_fit() / series.error).max() < _MIN_DEVIATION)
    smooth = found.orbits[0].elements.eccentricity < _MAX_SECURE_ECCENTRICITY or _is_secure(found)
    close = _deviations(series, found.orbits[0], 0).max() < _MIN_DEVIATION
    return bool(found.significant and smooth and close)


def find_orbit_and_outliers(series: Series) -> tuple[Search, BoolArray]:
    """Search for the orbit, and return it with a mask of the dates that it leaves out."""
    stars, count = series.velocity.shape
    spare = (np.isfinite(series.error).sum() - series.free.sum() - _MIN_FREEDOM) // stars

    def total_cost(trial: tuple[Search, BoolArray]) -> float:
        return trial[0].cost + _cost_of_outliers(series, *trial)

    best = latest = find_orbit(series), np.zeros(count, bool)
    while latest[1].sum() < min(spare, _MAX_FRACTION * count):
        ahead = latest[1].sum() - best[1].sum()
        if ahead > _LOOK_AHEAD or _is_explained(series.without(latest[1]), latest[0]):
            break
        if not (trials := list(_without_one_more(series, *latest, search=ahead < _LOOK_AHEAD))):
            break
        latest = min(trials, key=total_cost)
        best = min(best, latest, key=total_cost)
    found, outliers = best
    if found.refitted and (len(found.lag) > 1 or not found.significant):
        # The outliers may have caused the doubt about the period.
        found = find_orbit(series.without(outliers))
    return found, outliers
