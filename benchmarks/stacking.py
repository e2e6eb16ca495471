"""The co-adder against known truth, beside specutils' resampler and a plain mean.

Run as ``python benchmarks/stacking.py``.
"""

import warnings

import numpy as np
from astropy.constants import c
from astropy.nddata import StdDevUncertainty
from scipy.signal import argrelmin
from specutils import Spectrum
from specutils.manipulation import FluxConservingResampler

import specutils_selfimprove as si
from printing import print_table
from support.real_data import DATA, KMS, column, stretched, topocentric, with_truth
from support.stacking import (
    cosmic_rays,
    error_over_ideal,
    error_with_sky,
    largest_step,
    line_change,
    ours,
    poisson_bias,
    pull_of_sums,
    pull_scatter,
    pull_scatter_alone,
    sdss_star,
)


def resampler_and_mean(spectra, velocities, axis):
    """Do what a specutils user does today."""
    resample = FluxConservingResampler()
    moved = [
        resample(stretched(s, np.exp(float(-v / c))), axis) for s, v in zip(spectra, velocities)
    ]
    flux = np.ma.masked_invalid([spectrum.flux.value for spectrum in moved])
    variance = np.ma.array([1 / spectrum.uncertainty.array for spectrum in moved], mask=flux.mask)
    sigma = np.sqrt(variance.sum(axis=0)) / flux.count(axis=0)
    return Spectrum(
        flux=flux.mean(axis=0).filled(np.nan) * spectra[0].flux.unit,
        spectral_axis=axis,
        uncertainty=StdDevUncertainty(sigma.filled(np.nan)),
    )


def topocentric_line_depths():
    """Return the 99th percentile, in per cent, of the change in depth of α Cen B's strong lines."""
    spectra, truth = with_truth("harps_alpha_cen_b")
    original = si.coadd(spectra, medium="air")
    berv = column(truth, "berv_kms") * KMS
    moved = topocentric(spectra, berv)
    rv = si.measure_velocities(moved, medium="air", barycentric=berv)
    other = si.coadd(moved, rv, spectral_axis=original.spectral_axis)
    flux = np.array([original.flux.value, other.flux.value])
    cores = argrelmin(np.nan_to_num(flux[0]), order=8)[0][5:-5]
    depth = 1 - flux[:, cores] / flux[:, cores[:, None] + np.arange(-40, 41)].max(axis=-1)
    return 100 * np.percentile(np.abs(depth[1] / depth[0] - 1)[depth[0] > 0.3], 99)


CHECKS = [
    ("rms error over the ideal mean's", error_over_ideal),
    ("error over reported σ", pull_scatter),
    ("the same, one exposure alone", pull_scatter_alone),
    ("growth in line width, %", lambda combine: line_change(combine)[0]),
    ("change in equivalent width, %", lambda combine: line_change(combine)[1]),
    ("bias at 20 counts a pixel, %", poisson_bias),
    ("cosmic rays removed, %", lambda combine: cosmic_rays(combine)[0]),
    ("clean pixels rejected, %", lambda combine: cosmic_rays(combine)[1]),
    ("largest step at an edge, σ", largest_step),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(
        ["check", "coadd", "resampler and mean"],
        [
            (name, *(f"{check(f):.2f}" for f in (ours, resampler_and_mean)))
            for name, check in CHECKS
        ],
    )
    for errors in ("pixel", "integrated"):
        print(f"Pull of sums of 30 pixels, errors={errors!r}: {pull_of_sums(errors):.2f}")
    for remove in (False, True):
        ratios = [error_with_sky(remove, seed) for seed in range(10)]
        print(f"With sky, remove_stationary={remove}: {min(ratios):.2f} to {max(ratios):.2f} ×")
    print(f"\nα Cen B, topocentric: line depths within {topocentric_line_depths():.2g}%\n")
    stars = [
        path
        for path in sorted((DATA / "sdss_stars").glob("*.fits"))
        if len(si.read_spectra(path)) > 1
    ]
    print_table(
        ["star", "against the pipeline, σ", "odd against even, σ"],
        [(path.stem, *(f"{x:.2f}" for x in sdss_star(path))) for path in stars],
    )
