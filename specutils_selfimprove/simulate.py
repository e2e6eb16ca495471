"""Simulated spectra with known velocities, after the survey in Allende Prieto (2007).

The spectra are drawn from a cubic spline through a finely sampled star. This shares no
interpolation code with the measurement, so it can serve as independent truth.
"""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from specutils import Spectrum

from ._grid.axes import segments_of
from ._inputs.bad_pixels import screen
from ._inputs.observations import as_observation, with_media
from ._utils.arrays import FloatArray, ratio
from ._utils.problems import KMS, LIGHT_SPEED, finite_value_in, value_in

__all__ = ["BinarySimulation", "Simulation", "binary", "echelle", "survey", "synthetic_star"]

_FLUX_UNIT = u.Unit("1e-17 erg / (s cm2 AA)")
_FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
#: Eq. 9: S/N at 500 nm as a polynomial in log10 of the flux there, from the constant term up.
_SNR_OF_LOG_FLUX = np.polynomial.Polynomial(
    [-167386.14, -41737.014, -3884.2333, -160.00277, -2.4627508]
)
#: The coefficient a of the paper's Eq. 10 at 500 nm. Its table is unpublished, so the values and
#: their trend with wavelength come from the errors of seven SDSS stars.
_NOISE_A = 0.4
#: The coefficient b, from the same stars.
_NOISE_B = 0.011
_NOISE_SHAPE = [4000, 4500, 5000, 5500, 6000, 6500], [1.6, 1.2, 1.0, 0.93, 0.93, 0.85]
#: Echelle orders start this fraction of their length apart.
_ORDER_SPACING = 0.75
#: The blaze is sinc² from minus to plus this, which falls to a quarter at the ends of an order.
_BLAZE_RANGE = 0.6
#: In counts.
_READ_NOISE = 3.0
#: Vacuum wavelength, depth and width of Ca II, Balmer, Mg b and Na D lines.
_STRONG_LINES = [
    (3934.8, 3, 4), (3969.6, 3, 3.5), (4102.9, 1.4, 0.9), (4227.9, 2.5, 0.3), (4341.7, 1.4, 0.9),
    (4862.7, 1.4, 0.9), (5168.8, 2, 0.2), (5174.1, 2, 0.3), (5185.0, 2, 0.35), (5891.6, 2.5, 0.12),
    (5897.6, 2.5, 0.1), (6564.6, 1.4, 0.9),
]  # fmt: skip


@dataclass(frozen=True, repr=False)
class Simulation:
    """Simulated exposures, with their true velocities.

    Attributes
    ----------
    spectra : list of `~specutils.Spectrum`
        The noisy spectra, in vacuum, with their true uncertainties. From `echelle`, each is a
        list of orders.
    velocity : `~astropy.units.Quantity`
        The true velocity of each, as c Δln λ.
    bound : `~astropy.units.Quantity`
        The Cramér-Rao bound of each: the smallest error that its photons allow.
    template : `~specutils.Spectrum`
        The star at rest and free of noise, on the same grid and with a flux of one at 500 nm.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> truth = si.simulate.survey(3)
    >>> len(truth.spectra), truth.velocity.shape
    (3, (3,))
    """

    spectra: list[Any]
    velocity: u.Quantity
    bound: u.Quantity
    template: Spectrum


@dataclass(frozen=True, repr=False)
class BinarySimulation:
    """Simulated exposures of a double-lined binary, with their true velocities.

    Attributes
    ----------
    spectra : list of `~specutils.Spectrum`
        The noisy spectra, in vacuum, with their true uncertainties.
    velocity : `~astropy.units.Quantity`
        The true velocities, with a row for each star.
    bound : `~astropy.units.Quantity`
        The smallest error that each velocity could have if all else were known.
    templates : tuple of two `~specutils.Spectrum`
        Each star at rest and free of noise, on the same grid.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.simulate.binary(5).velocity.shape
    (2, 5)
    """

    spectra: list[Spectrum]
    velocity: u.Quantity
    bound: u.Quantity
    templates: tuple[Spectrum, Spectrum]


