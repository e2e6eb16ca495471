"""Recognising the files that this package wrote, so that they are not read as exposures."""

import io
import re
from collections.abc import Collection

from ..stacks.stack_files import is_stack, read_stacks

#: Found near the start of a stack, or of a disentangled star.
_SPECTRUM_MARKS = b"SIFORMAT", b"LIGHTRAT"
#: The same for tables of velocities, their matrices, and orbital elements.
_TABLE_MARKS = b"RVFORMAT", b"SBFORMAT", b"flag_names", b"= 'MEASURED'", b"periastron_time"
#: This is the only mark of a stack that was saved as an image. Tables have it too.
_CREATOR = b"CREATOR = 'specutils_selfimprove"


def _has(start: bytes, marks: Collection[bytes]) -> bool:
    return any(mark in start for mark in marks)


def is_own_table(start: bytes) -> bool:
    """Return whether the start of a file is that of a table of results."""
    return _has(start, _TABLE_MARKS) and not _has(start, _SPECTRUM_MARKS)


def is_own_spectrum(start: bytes) -> bool:
    """Return whether the start of a file is that of a spectrum that this package made."""
    return _has(start, _SPECTRUM_MARKS) or (_CREATOR in start and not is_own_table(start))


def is_stack_of(content: bytes, names: Collection[str], if_unlisted: bool) -> bool:
    """Return whether a file is a stack that includes any of the files with these names.

    A stack that was saved as an image does not list its exposures, and gives ``if_unlisted``.
    """
    if not is_stack(content):
        return if_unlisted and b"LIGHTRAT" not in content
    exposures = next(iter(read_stacks(io.BytesIO(content)))).meta["exposures"]
    return any(re.sub(r"\[[^]]*\]$", "", str(name)) in names for name in exposures["name"])
