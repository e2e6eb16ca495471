"""The list of a survey's files."""

import os
from pathlib import Path
from typing import Any

from astropy.table import Table

from .._io.tables.small_tables import SmallTable, naming_file, read_small_table

_PATH_TITLES = ("path", "paths", "file", "filename")
_TARGET_TITLES = ("target", "object", "star", "source", "name")


def read_manifest(manifest: Any) -> tuple[list[Path], list[str] | None]:
    """Return the absolute paths, and the target of each if there is such a column."""
    if isinstance(manifest, Table):
        name, folder, table = "The manifest", Path.cwd(), SmallTable.of(manifest)
    else:
        name, folder = str(manifest), Path(manifest).absolute().parent
        if not Path(manifest).exists():
            raise FileNotFoundError(f"Cannot read {name}: there is no such file. Check the path.")
        with naming_file(name):
            table = read_small_table(Path(manifest), "|".join(_PATH_TITLES + _TARGET_TITLES))
    paths = next((table.text(c) for title in _PATH_TITLES for c in table.titled(title)), [])
    if not any(paths):
        raise ValueError(f"{name} lists no files. Give it a column headed 'path'.")
    if "" in paths:
        place = table.places[paths.index("")]
        raise ValueError(f"{name} has no path in {place}. Fill it in, or remove the row.")
    title = next((title for title in _TARGET_TITLES if table.titled(title)), "")
    targets = table.text(table.titled(title)[0]) if title else None
    # A list of different stars, one spectrum each, is one sample.
    if targets is not None and title != "target" and len(set(targets)) == len(targets):
        targets = None
    if targets is not None and (blank := [p for p, t in zip(paths, targets) if t in ("", "nan")]):
        raise ValueError(f"{name} has no target for {blank[0]}. Fill it in, or drop the column.")
    return [folder / os.path.expanduser(path) for path in paths], targets
