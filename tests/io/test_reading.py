"""Files made here, in the forms that people really have."""

import gzip
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import write_image
from specutils_selfimprove._io.spectra.contents import Hints
from specutils_selfimprove._io.spectra.text import read_text

WAVE, FLUX, ERROR = 5000 + 0.5 * np.arange(50), 1 + np.arange(50) / 8, np.full(50, 0.25)
PIXELS = np.arange(50)


def text(separator=" ", header=("Wavelength (Å)", "Flux", "Error"), above="", comma=False):
    rows = [separator.join(map(str, row)) for row in zip(WAVE, FLUX, ERROR)]
    rows = [row.replace(".", ",") for row in rows] if comma else rows
    return "\n".join([above, separator.join(header), *rows, ""])


def read(tmp_path, content, name="s.txt", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return si.read_spectra(tmp_path / name, **options)[0]


def check(spectrum):
    assert_allclose(spectrum.spectral_axis.to_value(u.AA), WAVE)
    assert_allclose(spectrum.flux.value, FLUX)
    assert_allclose(spectrum.uncertainty.array, ERROR)


@given(
    st.sampled_from([" ", "   ", "\t", ",", ", ", ";", "|"]),
    st.sampled_from(
        ["", "Night 2, star 17", "# a comment", "OBJECT  = 'HD 1' / name\nEND", "\n\n"]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([str.upper, str.lower]),
    st.booleans(),
)
def test_every_way_of_saving_text_reads_alike(separator, above, encoding, newline, case, comma):
    header = [case(title) for title in ("Wavelength (Å)", "Flux", "Error")]
    content = text(separator, header, above, comma and "," not in separator).replace("\n", newline)
    (((trace,), *_),) = read_text(content.encode(encoding), Hints())
    assert trace.wavelength_unit == u.AA
    assert_allclose([trace.wavelength, trace.flux, trace.uncertainty[0]], [WAVE, FLUX, ERROR])


def test_gzip_ecsv_and_commented_headers(tmp_path):
    check(read(tmp_path, gzip.compress(text().encode()), "s.dat.gz"))
    commented = read(tmp_path, text(header=("# wave_air[AA]", "flux", "sigma")))
    check(commented)
    assert commented.meta["medium"] == "air"
    Table({"flux": FLUX * u.Jy, "err": ERROR * 1000 * u.mJy, "wave": WAVE / 10 * u.nm}).write(
        tmp_path / "s.ecsv"
    )
    check(si.read_spectra(tmp_path / "s.ecsv")[0])


def test_what_is_assumed_is_said(tmp_path):
    with pytest.warns(si.SelfImproveWarning) as caught:
        check(read(tmp_path, text(header=())))
    assert sorted(str(w.message).split(": ")[1][:14] for w in caught) == [
        "the third colu",
        "the wavelength",
    ]
    swapped = read(
        tmp_path, text(header=()), columns={"wavelength": 0, "flux": 2}, wavelength_unit="nm"
    )
    assert (swapped.spectral_axis.unit, swapped.flux.value[0], swapped.uncertainty) == (
        u.nm,
        0.25,
        None,
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no data"),
        (b"\x89PNG\0\0\x01", "neither FITS nor text"),
        (text().replace("5003.0 ", "5003.O "), "line 9"),
        (text().replace("5003.0 ", ""), "line 9 has 2 columns"),
        (text(header=("a", "b", "c")), "which of its columns"),
        ("flux x\n" + "".join(f"{w} 1\n" for w in WAVE), "which of its columns"),
        (text(header=("wave", "flux", "FLUX")), "could be the flux"),
        (text(header=("wave", "flux", "err")).replace("\n50", "\n5"), "wavelength_unit="),
        (text("\t").replace("5003.0", "5,003"), "points and commas"),
        (gzip.compress(text().encode())[:-30], "truncated|damaged"),
    ],
)
def test_doubtful_text_is_refused_by_name(content, cause, tmp_path):
    with pytest.raises(ValueError, match=rf"s\.txt: .*({cause})"):
        read(tmp_path, content)


def multispec(solution):
    attributes = f'wtype=multispec spec1 = "1 1 {solution}"'
    cards = {
        f"WAT2_{i + 1:03}": attributes[start : start + 68]
        for i, start in enumerate(range(0, len(attributes), 68))
    }
    return cards | {"WAT1_001": "wtype=multispec units=angstroms"}


UNIT_RANGE = np.linspace(-1, 1, 50)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"CRVAL1": 5001.0, "CDELT1": 0.5, "CRPIX1": 3, "CUNIT1": "ANGSTROMS"}, WAVE),
        ({"CRVAL1": 500.0, "CD1_1": 0.05, "CDELT1": 1, "CRPIX1": 1, "CUNIT1": "nm"}, WAVE),
        ({"CRVAL1": 3.7, "CD1_1": 1e-4, "CRPIX1": 1, "DC-FLAG": 1}, 10 ** (3.7 + 1e-4 * PIXELS)),
        (
            {"CRVAL1": 5e-7, "CDELT1": 1e-10, "CRPIX1": 1, "CTYPE1": "WAVE-LOG", "CUNIT1": "m"},
            5000 * np.exp(PIXELS / 5000),
        ),
        (
            {"CRVAL1": 8.5, "CDELT1": 1e-4, "CRPIX1": 1, "CTYPE1": "AWAV-LOG"},
            np.exp(8.5 + 1e-4 * PIXELS),
        ),
        (
            {"CRVAL1": 3.0, "CDELT1": 3e-4, "CRPIX1": 1, "CTYPE1": "WAVE-LOG", "CUNIT1": "um"},
            3e4 * np.exp(1e-4 * PIXELS),
        ),
        ({"CRVAL1": 5e-7, "CDELT1": 1.0, "PC1_1": 5e-11, "CRPIX1": 1, "CUNIT1": "m"}, WAVE),
        (multispec("0 5000. 0.5 50 0. INDEF INDEF"), WAVE),
        (multispec("0 5000. 0.5 50 0. 1. 2."), WAVE),
        (multispec("1 3.7 0.0001 50 0. 1. 2."), 10 ** (3.7 + 1e-4 * PIXELS)),
        (
            multispec("2 0. 0. 50 0.001 1. 2. 1. 0. 1 3 1. 50. 5000. 20. 1."),
            (4999 + 20 * UNIT_RANGE + 2 * UNIT_RANGE**2) / 1.001,
        ),
        (
            multispec("2 0. 0. 50 0. 1. 2. 1. 0. 2 3 1. 50. 5000. 20. 2."),
            4999 + 20 * UNIT_RANGE + 3 * UNIT_RANGE**2,
        ),
        (
            multispec("2 0. 0. 50 0. 1. 2. 1. 0. 3 1 1. 50. 800. 810. 820. 830."),
            4890 + 30 * UNIT_RANGE,
        ),
        (multispec("2 0. 0. 50 0. 1. 2. 1. 0. 4 1 1. 50. 5000. 5024.5"), WAVE),
    ],
)
def test_wavelength_solutions(cards, expected, tmp_path):
    fits.writeto(tmp_path / "s.fits", FLUX, fits.Header(cards))
    assert_allclose(
        si.read_spectra(tmp_path / "s.fits")[0].spectral_axis.to_value(u.AA), expected, rtol=1e-12
    )


