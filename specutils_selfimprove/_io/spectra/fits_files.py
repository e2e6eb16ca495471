"""Which HDUs of a FITS file hold spectra, and which of those make up one exposure."""

import re
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from astropy.io import fits

from ..._inputs.headers import Header
from ..._inputs.observations import share_wavelengths
from ..._utils.arrays import FloatArray
from ..._utils.problems import listing
from ..instruments import RECORDS, has_cards
from ..instruments.record import RowTable
from .columns import NAME_THEM, Column, from_columns, has_role
from .contents import Exposure, Hints, NoSpectrumError, UnreadableError
from .dispersion import has_dispersion
from .hdus import columns_of, full_header, hdu_named, is_table, open_whole
from .images import flux_images, from_image
from .products import from_layouts, marked_records

_EXPOSURE_HDUS = {record.exposure_hdus for record in RECORDS if record.exposure_hdus}
#: Cards in which the HDUs of different objects differ.
_OBJECT_CARDS = ("SOURCEID", "SLTNAME", "APERTURE", "OBJID", "TARGETID", "FIBERID")
#: A card, a pattern that its value starts with, and what a file with it is.
_OTHER_PRODUCTS = (
    ("CTYPE1", r"(?i)km ?/ ?s", "a correlation function"),
    ("CTYPE1", "%", "a bisector"),
    ("ESO PRO CATG", "CCF", "a correlation function"),
    ("DMODCLS", "(All)?Spec2DObj", "a picture of the detector"),
)
#: An image with no more rows than this may have wavelength, flux and error as rows.
_MAX_ROWS_AS_COLUMNS = 9
#: With this many rows and no wavelengths, an image is a picture or a set of correlations.
_MIN_ROWS_IN_PICTURE = 32


def _has_rows_as_columns(hdu: Any) -> bool:
    return hdu.is_image and len(hdu.shape) == 2 and 1 < min(hdu.shape) <= _MAX_ROWS_AS_COLUMNS


def _from_columns(hdu: Any, header: Header, hints: Hints) -> list[Exposure]:
    """Read a table, or an image whose rows the user has named."""
    if hints.columns and _has_rows_as_columns(hdu):
        rows = hdu.data if len(hdu.data) == min(hdu.shape) else hdu.data.T
        return from_columns([Column("", row) for row in rows], header, hints)
    if not is_table(hdu):
        return []
    names = {name.lower() for name in hdu.columns.names}
    wanted = [str(key).lower() for key in (hints.columns or {}).values()]
    if hints.hdu is None and not all(key in names or key.isdigit() for key in wanted):
        return []
    return from_columns(columns_of(hdu), header, hints)


def _as_one(pieces: Sequence[Exposure], label: str) -> Exposure:
    return pieces[0]._replace(traces=[t for piece in pieces for t in piece.traces], label=label)


def _span(exposure: Exposure) -> FloatArray:
    every = np.concatenate([trace.wavelength for trace in exposure.traces])
    return np.array([np.nanmin(every), np.nanmax(every)])


def _assemble(found: Sequence[tuple[str, list[Exposure]]]) -> list[Exposure]:
    """Join the spectra of several named HDUs into exposures."""
    numbered: dict[str, list[Exposure]] = {}
    for name, exposures in found:
        if len(found) > 1 and len(exposures) == 1 and "INT_NUM" in exposures[0].header:
            numbered.setdefault(str(exposures[0].header["INT_NUM"]), []).extend(exposures)
        elif match := next(filter(None, (re.match(p, name) for p in _EXPOSURE_HDUS)), None):
            numbered.setdefault(match[1], []).extend(exposures)
    if numbered:
        return [_as_one(arms, number) for number, arms in numbered.items()]
    lists = [exposures for _, exposures in found]
    spans = [_span(exposures[0]) for exposures in lists]
    if len(set(map(len, lists))) == 1 and not any(map(share_wavelengths, combinations(spans, 2))):
        return [_as_one(arms, arms[0].label) for arms in zip(*lists)]
    stems = {name.rstrip("0123456789") for name, _ in found}
    if len(stems) == 1 and all(map(share_wavelengths, pairwise(spans))):
        every = [e._replace(label=str(n)) for n, e in enumerate(e for own in lists for e in own)]
        unnamed = stems == {""} and every[0].traces[0].uncertainty is None
        assumed = "each unnamed HDU is an exposure (see hdu= or --hdu)"
        return [e.assuming(assumed * unnamed) for e in every]
    names = listing(dict.fromkeys(name or "unnamed" for name, _ in found))
    raise UnreadableError(
        f"several HDUs could be the spectrum ({names}). Choose with hdu= (--hdu)."
    )


def _one_object(hdus: fits.HDUList, chosen: Sequence[Any]) -> None:
    """Refuse HDUs that hold different objects, which would be taken for exposures of one."""
    for card in _OBJECT_CARDS:
        places = {hdu.header[card]: hdus.index(hdu) for hdu in chosen[::-1] if card in hdu.header}
        if len(places) > 1:
            objects = listing(
                f"{card} {name} in HDU {place}" for name, place in reversed(places.items())
            )
            raise UnreadableError(
                f"it holds several objects ({objects}). Choose with hdu= (--hdu)."
            )


