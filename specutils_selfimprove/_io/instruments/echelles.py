"""Optical echelle spectrographs."""

from dataclasses import replace

from . import sites
from .conventions import eso_position
from .record import (
    BARYCENTRIC,
    HELIOCENTRIC,
    TOPOCENTRIC,
    ByCard,
    Card,
    Clock,
    Columns,
    Companion,
    Correction,
    Images,
    Polynomials,
    Position,
    ProperMotion,
    Record,
    Rows,
    RowTable,
)

_EXTRACTIONS, _STEPS = ("S2D", "S2D_BLAZE", "S1D", "S1D_FINAL"), ("", "_SKYSUB", "_TELL_CORR")
_ESPRESSO = Record(
    "ESPRESSO",
    "SERVAL's inst_ESPRESSO.py, and the EPRV RVData converters",
    marks=({"INSTRUME": "ESPRESSO", "ESO QC BERV": ""},),
    instrument="ESPRESSO18",
    eras={"2019-06-27": "ESPRESSO19"},
    layouts=(Images("SCIDATA", "WAVEDATA_VAC_BARY", "ERRDATA", mask="QUALDATA"),),
    marked_by_layout=True,
    wavelength_unit="Angstrom",
    products=tuple(f"_{kind}{step}_A.fits" for kind in _EXTRACTIONS for step in _STEPS),
    by_products=(
        *(f"_{kind}{step}_B.fits" for kind in _EXTRACTIONS for step in _STEPS),
        *(f"_CCF{step}_{fibre}.fits" for step in (*_STEPS, "_RESIDUALS") for fibre in "AB"),
        *(f"_{kind}_TELL_SPECTRUM_A.fits" for kind in _EXTRACTIONS),
        "_DRIFT_MATRIX_B.fits",
    ),
    medium="vacuum",
    frame=BARYCENTRIC,
    correction=Correction("ESO QC BERV"),
    centroid=("ESO QC TMMEAN USED", "ESO OCS EM OBJ1 TMMEAN"),
    sites={"": sites.PARANAL},
)
_NIRPS = replace(
    _ESPRESSO,
    name="NIRPS",
    source="the EPRV RVData converters",
    marks=({"INSTRUME": "NIRPS", "ESO QC BERV": ""},),
    instrument="NIRPS",
    eras={},
    marked_by_layout=False,
    sites={"": sites.LA_SILLA},
)
_CARPY = tuple(
    Record(
        f"Magellan {name}",
        "the CarPy reader of SMHR, specutils/spectrum.py",
        marks=({"INSTRUME": f"(?i){name}", "BANDID1": "(?i)(sky|object) spectrum"},),
        instrument=name,
        real_file=name == "MIKE",
        medium="air",
        frame=TOPOCENTRIC,
        sites={"": sites.LAS_CAMPANAS},
    )
    for name in ("MIKE", "MagE")
)
_HARPS = Record(
    "HARPS",
    "SERVAL's inst_HARPS.py",
    marks=({"INSTRUME": "HARPS$"},),
    instrument="HARPS03",
    eras={"2015-05-29": "HARPS15"},
    real_file=True,
    wavelength_unit="Angstrom",
    products=("_e2ds_A.fits", "_s1d_A.fits"),
    by_products=("_e2ds_B.fits", "_s1d_B.fits", "_blaze_A.fits", "_wave_A.fits"),
    medium="air",
    centroid=("ESO INS DET1 TMMEAN",),
    sites={"": sites.LA_SILLA},
)
_HARPS_N = replace(
    _HARPS,
    name="HARPS-N",
    marks=({"INSTRUME": "HARPN|HARPS-N"},),
    instrument="HARPS-N",
    eras={},
    real_file=False,
    centroid=("TNG EXP_METER_A EXP CENTROID",),
    targets=(eso_position("TNG TEL", "degrees"),),
    sites={"": sites.LA_PALMA},
)
_SOPHIE = replace(
    _HARPS_N,
    name="SOPHIE",
    source="the cards of its pipeline, which is that of HARPS, as public readers use them",
    # The archive serves files with a short header, which has no INSTRUME.
    marks=({"INSTRUME": "SOPHIE"}, {"OHP DRS BERV": ""}),
    instrument="SOPHIE",
    # Its fibres were changed (Bouchy et al. 2013).
    eras={"2011-06-14": "SOPHIE+"},
    centroid=(),
    start=(Clock("OHP OBS DATE START"),),
    duration=("OHP CCD DKTM",),
    targets=(eso_position("OHP"),),
    sites={"": sites.HAUTE_PROVENCE},
)
#: Its detector was replaced.
_HIRES_ERAS = {"2004-08-18": "HIRES04"}
_ORDERS_AS_ROWS = {"NAXIS": "2", "NAXIS1": r"\d{3,4}$", "NAXIS2": r"\d\d?$"}


