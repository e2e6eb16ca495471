"""The reasons for which a measurement is not to be trusted."""

import enum


class Flag(enum.IntFlag):
    """The bits of a result's ``flags``. Zero means good.

    A spectrum flagged `RIVAL_PEAK`, `UNLIKE_OTHERS` or `STATIONARY_FEATURES` keeps its velocity,
    for you to judge. Any other flag makes it NaN.
    """

    #: No significant correlation peak, or no usable pixels.
    NO_SIGNAL = 1
    #: The peak lies at or beyond the limit of the search.
    SEARCH_LIMIT = 2
    #: A second peak rivals the first, as in a double-lined binary.
    RIVAL_PEAK = 4
    #: The spectrum does not look like the others.
    UNLIKE_OTHERS = 8
    #: Features that do not follow the star may have set the velocity.
    STATIONARY_FEATURES = 16
    #: The spectrum shares no wavelengths with the others.
    NO_OVERLAP = 32


UNMEASURED = Flag.NO_SIGNAL | Flag.SEARCH_LIMIT | Flag.NO_OVERLAP


def spell_out(flags: int) -> str:
    """Return the names of the bits that are set, in lower case."""
    return ", ".join(str(flag.name).lower().replace("_", " ") for flag in Flag(int(flags)))