LINEAR = {
    "CRVAL1": 5000.0,
    "CDELT1": 0.5,
    "CRPIX1": 1,
    "CUNIT1": "Angstrom",
    "BUNIT": "1E-17 ergs/cm^2/s/A",
}


def image(data, name, **cards):
    return fits.ImageHDU(data, fits.Header(LINEAR | cards), name)


def write(tmp_path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "s.fits", overwrite=True)
    return tmp_path / "s.fits"


def test_errors_come_from_an_hdu_or_a_companion_file(tmp_path):
    (spectrum,) = si.read_spectra(
        write(tmp_path, image(FLUX, "SCI"), image(FLUX, "SKY"), image(ERROR, "ERR"))
    )
    check(spectrum)
    assert spectrum.flux.unit == u.Unit("1e-17 erg / (cm2 s AA)")
    for name, values in [("a_f.fits", FLUX), ("a_e.fits", ERROR)]:
        fits.writeto(tmp_path / name, values, fits.Header(LINEAR))
    (spectrum,) = si.read_spectra(tmp_path / "a_*.fits")
    check(spectrum)


def test_hdus_are_orders_or_a_choice(tmp_path):
    (orders,) = si.read_spectra(
        write(tmp_path, image(FLUX, "SCI"), image(FLUX, "SCI", CRVAL1=5020.0))
    )
    assert [order.spectral_axis[0].value for order in orders] == [5000, 5020]
    path = write(tmp_path, image(ERROR, "FIRST"), image(FLUX, "SECOND"))
    with pytest.raises(ValueError, match=r"FIRST, SECOND.*hdu="):
        si.read_spectra(path)
    assert_allclose(si.read_spectra(path, hdu="SECOND")[0].flux.value, FLUX)


