"""The experiments that the tests share with ``benchmarks/trials.py``."""

import functools
import time
import warnings
from types import SimpleNamespace

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.time import Time
from scipy import ndimage, signal
from specutils import Spectrum

import specutils_selfimprove as si
from support.real_data import DATA

C, KMS, FWHM = 299792.458, u.km / u.s, 2.3548
TEMPLATES = DATA / "templates"
#: Stars are held on this grid of ln(wavelength), in steps of 1 km/s, over their continuum.
FINE = np.arange(np.log(3950), np.log(6850), 1 / C)
STARS = {
    "sun": TEMPLATES / "Sun_HARPS.fits",
    "metal-poor": TEMPLATES / "hd140283.fits",
    "hot": None,
    "emission": None,
}
CHANCES = {
    "tellurics": 0.4, "sky residuals": 0.25, "nebula": 0.12, "fringes": 0.12, "moonlight": 0.08,
    "cosmic rays": 0.3, "varying resolution": 0.25, "varying continuum": 0.5, "gaps": 0.25,
    "no errors": 0.25, "a dud exposure": 0.1, "a restless line": 0.12,
}  # fmt: skip


def lines(x, centres, widths, strengths):
    """A sum of Gaussians on the increasing grid x."""
    total = np.zeros(x.size)
    for centre, width, strength in np.broadcast(centres, widths, strengths):
        near = slice(*np.searchsorted(x, [centre - 5 * width / C, centre + 5 * width / C]))
        total[near] += strength * np.exp(-0.5 * ((x[near] - centre) * C / width) ** 2)
    return total


@functools.cache
def unbroadened(kind):
    rng = np.random.default_rng(1)
    if kind == "emission":
        narrow = lines(FINE, rng.choice(FINE, 70), 25, rng.exponential(2, 70))
        return 1 + narrow + lines(FINE, rng.choice(FINE, 6), 1200, 0.8)
    if kind == "hot":
        balmer = np.log([3971.2, 4102.9, 4341.7, 4862.7, 6564.6])
        depth = lines(FINE, balmer, 350, 0.35) + lines(FINE, balmer, 40, 0.3)
        return np.exp(-depth - lines(FINE, rng.choice(FINE, 160), 12, rng.exponential(0.15, 160)))
    flux, header = fits.getdata(STARS[kind], header=True)
    step = header.get("CDELT1") or header["CD1_1"]
    wave = header["CRVAL1"] + step * (np.arange(flux.size) + 1 - header.get("CRPIX1", 1))
    good = np.isfinite(flux) & (flux > 0)
    flux = np.interp(FINE, np.log(wave[good]), flux[good].astype(float))
    top = ndimage.maximum_filter1d(ndimage.gaussian_filter1d(flux, 20), 4000)
    return flux / ndimage.uniform_filter1d(ndimage.uniform_filter1d(top, 7000), 7000)


def smoothed(flux, kernel):
    return 1 + signal.fftconvolve(flux - 1, kernel / kernel.sum(), "same")


def gaussian(sigma):
    return signal.windows.gaussian(2 * int(5 * sigma) + 3, sigma)


def rotating(kind, vsini):
    square = 1 - np.linspace(-1, 1, 2 * int(vsini) + 3) ** 2
    return smoothed(unbroadened(kind), np.sqrt(square) + 1.2 * square)


def kepler(days, period, eccentricity, omega, periastron):
    """The velocity of a star for a semi-amplitude of one."""
    mean = 2 * np.pi * ((days - periastron) / period % 1)
    anomaly = np.full(mean.shape, np.pi)
    for _ in range(40):
        anomaly -= (anomaly - eccentricity * np.sin(anomaly) - mean) / (
            1 - eccentricity * np.cos(anomaly)
        )
    true = 2 * np.arctan(np.sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(anomaly / 2))
    return np.cos(true + omega) + eccentricity * np.cos(omega)


