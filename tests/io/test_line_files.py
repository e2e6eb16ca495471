"""Line lists, masks and model spectra, as other programs write them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import exposures
from specutils_selfimprove._io.tables.line_files import read_line_list

CENTRES, DEPTHS = [5000.0, 5100.0, 5200.0], [0.3, 0.5, 0.7]
VALD_TITLE = " 4990.0, 5210.0, 3, 900, 1.0, Wavelength region, lines selected, lines processed\n"
VALD_END = "'castelli_ap00k2_T05750G45.krz',\n'H :  0.92','He: -1.11',\n'END'\n References:\n"


def table(title, row, end=""):
    rows = (
        row.format(w=w, d=d, lo=w - 0.02, hi=w + 0.02, nm=w / 10, air=round(w / 1.00028, 3))
        for w, d in zip(CENTRES, DEPTHS)
    )
    return title + "".join(f"{text}\n" for text in rows) + end


def read(tmp_path, text, medium=None):
    (path := tmp_path / "lines.txt").write_text(text)
    return read_line_list(path, medium)


LISTS = {
    "two columns": (table("", "{w} {d}"), None),
    "a mask": (table("", "{lo} {hi} {d}"), None),
    "a mask with titles": (table("lambda_lo,lambda_hi,depth\n", "{lo},{hi},{d}"), None),
    "the depth first": (table("weight;lambda_hi;lambda_lo\n", "{d};{hi};{lo}"), None),
    "nanometres": (table("wave_peak (nm)\tdepth\n", "{nm}\t{d}"), None),
    "both media": (table("wave_air wave_vac depth\n", "{air} {w} {d}"), "vacuum"),
    "both in a comment": (table("# air vacuum depth\n", "{air} {w} {d}"), "vacuum"),
    "a short VALD extract": (
        table(
            VALD_TITLE + "Spec Ion  WL_air(A) Excit(eV) Vmic log gf* Rad. factor depth Reference\n",
            "'Fe 1', {w}, 3.3, 1.0, -2.9, 7.2, 1.1, {d}, '   1 wl:K14   1 K14 Fe   '",
            VALD_END,
        ),
        "air",
    ),
    "a long VALD extract": (
        table(
            VALD_TITLE + "Spec Ion  WL_vac(nm) log gf* E_low(eV) J lo Rad. Stark Waals depth\n",
            "'Fe 1', {nm}, -1.3, 5.2, 0.5, 8.0,-4.1,-7.2, {d},\n'  LS  3d6.4p z6D*'\n'_ Kurucz'",
            VALD_END,
        ),
        "vacuum",
    ),
}


@pytest.mark.parametrize(("text", "medium"), LISTS.values(), ids=LISTS)
def test_each_layout_gives_the_same_lines(text, medium, tmp_path):
    lines = read(tmp_path, text)
    scale = 10 if lines["wavelength"].unit == u.nm else 1
    assert_allclose(np.array(lines["wavelength"]) * scale, CENTRES)
    assert_allclose(lines["depth"], DEPTHS)
    assert lines.meta["medium"] == medium


@pytest.mark.parametrize("text", [table("", "{w}"), table("", "{lo} {hi}")])
def test_a_list_may_have_no_depths(text, tmp_path):
    lines = read(tmp_path, text)
    assert lines.colnames == ["wavelength"]
    assert_allclose(lines["wavelength"], CENTRES)


def test_a_mask_may_be_a_fits_table(tmp_path):
    Table({"lambda": CENTRES, "contrast": DEPTHS}).write(tmp_path / "G2.fits")
    lines = read_line_list(tmp_path / "G2.fits")
    assert_allclose([lines["wavelength"], lines["depth"]], [CENTRES, DEPTHS])


def test_the_medium_chooses_a_column_or_contradicts_one(tmp_path):
    assert read(tmp_path, LISTS["both media"][0], "air")["wavelength"][0] == 4998.6
    with pytest.raises(ValueError, match="is in air, not vacuum"):
        read(tmp_path, table("wave_air depth\n", "{air} {d}"), "vacuum")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("589O.0\n5896.0\n6563.0\n", "first row"),
        ("5890.0 O.5\n5896.0 0.4\n6563.0 0.8\n", "first row"),
        (table("", "{air} {w} {d}"), "air and vacuum"),
        (table("a b c\n", "{lo} {hi} {d}"), "which column"),
    ],
)
def test_what_is_garbled_or_ambiguous_is_refused(text, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


def test_nanometres_without_a_unit_are_named_as_the_cause(tmp_path):
    lines = read(tmp_path, table("", "{nm} {d}"))
    with pytest.raises(si.NoMatchError, match="If it is in nm"):
        si.measure_velocities(exposures([0, 9]), templates=lines, template_medium="air")


def test_a_phoenix_model_takes_its_wavelengths_from_the_library(tmp_path):
    (folder := tmp_path / "PHOENIX-ACES-AGSS-COND-2011" / "Z-0.0").mkdir(parents=True)
    wavelength, flux = np.linspace(5000, 5010, 100), np.linspace(1, 2, 100)
    fits.writeto(folder / "lte05800.fits", flux, fits.Header({"PHXTEFF": 5800.0}))
    with pytest.raises(ValueError, match="WAVE_PHOENIX"):
        si.read_spectra(folder)
    fits.writeto(tmp_path / "WAVE_PHOENIX-ACES-AGSS-COND-2011.fits", wavelength)
    (model,) = si.read_spectra(folder)
    assert_allclose([model.spectral_axis.value, model.flux.value], [wavelength, flux])
    assert model.meta["medium"] == "vacuum"
