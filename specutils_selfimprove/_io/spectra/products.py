"""Spectra in the layouts that the records of instruments describe."""

import re
from collections import ChainMap, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.io import fits

from ..._inputs.headers import Header
from ..._utils.arrays import FloatArray
from ..instruments import RECORDS, has_cards, records_for
from ..instruments.record import Columns, Images, Polynomials, Record, Rows
from .columns import UNCERTAINTIES, from_columns
from .contents import Exposure, Hints, Trace, UnreadableError, bad_pixels, flux_unit, snapped
from .dispersion import dispersion, has_dispersion
from .hdus import columns_of, full_header, hdu_named, is_table, label_of

#: A row of wavelengths agrees with the header's solution within the rounding of float32.
_SAME_WAVELENGTH = 1e-3
#: A shorter row cannot be recognised as wavelengths from being monotonic.
_MIN_IN_ROW = 32


def _image(hdus: fits.HDUList, key: Any) -> Any:
    hdu = None if key is None else hdu_named(hdus, key)
    return hdu if hdu is not None and hdu.is_image and hdu.shape and all(hdu.shape) else None


def _polynomials(header: Header, cards: Polynomials, shape: tuple[int, ...]) -> FloatArray:
    degree = header.number(cards.degree_card)
    if not 0 < degree < shape[1]:
        raise UnreadableError(f"its card {cards.degree_card} is not a degree. Check the file.")
    keys = [f"{cards.prefix}{n}" for n in range(shape[0] * (int(degree) + 1))]
    if lacking := next((key for key in keys if not header.text(key)), None):
        raise UnreadableError(f"its wavelength solution lacks the card {lacking}. Check the file.")
    terms = np.reshape([float(header.text(key)) for key in keys], (shape[0], -1))
    return np.polynomial.polynomial.polyval(np.arange(shape[1], dtype=float), terms.T)


def _from_images(
    hdus: fits.HDUList, layout: Images, record: Record, hints: Hints
) -> list[Exposure]:
    flux, error, mask = (_image(hdus, key) for key in (layout.flux, layout.error, layout.mask))
    in_hdu = isinstance(layout.wavelength, str | int)
    along = _image(hdus, layout.wavelength) if in_hdu else None
    if (
        flux is None
        or len(flux.shape) > 2
        or (hints.hdu is not None and hdu_named(hdus, hints.hdu) is not flux)
        or not has_cards(flux.header, layout.cards)
        or len(hdus) > (layout.most_hdus or len(hdus))
        or (layout.error is not None and (error is None or error.shape != flux.shape))
        or (in_hdu and (along is None or along.shape != flux.shape))
        or (layout.wavelength is None and not has_dispersion(flux.header))
    ):
        return []
    header = Header.of(full_header(hdus, flux), record.name)
    values, unit, assumed = np.atleast_2d(flux.data), None, ""
    if along is not None:
        wavelength, source = np.atleast_2d(along.data), label_of(hdus, along)
    elif isinstance(layout.wavelength, Polynomials):
        wavelength = _polynomials(header, layout.wavelength, values.shape)
        source = f"{layout.wavelength.prefix}*"
    else:
        wavelength, unit, source, assumed = dispersion(
            header.cards, len(values), values.shape[1], hdus
        )
    sources = {"flux": label_of(hdus, flux), "wavelength": source}
    errors, kind, bad = None, "error" if layout.kind == "relative" else layout.kind, None
    if error is not None:
        errors = np.atleast_2d(error.data) * (np.abs(values) if layout.kind == "relative" else 1)
        sources["error"] = label_of(hdus, error) + " × flux" * (layout.kind == "relative")
    if mask is not None and mask.shape == flux.shape:
        bad, sources["mask"] = bad_pixels(np.atleast_2d(mask.data), header), label_of(hdus, mask)
    own_unit = flux_unit(header.text("BUNIT") or header.says("flux_unit"))
    traces = [
        Trace(
            wavelength[row],
            unit,
            values[row],
            own_unit,
            None if errors is None else (errors[row], kind),
            None if bad is None else bad[row],
            assumed,
        )
        for row in range(len(values))
    ]
    if layout.orders:
        return [Exposure(traces, header.cards, sources=sources)]
    return [Exposure([t], header.cards, str(row), sources=sources) for row, t in enumerate(traces)]