def draw(seed):
    """Return one run: its spectra, what a user knows of them, and the truth."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    n, power = int(rng.choice([3, 4, 6, 8, 12, 20])), int(rng.choice([2000, 7500, 20000, 50000]))
    snr = between(12, 200) * rng.lognormal(0, 0.3, n)
    has = {name for name, chance in CHANCES.items() if rng.random() < chance}
    kinds = [str(rng.choice(list(STARS)))]
    spins = [between(30, 200) if kinds[0] == "hot" else between(2, 40)]
    resolution = C / power
    pixel = resolution / rng.uniform(2.3, 4)
    span = min(rng.integers(2000, 4000) * pixel / C, np.ptp(FINE) - 0.02)
    x = rng.uniform(FINE[0] + 0.01, FINE[-1] - 0.01 - span) + np.arange(0, span, pixel / C)
    width = np.hypot(resolution, 1.5 * spins[0] + 5)

    days = np.sort(rng.uniform(0, between(10, 700), n).round() + rng.uniform(-0.15, 0.15, n))
    motion = str(rng.choice(["constant", "one star moves", "two stars"], p=[0.25, 0.4, 0.35]))
    orbit = dict(period=between(1.5, 100), eccentricity=rng.choice([0, rng.uniform(0, 0.7)]),
                 omega=rng.uniform(0, 2 * np.pi), periastron=rng.uniform(0, 100))  # fmt: skip
    amplitudes, light = [0 if motion == "constant" else min(between(0.1, 4) * width, 200)], [1.0]
    if kinds == ["emission"]:  # A galaxy or a quasar, which has no orbit.
        motion, amplitudes, width = "constant", [0], np.hypot(width, 25 * FWHM)
    if motion == "two stars":
        light.append(between(0.05, 1))
        kinds.append(
            kinds[0] if rng.random() < 0.75 else str(rng.choice(["sun", "metal-poor", "hot"]))
        )
        spins.append(spins[0] * between(0.5, 1.5))
        amplitudes = min(between(0.5, 4) * width, 200) * np.array([1, -(light[1] ** -0.22)])
    light = np.array(light) / sum(light)
    true = rng.normal(0, 30) + np.outer(amplitudes, kepler(days, **orbit))
    correction = rng.uniform(5, 29) * np.sin(2 * np.pi * (days / 365.25 + rng.random()))

    step = max(pixel / 8, 1.0)
    fine = np.arange(x[0] - 8 * resolution / C, x[-1] + 8 * resolution / C, step / C)
    stars = [smoothed(rotating(*star), gaussian(step / 2)) for star in zip(kinds, spins)]
    narrow = max(2.5, step)

    def forest(count, strength, width=narrow):
        """Lines that crowd into a band, as the atmosphere's do."""
        places = rng.normal(rng.uniform(x[0], x[-1]), span * between(0.03, 0.5), count)
        return lines(fine, places, width, strength * rng.lognormal(0, 1, count))

    contrast = resolution / FWHM / narrow
    dry, wet = (forest(rng.integers(10, 120), between(0.02, 0.2) * contrast**0.7) for _ in "ab")
    sky = [forest(rng.integers(15, 50), between(0.05, 0.6) * contrast) for _ in "ab"]
    nebula = lines(
        fine, rng.uniform(x[0], x[-1], 4), max(12, step), between(0.2, 3) * max(contrast / 5, 1)
    )
    fringes = ndimage.gaussian_filter1d(rng.normal(size=x.size), rng.uniform(1, 6))
    fringes *= between(0.005, 0.04) / fringes.std()
    moon, place = between(0.02, 0.2), np.linspace(-1, 1, x.size)
    blaze, dud = 1 - rng.uniform(0, 0.6) * place**2, rng.integers(n)
    restless, restless_height = rng.choice(x[200:-200]), rng.choice([-0.4, between(0.3, 3)])

    spectra, bounds = [], []
    for i in range(n):
        own = x + rng.uniform(-0.5, 0.5) * pixel / C
        sharpness = rng.lognormal(0, 0.12) if "varying resolution" in has else 1
        kernel = gaussian(resolution * sharpness / FWHM / step)

        def seen(flux, own=own, kernel=kernel):
            return ndimage.map_coordinates(
                smoothed(flux, kernel), [(own - fine[0]) * C / step], order=3
            )

        parts = [share * np.interp(fine - (v - correction[i]) / C, FINE, star)
                 for share, v, star in zip(light, true[:, i], stars)]  # fmt: skip
        flux, glow, left = sum(parts), 0 * fine, 0 * fine
        if "a restless line" in has:  # As H-alpha is, in a pulsator or a Be star.
            centre = restless + (true[0, i] - correction[i] + rng.normal(0, 0.3 * width)) / C
            flux = flux * (1 + lines(fine, centre, width, restless_height * rng.uniform(0.7, 1.3)))
        if "nebula" in has:
            flux = flux + rng.lognormal(0, 0.3) * np.interp(fine + correction[i] / C, fine, nebula)
        if "moonlight" in has:
            flux = flux + moon * rng.uniform(0, 2) * np.interp(fine, FINE, unbroadened("sun"))
        if "tellurics" in has:
            flux = flux * np.exp(-rng.uniform(1, 2) * (dry + rng.lognormal(0, 0.6) * wet))
        if "sky residuals" in has:
            glow, left = 3 * sum(sky), sum(rng.normal(0, 0.5) * part for part in sky)
        response = blaze * (1 + fringes if "fringes" in has else 1)
        if "varying continuum" in has:
            response = response * np.exp(
                np.polynomial.legendre.legval(place, rng.normal(0, 0.08, 4))
            )
        flux = response * seen(flux + left)
        sigma = np.sqrt(np.abs(flux) + response * (seen(glow) + 0.05)) / snr[i]
        slopes = [response * seen(np.gradient(part, step)) for part in parts]
        bounds.append([np.sum((slope / sigma) ** 2) ** -0.5 for slope in slopes])
        if "a dud exposure" in has and i == dud:
            flux = 0.003 * flux
        flux = flux + sigma * rng.normal(size=x.size)
        if "cosmic rays" in has:
            hit = rng.choice(x.size - 1, rng.integers(2, 20))
            flux[[hit, hit + 1]] += rng.exponential(1, (2, hit.size))
        mask = np.zeros(x.size, bool)
        for start in rng.choice(x.size, 3 * ("gaps" in has)):
            mask[start : start + rng.integers(5, 200)] = True
        level = rng.lognormal(0, 0.4)
        error = None if "no errors" in has else StdDevUncertainty(level * sigma)
        spectra.append(
            Spectrum(
                flux=level * np.where(mask, 0, flux) * u.Jy,
                spectral_axis=np.exp(own) * u.AA,
                uncertainty=error,
                mask=mask,
                meta={"medium": "vacuum"},
            )
        )

    tags = [motion, f"R {power}", kinds[0], "n 3-4" if n < 6 else "n 6-8" if n < 12 else "n 12-20"]
    if motion == "two stars":
        apart, sharp = (
            np.abs(true[0] - true[1]).max() > 1.5 * width,
            np.median(bounds, axis=0).max() < width / 30,
        )
        tags.append("two stars, plain" if apart and sharp else "two stars, hidden")
    else:
        tags.append("one star")
    return SimpleNamespace(
        spectra=spectra,
        barycentric=correction * KMS,
        times=Time(59000 + days, format="mjd"),
        true=true,
        bounds=np.transpose(bounds),
        width=width,
        orbit=orbit,
        amplitudes=amplitudes,
        light=light,
        snr=float(np.median(snr)),
        tags=[*tags, *(sorted(has) or ["nothing else"])],
    )


