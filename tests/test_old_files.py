"""A file of every format version that was ever written. They are never made again."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from specutils import Spectrum

from helpers import GRID, KMS, star
from specutils_selfimprove._io.result_files import read_table

FOLDER = Path(__file__).parent / "formats"


@pytest.mark.parametrize("name", ["stack_v1.fits", "stack_v1.ecsv"])
def test_a_stack_still_opens(name):
    stack = Spectrum.read(str(FOLDER / name))
    assert_allclose([stack.spectral_axis.value, stack.flux.value], [GRID[:16], star(GRID[:16])])
    assert list(stack.meta["exposures"]["name"]) == ["é", "spectrum 1"]
    assert (stack.meta["medium"], stack.meta["n_exposures"][0]) == ("vacuum", 2)


def test_a_table_still_opens():
    velocity = read_table(FOLDER / "velocities_v1.ecsv")["velocity"].to_value(KMS)
    assert velocity[1] - velocity[0] == pytest.approx(100, abs=0.1)
