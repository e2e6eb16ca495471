"""The one entry point of a survey."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
from astropy.table import QTable, Table

from .._io.spectra.finding import find
from .._io.tables.result_files import write_table
from .._io.writing import check_writable
from .._utils.problems import KMS, check_choice
from .._velocities.methods import MODELS
from ._cluster import connected
from ._manifest import read_manifest
from ._sample import measure_sample
from ._targets import process_targets


def run(
    manifest: str | os.PathLike | Table,
    output: str | os.PathLike,
    *,
    client: Any = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    columns: Mapping[str, str | int] | None = None,
    hdu: int | str | None = None,
    wavelength_unit: str | u.UnitBase | None = None,
    skip_unreadable: bool = False,
    medium: str | None = None,
    max_velocity: u.Quantity = 1000 * KMS,
    regions: Any = None,
    exclude: Any = None,
    barycentric: bool = False,
    templates: str | os.PathLike | Sequence[str | os.PathLike] | Table | None = None,
    template_velocities: u.Quantity | None = None,
    template_medium: str | None = None,
    max_redshift: float | None = None,
    model: str = "auto",
) -> QTable:
    """Measure the files that a manifest lists, in parallel on a Dask cluster.

    Parameters
    ----------
    manifest : path or `~astropy.table.Table`
        A ``path`` column, relative to the manifest's folder, and optionally a ``target`` column,
        which may be headed ``object``, ``star``, ``source`` or ``name`` if names repeat in it.
        With targets, each is measured and co-added by itself, and a rerun does only what is
        missing. Without, all the spectra are one sample.
    output : path
        The folder for the results. With targets, the workers write there too.
    client : `distributed.Client`, optional
        A cluster to use. By default a local one is started, on the loopback interface.
    scheduler : str, optional
        The address of a cluster to use.
    workers : int, optional
        The size of the local cluster. By default one per core, and at most one per GB of memory.
    overwrite : bool, optional
        Whether to replace earlier results.
    progress : bool, optional
        Show progress, on a terminal or in a notebook.
    columns, hdu, wavelength_unit, skip_unreadable : optional
        As for `~specutils_selfimprove.read_spectra`.
    medium, max_velocity, regions, exclude, template_velocities, template_medium : optional
        As for `~specutils_selfimprove.measure_velocities`.
    model, max_redshift : optional
        As for that function too. Without targets, all the spectra must be at about one redshift.
    barycentric : bool, optional
        Whether to apply the barycentric correction that the headers imply.
    templates : "lines", `~astropy.table.Table` or paths, optional
        Laboratory lines, or the files of templates, which make the velocities absolute.

    Returns
    -------
    `~astropy.table.QTable`
        With targets, the ``status`` and ``message`` of each, as in ``targets.ecsv``. Without,
        the velocities, as in ``velocities.ecsv``.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> table = si.survey.run("manifest.csv", "results")  # doctest: +SKIP
    """
    if not isinstance(barycentric, bool) or not isinstance(medium, str | None):
        raise TypeError("A survey takes one medium for all, and barycentric=True or False.")
    paths, targets = read_manifest(manifest)
    output = Path(output).absolute()
    output.mkdir(parents=True, exist_ok=True)
    reading = {
        "columns": columns,
        "hdu": hdu,
        "wavelength_unit": wavelength_unit,
        "skip_unreadable": skip_unreadable,
    }
    measuring = {
        "medium": medium,
        "max_velocity": max_velocity,
        "regions": regions,
        "exclude": exclude,
        "barycentric": barycentric,
        "templates": templates
        if templates is None or isinstance(templates, Table) or templates == "lines"
        else [str(p.absolute()) for p in find(templates).files],
        "template_velocities": template_velocities,
        "template_medium": template_medium,
    }
    # These are left out at their defaults, so that a survey that 0.3.0 began can go on.
    if max_redshift is not None:
        measuring["max_redshift"] = max_redshift
    if model != "auto":
        check_choice("model", model, MODELS)
        measuring["model"] = model
    summary = output / ("velocities.ecsv" if targets is None else "targets.ecsv")
    check_writable(summary, overwrite or targets is not None)
    with connected(client, scheduler, workers) as client:
        if targets is None:
            table = measure_sample(client, paths, reading, measuring, progress)
        else:
            files: dict[str, list[Path]] = {}
            for target, path in zip(targets, paths):
                files.setdefault(target, []).append(path)
            table = process_targets(client, files, output, reading, measuring, overwrite, progress)
    write_table(table, summary, overwrite=True)
    return table