def _refuse_other_products(hdus: fits.HDUList) -> None:
    """Refuse the other products of a pipeline, such as CCFs, which their headers identify."""
    for card, pattern, what in _OTHER_PRODUCTS:
        if any(has_cards(hdu.header, {card: pattern}) for hdu in hdus[:2]):
            raise NoSpectrumError(
                f"it is {what}, by its {card}. Pass the extracted spectrum.", True
            )


def _with_row_cards(
    exposures: list[Exposure], hdus: fits.HDUList, table: RowTable
) -> list[Exposure]:
    """Give each spectrum the cards of its row in the pipeline's table, and keep only stars."""
    hdu = hdu_named(hdus, table.hdu) if table.cards else None
    if hdu is None or not is_table(hdu) or len(hdu.data) != len(exposures):
        return exposures
    kept, names = [], hdu.data.names
    for exposure, row in zip(exposures, hdu.data):
        column, others = table.not_stars or ("", ())
        if column not in names or row[column].strip() not in others:
            kept.append(exposure._replace(header=exposure.header.copy()))
            values = {card: row[name] for name, card in table.cards.items() if name in names}
            kept[-1].header.update({card: v for card, v in values.items() if v == v})
    return kept


def _nothing_found(hdus: Sequence[Any]) -> UnreadableError:
    """Return the error for a file without a spectrum, with a remedy that suits the file."""
    images = [hdu for hdu in hdus if hdu.is_image and hdu.shape and all(hdu.shape)]
    tables = [hdu for hdu in hdus if is_table(hdu)]
    nameable = tables or any(map(_has_rows_as_columns, images))
    pictures = all(len(i.shape) > 1 and min(i.shape[-2:]) >= _MIN_ROWS_IN_PICTURE for i in images)
    spectral = any(sum(map(has_role, table.columns.names)) > 1 for table in tables)
    return NoSpectrumError(
        "it has no image with a wavelength solution, and no table with wavelength and flux "
        f"columns of the usual names. {NAME_THEM if nameable else 'Pass an extracted spectrum.'}",
        plainly=bool(images or tables) and pictures and not spectral,
    )


def _by_the_standards(
    hdus: fits.HDUList, hints: Hints, errors: tuple[FloatArray, str] | None
) -> list[Exposure]:
    images = [hdu for hdu in hdus if hdu.is_image and 0 < len(hdu.shape) < 4 and all(hdu.shape)]
    spectra, chosen = flux_images(images), list(hdus)
    if hints.hdu is not None:
        if (hdu := hdu_named(hdus, hints.hdu)) is None:
            names = ", ".join(f"{index} {hdu.name}".strip() for index, hdu in enumerate(hdus))
            raise UnreadableError(f"it has no HDU {hints.hdu!r}. Choose from {names}.")
        chosen = [hdu]
        if hdu in images and hdu not in spectra:
            spectra = flux_images(images, hdu, has_dispersion(full_header(hdus, hdu)))
    known = next((record.name for record in marked_records(hdus) if record.marking_hdu), None)
    found, holders = [], []
    for hdu in chosen:
        if hdu in spectra or is_table(hdu) or hints.columns:
            header = Header.of(full_header(hdus, hdu), known)
            if hdu in spectra:
                exposures = from_image(hdus, hdu, spectra, images, header, errors)
            else:
                exposures = _from_columns(hdu, header, hints)
            found += [(hdu.name, [e._replace(record=known) for e in exposures])] * bool(exposures)
            holders += [hdu] * bool(exposures)
    if not found:
        raise _nothing_found(chosen)
    _one_object(hdus, holders)
    return _assemble(found)


def _with_errors(exposure: Exposure, errors: tuple[FloatArray, str] | None) -> Exposure:
    """Add the uncertainties from a companion file, if they fit and there are none."""
    traces = exposure.traces
    if errors is None or traces[0].uncertainty is not None:
        return exposure
    if (rows := np.atleast_2d(errors[0])).shape != (len(traces), traces[0].flux.size):
        return exposure
    return exposure._replace(
        traces=[trace._replace(uncertainty=(row, errors[1])) for trace, row in zip(traces, rows)],
        sources={**exposure.sources, "error": "the file beside it"},
    )


def read_fits(
    content: bytes, hints: Hints, errors: tuple[FloatArray, str] | None = None
) -> list[Exposure]:
    """Return the exposures in a FITS file. ``errors`` and their kind come from a companion file."""
    hdus = open_whole(content)
    if hints.hdu is None:
        _refuse_other_products(hdus)
    known = [_with_errors(exposure, errors) for exposure in from_layouts(hdus, hints)]
    exposures = known or _by_the_standards(hdus, hints, errors)
    records = Header.of(exposures[0].header, exposures[0].record).records
    for table in filter(None, (record.row_table for record in records)):
        exposures = _with_row_cards(exposures, hdus, table)
    return exposures
