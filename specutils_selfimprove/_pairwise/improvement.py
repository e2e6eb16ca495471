"""Self-improvement: making a matrix of pair offsets agree with itself.

With V[i, j] = v[j] - v[i], each pair is averaged with its paths through every other spectrum:

    V'[i, j] = (1 / n) Σ_k (V[i, k] + V[k, j]).

That is the least-squares solution for one velocity per spectrum, if all pairs have equal weight.

References
----------
Allende Prieto, C. 2007, AJ, 134, 1843
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.csgraph import connected_components

from .._utils.arrays import BoolArray, FloatArray, IndexArray, ratio


def fold(
    offsets: FloatArray, sigma: FloatArray | float
) -> tuple[FloatArray, FloatArray, IndexArray]:
    """Average ``V[i, j]`` with ``-V[j, i]``.

    Returns the antisymmetric mean, the sum of the two weights (the paper's 1/ω²), and how many
    of the two were there. Missing pairs and the diagonal are zero in all three.
    """
    present = np.isfinite(offsets) & np.isfinite(sigma) & ~np.eye(len(offsets), dtype=bool)
    weight = ratio(present, np.where(present, sigma, 0.0) ** 2)
    weighted = weight * np.where(present, offsets, 0)
    total = weight + weight.T
    return ratio(weighted - weighted.T, total), total, present.astype(int) + present.T


def one_pass(folded: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Average each pair with its paths through a third spectrum: Eq. 2 to 8 of the paper."""
    count = len(folded)
    pairs = weight[~np.eye(count, dtype=bool)]
    if pairs.min() == pairs.max() > 0:
        means = folded.mean(axis=0)
        improved, total = means - means[:, None], np.full_like(folded, pairs[0] * count / 2)
    else:
        variance = ratio(1, weight, np.inf)
        pull, total = weight * folded / 2, weight.copy()
        for i in range(count):
            paths = 1 / (variance[i] + variance)
            pull[i] += paths @ folded[i]
            total[i] += paths.sum(axis=1)
        improved = ratio(pull - pull.T, total, np.nan)
    uncertainty = np.sqrt(ratio(1, total, np.nan))
    np.fill_diagonal(improved, 0)
    np.fill_diagonal(uncertainty, 0)
    return improved, uncertainty


def least_squares(folded: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fit one offset per spectrum. Spectra that no chain of pairs links get NaN between them."""
    improved, uncertainty = np.full((2, *folded.shape), np.nan)
    groups, labels = connected_components(weight > 0, directed=False)
    for group in range(groups):
        block = np.ix_(labels == group, labels == group)
        links = weight[block]
        total = links.sum(axis=0)
        # The last term fixes the weighted mean, which the pairs do not constrain.
        pin = np.outer(total, total) / total.sum() if total.any() else 1
        normal = cho_factor(np.diag(total) - links + pin)
        offsets = cho_solve(normal, (links * folded[block]).sum(axis=0))
        covariance = cho_solve(normal, np.eye(total.size))
        own = np.diag(covariance)
        improved[block] = offsets - offsets[:, None]
        uncertainty[block] = np.sqrt(np.maximum(own + own[:, None] - 2 * covariance, 0))
    return improved, uncertainty


def closure_scatter(folded: FloatArray, improved: FloatArray, present: BoolArray) -> float:
    """Estimate the error of one pair from how far the pairs are from closing."""
    groups = connected_components(present, directed=False)[0]
    freedom = present.sum() / 2 - (len(folded) - groups)
    return float(np.sqrt(ratio(((folded - improved)[present] ** 2).sum() / 2, freedom, np.nan)))
