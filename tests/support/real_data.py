"""Loading the real spectra."""

import os
from functools import cache
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.table import Table
from specutils import Spectrum

import specutils_selfimprove as si

KMS = u.km / u.s
DATA = Path(os.environ.get("SELFIMPROVE_DATA", Path(__file__).parents[3] / "shared" / "data"))
STARS = {"Sun": "Sun_HARPS.fits", "HD 140283": "hd140283.fits"}


@cache
def star(name):
    (spectrum,) = si.read_spectra(DATA / "templates" / STARS[name])
    spectrum.meta["medium"] = "air"
    return spectrum


def with_truth(folder):
    """Return a set's observations and its truth table, row for row."""
    truth = Table.read(DATA / folder / "truth.csv", encoding="utf-8")
    return si.read_spectra([DATA / folder / name for name in truth["file"]]), truth


def column(truth, name):
    return np.array(np.ma.filled(np.ma.asarray(truth[name], float), np.nan))


def stretched(observation, factor):
    """Return an observation with its wavelengths multiplied, and without its header."""
    if isinstance(observation, list):
        return [stretched(order, factor) for order in observation]
    return Spectrum(
        flux=observation.flux,
        spectral_axis=u.Quantity(observation.spectral_axis) * factor,
        uncertainty=observation.uncertainty,
        mask=observation.mask,
        meta={"medium": observation.meta.get("medium")},
    )


def topocentric(observations, corrections):
    """Undo barycentric corrections."""
    return [stretched(o, float(1 / (1 + v / c))) for o, v in zip(observations, corrections)]
