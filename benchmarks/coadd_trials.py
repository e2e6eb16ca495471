"""Random sets of exposures of a known spectrum, and how often the default co-add is fit to use.

    python benchmarks/coadd_trials.py 0 300 [--jobs 2] [--save a.json]    a summary by ingredient
    python benchmarks/coadd_trials.py 17                                  one run

The stack may be the true spectrum times any curve that is as smooth as a blaze, and shifted as a
whole. It is compared with that, one resolution element at a time. Each run gets one verdict:

    lost       under 90% of the wavelengths that have good data are in the stack
    artefact   an unmasked element is off by 6 errors, 3% of the continuum and 15% of any line there
    lines      the lines are over 5% deeper or shallower, or over 10% stronger or weaker than in
               every exposure, and by 4 errors
    errors     the scatter is not 0.6 to 1.5 times the stated errors
    noisy      the scatter is over 1.4 times that of the ideal stack, which is told everything
    right      otherwise

`--compare a.json b.json` shows what a change did.
"""

import time
import warnings
from types import SimpleNamespace

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy import interpolate, ndimage, optimize
from specutils import Spectrum

import specutils_selfimprove as si
from seeded_runs import main
from support.trials import FINE, FWHM, KMS, STARS, C, gaussian, lines, rotating, smoothed

CHANCES = {
    "cosmic rays": 0.4, "sky residuals": 0.25, "bad ends": 0.2, "stray light": 0.12, "gaps": 0.25,
    "varying continuum": 0.5, "varying resolution": 0.2, "different ranges": 0.2,
    "unequal depths": 0.3, "no errors": 0.2, "a dud exposure": 0.1,
}  # fmt: skip
VERDICTS = ("right", "noisy", "errors", "lines", "artefact", "lost", "error")
#: In pixels: the length of an order, and the spacing of the knots of the curve that is allowed.
ORDER, KNOTS = 1200, 150


def segments(layout, rng):
    """Return each segment's pixels, counted along the whole range, and its response."""
    if layout == "one range":
        place = np.linspace(-1, 1, rng.integers(2000, 4000))
        return [(np.arange(place.size), 1 - rng.uniform(0, 0.5) * place**2)]
    place = np.linspace(-1, 1, ORDER)
    if layout == "two arms":  # Fluxed, but a few per cent apart.
        start = int(ORDER * rng.uniform(0.85, 0.97))
        return [
            (first + np.arange(ORDER), rng.lognormal(0, 0.04) + 0 * place) for first in (0, start)
        ]
    spacing, centre = int(ORDER * rng.uniform(0.55, 0.85)), rng.uniform(-0.25, 0.25)
    blaze = np.sinc(rng.uniform(0.45, 0.65) * (place - centre)) ** 2
    return [(m * spacing + np.arange(ORDER), blaze * rng.lognormal(0, 0.05)) for m in range(5)]