def _of_any_pipeline(record: Record, instrument: str) -> Record:
    """Return what holds for a spectrograph whose files lack the cards of its usual pipeline."""
    return Record(
        f"{record.name}, other pipelines",
        "nothing: the usual pipeline's medium is assumed, with a warning",
        marks=({"INSTRUME": instrument},),
        instrument=record.instrument,
        eras=record.eras,
        usual_medium=record.medium,
        centroid=record.centroid,
        sites=record.sites,
    )


def _products_of(harps: Record, prefix: str) -> tuple[Record, ...]:
    """Return the records for a HARPS, whose cards start with ``prefix``."""
    solution = Polynomials(f"{prefix} DRS CAL TH COEFF LL", f"{prefix} DRS CAL TH DEG LL")
    return (
        # ESPRESSO's pipeline has reduced these data anew, in vacuum.
        replace(
            harps,
            name=f"{harps.name} S1D and S2D",
            source="the EPRV RVData converters",
            marks=({**harps.marks[0], f"{prefix} QC BERV": ""},),
            real_file=False,
            layouts=_ESPRESSO.layouts,
            medium="vacuum",
            frame=BARYCENTRIC,
            correction=Correction(f"{prefix} QC BERV"),
        ),
        replace(
            harps,
            name=f"{harps.name} e2ds",
            marks=tuple({**m, **_ORDERS_AS_ROWS, f"{solution.prefix}0": ""} for m in harps.marks),
            layouts=(Images(0, solution),),
            frame=TOPOCENTRIC,
            correction=Correction(f"{prefix} DRS BERV"),
        ),
        replace(
            harps,
            name=f"{harps.name} s1d",
            # A further HDU may hold the other fibre.
            layouts=(Images(0, cards={"EXTNAME": "S1D_A"}), Images("S1D_A")),
            frame=ByCard(f"{prefix} DRS BERV", {".": BARYCENTRIC}),
            correction=Correction(f"{prefix} DRS BERV"),
        ),
    )


