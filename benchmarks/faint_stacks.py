"""The co-add of faint objects, of emission lines, and of runs that nobody chose.

Run as ``python benchmarks/faint_stacks.py [faint] [emission] [trials]``.
"""

import sys
import warnings

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import median_filter
from specutils import Spectrum

import specutils_selfimprove as si
import trials
from real_data import KMS, print_table

C = 299792.458
WAVE = np.arange(4700, 6900, 1.0)
LINES = {4862.7: 1, 4960.3: 1.3, 5008.2: 4, 6564.6: 2.9}
NOISE = 0.01


def constant_star(snr, seed):
    """Return the error of the stack of 20 exposures over that of their plain mean."""
    truth = si.simulate.survey(20, snr, velocities=0 * KMS, seed=seed)
    flux, axis = np.array([s.flux.value for s in truth.spectra]), truth.spectra[0].spectral_axis
    clean = truth.template.flux.value * flux.mean() / truth.template.flux.value.mean()
    stack = si.coadd(truth.spectra, spectral_axis=u.Quantity(axis))
    return np.nanstd(stack.flux.value - clean) / np.std(flux.mean(axis=0) - clean)


def profile(wave, centre):
    return np.exp(-0.5 * (C * np.log(wave / centre) / 100) ** 2)


def emission_lines(seed, throughput=1.0):
    """Return the worst error of a line's flux, and of an exposure's scale, as shares."""
    rng = np.random.default_rng(seed)
    n, continuum = rng.integers(3, 9), rng.uniform(0, 10) * (rng.random() < 0.7) * NOISE
    clean = continuum + sum(height * profile(WAVE, centre) for centre, height in LINES.items())
    gains = throughput ** rng.integers(0, 2, n)
    spectra = [
        Spectrum(
            flux=(gain * clean + rng.normal(rng.normal(0, 0.4), 1, WAVE.size) * NOISE) * u.Jy,
            spectral_axis=WAVE * u.AA,
            uncertainty=StdDevUncertainty(np.full(WAVE.size, NOISE)),
            meta={"medium": "vacuum"},
        )
        for gain in gains
    ]
    stack, level = si.coadd(spectra), np.average(gains, weights=gains**2)
    wave, known = stack.spectral_axis.value[~stack.mask], stack.flux.value[~stack.mask]
    design = np.transpose([*(h * profile(wave, c) for c, h in LINES.items()), np.ones(wave.size)])
    strength = np.linalg.lstsq(design, known)[0][:-1] / level
    scale = stack.meta["exposures"]["scale"] * level / gains
    return np.abs(strength - 1).max(), np.abs(scale - 1).max()


def fine_structure(flux):
    """Return flux over its running median, which leaves out any difference in level."""
    return flux / median_filter(np.nan_to_num(flux, nan=np.nanmedian(flux)), 301)


def against_plain_mean(seed):
    """Return the error of a trial's stack over that of a plain mean at the true shifts.

    Both are compared with the star alone. Returns whether any velocity is unflagged too.
    """
    run = trials.draw(seed)
    shifts = run.true[0] * KMS - run.barycentric
    rv = si.measure_velocities(run.spectra, barycentric=run.barycentric)
    stack = si.coadd(run.spectra, rv)
    table = stack.meta["exposures"]
    zero = np.median((run.true[0] - table["velocity"].value)[table["used"]])
    axis = u.Quantity(stack.spectral_axis)[20:-20]
    stack = si.coadd(run.spectra, rv, spectral_axis=axis)
    axis = axis * np.exp(-zero / C)

    def plain(spectra):
        each = [si.coadd([s], v, spectral_axis=axis).flux.value for s, v in zip(spectra, shifts)]
        levels = np.nanmedian(each, axis=1, keepdims=True)
        return fine_structure(np.nansum(each, axis=0) / (levels * np.isfinite(each)).sum(axis=0))

    truth = plain(
        Spectrum(flux=f * u.Jy, spectral_axis=w * u.AA, uncertainty=StdDevUncertainty(0 * f + 1))
        for w, f in run.alone
    )
    errors = fine_structure(stack.flux.value) - truth, plain(run.spectra) - truth
    ours, theirs = np.std(np.compress(np.isfinite(errors).all(axis=0), errors, axis=1), axis=1)
    return ours / theirs, (rv.flags == 0).any()


def trial_rows(count):
    seeds = (seed for seed in range(10 * count) if "one star" in trials.draw(seed).tags)
    found, refused = {}, []
    for seed, _ in zip(seeds, range(count)):
        try:
            found[seed] = against_plain_mean(seed)
        except ValueError as error:
            refused.append(f"{seed}: {error}"[:90])
    for name, wanted in [("measured", True), ("all flagged", False)]:
        ratios = {seed: ratio for seed, (ratio, good) in found.items() if good == wanted}
        values = np.array(list(ratios.values()))
        yield f"{name}: runs, median ratio", f"{values.size}, {np.median(values):.2f}"
        yield "above 1.05, 1.5", f"{np.mean(values > 1.05):.1%}, {np.mean(values > 1.5):.1%}"
        worst = sorted(ratios, key=ratios.get)[::-1][:6]
        yield "worst seeds", ", ".join(f"{seed} ({ratios[seed]:.1f})" for seed in worst)
    yield "refused", "; ".join(refused) or "none"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    wanted = sys.argv[1:] or ["faint", "emission", "trials"]
    if "faint" in wanted:
        runs = {snr: [constant_star(snr, seed) for seed in range(10)] for snr in (0.5, 1, 2, 3)}
        rows = [(snr, f"{np.mean(r):.3f}", f"{max(r):.3f}") for snr, r in runs.items()]
        print_table(["S/N", "error over the plain mean's", "worst of 10"], rows)
    if "emission" in wanted:
        worst = {t: np.max([emission_lines(s, t) for s in range(100)], axis=0) for t in (1.0, 2.0)}
        rows = [(t, *(f"{error:.1%}" for error in errors)) for t, errors in worst.items()]
        print_table(["range of throughput", "worst line flux", "worst scale"], rows)
    if "trials" in wanted:
        print_table(["figure", "measured"], trial_rows(200))
