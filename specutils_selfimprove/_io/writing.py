"""What every writer needs: files that are whole, and text that FITS can hold."""

import errno
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from astropy.table import QTable, Table

_PRINTABLE = "".join(map(chr, range(32, 127))).replace("%", "")
#: The items of a table's meta that are mappings, and the cards that hold them as JSON.
_CARDS = {
    "OPTIONS": "RVOPTS",
    "TEMPLATES": "RVTEMPL",
    "PRIMARY_TEMPLATES": "RVTEMPL1",
    "SECONDARY_TEMPLATES": "RVTEMPL2",
    "DIAGNOSTICS": "RVDIAG",
    "PRIMARY_DIAGNOSTICS": "RVDIAG1",
    "SECONDARY_DIAGNOSTICS": "RVDIAG2",
}


def _partial_name(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(4)}.{path.name}")


@contextmanager
def _explaining_failure(path: Path, partial: Path) -> Iterator[None]:
    """Report a failure to write ``partial`` under the name that the user gave, and remove it."""
    try:
        yield
    except OSError as error:
        # astropy and numpy report a short write without its error number.
        short = re.search(r"(?i)requested and \d+ written|not enough space|no space", str(error))
        if error.errno in (errno.ENOSPC, errno.EDQUOT) or short:
            cause = "the disk is full, or your quota is used up. Free some space"
        else:
            cause = f"{error.strerror or error}. Check the folder's permissions"
        raise type(error)(f"Cannot write {path}: {cause}, or write to another folder.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse a path that is taken, or whose folder is missing, read-only or full."""
    if path.is_dir() or not path.parent.is_dir():
        raise OSError(f"Cannot write {path}. Name a file in a folder that exists.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or pass overwrite=True (--overwrite)."
        )
    with _explaining_failure(path, trial := _partial_name(path)):
        trial.write_bytes(b"\0")


@contextmanager
def atomic_write(path: str | os.PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of ``path`` only once it is complete."""
    path = Path(path)
    check_writable(path, overwrite)
    with _explaining_failure(path, partial := _partial_name(path)):
        yield partial
        partial.replace(path)


def for_fits(table: Table) -> Table:
    """Return a table whose text is ASCII, with other characters percent-encoded as in a URL."""
    table = Table(table)
    for key in set(_CARDS) & set(table.meta):
        table.meta[_CARDS[key]] = json.dumps(table.meta.pop(key))
    for name in (name for name in table.colnames if table[name].dtype.kind == "U"):
        table[name] = [quote(text, _PRINTABLE, errors="surrogateescape") for text in table[name]]
    return table


def from_fits(hdu: Any) -> QTable:
    """Undo `for_fits`."""
    table = QTable(Table.read(hdu, mask_invalid=False, character_as_bytes=False))
    for key in (key for key in _CARDS if _CARDS[key] in table.meta):
        table.meta[key] = json.loads(table.meta.pop(_CARDS[key]))
    for name in (name for name in table.colnames if table[name].dtype.kind in "US"):
        table[name] = [unquote(text.rstrip()) for text in table[name]]
    return table
