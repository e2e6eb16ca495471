"""A file of each instrument, built as its documentation says, and what must be understood of it."""

import io
import warnings
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import KMS, exposures, observed
from specutils_selfimprove._inputs.frames import frame_of
from specutils_selfimprove._inputs.observations import as_observation
from specutils_selfimprove._io.instruments import RECORDS
from support.instrument_table import as_rst

WAVE = np.array([5000.0, 5100])[:, None] + 0.5 * np.arange(120)
FLUX = 100 + np.random.default_rng(0).normal(0, 2, WAVE.shape)
SIGMA, OTHER, GOOD = np.full(WAVE.shape, 2.0), np.full(WAVE.shape, 7.0), np.zeros(WAVE.shape, "i2")
LINEAR = {"CRVAL1": 5000.0, "CDELT1": 0.5, "CRPIX1": 1, "CUNIT1": "Angstrom"}
LOGARITHMIC = {"CRVAL1": 4.179, "CDELT1": 6e-6, "CRPIX1": 1, "DC-FLAG": 1}
LOG_WAVE = 10 ** (4.179 + 6e-6 * np.arange(120))


def header(cards):
    return fits.Header({("HIERARCH " * (len(k) > 8) + k): v for k, v in cards.items()})


def file(cards, first=None, *others, **named):
    images = [fits.ImageHDU(values, name=name) for name, values in named.items()]
    return fits.HDUList([fits.PrimaryHDU(first, header(cards)), *others, *images])


def table(name, cards=None, **columns):
    return fits.BinTableHDU(Table(columns), header(cards or {}), name)


def e2ds(name, prefix):
    terms = {f"{prefix} DRS CAL TH COEFF LL{n}": x for n, x in enumerate([5000, 0.5, 5100, 0.5])}
    cards = {"INSTRUME": name, f"{prefix} DRS CAL TH DEG LL": 1, f"{prefix} DRS BERV": 9.0}
    return file(cards | terms, FLUX)


def s1d(name, prefix):
    return file(LINEAR | {"INSTRUME": name, f"{prefix} DRS BERV": 9.0}, FLUX[0])


def s2d(name, prefix):
    arrays = {"SCIDATA": FLUX, "ERRDATA": SIGMA, "QUALDATA": GOOD, "WAVEDATA_AIR_BARY": WAVE - 1}
    return file({"INSTRUME": name, f"{prefix} QC BERV": 9.0}, **arrays, WAVEDATA_VAC_BARY=WAVE)


def carpy(name):
    bands = {"BANDID1": "sky spectrum", "BANDID2": "object spectrum", "BANDID3": "noise spectrum"}
    return file(LINEAR | bands | {"INSTRUME": name}, np.array([OTHER, FLUX, SIGMA])[:, :1])


def pypeit_order(row):
    own = {"OPT_WAVE": WAVE[row], "OPT_COUNTS": FLUX[row], "OPT_COUNTS_IVAR": SIGMA[row] ** -2}
    others = {"OPT_MASK": GOOD[row] == 0, "BOX_WAVE": WAVE[row], "BOX_COUNTS": OTHER[row]}
    cards = {"VEL_TYPE": "heliocentric", "VEL_CORR": 1.00003}
    return table(f"OBJ0001-DET01-ORDER00{row}", cards, **own, **others)


class Case(NamedTuple):
    hdus: fits.HDUList
    medium: str | None
    frame: str | None
    orders: int = 1
    errors: bool = True
    wavelength: np.ndarray = WAVE[0]
    name: str = "s.fits"


