"""Slit and multi-object spectrographs, and their pipelines."""

from dataclasses import replace

from . import sites
from .record import (
    BARYCENTRIC,
    HELIOCENTRIC,
    TOPOCENTRIC,
    ByCard,
    Card,
    Clock,
    Columns,
    Correction,
    Kind,
    Position,
    Record,
    SiteCards,
)

_PYPEIT_FLUX = "1e-17 erg / (s cm2 Angstrom)"
_PYPEIT_ERRORS: dict[str, Kind] = {"SIG": "error", "IVAR": "ivar"}
#: An echelle's orders share the name of their object. On a slit mask, each HDU is an object.
_PYPEIT_OBJECT = r"(OBJ\d+(?=-.*ORDER)|.*)"
_PYPEIT = Record(
    "PypeIt spec1d",
    "PypeIt's data models, specobj.py and onespec.py",
    marks=({"DMODCLS": "SpecObj"}, {"VEL_TYPE": "", "VEL_CORR": ""}),
    instrument=Card("PYP_SPEC"),
    real_file=True,
    layouts=tuple(
        Columns(
            f"{how}_{flux}",
            f"{how}_WAVE",
            f"{how}_{flux}_{error}",
            kind,
            f"{how}_MASK",
            unit,
            _PYPEIT_OBJECT,
        )
        for how in ("OPT", "BOX")
        for flux, unit in [("FLAM", _PYPEIT_FLUX), ("COUNTS", "ct")]
        for error, kind in _PYPEIT_ERRORS.items()
    ),
    marked_by_layout=True,
    wavelength_unit="Angstrom",
    mask_marks_good=True,
    medium="vacuum",
    # A 2-D co-add has no VEL_TYPE either, though its exposures were corrected.
    frame=ByCard("VEL_TYPE", {"helio": HELIOCENTRIC, "bary": BARYCENTRIC, "obs": TOPOCENTRIC}),
    correction=Correction("VEL_CORR", None),
    start=(Clock("MJD"),),
    site_cards=(SiteCards("LON-OBS", "LAT-OBS", "ALT-OBS", eastward=True),),
)

PYPEIT = (
    replace(
        _PYPEIT,
        name="PypeIt co-add",
        marks=({"DMODCLS": "OneSpec"}, {"PYP_SPEC": "", "EXTNAME": "SPECTRUM"}),
        real_file=False,
        layouts=(Columns("flux", "wave", "ivar", "ivar", "mask"),),
        marked_by_layout=False,
        # A co-add does not say which frame its exposures were in. This is PypeIt's default.
        frame=ByCard("VEL_TYPE", {"bary": BARYCENTRIC, "obs": TOPOCENTRIC, "": HELIOCENTRIC}),
    ),
    _PYPEIT,
)
RECORDS = (
    Record(
        "Keck DEIMOS",
        "the columns of DEEP2 spec1d files, and the wavelengths of their sky lines",
        instrument="DEIMOS",
        real_file=True,
        layouts=tuple(
            Columns("SPEC", "LAMBDA", "IVAR", "ivar", hdus=f"{extraction}-[BR]$")
            for extraction in ("HORNE", "BXSPF")
        ),
        marked_by_layout=True,
        wavelength_unit="Angstrom",
        medium="air",
        frame=TOPOCENTRIC,
        targets=(Position("RA_OBJ", "DEC_OBJ"),),
        sites={"": sites.MAUNA_KEA},
    ),
    # Its pipelines differ in medium and frame. TARGRA and TARGDEC are in radians.
    Record(
        "Keck ESI",
        "the headers of its spectra",
        marks=({"INSTRUME": r"ESI\b"},),
        instrument="ESI",
        real_file=True,
        duration=("ELAPTIME",),
        targets=(Position("RA", "DEC", of_equinox=True),),
        sites={"": sites.MAUNA_KEA},
    ),
    # TIME-OBS is local time, and MJD-OBS may be a Julian date.
    Record(
        "WIYN Hydra",
        "the headers that IRAF's dohydra task writes",
        marks=({"TELESCOP": "(?i)wiyn", "INSTRUME": "(?i)bench|hydra"},),
        instrument="Hydra",
        real_file=True,
        sky_beams=(0, -1),
        medium="air",
        frame=TOPOCENTRIC,
        start=(Clock("DATE-OBS", time_of_day=("UTSHUT", "UT")),),
        sites={"": sites.KITT_PEAK},
    ),
    Record(
        "BLOeM",
        "the headers and columns of the survey's third data release",
        instrument="GIRAFFE",
        real_file=True,
        layouts=(Columns("SCI_NORM", "WAVELENGTH", "SCI_NORM_ERR"),),
        marked_by_layout=True,
        wavelength_unit="Angstrom",
        medium="air",
        frame=BARYCENTRIC,
        correction=Correction("BARYCORR"),
        middle=(Clock("MJD_MID"),),
        sites={"": sites.PARANAL},
    ),
    Record(
        "FLAMES GIRAFFE",
        "the headers of its reduced spectra",
        marks=({"INSTRUME": "GIRAFFE"},),
        instrument="GIRAFFE",
        real_file=True,
        medium="air",
        sites={"": sites.PARANAL},
    ),
)
