"""From paths to observations."""

import io
import os
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.table import Table
from specutils import Spectrum

from ..._inputs.headers import Header
from ..._inputs.medium import medium_in_header
from ..._utils.arrays import MIN_PIXELS, FloatArray
from ..._utils.problems import listing, warn
from ..._utils.progress import counting
from ..instruments import RECORDS
from ..stacks.stack_files import is_stack, read_stacks
from .arms import join_arms, simultaneous
from .columns import ROLES
from .contents import Exposure, Hints, NoSpectrumError, Trace, UnreadableError, axis_unit
from .dispersion import header_unit
from .finding import FITS_START, content_of, error_file, find
from .fits_files import read_fits
from .hdus import open_whole
from .phoenix import read_phoenix
from .plausibility import signs_of_misreading
from .sums import find_sums
from .text import read_text

_UNCERTAINTIES = {
    "error": StdDevUncertainty,
    "variance": VarianceUncertainty,
    "ivar": InverseVariance,
}
#: Unlabelled wavelengths that reach into this range can hardly be anything but ångströms.
_SURELY_ANGSTROMS = 3000, 60_000
#: In bytes: a text file that starts like a FITS file has a line feed within two cards.
_FITS_WITHOUT_LINE_FEED = 160
#: The warnings about the files that are left out.
_NO_SPECTRUM = "Skipped {}: not a spectrum of a target. To read such a file, give its name."
_REPEAT = "Left out {}, as another extraction of the same photons. Read it by itself to use it."
_SUM = "Left out {}, as a sum of exposures that were read too. Read it by itself to use it."
_RESULT = "Left out {}, as an earlier result and not an exposure. Read it by itself to use it."


class Reading(NamedTuple):
    """One exposure, and how it was understood."""

    observation: Any
    sources: Mapping[str, str]
    assumed: set[str]
    doubts: list[str]


def _unit_of(trace: Trace, header: Header, hints: Hints, assumed: set[str]) -> u.UnitBase:
    unit = (
        hints.wavelength_unit or trace.wavelength_unit or axis_unit(header.says("wavelength_unit"))
    )
    if unit is not None:
        return unit
    low, high = np.nanmin(trace.wavelength), np.nanmax(trace.wavelength)
    # The header's unit belongs to its WCS, so it is used for an array only if it is plausible.
    unit = header_unit(header.cards)
    if unit is not None and (unit != u.AA or high > _SURELY_ANGSTROMS[0] / 4):
        return unit
    if not _SURELY_ANGSTROMS[0] < high < _SURELY_ANGSTROMS[1]:
        raise UnreadableError(
            f"its wavelengths, {low:g} to {high:g}, have no unit. Give it with wavelength_unit= "
            "(--wavelength-unit)."
        )
    assumed.add("the wavelengths are in ångströms (see wavelength_unit= or --wavelength-unit)")
    return u.AA


def _calibrated(trace: Trace) -> Trace:
    """Drop the pixels that have no wavelength."""
    known = np.isfinite(trace.wavelength) & (trace.wavelength > 0)
    if known.all():
        return trace
    return trace._replace(
        wavelength=trace.wavelength[known],
        flux=trace.flux[known],
        uncertainty=trace.uncertainty and (trace.uncertainty[0][known], trace.uncertainty[1]),
        mask=None if trace.mask is None else trace.mask[known],
    )


def _spectrum(trace: Trace, unit: u.UnitBase, meta: Mapping[str, Any], last: Any) -> Spectrum:
    """Make a spectrum. It reuses the WCS of ``last`` if it can, since a WCS is slow to build."""
    flux = np.array(trace.flux, float)
    mask = ~np.isfinite(flux) | (False if trace.mask is None else trace.mask)
    uncertainty = None
    # Pipelines fill the column with zeros when they have no errors to give.
    if trace.uncertainty is not None and (
        (trace.uncertainty[0] > 0).any() or trace.uncertainty[1] == "ivar"
    ):
        values: FloatArray = np.array(trace.uncertainty[0], float)
        uncertainty = _UNCERTAINTIES[trace.uncertainty[1]](values, copy=False)
        mask |= ~((values > 0) & np.isfinite(values))
    axis = np.array(trace.wavelength, float) << unit
    alike = isinstance(last, Spectrum) and np.array_equal(last.spectral_axis.value, axis.value)
    return Spectrum(
        flux=flux << trace.flux_unit,
        spectral_axis=axis,
        wcs=last.wcs if alike and last.spectral_axis.unit == unit else None,
        uncertainty=uncertainty,
        mask=mask,
        meta=dict(meta),
    )


