import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from specutils_selfimprove._utils.arrays import bridge, column_medians


@given(st.integers(1, 10), st.integers(0, 99))
def test_column_medians_are_numpys(count, seed):
    rng = np.random.default_rng(seed)
    rows, valid = rng.normal(size=(count, 20)), rng.random((count, 20)) < 0.8
    expected = np.ma.median(np.ma.array(rows, mask=~valid), axis=0).filled(0)
    assert_allclose(column_medians(rows, valid), expected)


@given(st.lists(st.booleans(), min_size=1, max_size=20).filter(any), st.integers(0, 99))
def test_gaps_are_bridged_by_linear_interpolation(good, seed):
    good, pixels = np.array(good), np.arange(len(good))
    values = np.where(good, np.random.default_rng(seed).normal(size=good.size), np.nan)
    assert_allclose(bridge(values, good), np.interp(pixels, pixels[good], values[good]))
