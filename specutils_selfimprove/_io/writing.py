"""What every writer needs: files that are whole, and text that FITS can hold."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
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


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse a path that is taken, or whose folder is missing."""
    if path.is_dir() or not path.parent.is_dir():
        raise OSError(f"Cannot write {path}. Name a file in a folder that exists.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or use --overwrite or overwrite=True."
        )


@contextmanager
def whole_or_nothing(path: str | os.PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of ``path`` only once it is complete."""
    path = Path(path)
    check_writable(path, overwrite)
    partial = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
