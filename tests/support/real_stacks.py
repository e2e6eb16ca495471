"""The experiments that the tests share with ``benchmarks/real_stacks.py``."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

import specutils_selfimprove as si
from support.real_data import DATA, KMS, column, with_truth

#: In ångströms: a line is summed over the first half width, and its continuum lies within the
#: second.
LINE, SIDES = 0.2, 0.45


def harps_stacks():
    """Return HD 189733 from its 72 orders, and from the pipeline's merged spectra."""
    orders = si.read_spectra(DATA / "harps_hd189733_e2ds")
    names = [exposure[0].meta["name"].replace("e2ds", "s1d") for exposure in orders]
    merged = si.read_spectra([DATA / "harps_hd189733_s1d" / name for name in names])
    rv = si.measure_velocities(orders, barycentric=True)
    return si.coadd(orders, rv, normalize=True), si.coadd(merged)


def line_and_continuum(stack, centre):
    """Return the flux around a line over a straight line through its sides, and the wavelengths."""
    wave = stack.spectral_axis.value
    near = slice(*np.searchsorted(wave, [centre - SIDES, centre + SIDES]))
    x, flux = wave[near] - centre, stack.flux.value[near]
    side = np.abs(x) > LINE
    return x, flux / np.polyval(np.polyfit(x[side], flux[side], 1), x), side


def equivalent_widths(ours, theirs):
    """Return both equivalent widths in mÅ, for the clean lines within 2 Å of an overlap of orders.

    A line is clean if it is over 10% deep in the pipeline's spectrum, and its sides are flat to 1%.
    """
    wave, joins, found = theirs.spectral_axis.value, np.array(ours.meta["joins"]), []
    flux = np.nan_to_num(theirs.flux.value)
    depth = 1 - flux / median_filter(flux, 101).clip(1e-30)
    for centre in wave[find_peaks(depth, 0.1, distance=20)[0]]:
        at_a_join = ((centre > joins[:, 0] - 2) & (centre < joins[:, 1] + 2)).any()
        if at_a_join and centre > 4500 and not theirs.mask[abs(wave - centre) < 1].any():
            profiles = [line_and_continuum(stack, centre) for stack in (ours, theirs)]
            if np.std(profiles[1][1][profiles[1][2]]) < 0.01:
                found.append(
                    [1000 * np.trapezoid(1 - f[~side], x[~side]) for x, f, side in profiles]
                )
    return np.array(found)


def continuum_levels(stack, start=5450, stop=6750, width=20):
    """Return the level that the top fifth of the smoothed flux exceeds, in each stretch."""
    wave, flux = stack.spectral_axis.value, median_filter(stack.flux.value, 9)
    edges = np.arange(start, stop, width)
    return np.array([np.nanquantile(flux[(wave > a) & (wave < a + width)], 0.8) for a in edges])


def sky_residuals():
    """Return the number of pixels of an APOGEE stack that are 6σ and 8% from the median stack."""
    spectra, truth = with_truth("apogee_kic6449358")
    rv = si.measure_velocities(spectra, barycentric=column(truth, "bc_kms") * KMS)
    mean, median = (si.coadd(spectra, rv, method=method) for method in ("mean", "median"))
    continuum = median_filter(np.nan_to_num(median.flux.value), 201)
    difference = np.abs(mean.flux.value - median.flux.value)
    return int(np.sum((difference > 6 * mean.uncertainty.array) & (difference > 0.08 * continuum)))