def synthetic_star() -> Spectrum:
    """Return an artificial, roughly solar spectrum at high resolution.

    Returns
    -------
    `~specutils.Spectrum`
        From 3,700 to 7,300 Å in vacuum. It is the same on every call. Only its twelve strongest
        lines are real, so do not use it as a template for real spectra.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.simulate.synthetic_star().meta["medium"]
    'vacuum'
    """
    rng = np.random.default_rng(245)
    step = 1e-5
    wavelength = 3700 * np.exp(step * np.arange(68_000))
    crowding = 0.25 * (wavelength / 4000) ** -4.5
    strength = (rng.random(wavelength.size) < crowding) * rng.lognormal(-0.3, 1.3, wavelength.size)
    depth = gaussian_filter1d(strength, 1.6)
    for centre, height, width in _STRONG_LINES:
        depth += height / (1 + ((wavelength - centre) / width) ** 2)
    planck = wavelength**-5 / np.expm1(1.4388e8 / (wavelength * 5800))
    flux = planck / planck.max() * (0.1 + 0.9 * np.exp(-depth))
    return Spectrum(flux=flux * u.one, spectral_axis=wavelength * u.AA, meta={"medium": "vacuum"})


def _broadened(star: Any, medium: str | None, resolution: float) -> CubicSpline:
    """Return the star at the instrument's resolution as a function of ln λ, one at 500 nm."""
    (observation,) = screen(with_media([as_observation(star, "the star")], medium or None))
    segments = segments_of(observation, "velocity")
    if not segments:
        raise ValueError("The star has no usable pixels. Check its mask and uncertainty.")
    x, flux = np.concatenate([(s.coordinate[s.good], s.flux[s.good]) for s in segments], axis=1)
    x, first = np.unique(x, return_index=True)
    flux = flux[first]
    step = 1 / (24 * resolution)
    edges = np.arange(x[0], x[-1], step)
    # Differences of the integral average the input over each fine pixel, so nothing aliases.
    integral = np.r_[0, np.cumsum(np.diff(x) * (flux[1:] + flux[:-1]) / 2)]
    fine = np.diff(np.interp(edges, x, integral)) / step
    fine = gaussian_filter1d(fine, 24 / _FWHM_PER_SIGMA, mode="nearest", truncate=6)
    centres = edges[:-1] + step / 2
    near = np.abs(centres - np.clip(np.log(5000), x[0], x[-1])) < 0.01
    return CubicSpline(centres, fine / (np.abs(fine[near]).mean() or 1), extrapolate=False)


def _flux_at_500_nm(snr: FloatArray) -> FloatArray:
    """Invert Eq. 9 where it rises, and continue in proportion beyond."""
    log_flux = np.linspace(-16.5, -14.5, 201)
    table = _SNR_OF_LOG_FLUX(log_flux)
    rising = slice(np.argmin(table), np.argmax(table) + 1)
    within = np.clip(snr, table[rising][0], table[rising][-1])
    return 10 ** (17 + np.interp(within, table[rising], log_flux[rising])) * snr / within


def _check_size(n: int, snr: ArrayLike) -> None:
    if (
        n < 1
        or np.shape(snr) not in [(), (n,)]
        or not np.all(np.isfinite(snr) & np.greater(snr, 0))
    ):
        raise ValueError(f"n={n} and snr do not fit. Pass one positive snr, or one per spectrum.")


def _velocities(
    n: int, given: u.Quantity | None, dispersion: u.Quantity, rng: np.random.Generator
) -> FloatArray:
    if given is None:
        return rng.normal(0, value_in(KMS, "dispersion", dispersion), n)
    return finite_value_in(KMS, "velocities", given, n)


def _at_rest(profile: CubicSpline, wavelength: FloatArray, velocity: FloatArray) -> FloatArray:
    """Return ln λ in the star's frame, with a row for each velocity and a last one for zero."""
    at_rest = np.log(wavelength) - np.append(velocity, 0)[:, None] / LIGHT_SPEED
    if at_rest.min() < profile.x[0] or at_rest.max() > profile.x[-1]:
        needed, covered = np.exp([[at_rest.min(), at_rest.max()], profile.x[[0, -1]]]).round()
        raise ValueError(
            f"The star covers {covered} Å, but {needed} Å is needed. Set start and pixels."
        )
    return at_rest


def _spectrum(
    wavelength: FloatArray, flux: u.Quantity, sigma: FloatArray | None = None
) -> Spectrum:
    uncertainty = None if sigma is None else StdDevUncertainty(sigma)
    axis, meta = wavelength * u.AA, {"medium": "vacuum"}
    return Spectrum(flux=flux, spectral_axis=axis, uncertainty=uncertainty, meta=meta)


