"""PHOENIX models (Husser et al. 2013), whose wavelengths are in a file that they all share."""

from pathlib import Path

import astropy.units as u
import numpy as np

from .contents import Exposure, Trace, UnreadableError, flux_unit
from .dispersion import has_dispersion
from .finding import content_of
from .hdus import open_whole

_WAVELENGTH_FILE = "WAVE_PHOENIX-ACES-AGSS-COND-2011.fits"
#: A model's header is within this many bytes of the start of its file.
_HEADER_BYTES = 5 * 2880


def read_phoenix(path: Path, content: bytes) -> Exposure | None:
    """Return a high-resolution model, or None if the file is something else."""
    if b"PHXTEFF =" not in content[:_HEADER_BYTES]:
        return None
    hdu = open_whole(content)[0]
    if len(hdu.shape) != 1 or has_dispersion(hdu.header):
        return None
    # The library keeps the wavelengths two folders above its models.
    places = [folder / _WAVELENGTH_FILE for folder in list(path.absolute().parents)[:3]]
    if (found := next(filter(Path.is_file, places), None)) is None:
        raise UnreadableError(
            f"it is a PHOENIX model, whose wavelengths are in {_WAVELENGTH_FILE}. Put that file "
            "beside it."
        )
    wavelength = np.asarray(open_whole(content_of(found))[0].data, float)
    if wavelength.shape != hdu.shape:
        raise UnreadableError(
            f"it has {hdu.shape[0]} pixels, but {found} has {wavelength.size}. Use the "
            "wavelengths that came with it."
        )
    trace = Trace(wavelength, u.AA, hdu.data, flux_unit(hdu.header.get("BUNIT")))
    sources = {"flux": "HDU 0", "wavelength": _WAVELENGTH_FILE}
    return Exposure([trace], hdu.header, medium="vacuum", sources=sources)
