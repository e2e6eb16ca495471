"""The reasons for which a measurement is not to be trusted."""

import enum


class Flag(enum.IntFlag):
    """The bits of a result's ``flags``. Zero means good.

    A spectrum flagged `NO_SIGNAL`, `SEARCH_LIMIT` or `NO_OVERLAP` has a velocity of NaN.
    With any other flag it keeps its velocity, for you to judge.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> si.Flag.RIVAL_PEAK in si.Flag(12)
    True
    """

    #: No significant correlation peak, or no usable pixels.
    NO_SIGNAL = 1
    #: The peak lies at or beyond the limit of the search.
    SEARCH_LIMIT = 2
    #: Another velocity fits about as well, as when the two stars of a binary can change places.
    RIVAL_PEAK = 4
    #: The spectrum does not look like the others.
    UNLIKE_OTHERS = 8
    #: Features that do not follow the star may have set the velocity.
    STATIONARY_FEATURES = 16
    #: The spectrum shares too few wavelengths with the others.
    NO_OVERLAP = 32
    #: The wavelength bands give velocities that are far apart.
    BANDS_DISAGREE = 64
    #: The spectrum is an exact copy of an earlier one.
    DUPLICATE = 128


UNMEASURED = Flag.NO_SIGNAL | Flag.SEARCH_LIMIT | Flag.NO_OVERLAP


def spell_out(flags: int) -> str:
    """Return the names of the bits that are set, in lower case."""
    return ", ".join(str(flag.name).lower().replace("_", " ") for flag in Flag(int(flags)))
