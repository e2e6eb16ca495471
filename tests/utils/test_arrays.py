import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from specutils_selfimprove._utils.arrays import column_medians


@given(st.integers(1, 10), st.integers(0, 99))
def test_column_medians_are_numpys(count, seed):
    rng = np.random.default_rng(seed)
    rows, valid = rng.normal(size=(count, 20)), rng.random((count, 20)) < 0.8
    expected = np.ma.median(np.ma.array(rows, mask=~valid), axis=0).filled(0)
    assert_allclose(column_medians(rows, valid), expected)
