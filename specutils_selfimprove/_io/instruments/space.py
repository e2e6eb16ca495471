"""Space telescopes, and their flux standards."""

from .record import BARYCENTRIC, Card, Clock, Columns, Position, Record, RowTable

_JWST = Record(
    "JWST x1d and x1dints",
    "the pipeline's description of extract_1d, and its issues on frames and integrations",
    marks=({"TELESCOP": "JWST"},),
    instrument=Card("INSTRUME"),
    wavelength_unit="um",
    # DO_NOT_USE. The other bits are notes.
    serious_bits=1,
    row_table=RowTable("EXTRACT1D", {"MJD-AVG": "MJD-AVG"}),
    products=("_x1dints.fits", "_x1d.fits"),
    by_products=tuple(
        f"_{kind}.fits" for kind in ("cal", "calints", "rate", "rateints", "s2d", "s3d")
    ),
    medium="vacuum",
    frame=BARYCENTRIC,
    middle=(Clock("MJD-AVG"), Clock("EXPMID")),
    targets=(Position("SRCRA", "SRCDEC"), Position("TARG_RA", "TARG_DEC")),
)

RECORDS = (
    _JWST,
    Record(
        "JWST INT_TIMES",
        _JWST.source,
        marks=_JWST.marks,
        row_table=RowTable("INT_TIMES", {"int_mid_MJD_UTC": "MJD-AVG"}),
    ),
    Record(
        "HST STIS and COS",
        "the headers of STIS x1d files",
        marks=({"TELESCOP": "HST"},),
        instrument=Card("INSTRUME"),
        real_file=True,
        by_products=tuple(f"_{kind}.fits" for kind in ("flt", "raw", "crj", "x2d", "sx2", "spt")),
        medium="vacuum",
    ),
    Record(
        "CALSPEC",
        "the headers and columns of its flux standards",
        marks=({"DBTABLE": "CRSPECTRUM"},),
        instrument="CALSPEC",
        real_file=True,
        layouts=(Columns("FLUX", "WAVELENGTH", "STATERROR", mask="DATAQUAL"),),
        wavelength_unit="Angstrom",
        mask_marks_good=True,
        medium="vacuum",
    ),
)