def survey(
    n: int = 40,
    snr: ArrayLike = 50.0,
    *,
    star: Spectrum | None = None,
    medium: str | None = None,
    velocities: u.Quantity | None = None,
    dispersion: u.Quantity = 120 * KMS,
    resolution: float = 2000.0,
    start: u.Quantity = 4010 * u.AA,
    step: float = 1e-4,
    pixels: int = 2287,
    seed: int | np.random.Generator = 0,
) -> Simulation:
    """Simulate noisy spectra of one star at random velocities. The defaults are the paper's.

    Parameters
    ----------
    n : int, optional
        The number of spectra.
    snr : float or array, optional
        The S/N per pixel at 500 nm, for all or for each.
    star : `~specutils.Spectrum`, optional
        A spectrum at rest, of much higher resolution. By default, `synthetic_star`.
    medium : {"air", "vacuum"}, optional
        The medium of the star's wavelengths, if it states none. Without one, it is vacuum.
    velocities : `~astropy.units.Quantity`, optional
        The velocities to inject. By default they are drawn from a normal distribution.
    dispersion : `~astropy.units.Quantity`, optional
        The standard deviation of that distribution.
    resolution : float, optional
        The resolving power, λ / FWHM.
    start : `~astropy.units.Quantity`, optional
        The first wavelength.
    step : float, optional
        The size of a pixel in log10 λ.
    pixels : int, optional
        The length of each spectrum.
    seed : int or `numpy.random.Generator`, optional
        The source of the velocities and the noise.

    Returns
    -------
    Simulation
        The spectra and their true velocities.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> len(si.simulate.survey(5, snr=30).spectra)
    5
    """
    _check_size(n, snr)
    rng = np.random.default_rng(seed)
    velocity = _velocities(n, velocities, dispersion, rng)
    profile = _broadened(synthetic_star() if star is None else star, medium, resolution)
    wavelength = value_in(u.AA, "start", start) * 10 ** (step * np.arange(pixels))
    at_rest = _at_rest(profile, wavelength, velocity)

    snrs = np.broadcast_to(snr, n).astype(float)[:, None]
    level = _flux_at_500_nm(snrs)
    flux = level * profile(at_rest[:-1])
    sigma = np.interp(wavelength, *_NOISE_SHAPE) * (_NOISE_A + _NOISE_B * np.abs(flux))
    sigma *= level / snrs / (_NOISE_A + _NOISE_B * level)
    bound = LIGHT_SPEED / np.linalg.norm(level * profile(at_rest[:-1], 1) / sigma, axis=1)
    flux += sigma * rng.standard_normal(flux.shape)
    spectra = [_spectrum(wavelength, f << _FLUX_UNIT, s) for f, s in zip(flux, sigma)]
    template = _spectrum(wavelength, profile(at_rest[-1]) * u.one)
    return Simulation(spectra, velocity * KMS, bound * KMS, template)


