"""Spectra in FITS images, with their errors, masks and wavelengths in other HDUs, bands or rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits

from ..._inputs.headers import Header
from ..._utils.arrays import FloatArray
from .columns import UNCERTAINTIES, split_unit
from .contents import Exposure, Trace, UnreadableError, axis_unit, bad_pixels, flux_unit, group
from .dispersion import Dispersion, dispersion, has_dispersion
from .hdus import label_of

#: The words that give an array its role. The first match counts.
_ROLES = {
    "other": r"sky|back|bkg|tellur|blaze|cont|model|lsf|resol|disp|coef|flat|arc|raw|thar|lamp"
    r"|signal.to|snr?$|wave ?(disp|res|sig|err|shift)",
    "ivar": r"ivar|inv\w* ?var|weights?",
    "variance": r"var|stat$",
    "error": r"err|sigma|sig$|std|noise|uncert",
    "mask": r"mask|flag|dq|qual|bpm",
    "wavelength": r"wave|wavl|lambda",
    "flux": r"flux|sci|spec|data|intens|object",
}
#: astropy names the kind of an uncertainty in the card UTYPE.
_UNCERTAINTY_TYPES = {
    "StdDevUncertainty": "error", "VarianceUncertainty": "variance", "InverseVariance": "ivar",
}  # fmt: skip
#: IRAF labels at most this many bands.
_MAX_BANDS = 9


def _role_in(words: Any) -> str | None:
    text = str(words or "").lower().replace("_", " ")
    # IRAF goes on to say how a band was extracted, as in "sigma - background fit".
    text = text.split(" - ")[0]
    if text.startswith("spectrum"):
        return "flux"
    return next((role for role, key in _ROLES.items() if re.search(rf"\b({key})", text)), None)


def role_of(hdu: Any) -> str | None:
    """Return what an image holds, by its name or else by the words in its unit."""
    if hdu.name == "PRIMARY":
        return "flux"
    stated = _UNCERTAINTY_TYPES.get(hdu.header.get("UTYPE"))
    return stated or _role_in(hdu.name) or _role_in(str(hdu.header.get("BUNIT", "")).split("(")[0])


def flux_images(images: Sequence[Any], chosen: Any = None, calibrated: bool = False) -> list[Any]:
    """Return the images that hold spectra, or the one that the user has chosen if it can."""
    if chosen is not None:
        return [chosen] if calibrated or _companion(chosen, [chosen], images, "wavelength") else []
    return [
        hdu
        for hdu in images
        if (role := role_of(hdu)) in ("flux", None)
        and (has_dispersion(hdu.header) or (role and _companion(hdu, [hdu], images, "wavelength")))
    ]


def _companion(hdu: Any, peers: Sequence[Any], images: Sequence[Any], *roles: str) -> Any:
    """Return the HDU in one of these roles that belongs to ``hdu``, or None."""
    shapes = [hdu.shape, hdu.shape[-1:]] if roles == ("wavelength",) else [hdu.shape]
    found = [other for other in images if other.shape in shapes and role_of(other) in roles]
    # As in "Cal Flux" and "Cal Error".
    family = re.split(r"[ _]", hdu.name)[0] + " "
    if len(kin := [o for o in found if o.name.replace("_", " ").startswith(family)]) == 1:
        return kin[0]
    peers = [peer for peer in peers if peer.shape == hdu.shape]
    if len(found) == len(peers):
        return found[peers.index(hdu)]
    for other in images[images.index(hdu) + 1 :]:
        if other in peers:
            break
        if other in found:
            return other
    return found[0] if found and (len(peers) == 1 or roles == ("wavelength",)) else None


def _layers(hdu: Any) -> dict[str, tuple[FloatArray, str]]:
    """Split an image whose bands or rows are labelled as flux, error and so on."""
    data, header = np.asarray(hdu.data), hdu.header
    labelled_rows = "ARRAY1" in header or _role_in(header.get("ROW2")) not in (None, "flux")
    if data.ndim < 3 and (data.ndim < 2 or not labelled_rows):
        return {"flux": (data, "")}
    numbers = range(1, min(len(data), _MAX_BANDS) + 1)
    prefix = next((word for word in ("BANDID", "ARRAY", "ROW") if f"{word}2" in header), "BANDID")
    cards = [f"{prefix}{n}" for n in numbers]
    roles = [_role_in(header.get(card)) for card in cards]
    if roles[0] is None or "flux" not in roles:
        roles[0] = "flux"
    return {role: (data[roles.index(role)], cards[roles.index(role)]) for role in roles if role}


def _star_rows(header: Header, count: int) -> list[int]:
    """Return the rows that are neither combinations of the others nor the sky."""
    card = header.says("exposure_count")
    rows = range(2 if card and count - 2 == header.number(card) else 0, count)
    if count == 1 or not (others := header.says("sky_beams")):
        return list(rows)
    beams = [header.text(f"APNUM{row + 1}").split()[1:2] for row in rows]
    return [row for row, beam in zip(rows, beams) if not beam or int(beam[0]) not in others]


def from_image(
    hdus: fits.HDUList,
    hdu: Any,
    peers: Sequence[Any],
    images: Sequence[Any],
    header: Header,
    errors: tuple[FloatArray, str] | None,
) -> list[Exposure]:
    """Return the spectra in one image. ``errors`` come from a companion file, if there is one."""
    found = _layers(hdu)
    for roles in (UNCERTAINTIES, ("mask",)):
        if (other := _companion(hdu, peers, images, *roles)) is not None and hdu.data.ndim < 3:
            found.setdefault(str(role_of(other)), (np.asarray(other.data), label_of(hdus, other)))
    if errors is not None and errors[0].shape == found["flux"][0].shape:
        found.setdefault(errors[1], (errors[0], "the file beside it"))
    layers = {role: np.atleast_2d(values) for role, (values, _) in found.items()}
    flux = layers["flux"]
    if (along := _companion(hdu, peers, images, "wavelength")) is None:
        solution = dispersion(header.cards, len(flux), flux.shape[1], hdus)
    else:
        words = str(along.header.get("BUNIT", ""))
        unit = axis_unit(split_unit(words)[1] or words)
        solution = Dispersion(np.broadcast_to(along.data, flux.shape), unit, label_of(hdus, along))
    kind = next((role for role in UNCERTAINTIES if role in layers), None)
    mask = bad_pixels(layers["mask"], header) if "mask" in layers else None
    traces = [
        Trace(
            solution.wavelength[row],
            solution.unit,
            flux[row],
            flux_unit(header.text("BUNIT")),
            None if kind is None else (layers[kind][row], kind),
            None if mask is None else mask[row],
            solution.assumed,
        )
        for row in _star_rows(header, len(flux))
    ]
    if not traces:
        raise UnreadableError("none of its rows is a star's. Check the file.")
    sources = {"wavelength": solution.source, "flux": f"{label_of(hdus, hdu)} {found['flux'][1]}"}
    sources |= {
        k: found[role][1]
        for k, role in [("error", kind), ("mask", "mask")]
        if role and role in found
    }
    exposures = group(traces, header.cards, sources=sources)
    unlabelled = kind is None and len(exposures) > 1 and "WAT0_001" not in header.cards
    return [e.assuming("each row of the image is an exposure" * unlabelled) for e in exposures]
