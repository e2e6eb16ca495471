"""Header conventions that many instruments share."""

from typing import Literal

from .record import (
    BARYCENTRIC,
    HELIOCENTRIC,
    JD_OF_MJD_ZERO,
    TOPOCENTRIC,
    ByCard,
    Card,
    Clock,
    Position,
    ProperMotion,
    Record,
    SiteCards,
)

_ESO_TELESCOPES = [f"ESO TEL{number}" for number in ("", 1, 2, 3, 4)]
#: A milliarcsecond, in arcseconds.
MILLI = 1e-3


def eso_position(prefix: str, numbers: Literal["degrees", "packed"] = "packed") -> Position:
    """Return the cards of a target and its proper motion, as ESO's headers name them."""
    cards = [f"{prefix} TARG {word}" for word in ("ALPHA", "DELTA", "EPOCH", "PMA", "PMD")]
    return Position(cards[0], cards[1], numbers, ProperMotion(cards[2], cards[3], cards[4]))


#: Processing that was done after the pipeline takes precedence over the pipeline's record.
LATER_STEPS = (
    Record(
        "IRAF dopcor",
        "the headers that IRAF's dopcor task writes",
        marks=({"DOPCOR": ""}, {"DOPCOR01": ""}),
        real_file=True,
        frame=HELIOCENTRIC,
    ),
)

COMMON = Record(
    "common cards",
    "FITS 4.0, sections 8 and 9, and the usage of IRAF and of camera software",
    marks=({},),
    real_file=True,
    middle=(
        *map(Clock, ("MJD-AVG", "MJD-MID", "TMID", "DATE-AVG")),
        Clock("JD-MID", zero=-JD_OF_MJD_ZERO),
    ),
    start=(
        Clock("DATE-BEG"),
        Clock("DATE-OBS", time_of_day=("TIME-OBS", "UT", "UTC", "UTSTART", "UT-START")),
        *map(Clock, ("MJD-OBS", "MJD-BEG", "EXPSTART")),
        Clock("JD-OBS", zero=-JD_OF_MJD_ZERO),
    ),
    sum_marks=({"NCOMBINE": r"[2-9]|\d\d"}, {"ESO PRO CATG": ".*COMB"}, {"ASN_MTYP": "PROD"}),
    duration=("EXPTIME", "EXPOSURE", "XPOSURE"),
    targets=(
        Position("RA_TARG", "DEC_TARG"),
        Position("TARGRA", "TARGDEC", of_equinox=True),
        Position("CAT-RA", "CAT-DEC"),
        Position("QRA", "QDEC", motion=ProperMotion("QEPOCH", "QPMRA", "QPMDEC", MILLI)),
        Position("RA", "DEC", "degrees", ProperMotion("PMEPOCH", "PMRA", "PMDEC", MILLI), True),
        Position("OBJCTRA", "OBJCTDEC", of_equinox=True),
        Position("OBJ-RA", "OBJ-DEC", of_equinox=True),
    ),
    site_cards=(
        SiteCards("OBSGEO-L", "OBSGEO-B", "OBSGEO-H", eastward=True),
        SiteCards("GEO_LONG", "GEO_LAT", "GEO_ELEV"),
        SiteCards("BSS_LONG", "BSS_LAT", "BSS_ELEV"),
        SiteCards("SITELONG", "SITELAT", "SITEELEV"),
        SiteCards("LONGITUD", "LATITUDE", "ALTITUDE"),
        SiteCards("LONG-OBS", "LAT-OBS", "ALT-OBS"),
        SiteCards("OBS-LONG", "OBS-LAT", "OBS-ELEV"),
    ),
)

RECORDS = (
    Record(
        "BeSS",
        "the headers of amateur spectra in the BeSS format",
        marks=({"BSS_VHEL": ""},),
        real_file=True,
        medium="air",
        frame=ByCard("BSS_VHEL", {r"[-+]?0*\.?0*$": TOPOCENTRIC, r"[-+]?[\d.]": HELIOCENTRIC}),
    ),
    Record(
        "ESO",
        "the headers of ESO's telescopes",
        marks=tuple({f"{t} {k}": ""} for t in _ESO_TELESCOPES for k in ("GEOLON", "TARG ALPHA")),
        real_file=True,
        targets=tuple(map(eso_position, _ESO_TELESCOPES)),
        site_cards=tuple(
            SiteCards(f"{t} GEOLON", f"{t} GEOLAT", f"{t} GEOELEV", eastward=True)
            for t in _ESO_TELESCOPES
        ),
    ),
    Record(
        "Geneva pipelines",
        "SERVAL's readers",
        marks=({"ESO DRS BERV": ""}, {"ESO QC BERV": ""}),
        real_file=True,
        frame=BARYCENTRIC,
    ),
    Record(
        "HST",
        "the headers of STIS x1d files",
        marks=({"SDQFLAGS": ""}, {"HELCORR": "COMPLETE"}),
        real_file=True,
        serious_bits=Card("SDQFLAGS"),
        frame=ByCard("HELCORR", {"COMPLETE": HELIOCENTRIC}),
    ),
    Record(
        "HELIO cards",
        "the headers of SDSS and LAMOST files",
        marks=({"HELIO_RV": ""}, {"HELIO": "True|False"}),
        real_file=True,
        frame=ByCard("HELIO", {"False": TOPOCENTRIC, "": HELIOCENTRIC}),
    ),
    COMMON,
)
