"""The fields and types that make up the record of an instrument."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

#: What an array of uncertainties holds. A relative one is σ over the flux.
Kind = Literal["error", "variance", "ivar", "relative"]
TOPOCENTRIC, GEOCENTRIC = "topocentric", "geocentric"
BARYCENTRIC, HELIOCENTRIC, AT_REST = "barycentric", "heliocentric", "at rest"
#: The Julian date at which MJD is zero.
JD_OF_MJD_ZERO = 2400000.5


class Card(str):
    """The name of a card that holds a value, in the place of the value itself."""


class Polynomials(NamedTuple):
    """Wavelengths as a polynomial in the pixel number for each order, in numbered cards."""

    prefix: str
    degree_card: str


class Images(NamedTuple):
    """Arrays in HDUs of their own, each given by name or number."""

    flux: str | int
    #: By default, the header's own solution.
    wavelength: str | int | Polynomials | None = None
    error: str | int | None = None
    kind: Kind = "error"
    mask: str | int | None = None
    #: Whether the rows are the orders of one exposure, and not one spectrum each.
    orders: bool = True
    #: A file with more HDUs than this is another product.
    most_hdus: int | None = None
    #: Cards that the flux's header must have, each with a pattern that its value starts with.
    cards: Mapping[str, str] = {}


class Rows(NamedTuple):
    """Arrays as the rows of the first image, or of each plane of it."""

    flux: int
    wavelength: int
    error: int
    kind: Kind
    mask: int
    #: The numbers of rows that such an image may have.
    counts: tuple[int, ...]
    #: The card that says how many exposures take turns in the planes.
    interleaved: str | None = None
    #: Whether each array is a plane instead, with a row for each order.
    as_planes: bool = False


class Columns(NamedTuple):
    """Arrays as the columns of tables."""

    flux: str
    wavelength: str
    error: str
    kind: Kind = "error"
    mask: str | None = None
    flux_unit: str | None = None
    #: A pattern for the names of the HDUs. Its group, if it has one, names the object.
    hdus: str = ""
    #: Whether the three names are endings, which a column for each order has.
    by_order: bool = False


class RowTable(NamedTuple):
    """A table that has a row for each spectrum of a file."""

    hdu: str
    #: For each column, the card that it stands for.
    cards: Mapping[str, str] = {}
    #: A column, and the values in it that mark a row as not a star's.
    not_stars: tuple[str, tuple[str | int, ...]] | None = None
    #: The card that holds the star's own value in that column.
    star_card: str | None = None


class Companion(NamedTuple):
    """A file beside the spectrum that holds its uncertainties, by the ends of their names."""

    spectrum: str
    ending: str
    kind: Kind


class Clock(NamedTuple):
    """A card that holds a date, or a count from which MJD is ``count / per_day + zero``."""

    card: str
    per_day: float = 1.0
    zero: float = 0.0
    #: Cards that may hold the time of day, if the date lacks it.
    time_of_day: tuple[str, ...] = ()


class ProperMotion(NamedTuple):
    """Cards for the epoch of a position, and for its motion east (times cos δ) and north."""

    epoch: str
    east: str
    north: str
    #: The unit in arcseconds per year, unless the card's comment states one.
    unit: float = 1.0


class Position(NamedTuple):
    """Cards for right ascension and declination. Text with colons is always in hours."""

    ra: str
    dec: str
    #: How plain numbers are meant. ESO packs hhmmss.s and ddmmss.s.
    numbers: Literal["degrees", "hours", "packed"] = "degrees"
    motion: ProperMotion | None = None
    #: Whether the header's EQUINOX applies. Otherwise the position is for J2000.
    of_equinox: bool = False


class SiteCards(NamedTuple):
    """Cards for longitude and latitude in degrees, and for height in metres."""

    longitude: str
    latitude: str
    height: str
    #: Whether longitude is sure to count eastward.
    eastward: bool = False


class Correction(NamedTuple):
    """The card with the pipeline's barycentric correction, whether it applied that or not."""

    card: str
    #: What turns it into km/s, or None if it is the factor for the wavelengths.
    to_kms: float | None = 1.0


class ByCard(NamedTuple):
    """A frame that depends on a card: the first whose pattern its value starts with."""

    card: str
    frames: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Record:
    """What is known of one kind of file. Other records may supply the fields that it leaves out."""

    name: str
    #: The documentation or code that it was checked against.
    source: str
    #: Alternative sets of cards that mark a header, each with a pattern that its value starts with.
    marks: tuple[Mapping[str, str], ...] = ()
    #: The name of an HDU that marks a file.
    marking_hdu: str | None = None
    #: A pattern that the file's name starts with, where nothing in the file marks it.
    file_name: str | None = None
    #: The spectrograph's name in results, or None for a convention that many share.
    instrument: str | None = None
    #: Its later names, by the date on which its zero point changed.
    eras: Mapping[str, str] = field(default_factory=dict)
    #: The card that tells copies of the spectrograph apart.
    copy_card: str | None = None
    #: Whether the tests read a real file, and not just one built from the documentation.
    real_file: bool = False

    #: Where the arrays are: the first of these that fits. Without one, the general readers look.
    layouts: tuple[Images | Rows | Columns, ...] = ()
    #: Whether a file with one of those layouts can be nothing else.
    marked_by_layout: bool = False
    wavelength_unit: str | None = None
    flux_unit: str | None = None
    #: The bits of a mask that mark a pixel as bad. By default, any bit does.
    serious_bits: int | Card | None = None
    mask_marks_good: bool = False
    companions: tuple[Companion, ...] = ()
    row_table: RowTable | None = None
    #: The card that counts the exposures in an image whose first two rows are their combinations.
    exposure_count: str | None = None
    #: A pattern for HDUs that hold an arm of one exposure, which its group names.
    exposure_hdus: str | None = None
    #: IRAF beam numbers that are not stars.
    sky_beams: tuple[int, ...] = ()
    #: Ends of file names: the products of one exposure, best first, and what is not the star.
    products: tuple[str, ...] = ()
    by_products: tuple[str, ...] = ()
    #: Alternative sets of cards that mark a sum of several exposures.
    sum_marks: tuple[Mapping[str, str], ...] = ()

    medium: str | None = None
    #: The medium of the spectrograph's usual pipeline, for a file that does not show its pipeline.
    #: It is assumed only with a warning.
    usual_medium: str | None = None
    frame: str | ByCard | None = None
    correction: Correction | None = None
    middle: tuple[Clock, ...] = ()
    start: tuple[Clock, ...] = ()
    #: Cards for the length of the exposure in seconds, and for where its flux is centred in it.
    duration: tuple[str, ...] = ()
    centroid: tuple[str, ...] = ()
    targets: tuple[Position, ...] = ()
    site_cards: tuple[SiteCards, ...] = ()
    #: Longitude east, latitude and height, by a pattern that TELESCOP starts with.
    sites: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
