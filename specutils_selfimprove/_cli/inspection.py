"""Showing what was understood of each file, and from where."""

from argparse import Namespace
from collections.abc import Iterator, Sequence

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.time import Time
from specutils import Spectrum

from .._inputs.bad_pixels import describe_masked, screen
from .._inputs.circumstances import Circumstances
from .._inputs.clocks import instrument_at, mid_exposure, offline
from .._inputs.frames import cards_like_a_correction, frame_of, pipeline_correction
from .._inputs.headers import Fact, Header
from .._inputs.medium import medium_card
from .._inputs.observations import as_observation
from .._inputs.pointing import site_of, target_of
from .._io.spectra.contents import UnreadableError
from .._io.spectra.finding import find
from .._io.spectra.plausibility import scatter_of
from .._io.spectra.reading import Reading, hints_of, read_file
from .report import print_columns

_KINDS = {"std": "1σ", "var": "variance", "ivar": "inverse variance"}
_UNKNOWN = "not known"
#: With more files than this, each gets only one line.
_MAX_IN_DETAIL = 5
_BRIEF = ("instrument", "exposures", "range", "S/N", "medium", "frame", "mid-time")
_NOTES = ("unreadable", "bad pixels", "assumed", "warning")


def _orders(reading: Reading) -> list[Spectrum]:
    return reading.observation if isinstance(reading.observation, list) else [reading.observation]