def test_tables_of_one_row_or_many(tmp_path):
    one_row = Table({"WAVE": [WAVE] * u.AA, "FLUX": [FLUX], "SKY": [FLUX], "ERR": [ERROR]})
    check(si.read_spectra(write(tmp_path, fits.BinTableHDU(one_row)))[0])
    logarithm = 3.7 + 1e-4 * np.arange(3000)
    table = Table(
        {"loglam": logarithm.astype("f4"), "flux": np.ones(3000), "ivar": np.arange(3000.0)}
    )
    (spectrum,) = si.read_spectra(write(tmp_path, fits.BinTableHDU(table)))
    assert_allclose(spectrum.spectral_axis.value, 10**logarithm, rtol=2e-8)
    assert np.flatnonzero(spectrum.mask).tolist() == [0]


def test_truncated_missing_and_oversized_files(tmp_path, monkeypatch):
    whole = write_image(tmp_path / "whole.fits")
    with pytest.raises(ValueError, match=r"cut\.fits: it is truncated"):
        read(tmp_path, whole.read_bytes()[:5000], "cut.fits")
    with pytest.raises(FileNotFoundError, match="absent"):
        si.read_spectra(tmp_path / "absent.fits")
    with pytest.warns(si.SelfImproveWarning, match=r"cut\.fits.*skipped"):
        assert len(si.read_spectra(tmp_path, skip_unreadable=True)) == 1
    monkeypatch.setattr("specutils_selfimprove._io.spectra.finding.MAX_FITS_BYTES", 5000)
    for content in (whole.read_bytes(), gzip.compress(whole.read_bytes())):
        with pytest.raises(ValueError, match="over the limit"):
            read(tmp_path, content, "big.fits")


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_blank_cell_is_one_bad_pixel(separator, tmp_path):
    whole = text(separator)
    spectrum = read(tmp_path, whole.replace(separator.join(["5003.0", "1.75", "0.25"]), "5003.0"))
    assert np.flatnonzero(spectrum.mask).tolist() == [6]
    assert_allclose(spectrum.spectral_axis.value, WAVE)
    with pytest.raises(ValueError, match="line 52 has 1 columns"):
        read(tmp_path, whole[: whole.rindex("5024.5") + 3])


@pytest.mark.parametrize(
    ("separator", "written"),
    [(" ", "5,{}.{}"), ("\t", "5'{}.{}"), (";", "5.{},{}"), (";", "5 {},{}"), (",", '"5,{}.{}"')],
)
def test_thousands_separators_are_refused_by_that_name(separator, written, tmp_path):
    content = re.sub(
        r"5(\d{3})\.(\d)", lambda match: written.format(*match.groups()), text(separator)
    )
    with pytest.raises(ValueError, match="thousands separator"):
        read(tmp_path, content)