def draw(seed):
    """Return one run: its exposures, the true spectrum, and the ideal stack's errors."""
    rng = np.random.default_rng([seed, 1])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    n, layout = (
        int(rng.choice([2, 3, 4, 6, 10, 20])),
        str(rng.choice(["one range", "two arms", "orders"])),
    )
    kind = str(rng.choice([*STARS, "sun"]))
    power = int(rng.choice([20000, 50000] if layout == "orders" else [2000, 7500, 20000]))
    has = {name for name, chance in CHANCES.items() if rng.random() < chance}
    snr = between(4, 150) * rng.lognormal(0, 0.8 if "unequal depths" in has else 0.15, n)
    resolution, per_element = C / power, rng.uniform(2.5, 4)
    pixel, parts = resolution / per_element / C, segments(layout, rng)
    size = parts[-1][0][-1] + 1
    pixel = min(pixel, (np.ptp(FINE) - 0.04) / size)
    x = rng.uniform(FINE[0] + 0.015, FINE[-1] - 0.015 - size * pixel) + pixel * np.arange(size)
    spin = between(30, 150) if kind == "hot" else between(2, 20)
    star, width = rotating(kind, spin), np.hypot(resolution, 1.5 * spin + 5)
    if kind == "emission":
        star = star - rng.choice([0, 0.9])
    moves = kind != "emission" and snr.min() > 15 and rng.random() < 0.5
    shifts = rng.normal(0, min(between(0.3, 2) * width, 100), n) if moves else np.zeros(n)
    sharpness = rng.lognormal(0, 0.08, n) if "varying resolution" in has else np.ones(n)
    sky = lines(x, rng.choice(x, 25), resolution / FWHM, between(0.1, 2) * rng.lognormal(0, 1, 25))
    odd, place, level = rng.permutation(n), np.linspace(-1, 1, size), rng.lognormal(0, 0.2, n)

    spectra, information, floor = [], np.zeros((n, size)), max(np.median(star), 0.5)
    for i in range(n):
        seen = interpolate.CubicSpline(
            FINE, smoothed(star, gaussian(resolution * sharpness[i] / FWHM))
        )
        jitter, orders = rng.uniform(-0.5, 0.5) * pixel, []
        colour = np.exp(np.polynomial.legendre.legval(place, [0, *rng.normal(0, 0.05, 3)]))
        residual = rng.normal(0, 0.3) * sky * ("sky residuals" in has)
        kept = np.ones(size, bool)
        if "different ranges" in has and i != odd[0]:
            kept = np.abs(place - rng.uniform(-0.3, 0.3)) < rng.uniform(0.7, 1)
        for start in rng.choice(size, 3 * ("gaps" in has)):
            kept[start : start + rng.integers(5, 150)] = False
        for pixels, response in parts:
            response = level[i] * response * (colour[pixels] if "varying continuum" in has else 1)
            light = seen(x[pixels] + jitter - shifts[i] / C)
            dud = "a dud exposure" in has and n > 2 and i == odd[1]
            stray = rng.uniform(0.3, 1.5) * ("stray light" in has and n > 2 and i == odd[2])
            background = floor / 2 + stray + sky[pixels] * ("sky residuals" in has)
            sigma = np.sqrt(level[i] * response * (np.abs(light) + background) / 1.5) / snr[i]
            flux = response * (
                light * (not dud) + stray + np.interp(x[pixels] + jitter, x, residual)
            )
            flux = flux + sigma * rng.normal(size=pixels.size)
            good = kept[pixels] & (not dud)
            if "cosmic rays" in has:
                hit = rng.choice(pixels.size - 1, rng.integers(1, 8))
                flux[[hit, hit + 1]] += sigma[hit] * 10 + response[hit] * rng.exponential(
                    1, (2, hit.size)
                )
            if "bad ends" in has:  # As a division by a response that falls to nothing leaves them.
                blown = np.maximum(10 ** (4 * (1 - pixels / (0.06 * size))), 1)
                flux, sigma = (
                    flux + sigma * np.sqrt(blown**2 - 1) * rng.normal(size=pixels.size),
                    sigma * blown,
                )
            there = np.interp(
                x + shifts[i] / C, x[pixels] + jitter, good * (response / sigma) ** 2, 0, 0
            )
            information[i] += there
            if kept[pixels].sum() > 50:
                error = None if "no errors" in has else StdDevUncertainty(sigma)
                orders.append(
                    Spectrum(
                        flux=flux * u.Jy,
                        spectral_axis=np.exp(x[pixels] + jitter) * u.AA,
                        mask=~kept[pixels],
                        uncertainty=error,
                        meta={"medium": "vacuum"},
                    )
                )
        spectra.append(orders if len(parts) > 1 else orders[0])

    blur = (
        resolution
        * np.sqrt(np.average(sharpness**2, weights=information.sum(axis=1) + 1e-30))
        / FWHM
    )
    tags = [
        layout,
        kind,
        "moves" if moves else "constant",
        "n 2-3" if n < 4 else "n 4-6" if n < 10 else "n 10-20",
    ]
    tags.append("S/N under 10" if np.median(snr) < 10 else "S/N over 10")
    return SimpleNamespace(
        spectra=spectra,
        x=x,
        true=interpolate.CubicSpline(FINE, smoothed(star, gaussian(blur))),
        shifts=shifts * KMS,
        information=information.sum(axis=0),
        element=int(np.ceil(per_element)),
        width=width,
        level=level,
        floor=floor,
        tags=[*tags, *(sorted(has) or ["nothing else"])],
    )


