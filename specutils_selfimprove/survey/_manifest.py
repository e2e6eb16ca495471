"""The list of a survey's files."""

import csv
import os
import re
from pathlib import Path
from typing import Any

from astropy.table import Table

from .._io.spectra.text import decode

_PATH_COLUMNS = ("path", "paths", "file", "filename")
_TARGET_COLUMNS = ("target", "object", "star", "source", "name")


def _columns(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    if content.startswith(b"SIMPLE"):
        return dict(Table.read(path, format="fits", character_as_bytes=False).columns)
    text = decode(content).replace("\xa0", " ").replace("\u202f", " ")
    lines = [line for line in text.splitlines() if line.strip(' \t,;"')]
    if lines and "%ECSV" in lines[0]:
        return dict(Table.read(lines, format="ascii.ecsv").columns)
    # Titles, and a spreadsheet's "sep=" line, may come before the names of the columns.
    lines = [line for line in lines if not line.startswith("#")] or [""]
    cells = (
        re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else " ", line.lower()) for line in lines
    )
    headed = (n for n, row in enumerate(cells) if {c.strip(' "') for c in row} & set(_PATH_COLUMNS))
    lines = lines[next(headed, 0) :]
    # The csv module keeps a target such as 007 as text.
    marks = [mark for mark in ",;\t| " if mark in lines[0].strip()]
    rows = list(csv.reader(lines, delimiter=(marks or [","])[0], skipinitialspace=True))
    if short := [row for row in rows if len(row) != len(rows[0])]:
        raise ValueError(f"the row {short[0]} does not have {len(rows[0])} columns")
    return {column[0]: column[1:] for column in zip(*rows)}


def read_manifest(manifest: Any) -> tuple[list[Path], list[str] | None]:
    """Return the absolute paths, and the target of each if there is such a column."""
    if isinstance(manifest, Table):
        name, folder, columns = "The manifest", Path.cwd(), dict(manifest.columns)
    else:
        name, folder = str(manifest), Path(manifest).absolute().parent
        try:
            columns = _columns(Path(manifest))
        except (ValueError, csv.Error) as error:
            raise ValueError(
                f"Cannot read {name}: {error}. Save it as CSV with a header."
            ) from error
    columns = {key.strip().lower(): values for key, values in columns.items()}
    paths: Any = next((columns[key] for key in _PATH_COLUMNS if key in columns), [])
    if not len(paths):
        raise ValueError(f"{name} lists no files. Give it a column headed 'path'.")
    key = next((key for key in _TARGET_COLUMNS if key in columns), "")
    targets = [str(target).strip() for target in columns[key]] if key else None
    # A list of different stars, one spectrum each, is one sample.
    if targets is not None and key != "target" and len(set(targets)) == len(targets):
        targets = None
    if targets is not None and (blank := [p for p, t in zip(paths, targets) if t in ("", "--")]):
        raise ValueError(f"{name} has no target for {blank[0]}. Fill it in, or drop the column.")
    return [folder / os.path.expanduser(str(path).strip()) for path in paths], targets
