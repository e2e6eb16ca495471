import matplotlib
import pytest
from hypothesis import settings

from specutils_selfimprove import simulate
from support import real_data

matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    if not real_data.DATA.is_dir():
        pytest.skip("The real spectra are absent. Point SELFIMPROVE_DATA at their folder.")
    return real_data.DATA


@pytest.fixture(scope="session")
def survey():
    return simulate.survey(20, 50, seed=1)
