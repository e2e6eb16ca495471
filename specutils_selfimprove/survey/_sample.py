"""A whole survey as one self-improved sample, of which no process holds more than a part."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from .._api.axes import Extent, Extents, extent_of, no_usable_pixels
from .._api.intake import Observation, as_observations, settle_media, with_media
from .._api.layout import Layout
from .._api.measuring import USUAL_PASSES, peak_model
from .._api.problems import warn
from .._api.progress import counting
from .._api.regions import Selection
from .._api.templates import Templates
from .._api.velocities import Roster, search_limit, to_result
from .._core.aligned_pairs import joint_pairs
from .._core.prepare import Chunk
from .._core.sample import Sample, concatenate, split
from .._core.stationary import solve
from .._io.reading import read_spectra
from ._cluster import OnCluster

_MOST_FILES_PER_TASK = 200
_PIXELS_PER_TASK = 2**20


@dataclass(frozen=True)
class _Reader:
    """How workers turn paths into observations."""

    options: Mapping[str, Any]
    medium: str | None
    medium_needed: bool

    def __call__(self, path: Path) -> list[Observation]:
        spectra = read_spectra(path, **self.options)
        observations = as_observations(spectra) if spectra else []
        return with_media(observations, self.medium, needed=self.medium_needed)


class _Census(NamedTuple):
    """What a first reading of some files shows."""

    counts: list[int]
    extents: list[Extent]
    roster: Roster
    warnings: list[str]


def _census(
    paths: Sequence[Path], read: _Reader, selection: Selection, barycentric: bool
) -> _Census:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        counts, extents, rosters = [], [], []
        for path in paths:
            observations = read(path)
            counts.append(len(observations))
            extents += [extent_of(o, "velocity", selection) for o in observations]
            rosters.append(Roster.of(observations, barycentric))
    return _Census(counts, extents, concatenate(rosters), [str(w.message) for w in caught])


def _prepare(paths: Sequence[Path], read: _Reader, layout: Layout) -> Chunk:
    with warnings.catch_warnings():
        # The census has already reported them.
        warnings.simplefilter("ignore")
        observations = [observation for path in paths for observation in read(path)]
    return concatenate(
        [layout.prepare(observations[rows]) for rows in split(len(observations), layout.grid.size)]
    )


def _whole_files(counts: Sequence[int], length: int) -> list[tuple[slice, slice]]:
    """Group files into chunks. Returns the files and the observations of each."""
    ends = np.r_[0, np.cumsum(counts)]
    wanted = [rows.stop for rows in split(int(ends[-1]), length, _PIXELS_PER_TASK)]
    cuts = [0, *np.unique(np.searchsorted(ends, wanted)).tolist()]
    return [(slice(a, b), slice(int(ends[a]), int(ends[b]))) for a, b in pairwise(cuts)]


def measure_sample(
    client: Any,
    paths: Sequence[Path],
    reading: Mapping[str, Any],
    measuring: Mapping[str, Any],
    progress: bool,
) -> QTable:
    """Do what `measure_velocities` does, with the workers reading and holding the spectra."""
    get = measuring.get
    templates = Templates.of(
        get("templates") and read_spectra(measuring["templates"]),
        get("template_velocities"),
        get("template_medium"),
    )
    read = _Reader(reading, get("medium"), templates is not None)
    selection = Selection.of(get("regions"), get("exclude"))
    size = min(-(-len(paths) // 16), _MOST_FILES_PER_TASK)
    groups = [(paths[start : start + size],) for start in range(0, len(paths), size)]
    with counting("Reading", progress, len(groups)) as advance:
        runner = OnCluster(client, advance)
        census = list(
            runner.fetch(runner.map(_census, groups, read, selection, bool(get("barycentric"))))
        )
    messages = list(dict.fromkeys(chain(*(part.warnings for part in census))))
    for message in messages[:20]:
        warn(message + f" ({len(messages)} such warnings in all.)" * (len(messages) > 20))
    roster = concatenate([part.roster for part in census])
    if len(roster.names) < (1 if templates else 2):
        raise ValueError(
            "The manifest holds fewer than two spectra. List more, or pass a template."
        )
    names = roster.names.tolist()
    settle_media(names, roster.medium.tolist(), None, "medium", needed=False)
    extents = Extents(list(chain(*(part.extents for part in census))), names)
    limit = search_limit(measuring["max_velocity"], roster.barycentric)
    layout = Layout.choose(extents, "velocity", selection, limit, shared=templates is None)

    files, rows = zip(
        *_whole_files(list(chain(*(part.counts for part in census))), layout.grid.size)
    )
    with counting("Measuring", progress, USUAL_PASSES * len(files)) as advance:
        runner = OnCluster(client, advance)
        chunks = runner.map(_prepare, [(paths[part],) for part in files], read, layout)
        sample = Sample.from_chunks(runner, chunks, rows, layout.grid.size)
        del chunks
        if not sample.quality.pixels.any():
            raise no_usable_pixels(names)
        solution = solve(sample, layout.limit, layout.earth)
        pairs = partial(joint_pairs, solution, peak_model("quadratic", None))
        return to_result(solution, pairs, layout, roster, templates).to_table()
