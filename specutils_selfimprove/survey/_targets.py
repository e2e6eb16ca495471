"""A survey of many targets, each measured and co-added by itself."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from astropy.table import QTable, Table

from .. import SelfImproveWarning, coadd, measure_velocities, read_spectra
from .._coadd.result import NOT_APPLIED
from .._io.spectra.finding import error_file, find
from .._io.spectra.reading import read_templates
from .._io.tables.result_files import write_table
from .._io.writing import atomic_write
from .._utils.progress import counting
from ._cluster import explain_failure, wait_for

_RECORD, _RECORD_VERSION = "done.json", 1
_LONGEST_FOLDER_NAME = 100


def _folder_name(target: str) -> str:
    """Return a name that is the target's own, and cannot lead out of the output folder."""
    name = quote(target, safe="+ ", errors="surrogateescape")
    name = "%2E" + name[1:] if name.startswith(".") else name
    if len(name) > _LONGEST_FOLDER_NAME or name == "targets.ecsv":
        return f"{name[:_LONGEST_FOLDER_NAME]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return name


def _input_files(paths: Sequence[Path], templates: Any) -> list[Path]:
    """Return every file that a target's result depends on."""
    files = find([*paths, *(templates if isinstance(templates, list) else [])]).files
    files += [found[0] for found in map(error_file, files) if found]
    return [path for path in files if path.is_file()]


def _checksum(files: Sequence[Path], templates: Any) -> str:
    """Return a checksum of the contents of some files, and of any table of lines."""
    checksum = hashlib.sha256()
    for path in files:
        with path.open("rb") as stream:
            checksum.update(hashlib.file_digest(stream, "sha256").digest())
    if isinstance(templates, Table):
        columns = [
            (c.info.name, str(c.info.unit), np.asarray(c).tolist()) for c in templates.itercols()
        ]
        checksum.update(repr([columns, templates.meta.get("medium")]).encode())
    return checksum.hexdigest()


def _process(
    paths: Sequence[Path],
    folder: Path,
    record: Mapping[str, Any],
    reading: Mapping[str, Any],
    measuring: Mapping[str, Any],
) -> str:
    """Measure and stack one target, and return its warnings. The record is written last."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectra, templates = read_spectra(paths, **reading), measuring.get("templates")
        rv = measure_velocities(
            spectra, **{**measuring, "templates": read_templates(templates, reading)}
        )
        stack = coadd(spectra, rv)
    caught = [warning for warning in caught if not str(warning.message).startswith(NOT_APPLIED)]
    message = " ".join(
        str(warning.message) for warning in caught if warning.category is SelfImproveWarning
    )
    if flagged := int((rv.flags != 0).sum()):
        message = f"{flagged} of {len(rv)} spectra are flagged. {message}".strip()
    folder.mkdir(exist_ok=True)
    (folder / _RECORD).unlink(missing_ok=True)
    write_table(rv.to_table(), folder / "velocities.ecsv", overwrite=True)
    stack.write(folder / "stack.fits", format="selfimprove", overwrite=True)
    with atomic_write(folder / _RECORD, overwrite=True) as partial:
        partial.write_text(json.dumps({**record, "message": message}))
    return message


def _process_if_needed(
    paths: Sequence[Path],
    folder: Path,
    reading: Mapping[str, Any],
    measuring: Mapping[str, Any],
    overwrite: bool,
) -> tuple[str, str]:
    """Return the status and message of a target, which is measured unless that was done before."""
    templates, files = measuring.get("templates"), _input_files(paths, measuring.get("templates"))
    options = {key: str(value) for key, value in {**reading, **measuring}.items()}
    job, checksum = (
        {"files": list(map(str, paths)), "options": options},
        _checksum(files, templates),
    )
    earlier = None
    if not overwrite:
        with suppress(OSError, ValueError):
            earlier = json.loads((folder / _RECORD).read_text())
    if earlier is not None:
        if earlier.get("job") != job or earlier.get("checksum", checksum) != checksum:
            return "failed", f"{folder} holds results from other files or options. Use --overwrite."
        # Older records have no checksum, so only the dates of the files can show a change.
        written = (folder / _RECORD).stat().st_mtime
        current = "checksum" in earlier or not (
            isinstance(templates, Table) or any(path.stat().st_mtime > written for path in files)
        )
        if current and all((folder / name).exists() for name in ("velocities.ecsv", "stack.fits")):
            return "done", earlier["message"]
    record = {"version": _RECORD_VERSION, "job": job, "checksum": checksum}
    return "done", _process(paths, folder, record, reading, measuring)


def process_targets(
    client: Any,
    files: Mapping[str, Sequence[Path]],
    output: Path,
    reading: Mapping[str, Any],
    measuring: Mapping[str, Any],
    overwrite: bool,
    progress: bool,
) -> QTable:
    """Do the targets that are not yet done, and return what became of every one."""
    shared = reading, measuring, overwrite
    futures = {
        target: client.submit(
            _process_if_needed, paths, output / _folder_name(target), *shared, pure=False
        )
        for target, paths in files.items()
    }
    outcomes = {}
    with counting("Targets", progress, len(futures)) as advance:
        for target, future in futures.items():
            wait_for(client, [future])
            error = future.exception()
            outcomes[target] = ("failed", explain_failure(error)) if error else future.result()
            advance()
    rows = [
        (target, len(paths), _folder_name(target), *outcomes[target])
        for target, paths in files.items()
    ]
    return QTable(rows=rows, names=["target", "files", "folder", "status", "message"])