def _snr(orders: Sequence[Spectrum]) -> Fact:
    ratios = []
    for order in orders:
        good = np.isfinite(order.flux.value) & ~np.asarray(order.mask, bool)
        flux = order.flux.value[good]
        with np.errstate(all="ignore"):
            if order.uncertainty is not None:
                ratios.append(flux / order.uncertainty.represent_as(StdDevUncertainty).array[good])
            elif (noise := scatter_of(flux)).size:
                ratios.append(
                    flux[: flux.size // noise.size * noise.size].reshape(noise.size, -1).mean(1)
                    / noise
                )
    every = np.concatenate([[], *ratios])
    if not np.isfinite(every).any():
        return Fact(_UNKNOWN)
    by = "the scatter of the flux" if orders[0].uncertainty is None else "the errors"
    return Fact(f"{np.median(every[np.isfinite(every)]):.3g} per pixel", by)


def _arrays(readings: Sequence[Reading]) -> Iterator[tuple[str, Fact]]:
    orders = [order for reading in readings for order in _orders(reading)]
    first, source, counts = orders[0], readings[0].sources.get, {len(_orders(r)) for r in readings}
    ends = u.Quantity([u.Quantity(order.spectral_axis[[0, -1]]) for order in orders])
    masked = np.mean(
        np.concatenate(
            [np.ravel(order.mask if order.mask is not None else False) for order in orders]
        )
    )
    kind = "none, so estimated from the flux"
    if first.uncertainty is not None:
        kind = _KINDS.get(first.uncertainty.uncertainty_type, _UNKNOWN)
    yield "exposures", Fact(len(readings))
    yield "orders", Fact(" or ".join(map(str, sorted(counts))))
    yield "range", Fact(f"{ends.value.min():.6g} to {ends.max():.6g}", source("wavelength", ""))
    yield "flux", Fact(str(first.flux.unit) or "no unit", source("flux", "").strip())
    yield "errors", Fact(kind, source("error", "") * (first.uncertainty is not None))
    yield "masked", Fact(f"{masked:.1%}", source("mask", ""))
    yield "S/N", _snr(orders) if first.flux.ndim == 1 else Fact(_UNKNOWN)


def _frame(header: Header) -> Fact:
    frame, correction = frame_of(header), pipeline_correction(header)
    words = frame.value or f"{_UNKNOWN}, so taken as topocentric"
    if correction.source:
        words += f"; the pipeline's correction is {correction.value:.4f} km/s"
    return Fact(words, ", ".join(filter(None, [frame.source, correction.source])))


def _circumstances(headers: Sequence[Header], known: Circumstances) -> Iterator[tuple[str, Fact]]:
    (ra, dec), (east, north, height) = known.target[0], known.site[0]
    with offline():
        dates = [Time(mjd, format="mjd").isot[:19] for mjd in np.unique(known.time) if mjd == mjd]
    span = " to ".join(dict.fromkeys(dates[:1] + dates[-1:])) + " UTC"
    others = " and others" * (len(np.unique(np.nan_to_num(known.target), axis=0)) > 1)
    place = f"{east:.4f}° east, {north:.4f}° north, {height:.0f} m"
    if (site := site_of(headers[0])).value and site.value[0] != east:
        place += ", with the longitude taken as westward"
    for name, words, fact in [
        ("mid-time", span, mid_exposure(headers[0])),
        ("target", f"RA {ra:.5f}°, Dec {dec:.5f}°{others}", target_of(headers[0])),
        ("site", place, site),
    ]:
        yield name, Fact(words if fact.source else _UNKNOWN, fact.source)


def _facts(readings: Sequence[Reading], medium: str | None) -> Iterator[tuple[str, Fact]]:
    observations = [as_observation(reading.observation, "") for reading in readings]
    first, headers = observations[0], [observation.header for observation in observations]
    known, record = Circumstances.of(headers), first.header.instrument
    name = instrument_at(first.header, known.time[0])
    yield "instrument", Fact(name, f"the record for {record.name}" if record else "")
    yield from _arrays(readings)
    for screened in screen(observations, quiet=True):
        which = f" in {screened.name}" if len(observations) > 1 else ""
        yield from (("bad pixels", Fact(text + which)) for text in describe_masked(screened.masked))
    stated = medium_card(first.header.cards).source or readings[0].sources.get("wavelength", "")
    source = "its instrument's convention" if first.medium_is_convention else stated
    yield (
        "medium",
        Fact(medium, "--medium")
        if medium
        else Fact(first.medium or _UNKNOWN, (first.medium and source) or ""),
    )
    yield "frame", _frame(first.header)
    yield from _circumstances(headers, known)
    for assumption in sorted({assumed for reading in readings for assumed in reading.assumed}) or [
        "nothing"
    ]:
        yield "assumed", Fact(assumption)
    doubts = {doubt for reading in readings for doubt in reading.doubts} | set(known.doubt) - {""}
    if cards := cards_like_a_correction(first.header):
        doubts.add(f"{', '.join(cards)} may mean that it is corrected. Set SPECSYS to say")
    yield from (("warning", Fact(doubt)) for doubt in sorted(doubts))


def inspect(args: Namespace) -> int:
    """Describe each file. The status is 1 if any could not be read."""
    hints, found, status = (
        hints_of(args.columns, args.hdu, args.wavelength_unit),
        find(args.files),
        0,
    )
    brief, lines = len(found.files) > _MAX_IN_DETAIL and not args.verbose, []
    for path in found.files:
        try:
            facts = list(_facts(read_file(path, hints), args.medium))
        except UnreadableError as error:
            passed = getattr(error, "plainly", False) and path in found.unnamed
            facts, status = [("unreadable", Fact(error))], status or int(not passed)
        if brief:
            notes = [f"{n}: {f.value}" for n, f in facts if n in _NOTES and f.value != "nothing"]
            words = {name: str(fact.value).split(";")[0].split(",")[0] for name, fact in facts}
            lines.append([str(path), *(words.get(name, "-") for name in _BRIEF), " ".join(notes)])
            continue
        print(path)
        for name, (value, source) in facts:
            print(f"  {name:10}  {value}" + f"  [{source}]" * bool(source))
        print()
    if brief:
        print_columns(dict(zip(["file", *_BRIEF, "notes"], zip(*lines))))
        print("\nAdd --verbose to see every detail, and where it comes from.\n")
    for path in found.passed_over:
        print(f"{path}\n  passed over: it is no spectrum of a star\n")
    for path in found.repeats:
        print(f"{path}\n  left out: it is another extraction of the same photons\n")
    return status