def binary(
    n: int = 12,
    snr: ArrayLike = 80.0,
    *,
    light_ratio: ArrayLike = 0.7,
    amplitudes: u.Quantity = (55, 72) * KMS,
    phases: ArrayLike | None = None,
    stars: tuple[Spectrum | None, Spectrum | None] = (None, None),
    medium: str | None = None,
    resolution: float = 20_000.0,
    start: u.Quantity = 5100 * u.AA,
    step: float = 8e-6,
    pixels: int = 3000,
    seed: int | np.random.Generator = 0,
) -> BinarySimulation:
    """Simulate noisy spectra of two stars on a circular orbit.

    Parameters
    ----------
    n : int, optional
        The number of spectra.
    snr : float or array, optional
        The S/N per pixel at the mean flux, for all or for each. The noise is that of photons.
    light_ratio : float or array, optional
        The second star's mean flux over the first's, for all or for each. Zero is an eclipse.
    amplitudes : `~astropy.units.Quantity`, optional
        The two semi-amplitudes. The mass ratio is the first over the second.
    phases : array, optional
        The orbital phases, with conjunctions at 0 and 0.5. By default they are random.
    stars : pair of `~specutils.Spectrum`, optional
        The stars at rest, of much higher resolution. By default both are `synthetic_star`.
    medium, resolution, start, step, pixels, seed : optional
        As for `survey`.

    Returns
    -------
    BinarySimulation
        The spectra and their true velocities.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.simulate.binary(8).velocity.shape
    (2, 8)
    """
    _check_size(n, snr)
    for name, values in [("light_ratio", light_ratio), ("phases", 0 if phases is None else phases)]:
        if np.shape(values) not in [(), (n,)] or not np.isfinite(values).all():
            raise ValueError(f"{name} does not fit n={n}. Pass one number, or one per spectrum.")
    rng = np.random.default_rng(seed)
    angle = 2 * np.pi * (rng.random(n) if phases is None else np.broadcast_to(phases, n))
    velocity = np.outer(finite_value_in(KMS, "amplitudes", amplitudes, 2) * [1, -1], np.sin(angle))
    wavelength = value_in(u.AA, "start", start) * 10 ** (step * np.arange(pixels))
    light = np.broadcast_to(light_ratio, n)[:, None]
    flux, slopes, templates = np.zeros((n, pixels)), [], []
    for star, own, share in zip(stars, velocity, [1 / (1 + light), light / (1 + light)]):
        profile = _broadened(synthetic_star() if star is None else star, medium, resolution)
        at_rest = _at_rest(profile, wavelength, own)
        level = profile(at_rest[-1]).mean()
        flux += share * profile(at_rest[:-1]) / level
        slopes.append(share * profile(at_rest[:-1], 1) / level)
        templates.append(_spectrum(wavelength, profile(at_rest[-1]) / level * u.one))
    sigma = np.sqrt(np.abs(flux)) / np.broadcast_to(snr, n)[:, None]
    bound = ratio(LIGHT_SPEED, np.linalg.norm(slopes / sigma, axis=-1), np.inf)
    flux += sigma * rng.standard_normal(flux.shape)
    spectra = [_spectrum(wavelength, f * u.one, s) for f, s in zip(flux, sigma)]
    return BinarySimulation(spectra, velocity * KMS, bound * KMS, (templates[0], templates[1]))


def echelle(
    n: int = 6,
    snr: ArrayLike = 50.0,
    *,
    star: Spectrum | None = None,
    medium: str | None = None,
    velocities: u.Quantity | None = None,
    dispersion: u.Quantity = 10 * KMS,
    resolution: float = 40_000.0,
    start: u.Quantity = 5800 * u.AA,
    orders: int = 6,
    pixels: int = 1500,
    seed: int | np.random.Generator = 0,
) -> Simulation:
    """Simulate echelle exposures of one star, in overlapping orders with the blaze left in.

    Parameters
    ----------
    n : int, optional
        The number of exposures.
    snr : float or array, optional
        The S/N per pixel at the peak of the blaze, for all or for each. The flux is in counts.
    star, medium, velocities, dispersion, resolution, start, seed : optional
        As for `survey`.
    orders : int, optional
        The number of orders. Each shares a quarter of its range with the next.
    pixels : int, optional
        The length of an order. There are three pixels per resolution element.

    Returns
    -------
    Simulation
        Each of its ``spectra`` is a list of orders. Its ``template`` covers all of them, and has
        no blaze.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> exposures = si.simulate.echelle(4).spectra
    >>> len(exposures), len(exposures[0])
    (4, 6)
    """
    _check_size(n, snr)
    rng = np.random.default_rng(seed)
    velocity = _velocities(n, velocities, dispersion, rng)
    profile = _broadened(synthetic_star() if star is None else star, medium, resolution)
    spacing = int(_ORDER_SPACING * pixels)
    steps = np.arange((orders - 1) * spacing + pixels) / (3 * resolution)
    wavelength = value_in(u.AA, "start", start) * np.exp(steps)
    at_rest = _at_rest(profile, wavelength, velocity)
    places = spacing * np.arange(orders)[:, None] + np.arange(pixels)
    blaze = np.sinc(_BLAZE_RANGE * np.linspace(-1, 1, pixels)) ** 2
    gain = np.broadcast_to(snr, n)[:, None, None] ** 2 * blaze / np.median(profile(at_rest[-1]))
    flux, slope = (gain * profile(at_rest[:-1], derivative)[:, places] for derivative in (0, 1))
    sigma = np.sqrt(np.abs(flux) + _READ_NOISE**2)
    bound = LIGHT_SPEED / np.linalg.norm(slope / sigma, axis=(1, 2))
    flux += sigma * rng.standard_normal(flux.shape)
    spectra = [
        [_spectrum(w, f << u.ct, s) for w, f, s in zip(wavelength[places], *exposure)]
        for exposure in zip(flux, sigma)
    ]
    template = _spectrum(wavelength, profile(at_rest[-1]) * u.one)
    return Simulation(spectra, velocity * KMS, bound * KMS, template)
