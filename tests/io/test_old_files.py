"""A file of every format version that was ever written. They are never made again."""

from pathlib import Path

import astropy.units as u
import pytest
from numpy.testing import assert_allclose
from specutils import Spectrum

import specutils_selfimprove as si
from helpers import GRID, KMS, observed, star
from specutils_selfimprove._io.tables.result_files import read_table

FOLDER = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("name", ["stack_v1.fits", "stack_v1.ecsv"])
def test_a_stack_still_opens(name):
    stack = Spectrum.read(str(FOLDER / name))
    assert_allclose([stack.spectral_axis.value, stack.flux.value], [GRID[:16], star(GRID[:16])])
    assert list(stack.meta["exposures"]["name"]) == ["é", "spectrum 1"]
    assert (stack.meta["medium"], stack.meta["n_exposures"][0]) == ("vacuum", 2)


def test_a_table_still_opens():
    velocity = read_table(FOLDER / "velocities_v1.ecsv")["velocity"].to_value(KMS)
    assert velocity[1] - velocity[0] == pytest.approx(100, abs=0.1)


def test_an_old_stack_has_pixel_errors_and_an_old_table_still_aligns():
    assert Spectrum.read(str(FOLDER / "stack_v1.fits")).meta["errors"] == "pixel"
    table = read_table(FOLDER / "velocities_v1.ecsv")
    spectra = [observed(v, name=name) for v, name in zip(table["velocity"].value, table["name"])]
    assert_allclose(
        si.coadd(spectra, table, spectral_axis=GRID[20:-20] * u.AA).flux.value,
        star(GRID[20:-20]),
        atol=2e-3,
    )


@pytest.mark.parametrize("name", ["stack_v2.fits", "stack_v2.ecsv"])
def test_a_stack_in_air_still_opens(name):
    stack = Spectrum.read(str(Path(__file__).parents[1] / "formats" / name))
    assert (stack.meta["medium"], len(stack.meta["exposures"])) == ("air", 3)
    assert "header" in stack.meta


@pytest.mark.parametrize("name", ["stack_v3.fits", "stack_v3.ecsv"])
def test_a_normalised_stack_still_opens_with_its_continuum(name):
    stack = Spectrum.read(str(FOLDER / name))
    flux = stack.flux.value * u.Quantity(stack.meta["continuum"]).value
    assert_allclose(flux, 2 * star(stack.spectral_axis.value), atol=0.01)