RECORDS = (
    Record(
        "CERES",
        "the pipelines of rabrahm/ceres",
        marks=({"PIPELINE": "CERES"},),
        instrument=Card("INST"),
        layouts=(Rows(1, 0, 2, "ivar", 99, counts=tuple(range(3, 12)), as_planes=True),),
        wavelength_unit="Angstrom",
        medium="vacuum",
        frame=BARYCENTRIC,
        middle=(Clock("MJD"),),
    ),
    *_products_of(_HARPS, "ESO"),
    *_products_of(_HARPS_N, "TNG"),
    *_products_of(_SOPHIE, "OHP")[1:],
    _NIRPS,
    _ESPRESSO,
    _of_any_pipeline(_NIRPS, "NIRPS"),
    _of_any_pipeline(_ESPRESSO, "ESPRESSO"),
    Record(
        "CARMENES",
        "SERVAL's inst_CARM_VIS.py",
        marks=({"INSTRUME": "CARMENES"},),
        instrument="CARMENES",
        layouts=(Images("SPEC", "WAVE", "SIG"),),
        wavelength_unit="Angstrom",
        by_products=("-vis_B.fits", "-nir_B.fits"),
        medium="vacuum",
        frame=TOPOCENTRIC,
        correction=Correction("CARACAL BERV"),
        sites={"": sites.CALAR_ALTO},
    ),
    Record(
        "ELODIE",
        "the headers of its archive, and the velocity of τ Ceti in them",
        marks=({"INSTRUME": "ELODIE", "H_AFR000": ""},),
        instrument="ELODIE",
        real_file=True,
        medium="air",
        frame=TOPOCENTRIC,
        correction=Correction("BERV"),
        targets=(Position("ALPHA", "DELTA"),),
        sites={"": sites.HAUTE_PROVENCE},
    ),
    Record(
        "Keck HIRES, California Planet Search",
        "the headers of its spectra, and the velocity of Barnard's star in them",
        instrument="HIRES",
        eras=_HIRES_ERAS,
        real_file=True,
        layouts=(
            Images(0, 2, 1, "relative", cards={"INSTRUME": "HIRES", "NAXIS": "2"}, most_hdus=3),
        ),
        marked_by_layout=True,
        wavelength_unit="Angstrom",
        medium="air",
        frame=TOPOCENTRIC,
    ),
    # Its other pipelines differ in medium and frame.
    Record(
        "Keck HIRES",
        "the headers of its spectra",
        marks=({"INSTRUME": "HIRES"},),
        instrument="HIRES",
        eras=_HIRES_ERAS,
        real_file=True,
        start=(Clock("MJD"),),
        duration=("ELAPTIME",),
        targets=(Position("RA", "DEC", of_equinox=True),),
        sites={"": sites.MAUNA_KEA},
    ),
    Record(
        "Tautenburg",
        "the headers of its echelle spectra",
        marks=({"OBSERVAT": "TLS"},),
        real_file=True,
        sites={"": sites.TAUTENBURG},
    ),
    Record(
        "NEID",
        "the EPRV RVData converter, instruments/neid/level2.py",
        marks=({"INSTRUME": "NEID"},),
        instrument="NEID",
        eras={"2022-08-01": "NEID22"},
        layouts=(Images("SCIFLUX", "SCIWAVE", "SCIVAR", "variance"),),
        marked_by_layout=True,
        wavelength_unit="Angstrom",
        flux_unit="electron",
        medium="vacuum",
        frame=TOPOCENTRIC,
        correction=Correction("SSBRV100"),
        targets=(Position("QRA", "QDEC", motion=ProperMotion("QEPOCH", "QPMRA", "QPMDEC")),),
        sites={"": sites.KITT_PEAK},
    ),
    Record(
        "LCO NRES",
        "BANZAI-NRES's page on its data products, and SERVAL's inst_NRES.py",
        marks=({"SCIFIBER": ""}, {"TELESCOP": "(?i)nres"}, {"INSTRUME": "(?i)nres"}),
        instrument="NRES",
        copy_card="SITEID",
        layouts=(
            Columns("flux", "wavelength", "uncertainty", mask="mask", flux_unit="ct"),
            Columns("normflux", "wavelength", "normuncertainty", mask="mask"),
        ),
        wavelength_unit="Angstrom",
        row_table=RowTable("SPECTRUM", not_stars=("fiber", (1,)), star_card="SCIFIBER"),
        medium="vacuum",
        frame=TOPOCENTRIC,
        correction=Correction("BARYCORR", 1e-3),
    ),
    Record(
        "Mercator HERMES",
        "the HERMES module of the IvS Python repository",
        marks=({"INSTRUME": "HERMES$"}, {"BVCOR": "", "CTYPE1": r"log\(wavelength\)"}),
        instrument="HERMES",
        wavelength_unit="Angstrom",
        products=tuple(
            f"_{kind}_merged_{end}.fits" for kind in ("log", "wavelength") for end in ("cf", "c")
        ),
        companions=tuple(
            Companion(f"_merged_{end}.fits", f"_mergedVar_{end}.fits", "variance")
            for end in ("cf", "c")
        ),
        medium="air",
        frame=ByCard("CTYPE1", {"log": BARYCENTRIC, "(?i)wavelength": TOPOCENTRIC}),
        correction=Correction("BVCOR"),
        sites={"": sites.LA_PALMA},
    ),
    *(
        Record(
            f"Magellan {name}, IDL pipeline",
            f"XIDL's {name.lower()}_1dspec.pro",
            marks=({"INSTRUME": f"(?i){name}", card: ""},),
            instrument=name,
            medium="vacuum",
            frame=HELIOCENTRIC,
        )
        for name, card in [("MIKE", "MIKE_TAG"), ("MagE", "SIGFILE")]
    ),
    *_CARPY,
    *(_of_any_pipeline(record, f"(?i){record.instrument}") for record in _CARPY),
    Record(
        "TRES",
        "the headers of its extracted spectra",
        marks=({"DETECTOR": "tres"},),
        instrument="TRES",
        real_file=True,
        medium="air",
        frame=TOPOCENTRIC,
        sites={"": sites.MOUNT_HOPKINS},
    ),
)