def compare(run, stack):
    """Return the stack, its errors and the best allowed model, on the run's own pixels."""
    wave, flux, error = (
        np.log(stack.spectral_axis.to_value(u.AA)),
        stack.flux.value,
        stack.uncertainty.array,
    )
    good = (
        np.isfinite(flux + error)
        & (error > 0)
        & ~(stack.mask if stack.mask is not None else np.isnan(flux))
    )
    pixel, everywhere = run.x[1] - run.x[0], np.arange(run.x.size)
    knots = np.r_[[0] * 3, np.linspace(0, run.x.size, run.x.size // KNOTS + 1), [run.x.size] * 3]

    def fit(shift):
        at = (wave - shift / C - run.x[0]) / pixel
        ideal = np.interp(at, everywhere, run.information, 0, 0)
        use = (
            good & (ideal > 0.02 * np.median(run.information)) & (at > 10) & (at < run.x.size - 10)
        )
        basis = interpolate.BSpline.design_matrix(at[use], knots, 3).toarray()
        true, weight = run.true(wave[use] - shift / C), 1 / error[use]
        for _ in range(3):
            design = basis * (true * weight)[:, None]
            curve = basis @ np.linalg.lstsq(design.T @ design, design.T @ (flux[use] * weight))[0]
            weight = 1 / error[use] / np.hypot(1, (flux[use] - curve * true) / error[use] / 4)
        return SimpleNamespace(
            at=at[use],
            flux=flux[use],
            error=error[use],
            curve=curve,
            true=true,
            basis=basis,
            weight=weight,
            ideal=np.abs(curve) / np.sqrt(ideal[use]),
            cost=np.mean(((flux[use] - curve * true) * weight) ** 2),
        )

    shifts = run.shifts.value
    tried = np.arange(shifts.min(), shifts.max() + run.width / 3, run.width / 3)
    start = min(tried, key=lambda shift: fit(shift).cost)
    bounds = start - run.width / 3, start + run.width / 3
    return fit(
        optimize.minimize_scalar(
            lambda shift: fit(shift).cost, bounds=bounds, options={"xatol": run.width / 500}
        ).x
    )


def judge(run, stack):
    """Return the verdict, the scatter over the stated errors, and over the ideal stack's."""
    if np.isfinite(stack.flux.value).mean() < 0.3:
        return "lost", np.nan, np.nan
    fit = compare(run, stack)
    step, element = np.median(np.diff(fit.at)), run.element
    expected = np.count_nonzero(run.information[10:-10] > 0.02 * np.median(run.information))
    miss = ndimage.uniform_filter1d(fit.flux - fit.curve * fit.true, element)
    error, ideal = (
        np.sqrt(ndimage.uniform_filter1d(e**2, element).clip(1e-30) / element)
        for e in (fit.error, fit.ideal)
    )
    pull, over = (1.4826 * np.median(np.abs(miss / e)) for e in (error, ideal / np.sqrt(step)))
    if fit.at.size * step < 0.9 * expected:
        return "lost", pull, over
    continuum = np.median(fit.true)
    line = ndimage.maximum_filter1d(np.abs(fit.true - continuum), 4 * element)
    if np.any(
        np.abs(miss)
        > np.maximum(6 * error, np.abs(fit.curve) * np.maximum(0.03 * run.floor, 0.15 * line))
    ):
        return "artefact", pull, over
    # The lines' strength, apart from whatever lies under them.
    design = np.c_[fit.curve * (fit.true - continuum), fit.basis] * fit.weight[:, None]
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    depth, sigma = (inverse @ design.T @ (fit.flux * fit.weight))[0], 1.3 * np.sqrt(inverse[0, 0])
    if "stray light" not in run.tags and abs(depth - 1) > max(0.05, 4 * sigma):
        return "lines", pull, over
    if "two arms" in run.tags:  # Only these are fluxed.
        strength = depth * np.average(fit.curve, weights=((fit.true - continuum) * fit.weight) ** 2)
        if not run.level.min() * (0.9 - 4 * sigma) < strength < run.level.max() * (1.1 + 4 * sigma):
            return "lines", pull, over
    return "errors" if not 0.6 < pull < 1.5 else "noisy" if over > 1.4 else "right", pull, over


def trial(seed):
    warnings.simplefilter("ignore")
    run, start = draw(seed), time.process_time()
    try:
        stack = si.coadd(run.spectra)
        seconds, (verdict, pull, over) = time.process_time() - start, judge(run, stack)
    except Exception as error:
        print(f"seed {seed}: {error!r}")
        seconds, verdict, pull, over = 0, "error", np.nan, np.nan
    return dict(seed=seed, verdict=verdict, pull=pull, over=over, tags=run.tags, seconds=seconds)


def show(seed):
    run = draw(seed)
    stack = si.coadd(run.spectra)
    print(*run.tags, "{}: pull {:.2f}, {:.2f} times the ideal".format(*judge(run, stack)), sep="; ")


if __name__ == "__main__":
    main(__doc__, trial, show, VERDICTS)