def _reading(exposure: Exposure, name: str, hints: Hints, last: Any) -> Reading:
    named = (r.name for r in RECORDS if r.file_name and re.match(r.file_name, name))
    exposure = exposure._replace(record=next(named, exposure.record))
    header = Header.of(exposure.header, exposure.record)
    meta = {"name": name, "header": exposure.header}
    if medium := exposure.medium or medium_in_header(exposure.header) or header.says("medium"):
        meta["medium"] = medium
    if header.instrument is not None:
        meta["pipeline"] = exposure.record or header.instrument.name
    traces = [t for t in map(_calibrated, exposure.traces) if t.flux.size >= MIN_PIXELS]
    if not traces:
        raise UnreadableError(f"it has fewer than {MIN_PIXELS} pixels. Check that it is whole.")
    assumed = {trace.assumed for trace in exposure.traces if trace.assumed}
    orders = [
        _spectrum(trace, _unit_of(trace, header, hints, assumed), meta, last) for trace in traces
    ]
    doubts = [] if header.instrument else list(signs_of_misreading(orders, exposure.sources))
    return Reading(orders if len(orders) > 1 else orders[0], exposure.sources, assumed, doubts)


def _read_file(path: Path, hints: Hints) -> list[Reading]:
    content = content_of(path)
    if is_stack(content) and hints == Hints():
        stacks = list(read_stacks(io.BytesIO(content)))
        for stack in stacks:
            stack.meta["name"] = path.name
        observation = stacks if len(stacks) > 1 else stacks[0]
        return [Reading(observation, {"flux": "a stack of this package"}, set(), [])]
    if content.startswith(FITS_START) and b"\n" not in content[:_FITS_WITHOUT_LINE_FEED]:
        if model := read_phoenix(path, content):
            return [_reading(model, path.name, hints, None)]
        errors = None
        if companion := error_file(path):
            errors = np.asarray(open_whole(content_of(companion[0]))[0].data), companion[1]
        try:
            exposures = read_fits(content, hints, errors)
        except NoSpectrumError as refusal:
            spectrum = _read_with_specutils(path, hints, refusal)
            return [Reading(spectrum, {"flux": "specutils' own loader"}, set(), [])]
    else:
        exposures = read_text(content, hints)
    readings: list[Reading] = []
    for exposure in exposures:
        name = path.name + f"[{exposure.label}]" * (len(exposures) > 1)
        readings.append(_reading(exposure, name, hints, readings and readings[-1].observation))
    return readings


def read_file(path: Path, hints: Hints) -> list[Reading]:
    """Read one file. Whatever is wrong with it raises an `UnreadableError` that says so."""
    try:
        with warnings.catch_warnings():
            # astropy warns about every non-standard card. Real faults raise an error anyway.
            warnings.simplefilter("ignore")
            return _read_file(path, hints)
    except UnreadableError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())
        raise UnreadableError(
            f"it is damaged or not a spectrum ({cause}). Check the file."
        ) from error


def _read_with_specutils(path: Path, hints: Hints, refusal: UnreadableError) -> Spectrum:
    """Try specutils' loaders for particular instruments. Its general ones guess."""
    from astropy.io.registry import identify_format

    formats = set(identify_format("read", Spectrum, str(path), None, [str(path)], {}))
    formats -= {"tabular-fits", "wcs1d-fits", "iraf"}
    if len(formats) != 1 or hints.columns or hints.hdu is not None:
        raise refusal
    spectrum = Spectrum.read(str(path), format=formats.pop())
    spectrum.meta["name"] = path.name
    return spectrum


def hints_of(columns: Any = None, hdu: Any = None, wavelength_unit: Any = None) -> Hints:
    """Check what the user says about the files."""
    if columns is not None and not isinstance(columns, Mapping):
        columns = dict(zip(["wavelength", "flux", "error"], columns))
    if unknown := set(columns or {}) - set(ROLES):
        raise ValueError(f"columns has no role {unknown.pop()!r}. Use {', '.join(ROLES)}.")
    unit = None if wavelength_unit is None else axis_unit(str(wavelength_unit))
    if wavelength_unit is not None and unit is None:
        raise ValueError(
            f"wavelength_unit={wavelength_unit!r} (--wavelength-unit) is not known. Use one such "
            "as 'nm'."
        )
    return Hints(columns, hdu, unit)


def _first_exposure(paths: Sequence[Path], hints: Hints) -> list[Any]:
    """Return the first observation in the first of some files, if there is one that is readable."""
    try:
        return [read_file(path, hints)[0].observation for path in paths[:1]]
    except UnreadableError:
        return []


def _combined(
    held: Sequence[tuple[int, Any]], files_at: Mapping[int, Sequence[Path]], hints: Hints
) -> tuple[list[Any], list[str]]:
    """Drop the sums among some observations and join their arms. Also returns the sums' names.

    Each observation comes with the number that `simultaneous` gave its file.
    """
    observations, places, sums = [observation for _, observation in held], defaultdict(list), []
    for place, (moment, _) in enumerate(held):
        places[moment].append(place)
    for moment, own in places.items():
        if len(files_at[moment]) < 2:
            continue
        if len(own) <= len(files_at[moment]):
            later = cache(partial(_first_exposure, files_at.get(moment + 1, []), hints))
            for index in reversed(find_sums([observations[place] for place in own], later)):
                whole, observations[own[index]] = observations[own[index]], None
                sums.append((whole[0] if isinstance(whole, list) else whole).meta["name"])
                del own[index]
        for place, whole in zip(own, join_arms([observations[place] for place in own])):
            observations[place] = whole
    return [observation for observation in observations if observation is not None], sums


