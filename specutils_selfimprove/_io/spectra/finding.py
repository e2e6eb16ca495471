"""From paths, folders and patterns to the files that hold spectra, and their bytes."""

import glob
import gzip
import os
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..instruments import RECORDS
from .contents import UnreadableError
from .own_files import is_own_spectrum, is_own_table, is_stack_of
from .text import may_be_a_spectrum

MAX_FITS_BYTES = 1_000_000_000
MAX_TEXT_BYTES = 100_000_000
FITS_START, _GZIP_START = b"SIMPLE", b"\x1f\x8b"
_FITS_NAME = re.compile(r"(?i)\.(fits?|fts)(\.gz|\.fz)?$")
_TEXT_NAME = re.compile(r"(?i)\.(txt|dat|e?csv|tsv|asc|ascii)(\.gz)?$")
_HIDDEN_OR_BACKUP = re.compile(r"^\.|~$|\.(bak|orig)$")
#: Enough of a file to get past any header, and to see what kind it is.
_START_BYTES = 2**18
_COMPANIONS = [companion for record in RECORDS for companion in record.companions]


def content_of(path: Path) -> bytes:
    """Return the bytes of a file, unzipped, without ever holding more than the limit."""
    if not path.is_file():
        if path.is_dir():
            raise UnreadableError(
                "the folder holds no spectra. Name the files, or the folder that holds them."
            )
        if path.exists():
            raise UnreadableError("it is not a regular file. Save it as one.")
        raise UnreadableError("there is no such file. Check the path.")
    with path.open("rb") as raw:
        zipped = raw.read(2) == _GZIP_START
        raw.seek(-4 * zipped, os.SEEK_END)
        # The last four bytes of a gzip file give its unzipped size, which the read then checks.
        size = int.from_bytes(raw.read(4), "little") if zipped else raw.tell()
        raw.seek(0)
        stream: Any = gzip.GzipFile(fileobj=raw) if zipped else raw
        limit = MAX_FITS_BYTES if stream.read(len(FITS_START)) == FITS_START else MAX_TEXT_BYTES
        stream.seek(0)
        if size <= limit and len(content := stream.read(limit + 1 if zipped else size)) <= limit:
            return content
    damaged = ", or is truncated" if zipped else ""
    raise UnreadableError(f"it is over the limit of {limit // 10**6:,} MB{damaged}. Split it up.")


def read_start(path: Path) -> bytes:
    """Return the start of a file, unzipped, or nothing if it cannot be read."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as raw:
            start = raw.read(_START_BYTES)
        zipped = start.startswith(_GZIP_START)
        return zlib.decompressobj(wbits=31).decompress(start, _START_BYTES) if zipped else start
    except (OSError, zlib.error):
        return b""


def _with_ending(path: Path, old: str, new: str) -> Path | None:
    """Return the file beside this one whose name has ``new`` for ``old``, if there is one."""
    stem, found, zipped = path.name.rpartition(old)
    if (
        found
        and zipped in ("", ".gz", ".fz")
        and (other := path.with_name(stem + new + zipped)).is_file()
    ):
        return other
    return None


def error_file(path: Path) -> tuple[Path, str] | None:
    """Return the file beside a FITS file that holds its uncertainties, and their kind."""
    for spectrum, ending, kind in _COMPANIONS:
        if other := _with_ending(path, spectrum, ending):
            return other, kind
    if match := _FITS_NAME.search(path.name):
        stem = path.name[: match.start()]
        stems = [stem + ending for ending in ("_err", "_error", "_sig", "_sigma", ".sigma")]
        stems += [stem[:-4] + "err"] * stem.endswith("flux")
        stems += [stem[:-1] + {"f": "e", "F": "E"}[stem[-1]]] if stem[-2:] in ("_f", "_F") else []
        for stem in stems:
            if (other := path.with_name(stem + match[0])).is_file():
                return other, "error"
    return None


def _spectrum_of(path: Path) -> Path:
    """Return the spectrum that a pipeline's file of uncertainties belongs to, or else the file."""
    owners = (_with_ending(path, ending, spectrum) for spectrum, ending, _ in _COMPANIONS)
    return next(filter(None, owners), path)


class Found(NamedTuple):
    """The files that some paths mean."""

    files: list[Path]
    #: The files that were found in a folder, and so may turn out not to be spectra.
    unnamed: set[Path]
    #: The files that were left out as not spectra, and as other extractions of the same exposures.
    passed_over: list[Path]
    repeats: list[Path]
    #: The spectra that were left out because this package made them.
    results: list[Path]


