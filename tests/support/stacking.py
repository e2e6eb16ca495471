"""The experiments that the tests share with ``benchmarks/stacking.py``."""

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import uniform_filter1d
from scipy.optimize import curve_fit
from specutils import Spectrum

import specutils_selfimprove as si
from specutils_selfimprove import simulate
from support.precision import changed
from support.real_data import KMS
from support.stationary import contaminated, sky

INNER = slice(20, -20)


def ours(spectra, velocities, axis):
    return si.coadd(spectra, velocities, spectral_axis=axis)


def exposures(n, snr, seed=0):
    """Simulate exposures that all have the flux of the template. Returns them and the truth."""
    rng = np.random.default_rng(seed)
    clean = simulate.survey(n, 1e9, seed=rng)
    exact = simulate.survey(1, 1e9, velocities=0 * KMS)
    level = np.mean(exact.spectra[0].flux.value / exact.template.flux.value)
    spectra = []
    for spectrum, own_snr in zip(clean.spectra, np.resize(snr, n)):
        sigma = np.full(spectrum.flux.size, 1 / own_snr)
        spectra.append(changed(spectrum, spectrum.flux.value / level + rng.normal(0, sigma), sigma))
    return (
        spectra,
        clean.velocity,
        u.Quantity(clean.template.spectral_axis),
        clean.template.flux.value,
    )


def cut(spectrum, start, stop):
    return Spectrum(
        flux=spectrum.flux[start:stop],
        spectral_axis=u.Quantity(spectrum.spectral_axis)[start:stop],
        uncertainty=spectrum.uncertainty[start:stop],
        meta=spectrum.meta,
    )


def pulls(stack, truth):
    return (stack.flux.value - truth) / stack.uncertainty.array


def error_over_ideal(combine):
    snr = np.linspace(5, 50, 20)
    spectra, velocities, axis, truth = exposures(20, snr)
    return np.std((combine(spectra, velocities, axis).flux.value - truth)[INNER]) * np.linalg.norm(
        snr
    )


def pull_scatter(combine):
    spectra, velocities, axis, truth = exposures(20, np.linspace(5, 50, 20))
    return np.sqrt(np.mean(pulls(combine(spectra, velocities, axis), truth)[INNER] ** 2))


def pull_scatter_alone(combine):
    spectra, velocities, axis, truth = exposures(5, 20)
    spectra[1:] = [cut(spectrum, 0, 1000) for spectrum in spectra[1:]]
    return np.sqrt(np.mean(pulls(combine(spectra, velocities, axis), truth)[1020:-20] ** 2))


def line_change(combine):
    """Return the growth of an unresolved line's width, and of its equivalent width, in per cent."""

    def line(x, depth, centre, width):
        return 1 - depth * np.exp(-0.5 * ((x - centre) / width) ** 2)

    pixel, width, shifts = np.arange(400.0), 2.2 / 2.3548, np.linspace(-2, 2, 21)[:-1] * 1.25 + 0.1
    axis = 5000 * 10 ** (1e-4 * pixel) * u.AA
    sigma = StdDevUncertainty(np.full(400, 0.01))
    spectra = [
        Spectrum(
            flux=line(pixel, 0.5, 200.3 + s, width) * u.Jy,
            spectral_axis=axis,
            uncertainty=sigma,
            meta={"medium": "vacuum"},
        )
        for s in shifts
    ]
    flux = combine(spectra, (shifts * 1e-4 * np.log(10) * c).to(KMS), axis).flux.value[INNER]
    fitted = curve_fit(line, pixel[INNER], flux, [0.5, 200, 1])[0]
    return 100 * (fitted[2] / width - 1), 100 * (
        np.sum(1 - flux) / (0.5 * width * np.sqrt(2 * np.pi)) - 1
    )


def poisson_bias(combine):
    spectra, velocities, axis, truth = exposures(40, 1e9)
    rng = np.random.default_rng(1)
    counts = [rng.poisson(20 * spectrum.flux.value).astype(float) for spectrum in spectra]
    spectra = [changed(s, n, np.sqrt(np.maximum(n, 1))) for s, n in zip(spectra, counts)]
    return 100 * (
        combine(spectra, velocities, axis).flux.value[INNER].sum() / (20 * truth[INNER].sum()) - 1
    )


def cosmic_rays(combine, snr=50):
    """Return the per cent of hits with no residual over 5σ, and of clean pixels rejected."""
    removed, hit_count, rejected = [], 0, 0
    for seed in range(8):
        spectra, velocities, axis, truth = exposures(5, snr, seed)
        hits = np.random.default_rng(seed).random((5, axis.size)) < 0.005
        spectra = [changed(s, s.flux.value + 10 / snr * hit) for s, hit in zip(spectra, hits)]
        stack = combine(spectra, velocities, axis)
        rows, columns = np.nonzero(hits[:, INNER])
        place = columns + INNER.start - (velocities[rows] / c).to_value("") / (1e-4 * np.log(10))
        nearest = np.abs(pulls(stack, truth))[
            [np.floor(place).astype(int), np.ceil(place).astype(int)]
        ]
        removed.extend(nearest.max(axis=0) < 5)
        hit_count += hits.sum()
        rejected += stack.meta["exposures"]["rejected"].sum() if stack.meta else 0
    return 100 * np.mean(removed), 100 * max(rejected - hit_count, 0) / (8 * hits.size)


