"""The error of a median of exposures that differ in depth.

For many exposures its variance is (π / 2) n / (Σ 1 / σ)². That fails when a few are much deeper
than the rest, since a median follows the majority. The exact variance is 4 ∫ t P(median > t) dt,
where the number of exposures above t has a Poisson binomial distribution.
"""

import numpy as np
from scipy.special import ndtr

from ..._utils.arrays import BoolArray, FloatArray, ratio

#: The integral is taken at these multiples of the approximate error, which are uniform in ln t.
_STEPS = np.geomspace(0.03, 100, 24)
#: It is taken at as many pixels as this over n², and scales the approximation at those in between.
_BUDGET = 2_000_000


def _approximate(sigma: FloatArray, used: BoolArray) -> FloatArray:
    count = used.sum(axis=0)
    inefficiency = np.pi / 2 * count / (count + np.where(count % 2, 1, 2) * (np.pi / 2 - 1))
    return inefficiency * ratio(count, ratio(used, sigma).sum(axis=0) ** 2)


def _exact_over_approximate(sigma: FloatArray, used: BoolArray) -> FloatArray:
    """Return that ratio for each column, apart from a factor that depends on the count alone."""
    distance = ratio(np.sqrt(_approximate(sigma, used)), sigma * used, np.inf)
    numbers, count = np.arange(len(sigma) + 1)[:, None], used.sum(axis=0)
    # With exactly half of an even number above t, the median is above it half of the time.
    majority, total = (np.sign(numbers - count / 2) + 1) / 2, np.zeros(count.size)
    for step in _STEPS:
        chance = np.where(numbers == 0, np.ones(count.size), 0)
        for above in ndtr(-step * distance):
            chance += above * (np.roll(chance, 1, axis=0) - chance)
        total += step**2 * (chance * majority).sum(axis=0)
    return total


def median_variance(variance: FloatArray, used: BoolArray) -> FloatArray:
    """Return the variance of each column's median. The arrays have shape (exposures, pixels)."""
    sigma, count = np.sqrt(variance), used.sum(axis=0)
    some = np.flatnonzero(count > 2)
    few = ratio((variance * used).sum(axis=0), count**2)
    if not some.size:
        return few
    some = some[:: some.size * len(used) ** 2 // _BUDGET + 1]
    own = used[:, some]
    factor = _exact_over_approximate(sigma[:, some], own) / _exact_over_approximate(1.0 * own, own)
    many = np.interp(np.arange(count.size), some, factor) * _approximate(sigma, used)
    return np.where(count > 2, many, few)
