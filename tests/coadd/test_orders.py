"""Echelle orders and arms: their joins, their continuum, and a stack for each."""

import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import median_filter
from specutils import Spectrum, SpectrumList

import specutils_selfimprove as si
from helpers import GRID, KMS, exposures, observed, spectrum, star
from specutils_selfimprove._cli.main import main
from specutils_selfimprove._coadd.orders import group_parts
from support import real_stacks

FINE = np.arange(3700, 7300, 0.02)


@pytest.fixture(scope="module")
def echelle():
    return si.simulate.echelle(5, snr=100)


def over_truth(stack, truth):
    wave = stack.spectral_axis.value
    return stack.flux.value / np.interp(wave, truth.spectral_axis.value, truth.flux.value)


def test_blazed_orders_join_without_cliffs_or_ripples(echelle):
    axis = u.Quantity(echelle.template.spectral_axis)[200:-200]
    stack = si.coadd(echelle.spectra, echelle.velocity, spectral_axis=axis)
    level = median_filter(over_truth(stack, echelle.template), 101)
    assert np.abs(np.log(level[50:] / level[:-50]))[1200:-1200].max() < 0.01
    assert len(stack.meta["joins"]) == 5
    pulls = (
        (over_truth(stack, echelle.template) / level - 1)
        * stack.flux.value
        / stack.uncertainty.array
    )
    assert np.std(pulls) == pytest.approx(1, abs=0.1)


def test_calibrated_arms_keep_their_flux_and_meet_smoothly():
    arms = [(GRID[:560], 1.0), (GRID[440:], 1.06)]
    rng = np.random.default_rng(0)
    spectra = [
        [spectrum(gain * star(x) + rng.normal(0, 0.003, x.size), x, 0.003) for x, gain in arms]
        for _ in range(3)
    ]
    level = median_filter(si.coadd(spectra, 0 * KMS).flux.value / star(GRID), 21)
    assert_allclose([level[:250].mean(), level[-250:].mean()], [1, 1.06], atol=0.005)
    assert np.abs(level[20:] - level[:-20]).max() < 0.012


@given(seed=st.integers(0, 1000))
def test_orders_are_matched_whatever_their_sequence_and_whichever_are_missing(seed):
    rng = np.random.default_rng(seed)
    kept = [rng.permutation(8)[: rng.integers(5, 9)] for _ in range(3)]
    groups = group_parts([own[:, None] + [0, 1.8] + rng.normal(0, 0.03) for own in kept])
    assert [{kept[row][part] for row, part in group.items()} for group in groups] == [
        {order} for order in np.unique(np.concatenate(kept))
    ]


@pytest.mark.parametrize("snr", [10, 100])
def test_the_normalised_stack_is_the_star_over_its_continuum(snr):
    lines = np.random.default_rng(0).uniform(5800, 6200, 150)
    flux = np.exp(
        -0.7 * np.exp(-0.5 * ((FINE[105000:126000, None] - lines) / 0.06) ** 2).sum(axis=1)
    )
    truth = si.simulate.echelle(
        6, snr, star=spectrum(flux, FINE[105000:126000], None), start=5820 * u.AA
    )
    stack = si.coadd(truth.spectra, truth.velocity, normalize=True)
    plain = si.coadd(truth.spectra, truth.velocity)
    level = median_filter(over_truth(stack, truth.template)[20:-20], 301)
    level *= np.quantile(truth.template.flux.value, 0.9)
    assert np.abs(level - 1)[200:-200].max() < 0.02
    assert stack.flux.unit == u.one
    assert_allclose((stack.flux * stack.meta["continuum"] / plain.flux)[20:-20], 1, atol=0.01)


@pytest.mark.parametrize("centre", [6545, 6565, 6590])
def test_a_line_that_spans_two_orders_keeps_its_wings(centre):
    line = 1 - 0.6 / (1 + (np.abs(FINE - centre) / 15) ** 2.5)
    truth = si.simulate.echelle(
        4, 100, star=spectrum(line * FINE**-2.0, FINE, None), start=6250 * u.AA, orders=10
    )
    stack = si.coadd(truth.spectra, truth.velocity, normalize=True)
    level = median_filter(over_truth(stack, spectrum(line, FINE))[20:-20], 101)
    assert np.abs(level - 1).max() < 0.025


@pytest.mark.parametrize("height", [-0.6, 2])
def test_a_broad_line_in_one_range_keeps_its_wings(height):
    line = 1 + height * np.exp(-0.5 * ((GRID - 5600) / 25) ** 2)
    noise = np.random.default_rng(0).normal(0, 0.01, (3, 1000))
    stack = si.coadd([spectrum(line * GRID / 5000 + own) for own in noise], 0 * KMS, normalize=True)
    assert np.abs(median_filter(stack.flux.value / line, 21) - 1).max() < 0.02


def test_emission_lines_alone_are_not_normalised():
    noise = np.random.default_rng(0).normal(0, 0.01, (3, 1000))
    lines = np.exp(-0.5 * ((GRID[:, None] - [5200, 5700]) / 3) ** 2).sum(axis=1)
    with pytest.warns(si.SelfImproveWarning, match="no continuum"):
        stack = si.coadd([spectrum(lines + own) for own in noise], 0 * KMS, normalize=True)
    assert not stack.meta["normalized"]
    assert_allclose(stack.flux.value, lines, atol=0.03)