def largest_step(combine):
    """Return the largest jump in stack over truth where an exposure ends, in σ of one pixel."""
    spectra, velocities, axis, truth = exposures(6, 50)
    ranges = [(0, 1500), (300, 2287), (600, 1900), (0, 2287), (900, 2287), (0, 1200)]
    for row, (level, tilt) in enumerate(zip([1, 3, 2, 1, 3, 1.5], [0.2, -0.3, 0.1, 0, 0.3, -0.2])):
        factor = level * (1 + tilt * np.linspace(-1, 1, axis.size))
        own = spectra[row]
        spectra[row] = cut(
            changed(own, own.flux.value * factor, own.uncertainty.array * factor), *ranges[row]
        )
    stack = combine(spectra, velocities, axis)
    relative, sigma, steps = stack.flux.value / truth, stack.uncertainty.array / truth, []
    for edge in (300, 600, 900, 1200, 1500, 1900):
        sides = np.arange(-110, -10), np.arange(10, 110)
        left, right = (np.polyfit(side, relative[edge + side], 1)[1] for side in sides)
        steps.append(abs(left - right) / np.median(sigma[edge - 50 : edge + 50]))
    return max(steps)


def after_smooth_scale(first, second):
    """Return the difference of two stacks over its σ, once a smooth ratio is taken out."""
    good = ~first.mask & ~second.mask
    a, b = first.flux.value[good], second.flux.value[good]
    sigma_a, sigma_b = (
        s.uncertainty.represent_as(StdDevUncertainty).array[good] for s in (first, second)
    )
    sigma = np.hypot(sigma_a, sigma_b)
    window = np.hanning(201)
    level = np.convolve((a + b) / sigma**2, window, "same") / np.convolve(sigma**-2, window, "same")
    design = (
        np.polynomial.legendre.legvander(np.linspace(-1, 1, a.size), 20) * (level / sigma)[:, None]
    )
    return (a - b) / sigma - design @ np.linalg.lstsq(design, (a - b) / sigma)[0]


def sdss_star(path):
    """Return the scatter in σ against the pipeline's co-add, and between odd and even exposures."""
    spectra, (pipeline,) = si.read_spectra(path), si.read_spectra(path, hdu=1)
    rv = si.measure_velocities(spectra)
    velocity = rv.velocity if np.isfinite(rv.velocity).all() else np.zeros(len(rv)) * KMS
    whole, even, odd = (
        si.coadd(spectra[rows], velocity[rows], spectral_axis=pipeline.spectral_axis)
        for rows in (slice(None), slice(0, None, 2), slice(1, None, 2))
    )
    with np.errstate(divide="ignore"):
        return np.std(after_smooth_scale(whole, pipeline)), np.std(after_smooth_scale(even, odd))


def pull_of_sums(errors, method="mean", pixels=30, trials=40):
    """Return the scatter of sums of pixels over their errors added in quadrature."""
    pulls, velocities = [], np.linspace(-100, 100, 5) * KMS
    clean = simulate.survey(5, 1e6, velocities=velocities, pixels=1540)
    axis, rng = clean.template.spectral_axis[INNER], np.random.default_rng(0)
    for _ in range(trials):
        noisy = [
            Spectrum(
                flux=(1 + rng.normal(0, 0.02, 1540)) * u.one,
                spectral_axis=s.spectral_axis,
                uncertainty=StdDevUncertainty(np.full(1540, 0.02)),
                meta=s.meta,
            )
            for s in clean.spectra
        ]
        stack = si.coadd(
            noisy, velocities, spectral_axis=axis, errors=errors, method=method, scale=False
        )
        flux, variance = (
            a.reshape(-1, pixels).sum(axis=1)
            for a in (stack.flux.value - 1, stack.uncertainty.array**2)
        )
        pulls.append(flux / np.sqrt(variance))
    return np.std(pulls)


def error_with_sky(remove, seed=0):
    """Return the error on scales under 25 pixels, over that of a stack with no sky."""
    truth = simulate.survey(10, seed=seed)
    axis, model = truth.template.spectral_axis[INNER], truth.template.flux.value[INNER]

    def error(spectra, **options):
        flux = si.coadd(spectra, truth.velocity, spectral_axis=axis, **options).flux.value
        residual = flux / np.median(flux / model) - model
        return np.std(residual - uniform_filter1d(residual, 25))

    return error(contaminated(truth.spectra, sky, seed), remove_stationary=remove) / error(
        truth.spectra
    )
