"""Each photon counts once: our own results, a pipeline's sums, and rows that are no exposures."""

import errno
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import GRID, exposures, star, write_image
from specutils_selfimprove._cli.main import main

LINEAR = {"CRVAL1": 5000.0, "CDELT1": 0.25, "CRPIX1": 1, "CUNIT1": "Angstrom", "VACUUM": True}
WAVE = 5000 + 0.25 * np.arange(3000)


def names(paths):
    return [spectrum.meta["name"] for spectrum in si.read_spectra(paths)]


@pytest.mark.parametrize("ending", ["fits", "txt"])
@pytest.mark.parametrize(
    ("command", "is_spectrum"),
    [
        ("coadd -o out.fits", True),
        ("coadd -o out.ecsv", True),
        ("coadd -o out.fits --image", True),
        ("velocities -o out.fits --matrices pairs.fits", False),
        ("velocities -o out.csv", False),
    ],
)
def test_our_own_results_are_not_exposures(command, is_spectrum, ending, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n, spectrum in enumerate(exposures([0, 20, 40])):
        if ending == "fits":
            write_image(f"s{n}.fits", 20 * n, n)
        else:
            np.savetxt(f"s{n}.txt", np.c_[GRID, spectrum.flux.value], header="wave_angstrom flux")
    assert main([*command.split(), ".", "--medium", "vacuum"]) == 0
    for paths in (".", sorted(Path().iterdir())):
        if is_spectrum:
            with pytest.warns(si.SelfImproveWarning, match="Left out out.*earlier result"):
                found = names(paths)
        else:
            found = names(paths)
        assert found == [f"s{n}.{ending}" for n in range(3)]


def test_stacks_of_other_exposures_are_still_read(tmp_path):
    for night, noise in zip("ab", [0.01, 0.02]):
        si.coadd(exposures([0, 9], noise, name=f"{night}0.fits")).write(tmp_path / f"{night}.fits")
    assert names(tmp_path) == ["a.fits", "b.fits"]
    si.coadd(si.read_spectra(tmp_path), 0 * u.km / u.s).write(tmp_path / "all.fits")
    with pytest.warns(si.SelfImproveWarning, match="Left out all.fits"):
        assert names(tmp_path) == ["a.fits", "b.fits"]
    assert len(names([tmp_path / "a.fits", write_image(tmp_path / "tonight.fits")])) == 2


def save(path, flux, start, length=600.0, **cards):
    fits.writeto(path, flux, fits.Header(LINEAR | {"EXPSTART": start, "EXPTIME": length} | cards))


@pytest.mark.parametrize(
    ("step", "cards"),
    [
        pytest.param(0.01, {"EXPEND": 60000.037}, id="its end is that of the last"),
        pytest.param(0.007, {"EXPTIME": 2400.0}, id="its length is the total"),
        pytest.param(0.01, {"NCOMBINE": 4}, id="it says that it is combined"),
        pytest.param(0.01, {}, id="it has the header of the first"),
        pytest.param(0.0, {}, id="all have one header"),
    ],
)
def test_a_sum_is_left_out_beside_its_parts(step, cards, tmp_path):
    parts = star(WAVE) + np.random.default_rng(0).normal(0, 0.03, (4, WAVE.size))
    for n, flux in enumerate(parts):
        save(tmp_path / f"p{n}.fits", flux, 60000 + step * n)
    save(tmp_path / "x.fits", parts.sum(axis=0), 60000.0, **cards)
    with pytest.warns(si.SelfImproveWarning, match="Left out x.fits, as a sum"):
        assert names(tmp_path) == [f"p{n}.fits" for n in range(4)]
    assert names(tmp_path / "x.fits") == ["x.fits"]


@pytest.mark.parametrize("speed", [0, 30])
def test_a_brighter_spectrum_of_the_same_time_is_no_sum(speed, tmp_path):
    rng = np.random.default_rng(1)
    for n, noise in enumerate([0.03, 0.003, 0.03]):
        flux = star(WAVE, speed * n) + rng.normal(0, noise, WAVE.size)
        save(tmp_path / f"p{n}.fits", flux, 60000.0)
    assert len(names(tmp_path)) == 3


def test_rows_of_different_sources_are_kept_apart_and_named(tmp_path):
    wave = np.array([GRID, GRID + 2000]) * u.AA
    Table({"SOURCE_ID": [11, 12], "WAVELENGTH": wave, "FLUX": [star(GRID)] * 2}).write(
        tmp_path / "a.fits"
    )
    with pytest.warns(si.SelfImproveWarning, match="different sources, by SOURCE_ID"):
        spectra = si.read_spectra(tmp_path)
    assert [spectrum.meta["header"]["OBJECT"] for spectrum in spectra] == ["11", "12"]


def test_rows_that_are_labelled_as_error_and_sky_are_one_exposure(tmp_path):
    flux = star(WAVE) + np.random.default_rng(0).normal(0, 0.02, WAVE.size)
    labels = {"ROW1": "Spectrum", "ROW2": "Error", "ROW3": "Spectrum_nocalib", "ROW4": "Sky"}
    rows = np.array([flux, 0 * flux + 0.02, 9 * flux, 0 * flux])
    fits.writeto(tmp_path / "a.fits", rows, fits.Header(LINEAR | labels))
    (spectrum,) = si.read_spectra(tmp_path)
    assert_allclose([spectrum.flux.value, spectrum.uncertainty.array], rows[:2])


def test_an_unset_quality_flag_masks_nothing(tmp_path):
    quality = np.r_[np.nan, -(2.0**31), 1, np.zeros(GRID.size - 3)]
    Table({"wave": GRID * u.AA, "flux": star(GRID), "dq": quality}).write(tmp_path / "a.fits")
    assert np.flatnonzero(si.read_spectra(tmp_path)[0].mask).tolist() == [2]


@pytest.mark.parametrize("name", ["G09*", "hlsp_ceers*"])
def test_gama_and_ceers_give_one_exposure_with_errors(name, data):
    (spectrum,) = si.read_spectra(data / "instruments" / name)
    assert spectrum.mask.mean() < 0.1
    assert np.nanmedian(spectrum.uncertainty.array) > 0


@pytest.mark.parametrize(
    ("number", "words"), [(errno.ENOSPC, "the disk is full"), (errno.EACCES, "permissions")]
)
def test_an_output_that_cannot_be_written_is_refused_first(
    number, words, tmp_path, monkeypatch, capsys
):
    def refuse(*_):
        raise OSError(number, "refused")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert main(["velocities", "missing.fits", "-o", str(tmp_path / "rv.ecsv")]) == 1
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_hdu_of_line_widths_is_not_the_wavelengths(tmp_path):
    widths = fits.ImageHDU(np.linspace(1.1, 0.8, WAVE.size), fits.Header(LINEAR), "WAVEDISP")
    fits.HDUList([fits.PrimaryHDU(star(WAVE), fits.Header(LINEAR)), widths]).writeto(
        tmp_path / "a.fits"
    )
    assert_allclose(si.read_spectra(tmp_path)[0].spectral_axis.value, WAVE)