TOPO, BARY, HELIO = "topocentric", "barycentric", "heliocentric"
CASES = {
    "HARPS e2ds": Case(e2ds("HARPS", "ESO"), "air", TOPO, 2, False),
    "HARPS-N e2ds": Case(e2ds("HARPN", "TNG"), "air", TOPO, 2, False),
    "HARPS s1d": Case(s1d("HARPS", "ESO"), "air", BARY, 1, False),
    "HARPS-N s1d": Case(s1d("HARPN", "TNG"), "air", BARY, 1, False),
    "HARPS S1D and S2D": Case(s2d("HARPS", "ESO"), "vacuum", BARY, 2),
    "HARPS-N S1D and S2D": Case(s2d("HARPN", "TNG"), "vacuum", BARY, 2),
    "SOPHIE e2ds": Case(e2ds("SOPHIE", "OHP"), "air", TOPO, 2, False),
    "SOPHIE s1d": Case(
        file(
            LINEAR | {"OHP DRS BERV": 9.0, "EXTNAME": "S1D_A"},
            FLUX[0],
            fits.ImageHDU(OTHER[0], header(LINEAR), "S1D_B"),
        ),
        "air",
        BARY,
        1,
        False,
    ),
    "NIRPS": Case(s2d("NIRPS", "ESO"), "vacuum", BARY, 2),
    "APERO s1d": Case(
        file(
            {"INSTRUME": "NIRPS", "DRSOUTID": "EXT_S1D_V"},
            None,
            table("", wavelength=WAVE[0] / 10, flux=FLUX[0], eflux=SIGMA[0], weight=OTHER[0]),
        ),
        "vacuum",
        TOPO,
    ),
    "Spextool": Case(
        file(
            {"INSTR": "APO Triplespec", "XUNITS": "um", "YUNITS": "DN / s"},
            np.stack([WAVE / 1e4, FLUX, SIGMA, GOOD], 1),
        ),
        "vacuum",
        TOPO,
        2,
    ),
    **{
        f"{name}, other pipelines": Case(
            file(LINEAR | {"INSTRUME": name.split()[-1]}, FLUX[0]), None, None, 1, False
        )
        for name in ("NIRPS", "ESPRESSO", "Magellan MIKE", "Magellan MagE")
    },
    "CARMENES": Case(
        file({"INSTRUME": "CARMENES"}, SPEC=FLUX, CONT=OTHER, SIG=SIGMA, WAVE=WAVE),
        "vacuum",
        TOPO,
        2,
    ),
    "CERES": Case(
        file({"PIPELINE": "CERES", "INST": "FEROS"}, np.array([WAVE, FLUX, SIGMA**-2, OTHER])),
        "vacuum",
        BARY,
        2,
    ),
    "JWST x1d and x1dints": Case(
        file(
            {"TELESCOP": "JWST", "INSTRUME": "NIRSPEC"},
            None,
            table(
                "EXTRACT1D",
                WAVELENGTH=WAVE[0] / 1e4,
                FLUX=FLUX[0],
                FLUX_ERROR=SIGMA[0],
                DQ=GOOD[0] + 4,
            ),
        ),
        "vacuum",
        BARY,
    ),
    "APOGEE asVisit": Case(
        file({"LOCID": 1, "TELESCOP": "apo25m"}, FLUX=FLUX, ERROR=SIGMA, WAVE=WAVE),
        "vacuum",
        TOPO,
        2,
        name="asVisit-1.fits",
    ),
    **{
        f"Magellan {name}, IDL pipeline": Case(
            file(LINEAR | {"INSTRUME": name, card: "x"}, FLUX[0]), "vacuum", HELIO, 1, False
        )
        for name, card in [("MIKE", "MIKE_TAG"), ("MagE", "SIGFILE")]
    },
    "ESPRESSO": Case(s2d("ESPRESSO", "ESO"), "vacuum", BARY, 2),
    "NEID": Case(
        file(
            {},
            SCIFLUX=np.r_[FLUX, OTHER],
            SKYFLUX=OTHER,
            SCIVAR=np.r_[SIGMA, OTHER] ** 2,
            SCIWAVE=np.r_[WAVE, 0 * WAVE],
        ),
        "vacuum",
        TOPO,
        2,
    ),
    "HPF": Case(
        file(
            {}, **{"Sci Flux": FLUX, "Sky Flux": OTHER, "Sci Variance": SIGMA**2, "Sci Wavl": WAVE}
        ),
        "vacuum",
        TOPO,
        2,
    ),
    "LCO NRES": Case(
        file(
            {"SCIFIBER": 2},
            None,
            table(
                "SPECTRUM",
                fiber=[1, 2, 1, 2],
                wavelength=WAVE[[0, 0, 1, 1]],
                flux=[OTHER[0], FLUX[0], OTHER[1], FLUX[1]],
                uncertainty=np.r_[SIGMA, SIGMA],
                mask=np.r_[GOOD, GOOD],
            ),
        ),
        "vacuum",
        TOPO,
        2,
    ),
    "Mercator HERMES": Case(
        file(
            {
                "INSTRUME": "HERMES",
                "CTYPE1": "log(wavelength)",
                "CRVAL1": 8.5,
                "CDELT1": 5e-6,
                "CRPIX1": 1,
            },
            FLUX[0],
        ),
        "air",
        BARY,
        1,
        False,
        np.exp(8.5 + 5e-6 * np.arange(120)),
    ),
    "Magellan MIKE": Case(carpy("MIKE-Red"), "air", TOPO),
    "Magellan MagE": Case(carpy("MagE"), "air", TOPO),
    "IGRINS spec": Case(
        file({"INSTRUME": "IGRINS"}, FLUX, fits.ImageHDU(WAVE / 1e4)), "vacuum", TOPO, 2, False
    ),
    "IGRINS spec_a0v": Case(
        file(
            {},
            SPEC_DIVIDE_A0V=FLUX,
            SPEC_DIVIDE_A0V_VARIANCE=SIGMA**2,
            WAVELENGTH=WAVE / 1e4,
            TGT_SPEC=OTHER,
        ),
        "vacuum",
        TOPO,
        2,
    ),
    "NIRSPEC NSDRP": Case(
        file(
            {},
            None,
            table("", **{"wave (A)": WAVE[0], "flux (cnts)": FLUX[0], "noise (cnts)": SIGMA[0]}),
        ),
        "vacuum",
        TOPO,
    ),
    "SpeX": Case(
        file({"INSTRUME": "SpeX", "XUNITS": "um"}, np.stack([WAVE / 1e4, FLUX, SIGMA, GOOD], 1)),
        "vacuum",
        TOPO,
        2,
    ),
    "PypeIt spec1d": Case(
        file({"INSTRUME": "MagE"}, None, pypeit_order(0), pypeit_order(1)), "vacuum", HELIO, 2
    ),
    "PypeIt co-add": Case(
        file(
            {},
            None,
            table(
                "SPECTRUM",
                {"DMODCLS": "OneSpec"},
                wave=WAVE[0],
                flux=FLUX[0],
                ivar=SIGMA[0] ** -2,
                mask=GOOD[0] + 1,
            ),
        ),
        "vacuum",
        HELIO,
    ),
    "Keck DEIMOS": Case(
        file(
            {},
            None,
            *(
                table(f"{kind}-{arm}", SPEC=[flux[n]], LAMBDA=[WAVE[n]], IVAR=[SIGMA[n] ** -2])
                for kind, flux in [("Bxspf", OTHER), ("Horne", FLUX)]
                for n, arm in enumerate("BR")
            ),
        ),
        "air",
        TOPO,
        2,
    ),
    "WIYN Hydra": Case(
        file(
            LINEAR
            | {
                "TELESCOP": "WIYN",
                "INSTRUME": "Bench",
                "APNUM1": "1 0 3. 5.",
                "APNUM2": "2 1 6. 8.",
            },
            np.array([OTHER[0], FLUX[0]]),
        ),
        "air",
        TOPO,
        1,
        False,
    ),
    "BLOeM": Case(
        file(
            {},
            None,
            table(
                "",
                WAVE_NO_BARY=WAVE[0] + 1,
                WAVELENGTH=WAVE[0],
                SCI_NORM=FLUX[0],
                SCI_NORM_ERR=SIGMA[0],
            ),
        ),
        "air",
        BARY,
    ),
    "LAMOST": Case(
        file(
            {"TELESCOP": "LAMOST", "DC-FLAG": "", "CRVAL1": 3.7, "CD1_1": 1e-4},
            np.array([FLUX[0], SIGMA[0] ** -2, WAVE[0], GOOD[0], OTHER[0]]),
        ),
        "vacuum",
        HELIO,
    ),
    "APOGEE aspcapStar": Case(
        file({}, None, *(fits.ImageHDU(a[0], header(LOGARITHMIC)) for a in (FLUX, SIGMA, OTHER))),
        "vacuum",
        "at rest",
        wavelength=LOG_WAVE,
    ),
    "SDSS spPlate": Case(
        file(
            LOGARITHMIC | {"COEFF0": 4.179},
            FLUX,
            fits.ImageHDU(SIGMA**-2),
            fits.ImageHDU(GOOD + 1),
            table("PLUGMAP", OBJTYPE=["STAR", "SKY"], RA=[1.0, 2], DEC=[3.0, 4]),
        ),
        "vacuum",
        HELIO,
        wavelength=LOG_WAVE,
    ),
    "DESI": Case(
        file(
            {},
            None,
            table("FIBERMAP", TARGETID=[1]),
            B_WAVELENGTH=WAVE[0],
            B_FLUX=FLUX[:1],
            B_IVAR=SIGMA[:1] ** -2,
        ),
        "vacuum",
        BARY,
    ),
    "GALAH": Case(
        file(LINEAR, FLUX[0], input_sigma=SIGMA[0] / FLUX[0], no_sky_subspectrum=OTHER[0]),
        "air",
        BARY,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_file_is_read_as_its_pipeline_means_it(name, tmp_path):
    case = CASES[name]
    case.hdus.writeto(tmp_path / case.name)
    (observation,) = si.read_spectra(tmp_path / case.name)
    orders = observation if isinstance(observation, list) else [observation]
    assert (orders[0].meta["pipeline"], orders[0].meta.get("medium")) == (name, case.medium)
    assert frame_of(as_observation(observation, "").header).value == case.frame
    assert_allclose(orders[0].spectral_axis.to_value(u.AA), case.wavelength)
    assert_allclose([order.flux.value for order in orders], FLUX[: case.orders])
    assert not any(order.mask.any() for order in orders)
    assert (orders[0].uncertainty is not None) == case.errors
    if case.errors:
        assert_allclose(orders[0].uncertainty.represent_as(StdDevUncertainty).array, 2)


def test_every_record_is_tested_and_is_in_the_manual():
    assert {record.name for record in RECORDS if record.instrument and not record.real_file} <= set(
        CASES
    )
    assert len({record.name for record in RECORDS}) == len(RECORDS)
    assert as_rst() in (Path(__file__).parents[2] / "docs" / "instruments.rst").read_text("utf-8")


def as_bytes(hdus):
    hdus.writeto(stream := io.BytesIO())
    return stream.getvalue()


@settings(max_examples=300)
@given(st.sampled_from(sorted(CASES)), st.data())
def test_a_damaged_file_reads_or_gets_our_own_error(tmp_path_factory, name, data):
    content = bytearray(as_bytes(CASES[name].hdus))
    cards = [
        n
        for n in range(0, len(content), 80)
        if b"=" in content[n : n + 40] and content[n : n + 80].isascii()
    ]
    for start in data.draw(st.lists(st.sampled_from(cards), max_size=3)):
        value = data.draw(
            st.sampled_from([b"", b"-9999", b"0", b"1E30", b"'x'", b"T", b"999999999", b"'"])
        )
        after = content.index(b"=", start) + 2
        content[after : start + 80] = value.ljust(start + 80 - after)
    path = tmp_path_factory.getbasetemp() / "damaged.fits"
    path.write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", si.SelfImproveWarning)
        try:
            observations = si.read_spectra(path)
        except ValueError as refusal:
            assert str(refusal).startswith(f"Cannot read {path}: ")
        else:
            assert all(as_observation(observation, "").parts for observation in observations)


def test_one_exposure_in_two_products_counts_once(tmp_path):
    for name in ("a_e2ds_A.fits", "a_e2ds_B.fits"):
        e2ds("HARPS", "ESO").writeto(tmp_path / name)
    s1d("HARPS", "ESO").writeto(tmp_path / "a_s1d_A.fits")
    with pytest.warns(si.SelfImproveWarning, match="Skipped a_e2ds_B|Left out a_s1d_A"):
        assert [orders[0].meta["name"] for orders in si.read_spectra(tmp_path)] == ["a_e2ds_A.fits"]


def test_the_objects_of_a_slit_mask_are_a_choice(tmp_path):
    slits = [pypeit_order(0), pypeit_order(1)]
    slits[0].name, slits[1].name = "SPAT0100-SLIT0100-DET01", "SPAT0300-SLIT0300-DET01"
    file({}, None, *slits).writeto(tmp_path / "s.fits")
    with pytest.raises(ValueError, match=r"SPAT0300-SLIT0300-DET01.*hdu="):
        si.read_spectra(tmp_path / "s.fits")
    assert_allclose(si.read_spectra(tmp_path / "s.fits", hdu=slits[1].name)[0].flux.value, FLUX[1])


def test_a_convention_yields_to_the_caller_and_to_unknown_company():
    harps, plain = observed(medium=None, header={"INSTRUME": "HARPS"}), observed(50, medium=None)
    assert si.measure_velocities([harps, observed(50)]).medium == ["air", "vacuum"]
    assert si.measure_velocities([harps, plain], medium="vacuum").medium == ["vacuum"] * 2
    with pytest.warns(si.SelfImproveWarning, match="no spectrum was converted"):
        assert si.measure_velocities([harps, plain]).improved[0, 1].value == pytest.approx(
            50, abs=0.5
        )


@pytest.mark.parametrize(
    ("instrument", "medium", "offset"),
    # Converting from air to vacuum adds 83.2 km/s at 5600 Å.
    [
        ("MIKE", "air", 83.2),
        ("MagE", "air", 83.2),
        ("ESPRESSO", "vacuum", 0),
        ("NIRPS", "vacuum", 0),
    ],
)
def test_the_usual_medium_is_assumed_with_a_warning_if_the_pipeline_is_unknown(
    instrument, medium, offset
):
    spectra = exposures([0, 50], noise=0.002, medium=None, header={"INSTRUME": instrument})
    with pytest.warns(si.SelfImproveWarning, match=f"assumed to be in {medium}") as caught:
        rv = si.measure_velocities(spectra, templates=observed())
        stack = si.coadd(spectra, rv)
    assert sum(warning.category is si.SelfImproveWarning for warning in caught) == 1
    assert_allclose(rv.velocity.value, [offset, 50 + offset], atol=0.5)
    assert stack.meta["medium"] == "vacuum"

    # The caller's word settles it, with no warning.
    rv = si.measure_velocities(spectra, templates=observed(), medium="vacuum")
    assert_allclose(rv.velocity.value, [0, 50], atol=0.5)


def test_an_assumed_medium_is_dropped_beside_an_unknown_one():
    spectra = [observed(medium=None, header={"INSTRUME": "MIKE"}), observed(50, medium=None)]
    with pytest.warns(si.SelfImproveWarning, match="no spectrum was converted"):
        rv = si.measure_velocities(spectra)
    assert rv.improved[0, 1].value == pytest.approx(50, abs=0.5)
    with pytest.raises(ValueError, match="wavelengths of spectrum 1 are in air or vacuum"):
        si.measure_velocities(spectra, templates=observed())


def test_only_what_is_topocentric_is_corrected_and_no_site_is_needed():
    headers = [hdus[0].header for hdus in (e2ds("HARPS", "ESO"), s1d("HARPS", "ESO"))]
    spectra = [observed(v, header=own) for v, own in zip([0, 50], headers)]
    assert si.measure_velocities(spectra, barycentric=True).barycentric.value.tolist() == [9, 0]
    with pytest.warns(si.SelfImproveWarning, match="barycentric=True"):
        si.measure_velocities(spectra)


NIGHT = {
    "DATE-OBS": "2024-10-09T10:00:00",
    "RA": "01:00:33.4",
    "DEC": "+13:00:10",
    "SITELONG": -155.47,
    "SITELAT": 19.83,
}
STAR, SITE = SkyCoord("01h00m33.4s +13d00m10s"), EarthLocation.from_geodetic(-155.47, 19.83)
WHEN, MORNING = Time(NIGHT["DATE-OBS"]), Time("2024-07-09T18:00:00")


@pytest.mark.parametrize(
    ("cards", "target", "site", "when"),
    [
        ({"EQUINOX": 1950}, SkyCoord(STAR.ra, STAR.dec, frame=FK4()), SITE, WHEN),
        ({"EQUINOX": 1950, "RADESYS": "ICRS"}, STAR, SITE, WHEN),
        ({"TARGRA": STAR.ra.rad, "TARGDEC": STAR.dec.rad}, STAR, SITE, WHEN),
        ({"TIMESYS": "TT"}, STAR, SITE, Time(NIGHT["DATE-OBS"], scale="tt")),
        ({"SPECSYS": "GEOCENTR"}, STAR, EarthLocation.from_geodetic(0, 90), WHEN),
        ({"DATE-OBS": MORNING.isot, "OBSGEO-L": -155.47, "OBSGEO-B": 19.83}, STAR, SITE, MORNING),
    ],
)
def test_standard_cards_mean_what_the_standard_says(cards, target, site, when):
    found = si.barycentric_correction([observed(header=NIGHT | cards)])
    assert abs(found - si.barycentric_correction([observed()], target, site, when)) < 1e-5 * KMS


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"DEC": "-80:00:00"}, "below the horizon.*RA, DEC.*target="),
        ({"AIRMASS": 2.5}, "AIRMASS is 2.50"),
        ({"BARYCORR": -3.2}, "BARYCORR.*SPECSYS"),
        ({"SPECSYS": "LSRK"}, "LSRK"),
    ],
)
def test_a_header_that_does_not_add_up_is_warned_of(cards, words):
    with pytest.warns(si.SelfImproveWarning, match=words):
        si.measure_velocities(exposures([0, 50], header=NIGHT | cards), barycentric=True)