def _is_axis(values: FloatArray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return steps.size >= _MIN_IN_ROW and bool((steps > 0).all() or (steps < 0).all())


def _finest(row: FloatArray, cards: Any) -> FloatArray:
    """Return a row of wavelengths without its rounding, by the header if that agrees."""
    if has_dispersion(cards):
        try:
            solution = dispersion(cards, 1, row.size).wavelength[0]
        except UnreadableError:
            return snapped(row)
        if np.allclose(solution, row, rtol=_SAME_WAVELENGTH):
            return solution
    return snapped(row)


def _from_rows(hdus: fits.HDUList, layout: Rows, record: Record, hints: Hints) -> list[Exposure]:
    hdu = _image(hdus, hints.hdu or 0)
    if hdu is None or len(hdu.shape) not in (2 + layout.as_planes, 3):
        return []
    if hdu.shape[0 if layout.as_planes else -2] not in layout.counts:
        return []
    header, planes = (
        Header.of(full_header(hdus, hdu), record.name),
        hdu.data.swapaxes(0, 1) if layout.as_planes else hdu.data.reshape(-1, *hdu.shape[-2:]),
    )
    if not _is_axis(planes[0, layout.wavelength]) or "ARRAY1" in header.cards:
        return []
    if hints.columns and not layout.as_planes and not has_dispersion(header.cards):
        return []
    # Five rows identify this layout only if the header agrees with the wavelengths.
    row = planes[0, layout.wavelength]
    if record not in records_for(header.cards) and np.array_equal(
        _finest(row, header.cards), snapped(row)
    ):
        return []
    masked = layout.mask < planes.shape[1]
    traces = [
        Trace(
            _finest(plane[layout.wavelength], header.cards),
            None,
            plane[layout.flux],
            flux_unit(header.text("BUNIT") or header.says("flux_unit")),
            (plane[layout.error], layout.kind),
            plane[layout.mask] != 0 if masked else None,
        )
        for plane in planes
    ]
    roles = ["flux", "wavelength", "error", "mask"][: 3 + masked]
    sources = {role: f"row {getattr(layout, role)}" for role in roles}
    count = int(np.clip(np.nan_to_num(header.number(layout.interleaved or "")), 1, len(traces)))
    return [Exposure(traces[n::count], header.cards, str(n), sources=sources) for n in range(count)]


def _tables(hdus: fits.HDUList, layout: Columns, hints: Hints) -> list[Any]:
    """Return the HDUs of the one object that a layout and the hints select."""
    objects = defaultdict(list)
    for hdu in filter(is_table, hdus):
        names = {name.lower() for name in hdu.columns.names}
        wanted = {name.lower() for name in layout[:3]}
        if wanted <= names and (match := re.match(layout.hdus, hdu.name, re.IGNORECASE)):
            objects[match.groups()[0].upper() if match.groups() else ""].append(hdu)
    if hints.hdu is not None:
        alone = [
            hdu for found in objects.values() for hdu in found if hdu is hdu_named(hdus, hints.hdu)
        ]
        return alone or objects.get(str(hints.hdu).upper(), [])
    if len(objects) > 1:
        raise UnreadableError(
            f"it holds several objects ({', '.join(objects)}). Choose with hdu= (--hdu)."
        )
    return next(iter(objects.values()), [])


def _from_order_columns(
    hdus: fits.HDUList, layout: Columns, record: Record, hints: Hints
) -> list[Exposure]:
    """Read tables that have three columns for each order."""
    found = []
    for hdu in filter(is_table, hdus):
        if re.match(layout.hdus, hdu.name) and (
            hints.hdu is None or hdu_named(hdus, hints.hdu) is hdu
        ):
            header, columns = Header.of(full_header(hdus, hdu), record.name), columns_of(hdu)
            for order in (
                c.name.removesuffix(layout.flux) for c in columns if c.name.endswith(layout.flux)
            ):
                roles = dict(
                    zip(["flux", "wavelength", layout.kind], (order + end for end in layout[:3]))
                )
                found += from_columns(columns, header, Hints(roles), guess=False)
    return [found[0]._replace(traces=[t for part in found for t in part.traces])] if found else []


def _star_rows(hdu: Any, header: Header) -> FloatArray | slice:
    """Return the rows of a table of spectra that are the star's."""
    table = header.says("row_table")
    if table is None or table.not_stars is None or hdu.name != table.hdu:
        return slice(None)
    column, others = table.not_stars
    if table.star_card and (own := header.text(table.star_card)):
        return hdu.data[column] == int(own)
    return ~np.isin(hdu.data[column], others)


def _from_tables(
    hdus: fits.HDUList, layout: Columns, record: Record, hints: Hints
) -> list[Exposure]:
    named = dict(hints.columns or {})
    if layout.by_order:
        return [] if named else _from_order_columns(hdus, layout, record, hints)
    if str(named.get("flux", layout.flux)).lower() != layout.flux.lower():
        return []
    found: list[Exposure] = []
    for hdu in _tables(hdus, layout, hints):
        header = Header.of(full_header(hdus, hdu), record.name)
        roles: dict[str, str | int] = {"flux": layout.flux}
        if "log_wavelength" not in named:
            roles["wavelength"] = layout.wavelength
        if not named.keys() & UNCERTAINTIES:
            roles[layout.kind] = layout.error
        if layout.mask and layout.mask.lower() in map(str.lower, hdu.columns.names):
            roles["mask"] = layout.mask
        columns = [
            c._replace(unit=c.unit or layout.flux_unit or "")
            if c.name.lower() == layout.flux.lower()
            else c
            for c in columns_of(hdu, _star_rows(hdu, header))
        ]
        found += from_columns(columns, header, hints._replace(columns=roles | named), guess=False)
    return [found[0]._replace(traces=[t for part in found for t in part.traces])] if found else []


def marked_records(hdus: fits.HDUList) -> Iterator[Record]:
    """Yield the records that a file's first headers, or the names of its HDUs, show."""
    marked = records_for(ChainMap(*(hdu.header for hdu in hdus[:2])))
    names = {hdu.name.upper() for hdu in hdus}
    return (record for record in RECORDS if record in marked or record.marking_hdu in names)


def from_layouts(hdus: fits.HDUList, hints: Hints) -> list[Exposure]:
    """Return the exposures of a known product, or none if no layout fits."""
    readers: dict[type, Any] = {Images: _from_images, Rows: _from_rows, Columns: _from_tables}
    marked = list(marked_records(hdus))
    for record in [*marked, *(r for r in RECORDS if r.marked_by_layout and r not in marked)]:
        for layout in record.layouts:
            if found := readers[type(layout)](hdus, layout, record, hints):
                return [exposure._replace(record=record.name) for exposure in found]
    return []