def test_a_folder_may_hold_a_log_and_spectra_without_extensions(tmp_path):
    for name in ("night1", "night2"):
        (tmp_path / name).write_text(text())
    (tmp_path / "log.csv").write_text("file,jd,airmass\n" + "night1,2459000.5,1.2\n" * 40)
    (tmp_path / "times.txt").write_text("MJD airmass\n" + "59000.5 1.2\n" * 40)
    (tmp_path / "README").write_text("Clouds after 2 am.\nSeeing 1.5, later 3.\n")
    (tmp_path / "finder.png").write_bytes(b"\x89PNG\0\0\x01")
    with pytest.warns(si.SelfImproveWarning, match="README, finder.png, log.csv, times") as caught:
        assert [s.meta["name"] for s in si.read_spectra(tmp_path)] == ["night1", "night2"]
    assert len(caught) == 1
    with pytest.raises(ValueError, match=r"log\.csv"):
        si.read_spectra(tmp_path / "log.csv")
    (tmp_path / "night3").write_text(text().replace("5003.0 ", "5003.O "))
    with pytest.raises(ValueError, match="night3: line 9"):
        si.read_spectra(tmp_path)


def test_a_picture_among_fits_spectra_is_passed_over_but_an_uncalibrated_one_is_not(tmp_path):
    write_image(tmp_path / "star.fits")
    fits.writeto(tmp_path / "guider.fits", np.ones((64, 64)))
    with pytest.warns(si.SelfImproveWarning, match=r"Skipped guider\.fits"):
        assert len(si.read_spectra(tmp_path)) == 1
    fits.writeto(tmp_path / "raw.fits", np.ones(500))
    with pytest.raises(ValueError, match=r"raw\.fits.*Pass an extracted"):
        si.read_spectra(tmp_path)


def test_a_missing_reference_pixel_is_zero_and_said_to_be(tmp_path):
    fits.writeto(
        tmp_path / "s.fits", FLUX, fits.Header({"CRVAL1": 499.95, "CDELT1": 0.05, "CUNIT1": "nm"})
    )
    with pytest.warns(si.SelfImproveWarning, match="CRPIX1 is 0"):
        assert_allclose(si.read_spectra(tmp_path / "s.fits")[0].spectral_axis.to_value(u.AA), WAVE)


def test_the_padding_of_a_short_order_is_not_data(tmp_path):
    fits.writeto(tmp_path / "s.fits", FLUX, fits.Header(multispec("0 5000. 0.5 30 0. 1. 2.")))
    assert_allclose(si.read_spectra(tmp_path / "s.fits")[0].spectral_axis.value, WAVE[:30])


def test_an_error_goes_with_its_own_flux_and_kind(tmp_path):
    table = Table(
        {
            "WAVE": WAVE * u.AA,
            "FLUX": 9 * FLUX,
            "ERR": 9 * ERROR,
            "FLUX_REDUCED": FLUX,
            "ERR_REDUCED": ERROR,
        }
    )
    check(
        si.read_spectra(write(tmp_path, fits.BinTableHDU(table)), columns={"flux": "FLUX_REDUCED"})[
            0
        ]
    )
    path = write(tmp_path, image(FLUX, "SCI"), image(ERROR**-2, "UNCERT", UTYPE="InverseVariance"))
    assert si.read_spectra(path)[0].uncertainty.uncertainty_type == "ivar"


def test_two_extractions_in_unknown_hdus_are_a_choice(tmp_path):
    arms = [
        image(FLUX, f"{kind}-{n}", CRVAL1=5000.0 + 99 * n)
        for kind in ("SUM", "OPT")
        for n in (0, 1)
    ]
    with pytest.raises(ValueError, match="hdu="):
        si.read_spectra(write(tmp_path, *arms))


NOISY = 2500 + np.random.default_rng(0).normal(0, 50, 500)


@pytest.mark.parametrize(
    ("hdu", "cards", "words"),
    [
        (image(np.full(500, 2500.0), "ERR"), {}, "HDU ERR are far too large"),
        (image(50 / NOISY, "SIGMA"), {}, "HDU SIGMA are far too small"),
        (image(np.ones(500, "i2"), "MASK"), {}, "masked, by HDU MASK"),
        (
            image(NOISY, "SKY"),
            {"CRVAL1": 2.2, "CDELT1": 1e-4},
            "implausible in 'Angstrom'.*wavelength_unit=",
        ),
    ],
)
def test_a_likely_misreading_is_named(hdu, cards, words, tmp_path):
    with pytest.warns(si.SelfImproveWarning, match=rf"s\.fits, .*{words}"):
        si.read_spectra(write(tmp_path, image(NOISY, "SCI", **cards), hdu))
