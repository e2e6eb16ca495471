"""Real spectra of known redshift, one at a time, and how often their absolute velocity is right.

    python benchmarks/absolute_trials.py 0 400 [--save a.json]    a summary
    python benchmarks/absolute_trials.py 17                       one run

A seed picks a spectrum and moves it by a few hundred km/s. It may then cut the range, add noise or
a cosmic ray, or search far more widely than is needed. The zero point comes from the built-in
lines, or from up to three other objects of the same kind. Some runs hold too little to be
measured, and the right answer for those is a flag or a refusal. With the truth's error added to
the stated ones:

    wrong      unflagged, and off by 5 errors and by more than FAR gives for that kind
    too sure   otherwise, unflagged and off by 3.5 errors
    declined   flagged, refused for want of a match, or with a stated error above FAR
    right      otherwise
"""

import csv
import functools
import time
import warnings

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

import specutils_selfimprove as si
from seeded_runs import main
from support.real_data import DATA

C, KMS, FOLDER = 299792.458, u.km / u.s, DATA / "known_redshifts"
#: In km/s: a miss beyond this is another peak, not a loose fit.
FAR = {"star": 60, "absorption galaxy": 300, "emission galaxy": 300, "quasar": 1500}
#: In km/s: the default search, and those that reach redshifts of 0.03, 0.4, 1 and 5.
SEARCHES = (1000, 10000, 100000, 210000, 540000)
VERDICTS = ("right", "declined", "too sure", "wrong", "error")


@functools.cache
def objects():
    return list(csv.DictReader((FOLDER / "truth.csv").open()))


@functools.cache
def load(index):
    """Return wavelengths, fluxes and errors, with NaN where masked, and the medium."""
    row = objects()[index]
    (observation,) = si.read_spectra(
        FOLDER / row["file"], hdu=int(row["hdu"]) if row["hdu"] else None
    )
    parts = [observation] if isinstance(observation, Spectrum) else list(observation)
    wave = np.concatenate([part.spectral_axis.to_value(u.AA) for part in parts])
    flux = np.concatenate(
        [np.where(False if p.mask is None else p.mask, np.nan, p.flux.value) for p in parts]
    )
    errors = [p.uncertainty and p.uncertainty.represent_as(StdDevUncertainty).array for p in parts]
    order = np.argsort(wave)
    return (
        wave[order],
        flux[order],
        None if errors[0] is None else np.concatenate(errors)[order],
        row["medium"] or "vacuum",
    )


def spectrum(wave, flux, error, medium):
    uncertainty = None if error is None else StdDevUncertainty(error)
    return Spectrum(
        flux=flux * u.Jy,
        spectral_axis=wave * u.AA,
        uncertainty=uncertainty,
        mask=np.isnan(flux),
        meta={"medium": medium},
    )


def at_rest(index):
    wave, *rest = load(index)
    return spectrum(wave / (1 + float(objects()[index]["redshift"])), *rest)


def draw(seed):
    """Return the spectrum, the options, the true velocity, its error, and what was varied."""
    rng, index = np.random.default_rng([seed, 2]), seed % len(objects())
    row, (wave, flux, error, medium) = objects()[index], load(index)
    shift, tags, floor = rng.uniform(-300, 300), [row["kind"]], float(row["error_kms"])
    true, size = C * np.log1p(float(row["redshift"])) + shift, wave.size
    if rng.random() < 0.4:
        size = int(size * rng.uniform(0.25, 0.8))
        tags.append("part of the range")
    size = min(size, 60000)
    kept = slice(start := rng.integers(wave.size - size + 1), start + size)
    wave, flux, error = (
        wave[kept] * np.exp(shift / C),
        flux[kept].copy(),
        None if error is None else error[kept],
    )
    level = np.nanmedian(np.abs(flux))
    if rng.random() < 0.35:
        noise = level / np.exp(rng.uniform(np.log(3), np.log(30)))
        flux, error = (
            flux + noise * rng.normal(size=size),
            None if error is None else np.hypot(error, noise),
        )
        tags.append("added noise")
    if rng.random() < 0.2:
        flux[(hit := rng.integers(size - 1)) : hit + 2] += level * rng.uniform(3, 30)
        tags.append("a cosmic ray")
    searches = [search for search in SEARCHES if search > 1.05 * abs(true)]
    search = searches[0] if rng.random() < 0.6 else rng.choice(searches)
    tags += ["a wide search"] * bool(search > searches[0])
    templates = "lines"
    if rng.random() < 0.3:
        alike = [
            i for i, other in enumerate(objects()) if other["kind"] == row["kind"] and i != index
        ]
        chosen = rng.permutation(alike)[:3]
        templates, floor = (
            [at_rest(i) for i in chosen],
            np.hypot(floor, max(float(objects()[i]["error_kms"]) for i in chosen)),
        )
    tags += ["by lines" if isinstance(templates, str) else "by templates"]
    return (
        spectrum(wave, flux, error, medium),
        {"templates": templates, "max_velocity": search * KMS},
        true,
        floor,
        tags,
    )


def judge(result, true, floor, far):
    stated = np.hypot(result.uncertainty[0], result.zero_point_uncertainty).to_value(KMS)
    miss = abs(result.velocity[0].to_value(KMS) - true)
    pull = miss / np.hypot(stated, floor)
    if result.flags[0] or not np.isfinite(pull):
        return "declined", np.nan
    return (
        "wrong"
        if pull > 5 and miss > far
        else "too sure"
        if pull > 3.5
        else "declined"
        if stated > far
        else "right",
        pull,
    )


def trial(seed):
    warnings.simplefilter("ignore")
    given, options, true, floor, tags = draw(seed)
    start = time.process_time()
    try:
        verdict, pull = judge(si.measure_velocities([given], **options), true, floor, FAR[tags[0]])
    except Exception as error:
        refused = isinstance(error, si.NoMatchError) or "no common wavelength range" in str(error)
        verdict, pull = "declined" if refused else "error", np.nan
        if verdict == "error":
            print(f"seed {seed}: {error!r}")
    return dict(
        seed=seed, verdict=verdict, pull=pull, tags=tags, seconds=time.process_time() - start
    )


def show(seed):
    given, options, true, floor, tags = draw(seed)
    print(objects()[seed % len(objects())]["file"], *tags, f"true {true:.1f} km/s", sep="; ")
    result = si.measure_velocities([given], **options)
    print(
        result,
        result.templates,
        "{}: pull {:.1f}".format(*judge(result, true, floor, FAR[tags[0]])),
        sep="\n",
    )


if __name__ == "__main__":
    main(__doc__, trial, show, VERDICTS)