def each_spectrum(
    paths: Any, hints: Hints, skip_unreadable: bool = False, progress: bool = False
) -> Iterator[Any]:
    """Yield the observations that `read_spectra` lists, and give its warnings at the end."""
    files, unnamed, passed_over, repeats, results = find(paths)
    skipped, notes = [], defaultdict(list)
    moments = simultaneous(files)
    files_at, waiting, held = defaultdict(list), Counter(moments), list[tuple[int, Any]]()
    for path, moment in zip(files, moments):
        files_at[moment].append(path)
    with counting("Reading", progress, len(files)) as advance:
        for path, moment in zip(files, moments):
            try:
                readings = read_file(path, hints)
            except UnreadableError as error:
                if getattr(error, "plainly", False) and path in unnamed:
                    passed_over.append(path)
                elif skip_unreadable:
                    skipped.append(f"Cannot read {path}: {error} It was skipped.")
                else:
                    kind = ValueError if path.exists() else FileNotFoundError
                    raise kind(f"Cannot read {path}: {error}") from error
            else:
                for note in sorted(
                    {f"Assumed for {{}}: {a}." for r in readings for a in r.assumed}
                ):
                    notes[note].append(path.name)
                for note in sorted({f"In {{}}, {doubt}." for r in readings for doubt in r.doubts}):
                    notes[note].append(path.name)
                held += [(moment, reading.observation) for reading in readings]
            waiting[moment] -= 1
            # Spectra are held only while another arm of their exposure may follow.
            if not any(waiting[own] for own in {own for own, _ in held}):
                ready, sums = _combined(held, files_at, hints)
                notes[_SUM] += sums
                held = []
                yield from ready
            advance()
    if unnamed and unnamed <= set(passed_over):
        raise ValueError(
            f"Cannot read {passed_over[0].parent}: it holds no spectra. Name their folder."
        )
    for note, left_out in [(_NO_SPECTRUM, passed_over), (_REPEAT, repeats), (_RESULT, results)]:
        notes[note] = [path.name for path in left_out]
    for message in skipped:
        warn(message)
    for note, names in notes.items():
        if names:
            warn(note.replace("{}", listing(names), 1))


def read_spectra(
    paths: str | os.PathLike | Iterable[str | os.PathLike],
    *,
    columns: Mapping[str, str | int] | None = None,
    hdu: int | str | None = None,
    wavelength_unit: str | u.UnitBase | None = None,
    skip_unreadable: bool = False,
    progress: bool = False,
) -> list[Any]:
    """Read FITS and text files as a list of observations.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, folders or patterns. From a folder, all the FITS files are read, or the text files if
        there are none. Files of one target, instrument and time that cover different wavelengths
        are joined as one exposure. A stack, or a pipeline's sum, is left out if its exposures are
        read too. Numbered files in a folder are sorted by number.
    columns : dict, optional
        The column, by name or by number from 0, for any of ``"wavelength"``,
        ``"log_wavelength"``, ``"flux"``, ``"error"``, ``"variance"``, ``"ivar"`` and ``"mask"``.
    hdu : int or str, optional
        The one HDU to read.
    wavelength_unit : str or `~astropy.units.Unit`, optional
        The unit of the wavelengths, whatever the files say.
    skip_unreadable : bool, optional
        Warn about a file that cannot be read, and go on.
    progress : bool, optional
        Show progress, on a terminal or in a notebook.

    Returns
    -------
    list
        For each exposure, a `~specutils.Spectrum`, or a list of them if it has several orders,
        arms or chips. Their ``meta`` holds ``name``, ``header`` and, if they are known,
        ``medium`` and ``pipeline``.

    Raises
    ------
    ValueError
        If a file cannot be read, or is ambiguous. The message names the file.
    FileNotFoundError
        If a file does not exist.

    Warns
    -----
    SelfImproveWarning
        If something that a file does not state was assumed, if a file seems to be misread, or if a
        file in a folder was skipped.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> spectra = si.read_spectra("night1/*.fits")  # doctest: +SKIP
    """
    return list(
        each_spectrum(paths, hints_of(columns, hdu, wavelength_unit), skip_unreadable, progress)
    )


def read_templates(paths: Any, options: Mapping[str, Any]) -> Any:
    """Read templates as they are, or failing that with the options for the spectra."""
    if paths is None or isinstance(paths, Table) or paths == "lines":
        return paths
    try:
        return read_spectra(paths)
    except ValueError:
        return read_spectra(paths, **{**options, "skip_unreadable": False})
