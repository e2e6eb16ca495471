"""Broad lines, eclipses and faint companions."""

import numpy as np
import pytest

import specutils_selfimprove as si
from helpers import C, spectrum
from support.orbits import faint_pair

WAVE = 4200 * np.exp(np.arange(4000) * 2e-5)
PHASES = (np.arange(12) + 0.5) / 12


def hot_star(seed, velocity=0.0):
    at, rng = WAVE * np.exp(-velocity / C), np.random.default_rng(seed)
    centres, depths = rng.uniform(4210, 4540, 25), rng.uniform(0.05, 0.2, 25)
    narrow = np.prod(1 - depths * np.exp(-0.5 * ((at[:, None] - centres) / 0.7) ** 2), axis=1)
    return narrow * (1 - 0.35 / (1 + ((at - 4341.7) / 5) ** 2))


def equivalent_width(wavelength, flux):
    near = (wavelength > 4315) & (wavelength < 4368)
    return np.trapezoid(1 - flux[near], wavelength[near])


@pytest.mark.parametrize("light", [0.0, 0.5])
def test_separated_spectra_keep_a_broad_line_and_their_place(light):
    rng, spectra = np.random.default_rng(0), []
    for sine in np.sin(2 * np.pi * PHASES):
        flux = (hot_star(11, 170 * sine) + light * hot_star(12, -220 * sine)) / (1 + light)
        spectra.append(spectrum(flux + rng.normal(0, 0.005, WAVE.size), WAVE, 0.005))
    result = si.measure_binary(spectra, light_ratio=light or None)
    for found, seed in zip(result.spectra[: 1 + bool(light)], [11, 12]):
        at, flux = found.spectral_axis.value, found.flux.value
        assert at[np.isfinite(flux)][0] == pytest.approx(4200, abs=5)
        expected = equivalent_width(WAVE, hot_star(seed))
        assert equivalent_width(at, flux) == pytest.approx(expected, rel=0.05)


def test_an_eclipsed_star_is_flagged_and_biases_nothing():
    light = np.where(np.arange(12) == 3, 0.15, 0.5)
    pair = si.simulate.binary(12, 150, light_ratio=light, phases=PHASES)
    result = si.measure_binary(pair.spectra)
    assert list(np.flatnonzero(result.secondary.flags)) == [3]
    assert result.mass_ratio == pytest.approx(55 / 72, abs=0.005)


def test_a_faint_companion_gives_its_mass_ratio_but_no_velocities():
    pair = si.simulate.binary(12, 60, light_ratio=0.008, phases=PHASES, pixels=12000)
    with pytest.warns(si.SelfImproveWarning, match="all the exposures together"):
        result = si.measure_binary(pair.spectra)
    assert result.mass_ratio == pytest.approx(55 / 72, rel=0.1)
    assert np.isnan(result.secondary.velocity).all()
    assert np.isfinite(result.spectra[1].flux).mean() > 0.9


def test_a_broad_stationary_residual_is_not_taken_for_a_companion(data):
    assert np.isnan(faint_pair(115, 0).mass_ratio)
