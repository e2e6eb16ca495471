"""Spectra in FITS images, with their errors, masks and wavelengths in other HDUs, bands or rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.arrays import Array
from .columns import UNCERTAINTIES, split_unit
from .contents import Exposure, Trace, axis_unit, bad_pixels, flux_unit, group
from .dispersion import dispersion, has_dispersion

#: The words that give an array its role. The first match counts.
_ROLES = {
    "other": r"sky|back|bkg|tellur|blaze|cont|model|lsf|resol|disp|coef|flat|arc|raw|thar",
    "ivar": r"ivar|inv\w* ?var|weights?",
    "variance": r"var|stat$",
    "error": r"err|sigma|sig$|noise|uncert",
    "mask": r"mask|flag|dq|qual|bpm",
    "wavelength": r"wave|lambda",
    "flux": r"flux|sci|spec|data|intens",
}


def _role_in(words: Any) -> str | None:
    text = str(words or "").lower().replace("_", " ")
    if text.startswith("spectrum"):
        return "flux"
    return next((role for role, key in _ROLES.items() if re.search(rf"\b({key})", text)), None)


def role_of(hdu: Any) -> str | None:
    """Return what an image holds, by its name or else by the words in its unit."""
    if hdu.name == "PRIMARY":
        return "flux"
    return _role_in(hdu.name) or _role_in(str(hdu.header.get("BUNIT", "")).split("(")[0])


def flux_images(images: Sequence[Any]) -> list[Any]:
    """Return the images that hold spectra."""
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
    peers = [peer for peer in peers if peer.shape == hdu.shape]
    if len(found) == len(peers):
        return found[peers.index(hdu)]
    for other in images[images.index(hdu) + 1 :]:
        if other in peers:
            break
        if other in found:
            return other
    return found[0] if found and (len(peers) == 1 or roles == ("wavelength",)) else None


def _layers(hdu: Any) -> dict[str, Array]:
    """Split an image whose bands or rows are labelled as flux, error and so on."""
    data, header = np.asarray(hdu.data), hdu.header
    labels = [
        header.get(f"BANDID{n + 1}", header.get(f"ARRAY{n + 1}")) for n in range(len(data))[:9]
    ]
    if data.ndim == 3 or (data.ndim == 2 and "ARRAY1" in header):
        roles = ["flux", *map(_role_in, labels[1:])]
        return {role: data[roles.index(role)] for role in roles if role}
    if data.ndim == 2 and len(data) == 5 and has_dispersion(header):
        # LAMOST's low-resolution files label nothing, but give the wavelengths as their third row.
        wavelength = dispersion(header, *data.shape)[0][2]
        if np.allclose(data[2], wavelength, rtol=1e-3):
            return {"flux": data[0], "ivar": data[1], "mask": data[3]}
    return {"flux": data}


def from_image(
    hdu: Any, peers: Sequence[Any], images: Sequence[Any], header: Any, errors: Array | None
) -> list[Exposure]:
    """Return the spectra in one image. ``errors`` come from a companion file, if there is one."""
    layers = _layers(hdu)
    wavelengths = _companion(hdu, peers, images, "wavelength")
    for roles in (UNCERTAINTIES, ("mask",)):
        if (other := _companion(hdu, peers, images, *roles)) is not None and hdu.data.ndim < 3:
            layers.setdefault(str(role_of(other)), np.asarray(other.data))
    if errors is not None and errors.shape == layers["flux"].shape:
        layers.setdefault("error", errors)
    layers = {role: np.atleast_2d(values) for role, values in layers.items()}
    flux = layers["flux"]
    if wavelengths is None:
        wavelength, unit = dispersion(header, *flux.shape)
    else:
        wavelength = np.broadcast_to(wavelengths.data, flux.shape)
        words = str(wavelengths.header.get("BUNIT", ""))
        unit = axis_unit(split_unit(words)[1] or words)
    kind = next((role for role in UNCERTAINTIES if role in layers), None)
    mask = bad_pixels(layers["mask"], header) if "mask" in layers else None
    # APOGEE's apStar files put two combinations before the visits.
    first = 2 if len(flux) - 2 == header.get("NVISITS") else 0
    traces = [
        Trace(
            wavelength[row],
            unit,
            flux[row],
            flux_unit(header.get("BUNIT")),
            None if kind is None else (layers[kind][row], kind),
            None if mask is None else mask[row],
        )
        for row in range(first, len(flux))
    ]
    if (
        kind is None
        and len(flux) > 1
        and len(group(traces, header)) > 1
        and "WAT0_001" not in header
    ):
        traces = [t._replace(assumed="each row of the image is an exposure") for t in traces]
    return group(traces, header)