def test_a_stretch_without_continuum_is_named_and_masked():
    noise = np.random.default_rng(0).normal(0, 0.01, (3, 1000))
    spectra = [spectrum(star(GRID) * (GRID > 5400) + own) for own in noise]
    with pytest.warns(si.SelfImproveWarning, match="no continuum .* at 5000-5[34]"):
        stack = si.coadd(spectra, 0 * KMS, normalize=True)
    assert stack.mask[GRID < 5350].all()
    assert not stack.mask[GRID > 5450].any()


@pytest.mark.parametrize("suffix", [".fits", ".ecsv"])
@pytest.mark.parametrize("normalize", [False, True])
def test_a_stack_for_each_order_saves_and_reads_back(echelle, normalize, suffix, tmp_path):
    stacks = si.coadd(echelle.spectra, echelle.velocity, merge_orders=False, normalize=normalize)
    assert isinstance(stacks, SpectrumList)
    assert [stack.meta["order"] for stack in stacks] == list(range(6))
    level = np.median(over_truth(stacks[2], echelle.template)[:50])
    peak = np.median(over_truth(stacks[2], echelle.template)[700:800])
    assert level / peak == pytest.approx(1 if normalize else 0.27, abs=0.04)
    stacks.write(path := str(tmp_path / f"orders{suffix}"))
    for back in (SpectrumList.read(path), si.read_spectra(path)[0]):
        assert len(back) == 6
        for ours, theirs in zip(stacks, back):
            assert_array_equal(ours.flux, theirs.flux)
            assert_array_equal(ours.spectral_axis, theirs.spectral_axis)
            assert_array_equal(ours.meta.get("continuum"), theirs.meta.get("continuum"))
    with pytest.raises(ValueError, match=r"SpectrumList\.read"):
        Spectrum.read(path)


def test_plain_specutils_opens_every_kind_of_stack(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for number, own in enumerate(exposures([0, 40, 90])):
        header = fits.Header({"CRVAL1": np.log10(5000), "CDELT1": 1e-4, "CRPIX1": 1, "DC-FLAG": 1})
        header.update({"TELESCOP": "HST", "INSTRUME": "COS", "VACUUM": True, "CUNIT1": "Angstrom"})
        fits.writeto(f"e{number}.fit", own.flux.value, header)
    kinds = {"a": [], "b": ["--normalize"], "c": ["--per-order"], "d": ["--image"]}
    for name, flags in kinds.items():
        assert main(["coadd", "e0.fit", "e1.fit", "e2.fit", "-o", f"{name}.fits", *flags]) == 0
    script = """
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum
for name in "abcd":
    print(Spectrum.read(name + ".fits").uncertainty.represent_as(StdDevUncertainty).array[500])"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert_allclose(np.loadtxt(printed.stdout.splitlines()), 0.01 / 3**0.5, rtol=0.35)
    assert "IRAF" not in capsys.readouterr().err
    assert main(["coadd", "e0.fit", "e1.fit", "-o", "log.fits", "--image", "--grid", "log"]) == 0
    assert "IRAF and iSpec" in capsys.readouterr().err


@pytest.mark.parametrize("merge", [True, False])
def test_the_plot_shows_the_joins_and_the_rejected_pixels(merge):
    truth = si.simulate.echelle(4, orders=3)
    truth.spectra[0][1].flux[700] *= 5
    stack = si.coadd(truth.spectra, truth.velocity, merge_orders=merge)
    axes = si.plot.alignment(truth.spectra, stack, Figure()).axes
    labels = {label for ax in axes for label in ax.get_legend_handles_labels()[1]}
    assert {"1σ error", "used", "rejected"} | ({"orders overlap"} if merge else set()) <= labels
    marks = [
        x for line in axes[-1].lines if line.get_label() == "rejected" for x in line.get_xdata()
    ]
    assert np.abs(marks - truth.spectra[0][1].spectral_axis.value[700]).min() < 0.5


def test_an_exposure_that_lacks_an_arm_is_stacked_in_the_other():
    both = [observed(wavelength=GRID[:550]), observed(wavelength=GRID[450:])]
    stack = si.coadd([both, both[::-1], observed(wavelength=GRID[:550])], [0, 1e-6, 2e-6] * KMS)
    assert stack.meta["n_exposures"][[100, 900]].tolist() == [3, 2]


@pytest.mark.filterwarnings("ignore:.*These pixels are left out")
def test_real_orders_give_the_pipelines_equivalent_widths_and_a_flat_continuum(data):
    ours, theirs = real_stacks.harps_stacks()
    apart = np.diff(real_stacks.equivalent_widths(ours, theirs))
    assert apart.size > 20
    assert np.mean(np.abs(apart) < 3) > 0.8
    levels = np.delete(real_stacks.continuum_levels(ours), (5890 - 5450) // 20)
    assert_allclose(levels, 1, atol=0.02)


@pytest.mark.filterwarnings("ignore:Left out of the stack")
def test_real_sky_residuals_stay_out_of_the_stack(data):
    assert real_stacks.sky_residuals() <= 5
