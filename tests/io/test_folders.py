"""Folders, files of several objects, and headers as the pipelines leave them."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import GRID, exposures, star, write_image
from specutils_selfimprove._inputs.clocks import instrument_at, mid_exposure
from specutils_selfimprove._inputs.headers import Header
from specutils_selfimprove.survey._manifest import read_manifest


def test_arms_are_joined_by_target_instrument_and_time(tmp_path):
    for arm, start in [("blue", 4000.0), ("red", 5000.0)]:
        for night in range(2):
            cards = {
                "MJD-OBS": 60000 + night + (arm == "red") * 1e-4,
                "EXPTIME": 600,
                "OBJECT": "A",
            }
            write_image(tmp_path / f"{arm}{night}.fits", CRVAL1=start, **cards)
    write_image(tmp_path / "z.fits", CRVAL1=7000.0, **cards | {"OBJECT": "B"})
    *joined, other = si.read_spectra(tmp_path)
    names = [[arm.meta["name"] for arm in arms] for arms in joined]
    assert names == [["blue0.fits", "red0.fits"], ["blue1.fits", "red1.fits"]]
    assert other.meta["name"] == "z.fits"


@pytest.mark.parametrize("cards", [{"CTYPE1": "km/s"}, {"CTYPE1": "%"}, {"DMODCLS": "Spec2DObj"}])
def test_other_products_are_passed_over(cards, tmp_path):
    write_image(tmp_path / "a.fits")
    write_image(tmp_path / "b.fits", **cards)
    with pytest.warns(si.SelfImproveWarning, match="Skipped b.fits"):
        assert len(si.read_spectra(tmp_path)) == 1


def test_a_variance_file_is_its_spectrums_uncertainty(tmp_path):
    write_image(tmp_path / "1_log_merged_c.fits", INSTRUME="HERMES")
    fits.writeto(tmp_path / "1_log_mergedVar_c.fits", np.full(1000, 1e-4))
    (spectrum,) = si.read_spectra(tmp_path)
    assert (spectrum.uncertainty.uncertainty_type, spectrum.uncertainty.array[0]) == ("var", 1e-4)


def jwst_file(path, *headers):
    hdus = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": "JWST", "INSTRUME": "NIRSPEC"}))]
    for cards in headers:
        columns = {"WAVELENGTH": GRID / 1e3 + cards.get("SPORDER", 0), "FLUX": star(GRID)}
        hdus.append(fits.BinTableHDU(Table(columns), fits.Header(cards), "EXTRACT1D"))
    fits.HDUList(hdus).writeto(path)
    return path


def test_several_objects_need_a_choice_and_integrations_do_not(tmp_path):
    path = jwst_file(tmp_path / "a.fits", {"SOURCEID": 7}, {"SOURCEID": 9})
    with pytest.raises(ValueError, match="SOURCEID 9 in HDU 2"):
        si.read_spectra(path)
    assert si.read_spectra(path, hdu=2)[0].meta["header"]["SOURCEID"] == 9
    parts = [{"INT_NUM": n, "SPORDER": order} for n in (1, 2, 3) for order in (1, 2)]
    assert list(map(len, si.read_spectra(jwst_file(tmp_path / "b.fits", *parts)))) == [2, 2, 2]


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-OBS": "05/04/87", "UT": " 8:55:00.00", "EXPTIME": 600},
        {"DATE-BEG": "1987-04-05T08:00:00", "DATE-END": "1987-04-05T10:00:00", "XPOSURE": 60},
        {"MJD-BEG": 46890.25, "MJD-END": 46890.5},
    ],
)
def test_older_dates_and_end_times(cards):
    assert mid_exposure(Header.of(cards)).value == pytest.approx(46890.375, abs=1e-6)


def test_names_differ_where_zero_points_do():
    headers = [{"INSTRUME": "HPF"}, {"INSTRUME": "NEID"}, {"SCIFIBER": 0, "SITEID": "lsc"}]
    names = [instrument_at(Header.of(cards), 60000) for cards in headers]
    assert names == ["HPF22", "NEID22", "NRES-lsc"]


def test_a_comment_is_no_title(tmp_path):
    rows = np.transpose([GRID, star(GRID), 0 * GRID + 0.01])
    np.savetxt(tmp_path / "a.txt", rows, header="RU Cnc spectrum")
    with pytest.warns(si.SelfImproveWarning, match="Assumed"):
        assert_allclose(si.read_spectra(tmp_path / "a.txt")[0].flux.value, star(GRID))


def test_a_manifest_may_come_from_a_spreadsheet(tmp_path):
    text = "sep=;\nMy survey;\nFile;Star\na.fits;HD\xa01\nb.fits;HD 1\n"
    (tmp_path / "m.csv").write_text(text, "cp1252")
    paths, targets = read_manifest(tmp_path / "m.csv")
    assert ([path.name for path in paths], targets) == (["a.fits", "b.fits"], ["HD 1"] * 2)


def test_a_name_that_starts_with_a_hash_keeps_its_row(tmp_path):
    si.measure_velocities(exposures([0, 9], name="#1")).write(tmp_path / "rv.ecsv")
    assert list(Table.read(tmp_path / "rv.ecsv")["name"]) == ["#1", "#1"]


@pytest.mark.filterwarnings("ignore::specutils_selfimprove.SelfImproveWarning")
@pytest.mark.parametrize("name", ["fast*", "alpha_lyr*", "crires*", "rj130*", "elodie*"])
def test_real_files_keep_their_errors(name, data):
    (observation,) = si.read_spectra(data / "instruments" / name)
    first = observation[0] if isinstance(observation, list) else observation
    assert 3 < np.median(first.flux.value[~first.mask] / first.uncertainty.array[~first.mask]) < 1e4