def judge(run, result):
    """Return the verdict and the error over the photon bound, for the star that was followed."""
    velocity, error = result.velocity.to_value(KMS), result.uncertainty.to_value(KMS)
    good = result.flags == 0
    if good.sum() < 2:
        return "flagged", np.nan, np.nan
    star = int(np.argmin(np.std((velocity - run.true)[:, good], axis=1)))
    miss, error = (velocity - run.true[star])[good], error[good]
    miss -= np.average(miss, weights=error**-2.0)
    pull, over = (
        np.sqrt(np.sum((miss / s) ** 2) / (good.sum() - 1)) for s in (error, run.bounds[star, good])
    )
    if np.any((np.abs(miss) > 5 * error) & (np.abs(miss) > run.width / 4)):
        return "wrong", pull, over
    return "too sure" if pull > 3 else "flagged" if good.mean() < 0.5 else "right", pull, over


def measure(run):
    return si.measure_velocities(run.spectra, barycentric=run.barycentric, times=run.times)


def trial(seed):
    warnings.simplefilter("ignore")
    run, start = draw(seed), time.process_time()
    try:
        verdict, pull, over = judge(run, measure(run))
    except Exception as error:
        print(f"seed {seed}: {error!r}")
        verdict, pull, over = "error", np.nan, np.nan
    return dict(
        seed=seed,
        verdict=verdict,
        pull=pull,
        over=over,
        tags=run.tags,
        seconds=time.process_time() - start,
    )
