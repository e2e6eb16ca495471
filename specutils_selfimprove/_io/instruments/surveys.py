"""The large spectroscopic surveys."""

from dataclasses import replace

from . import sites
from .record import (
    AT_REST,
    BARYCENTRIC,
    HELIOCENTRIC,
    TOPOCENTRIC,
    ByCard,
    Clock,
    Correction,
    Images,
    Position,
    Record,
    Rows,
    RowTable,
)

_SECONDS_PER_DAY, _MINUTES_PER_DAY = 86400, 1440
_ARM_AND_EXPOSURE = r"(?:[BR]\d?-|MJD_EXP_(?=\d+-))(\d+(?:(?<=_\d{5})-\d+)?)"
_SDSS_SITES = {r"(?i)apo|sdss 2\.5": sites.APACHE_POINT, "(?i)lco25m": sites.LAS_CAMPANAS}

_LAMOST = Record(
    "LAMOST",
    "the headers of its sixth to eighth data releases",
    marks=({"TELESCOP": "LAMOST"}, {"LMJMLIST": ""}),
    instrument="LAMOST",
    real_file=True,
    layouts=(Rows(0, 2, 1, "ivar", 3, counts=(5,)),),
    marked_by_layout=True,
    wavelength_unit="Angstrom",
    exposure_hdus=_ARM_AND_EXPOSURE,
    medium="vacuum",
    frame=ByCard("HELIO", {"False": TOPOCENTRIC, "": HELIOCENTRIC}),
    correction=Correction("HELIO_RV", -1.0),
    middle=(Clock("DATE-OBS"),),
    sites={"LAMOST": sites.XINGLONG},
)
_APOGEE = Record(
    "APOGEE apVisit",
    "specutils' APOGEE loaders, and the headers of the files",
    marks=({"LOCID": ""},),
    instrument="APOGEE",
    real_file=True,
    # The faults of the detector. The other bits are notes, such as for a sky line.
    serious_bits=0x40FF,
    medium="vacuum",
    frame=TOPOCENTRIC,
    sites=_SDSS_SITES,
)
_SDSS = Record(
    "SDSS spec",
    "specutils' SDSS loaders, and the headers of the files",
    marks=({"VERS2D": ""}, {"TELESCOP": r"SDSS 2\.5"}, {"TAI-BEG": ""}, {"PLUG_RA": ""}),
    instrument="SDSS",
    real_file=True,
    # FULLREJECT, NOSKY, NODATA and COMBINEREJ.
    serious_bits=1 << 18 | 1 << 22 | 1 << 24 | 1 << 25,
    exposure_hdus=_ARM_AND_EXPOSURE,
    medium="vacuum",
    frame=HELIOCENTRIC,
    correction=Correction("HELIO_RV", -1.0),
    # TAI has been 32 to 37 seconds ahead of UTC.
    start=(Clock("TAI-BEG", _SECONDS_PER_DAY, -35 / _SECONDS_PER_DAY),),
    targets=(Position("PLUG_RA", "PLUG_DEC"),),
    sites=_SDSS_SITES,
)

RECORDS = (
    # These count minutes of Beijing time.
    replace(
        _LAMOST,
        name="LAMOST single exposures",
        marks=({"LMJM": ""},),
        layouts=(),
        middle=(),
        start=(Clock("LMJM", _MINUTES_PER_DAY, -1 / 3),),
    ),
    _LAMOST,
    replace(
        _APOGEE,
        name="APOGEE aspcapStar",
        marks=(),
        real_file=False,
        layouts=(Images(1, error=2, most_hdus=5, cards={"NAXIS": "1", "CRVAL1": r"4\.179$"}),),
        marked_by_layout=True,
        frame=AT_REST,
    ),
    replace(
        _APOGEE,
        name="APOGEE apStar",
        marks=({"NVISITS": ""},),
        exposure_count="NVISITS",
        frame=AT_REST,
    ),
    replace(
        _APOGEE,
        name="APOGEE asVisit",
        source="apogee_drp's apvisit_output.pro, which names no southern telescope",
        marks=(),
        file_name="asVisit",
        instrument="APOGEE-S",
        wavelength_unit="Angstrom",
        real_file=False,
        sites={"": sites.LAS_CAMPANAS},
    ),
    _APOGEE,
    replace(
        _SDSS,
        name="SDSS spPlate",
        marks=(),
        real_file=False,
        layouts=(Images(0, None, 1, "ivar", 2, orders=False, cards={"COEFF0": "", "NAXIS": "2"}),),
        marked_by_layout=True,
        row_table=RowTable("PLUGMAP", {"RA": "PLUG_RA", "DEC": "PLUG_DEC"}, ("OBJTYPE", ("SKY",))),
    ),
    _SDSS,
    Record(
        "DESI",
        "the DESI data model, for frame, cframe and spectra files",
        marks=({"INSTRUME": "DESI"}, {"HELIOCOR": "", "CAMERA": ""}),
        marking_hdu="FIBERMAP",
        instrument="DESI",
        real_file=True,
        row_table=RowTable(
            "FIBERMAP",
            {"TARGETID": "OBJECT", "TARGET_RA": "RA", "TARGET_DEC": "DEC", "MJD": "MJD-OBS",
             "EXPTIME": "EXPTIME"},
        ),
        medium="vacuum",
        wavelength_unit="Angstrom",
        frame=BARYCENTRIC,
        correction=Correction("HELIOCOR", None),
        sites={"": sites.KITT_PEAK},
    ),
    Record(
        "GALAH",
        "Data Central's page on the third data release, and the survey's notes on the fourth",
        instrument="GALAH",
        layouts=tuple(Images(0, None, n, "relative") for n in ("input_sigma", "relative_error")),
        marked_by_layout=True,
        wavelength_unit="Angstrom",
        medium="air",
        frame=BARYCENTRIC,
        middle=(Clock("UTMJD"),),
        targets=(Position("RA_OBS", "DEC_OBS"),),
        sites={"": sites.SIDING_SPRING},
    ),
)  # fmt: skip
