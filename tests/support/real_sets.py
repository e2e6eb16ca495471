"""The experiments that the tests share with ``benchmarks/real_sets.py``."""

import time
from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np

import specutils_selfimprove as si
from support.real_data import KMS, column, topocentric, with_truth

NEBULAR_LINES = [(3965, 3980), (4100, 4111), (4338, 4351)] * u.AA


class Case(NamedTuple):
    """A set, how it is measured, and the rms in km/s that it should reach."""

    folder: str
    medium: str | None
    truth: str
    target: float
    correction: str | bool | None = None
    exclude: object = None
    alter: Callable | None = None


CEN = "harps_alpha_cen_b", "air", "orbit_rel_kms"
ORBIT = "orbit_bary_minus_gamma_kms"
CASES = {
    "α Cen B": Case(*CEN, 0.0027),
    "α Cen B, topocentric": Case(*CEN, 0.0035, "berv_kms", alter=topocentric),
    "HD 189733": Case("harps_hd189733_s1d", "air", "rv_drs_kms", 0.002),
    "HD 189733, e2ds": Case("harps_hd189733_e2ds", None, "rv_drs_kms", 0.0012, True),
    "α Dra": Case("amateur_alpha_dra", "air", ORBIT, 1.25, "barycorr_kms"),
    "APOGEE": Case("apogee_kic6449358", "vacuum", "bf_rv1_kms", 1.5, "bc_kms"),
    "TRES": Case("tres_kic6778289", "air", ORBIT, 2.0, "bcv_kms"),
    "BBC 009, nebula excluded": Case(
        "flames_bbc009", "air", "rv_helio_kms", 6.5, exclude=NEBULAR_LINES
    ),
    "BBC 009": Case("flames_bbc009", "air", "rv_helio_kms", 6.0),
    "GJ 588": Case("crires_gj588", None, "constant_kms", 0.15, True),
    "U Gem": Case("u_gem", "air", "orbit1_kms", 45.0),
    "LAMOST survey": Case("lamost_survey", "vacuum", "rv_pipeline_kms", 3.4),
}


def measure(case, rows=slice(None)):
    """Return the result, its differences from the truth in km/s, and the seconds it took."""
    spectra, truth = with_truth(case.folder)
    spectra, truth = list(np.array([*spectra, None], object)[:-1][rows]), truth[rows]
    correction = case.correction
    correction = column(truth, correction) * KMS if isinstance(correction, str) else correction
    spectra = case.alter(spectra, correction) if case.alter else spectra
    start = time.perf_counter()
    rv = si.measure_velocities(
        spectra, medium=case.medium, barycentric=correction, exclude=case.exclude
    )
    seconds = time.perf_counter() - start
    difference = rv.velocity.value - column(truth, case.truth)
    return rv, np.where(judged(truth), difference, np.nan), seconds


def judged(truth):
    """Return which rows count: in a survey of mixed types, the F, G and K stars."""
    if "subclass" not in truth.colnames:
        return np.ones(len(truth), bool)
    return np.array([kind[0] in "FGK" for kind in truth["subclass"]])
