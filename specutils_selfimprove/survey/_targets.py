"""A survey of many targets, each measured and co-added by itself."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from astropy.table import QTable

from .. import SelfImproveWarning, coadd, measure_velocities, read_spectra
from .._coadd.result import NOT_APPLIED
from .._io.spectra.reading import read_templates
from .._io.tables.result_files import write_table
from .._io.writing import whole_or_nothing
from .._utils.progress import counting
from ._cluster import for_surveys

_RECORD, _RECORD_VERSION = "done.json", 1
_LONGEST_FOLDER_NAME = 100


def _folder_name(target: str) -> str:
    """Return a name that is the target's own, and cannot lead out of the output folder."""
    name = quote(target, safe="+ ", errors="surrogateescape")
    name = "%2E" + name[1:] if name.startswith(".") else name
    if len(name) > _LONGEST_FOLDER_NAME or name == "targets.ecsv":
        return f"{name[:_LONGEST_FOLDER_NAME]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return name


def _process(
    paths: Sequence[Path],
    folder: Path,
    job: Mapping[str, Any],
    reading: Mapping[str, Any],
    measuring: Mapping[str, Any],
) -> str:
    """Measure and stack one target, and return its warnings. The record goes last, as the seal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectra, templates = read_spectra(paths, **reading), measuring.get("templates")
        rv = measure_velocities(
            spectra, **{**measuring, "templates": read_templates(templates, reading)}
        )
        stack = coadd(spectra, rv)
    caught = [warning for warning in caught if not str(warning.message).startswith(NOT_APPLIED)]
    message = " ".join(
        for_surveys(warning.message) for warning in caught if warning.category is SelfImproveWarning
    )
    if flagged := int((rv.flags != 0).sum()):
        message = f"{flagged} of {len(rv)} spectra are flagged. {message}".strip()
    folder.mkdir(exist_ok=True)
    (folder / _RECORD).unlink(missing_ok=True)
    write_table(rv.to_table(), folder / "velocities.ecsv", overwrite=True)
    stack.write(folder / "stack.fits", format="selfimprove", overwrite=True)
    with whole_or_nothing(folder / _RECORD, overwrite=True) as partial:
        partial.write_text(json.dumps({"version": _RECORD_VERSION, "job": job, "message": message}))
    return message


def _earlier_outcome(folder: Path, job: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the status and message of a target that is not to be done now."""
    try:
        record = json.loads((folder / _RECORD).read_text())
    except (OSError, ValueError):
        return None
    if record.get("job") != job:
        return "failed", f"{folder} holds results from other files or options. Use --overwrite."
    whole = all((folder / name).exists() for name in ("velocities.ecsv", "stack.fits"))
    return ("done", record["message"]) if whole else None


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
    options = {key: str(value) for key, value in {**reading, **measuring}.items()}
    outcomes, futures = {}, {}
    for target, paths in files.items():
        folder, job = (
            output / _folder_name(target),
            {"files": list(map(str, paths)), "options": options},
        )
        if not overwrite and (earlier := _earlier_outcome(folder, job)):
            outcomes[target] = earlier
        else:
            futures[target] = client.submit(
                _process, paths, folder, job, reading, measuring, pure=False
            )
    with counting("Targets", progress, len(futures)) as advance:
        for target, future in futures.items():
            error = future.exception()
            outcomes[target] = (
                ("done", future.result())
                if error is None
                else ("failed", for_surveys(error) or repr(error))
            )
            advance()
    rows = [
        (target, len(paths), _folder_name(target), *outcomes[target])
        for target, paths in files.items()
    ]
    return QTable(rows=rows, names=["target", "files", "folder", "status", "message"])