def by_number(path: Any) -> list[Any]:
    """Return a key that sorts spec2 before spec10. A Julian date keeps its decimals."""
    parts = re.split(r"([0-9]{5,}\.[0-9]+|[0-9]+)", str(path))
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def _spectra_among(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Return the FITS spectra, or else the text spectra, and what the user may miss."""
    if any(_FITS_NAME.search(path.name) for path in paths):
        others = tuple(e + z for r in RECORDS for e in r.by_products for z in ("", ".gz"))
        fits = [
            p
            for p in paths
            if _FITS_NAME.search(p.name) or (not p.suffix and read_start(p).startswith(FITS_START))
        ]
        spectra = [path for path in fits if not path.name.endswith(others)]
        return spectra, [path for path in fits if path.name.endswith(others)]
    spectra = [path for path in paths if _is_worth_reading(path)]
    if any(_TEXT_NAME.search(path.name) for path in spectra):
        spectra = [path for path in spectra if _TEXT_NAME.search(path.name) or not path.suffix]
    return spectra, sorted(set(paths) - set(spectra))


def _in_folder(folder: Path) -> tuple[list[Path], list[Path], list[Path]]:
    """Return a folder's spectra, what is no spectrum, and the spectra that this package made.

    Those count as its spectra only if it has no others, as in a folder of nightly stacks.
    """
    inside = [p for p in folder.iterdir() if not (_HIDDEN_OR_BACKUP.search(p.name) or p.is_dir())]
    made, others = [], []
    for path in sorted(sorted(inside), key=by_number):
        if is_own_spectrum(start := read_start(path)):
            made.append(path)
        elif not is_own_table(start):
            others.append(path)
    spectra, passed_over = _spectra_among(others)
    return (spectra, passed_over, made) if spectra else (made, passed_over, [])


def _without_results(files: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Return files without this package's results for them, and the stacks that were left out.

    A pattern such as ``*.fits`` also matches the output of the last run.
    """
    starts = ((path, read_start(path)) for path in files if len(files) > 1)
    kinds = {path: (is_own_table(start), is_own_spectrum(start)) for path, start in starts}
    stacks = []
    for path in (path for path, (_, made) in kinds.items() if made):
        # Only an exposure in the same folder is sure to be the one of that name in the stack.
        beside = [other for other in files if other.parent == path.parent and other != path]
        # A damaged stack is reported when it is read.
        with suppress(Exception):
            exposures = any(not any(kinds[other]) for other in beside)
            if is_stack_of(content_of(path), {other.name for other in beside}, exposures):
                stacks.append(path)
    left_out = {path for path, (table, _) in kinds.items() if table} | set(stacks)
    return [path for path in files if path not in left_out] or list(files), stacks


def _is_worth_reading(path: Path) -> bool:
    start = read_start(path)
    verdict = start.startswith(FITS_START) or may_be_a_spectrum(start, len(start) < _START_BYTES)
    # An empty or garbled file with a spectrum's name is a damaged spectrum, and is reported.
    return bool(_TEXT_NAME.search(path.name)) if verdict is None else verdict


def _repeats(files: Sequence[Path]) -> list[Path]:
    """Return the files for which a better product of the same exposure is there too."""
    found: dict[Path, None] = {}
    every = {str(path).removesuffix(".gz"): path for path in files}
    for products in {record.products for record in RECORDS if record.products}:
        for name in (name for name in every if name.endswith(products)):
            rank = next(rank for rank, ending in enumerate(products) if name.endswith(ending))
            if any(
                name.removesuffix(products[rank]) + better in every for better in products[:rank]
            ):
                found[every[name]] = None
    return sorted(found)


def find(paths: Any) -> Found:
    """List the files meant by paths, folders and patterns, less those that hold others' errors."""
    files, unnamed, passed_over, made = [], set(), [], []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"read_spectra was given a {type(given).__name__}. Pass paths.")
        path = Path(given).expanduser()
        if path.is_dir():
            spectra, others, own = _in_folder(path)
            made += own
            files += spectra or [path]
            unnamed.update(spectra)
            passed_over += others
        else:
            matches = [] if path.exists() else sorted(sorted(glob.glob(str(path))), key=by_number)
            files += [Path(match) for match in matches] or [path]
    files = [path for path in files if not path.name.startswith("WAVE_PHOENIX")] or files
    errors = {found[0] for found in map(error_file, files) if found}
    files = [_spectrum_of(path) for path in files if path not in errors]
    files, stacks = _without_results(files)
    left_out = set(repeats := _repeats(files))
    files = [path for path in files if path not in left_out]
    return Found(files, unnamed, passed_over, repeats, made + stacks)
