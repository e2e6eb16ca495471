"""A whole survey as one self-improved sample, of which no process holds more than a part."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from .._absolute.anchors import Templates
from .._absolute.search import adapt_layout
from .._grid import Chunk, Sample, concatenate, split
from .._grid.axes import Extent, Extents, extent_of, no_usable_pixels
from .._grid.layout import Layout
from .._inputs.observations import Observation, check_media_known, ignore_default_media
from .._inputs.regions import Selection
from .._io.spectra.reading import read_spectra, read_templates
from .._utils.problems import SelfImproveWarning, warn
from .._utils.progress import counting
from .._velocities.measure import Request, recorded_options, search_limit, to_result
from .._velocities.messages import warn_of_second_star
from .._velocities.metadata import ExposureMetadata
from .._velocities.methods import USUAL_PASSES, USUAL_PEAK, solve_joint, validate_spectra
from ._cluster import OnCluster

_MAX_FILES_PER_TASK, _MIN_TASKS = 200, 16
_MAX_WARNINGS = 20
_PIXELS_PER_TASK = 2**20


@dataclass(frozen=True)
class _Reader:
    """How workers turn paths into observations."""

    options: Mapping[str, Any]
    medium: str | None
    medium_needed: bool
    #: Whether instruments' conventions for the medium count.
    conventions: bool = True

    def __call__(self, path: Path) -> list[Observation]:
        spectra = read_spectra(path, **self.options)
        observations = validate_spectra(spectra, self.medium, self.medium_needed) if spectra else []
        return observations if self.conventions else [replace(o, medium=None) for o in observations]


class _Census(NamedTuple):
    """What a first reading of some files shows."""

    counts: list[int]
    extents: list[Extent]
    metadata: ExposureMetadata
    conventions: list[bool]
    warnings: list[str]


def _census(
    paths: Sequence[Path], read: _Reader, selection: Selection, barycentric: bool
) -> _Census:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        counts, extents, rosters, conventions = [], [], [], []
        for path in paths:
            observations = read(path)
            counts.append(len(observations))
            extents += [extent_of(o, "velocity", selection) for o in observations]
            rosters.append(ExposureMetadata.of(observations, barycentric))
            conventions += [observation.medium_is_convention for observation in observations]
    return _Census(
        counts,
        extents,
        concatenate(rosters),
        conventions,
        [str(w.message) for w in caught if w.category is SelfImproveWarning],
    )


def _take_census(
    client: Any,
    paths: Sequence[Path],
    selection: Selection,
    barycentric: bool,
    progress: bool,
    read: _Reader,
) -> list[_Census]:
    size = min(-(-len(paths) // _MIN_TASKS), _MAX_FILES_PER_TASK)
    groups = [(paths[start : start + size],) for start in range(0, len(paths), size)]
    with counting("Reading", progress, len(groups)) as advance:
        runner = OnCluster(client, advance)
        return list(runner.fetch(runner.map(_census, groups, read, selection, barycentric)))


def _prepare_one(path: Path, index: int, read: _Reader, layout: Layout) -> Chunk:
    with warnings.catch_warnings(action="ignore"):
        return layout.prepare([read(path)[index]])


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
        read_templates(get("templates"), reading),
        get("template_velocities"),
        get("template_medium"),
        get("max_redshift"),
    )
    read = _Reader(reading, get("medium"), templates is not None)
    selection = Selection.of(get("regions"), get("exclude"))
    counted = partial(_take_census, client, paths, selection, bool(get("barycentric")), progress)
    census = counted(read)
    metadata = concatenate([part.metadata for part in census])
    conventions = list(chain(*(part.conventions for part in census)))
    if ignore_default_media(metadata.names.tolist(), metadata.medium.tolist(), conventions):
        census = counted(read := replace(read, conventions=False))
        metadata = concatenate([part.metadata for part in census])
    messages = list(dict.fromkeys(chain(*(part.warnings for part in census))))
    for message in messages[:_MAX_WARNINGS]:
        warn(
            message + f" ({len(messages)} such warnings in all.)" * (len(messages) > _MAX_WARNINGS)
        )
    if len(metadata.names) < (1 if templates else 2):
        raise ValueError(
            "The manifest holds fewer than two spectra. List more, or pass a template."
        )
    names = metadata.names.tolist()
    check_media_known(names, metadata.medium.tolist(), "medium", needed=False)
    extents = Extents(list(chain(*(part.extents for part in census))), names)
    limit = search_limit(measuring["max_velocity"], metadata.barycentric)
    counts = list(chain(*(part.counts for part in census)))
    choose = partial(Layout.choose, extents, "velocity", selection, limit, templates is None)
    layout = choose()
    if templates is None and (examined := layout.rows_to_examine(extents)):
        owners = np.searchsorted(np.cumsum(counts), examined, side="right")
        tasks = [(paths[n], row - sum(counts[:n])) for n, row in zip(owners, examined)]
        runner = OnCluster(client, lambda: None)
        examples = concatenate(list(runner.fetch(runner.map(_prepare_one, tasks, read, layout))))
        layout = choose(layout.coarsening_for(examples))
    layout = adapt_layout(layout, templates)

    files, rows = zip(*_whole_files(counts, layout.grid.size))
    with counting("Measuring", progress, USUAL_PASSES * len(files)) as advance:
        runner = OnCluster(client, advance)
        chunks = runner.map(_prepare, [(paths[part],) for part in files], read, layout)
        sample = Sample.from_chunks(runner, chunks, rows, layout.grid.size, layout.continuum_width)
        del chunks
        if not sample.quality.pixels.any():
            raise no_usable_pixels(names)
        found = solve_joint(sample, layout, metadata, USUAL_PEAK, get("model", "auto"))
        warn_of_second_star(found.decomposition)
        return to_result(
            found, Request(layout, metadata, templates, recorded_options(measuring))
        ).to_table()
