"""Self-improvement of a matrix of relative velocities from any source."""

from typing import Any

import astropy.units as u
import numpy as np

from .._utils.arrays import ratio
from .._utils.problems import check_choice, value_in
from . import closure_scatter, fold, least_squares, one_pass


def self_improve(V: Any, sigma: Any = None, method: str = "paper") -> tuple[Any, Any]:
    """Make the relative velocities of all pairs of spectra agree with one another.

    Parameters
    ----------
    V : array or `~astropy.units.Quantity`, shape (n, n)
        ``V[i, j] = v[j] - v[i]``. It need not be antisymmetric. NaN marks a missing pair, and
        the diagonal is ignored.
    sigma : scalar or array, optional
        The 1σ error of each element, with a unit if `V` has one. By default the errors are equal,
        and their size is estimated from the inconsistencies in `V`.
    method : {"paper", "least_squares"}, optional
        Equations 2 to 8 of Allende Prieto (2007), or the weighted fit of one velocity per spectrum.
        With equal errors and no missing pairs the two give the same matrix. Otherwise only the fit
        gives a matrix that is exactly consistent.

    Returns
    -------
    improved, uncertainty : array or `~astropy.units.Quantity`, shape (n, n)
        They are NaN for two spectra that no chain of measured pairs connects.

    Notes
    -----
    The uncertainty holds only if the errors of the pairs are independent. Those of
    cross-correlated spectra are not, since each spectrum's noise is in all its pairs:
    `measure_velocities` allows for that. The paper's formula counts ``V[i, j]`` and ``V[j, i]``
    as two measurements. The fit counts them as one, and so reports √2 times as much.

    Examples
    --------
    >>> from specutils_selfimprove import self_improve
    >>> improved, uncertainty = self_improve([[0, 1, 6], [-1, 0, 2], [-6, -2, 0]])
    >>> improved[0].round(6)
    array([0., 2., 5.])
    """
    check_choice("method", method, ("paper", "least_squares"))
    unit = getattr(V, "unit", None)
    if unit is None and hasattr(sigma, "unit"):
        raise TypeError(f"V has no unit, but sigma is in {sigma.unit}. Pass V as a Quantity too.")
    offsets = (
        np.ma.filled(np.ma.array(V, float), np.nan) if unit is None else value_in(unit, "V", V)
    )
    if offsets.ndim != 2 or not 2 <= len(offsets) == offsets.shape[1]:
        raise ValueError(f"V has shape {offsets.shape}. Pass a square matrix, at least 2 × 2.")
    errors = np.array(1.0)
    if sigma is not None:
        errors = np.asarray(sigma, float) if unit is None else value_in(unit, "sigma", sigma)
        if errors.shape not in [(), offsets.shape]:
            raise ValueError(f"sigma has shape {errors.shape}. Pass one value, or V's shape.")
        if ((errors <= 0) & np.isfinite(offsets) & ~np.eye(len(offsets), dtype=bool)).any():
            raise ValueError("sigma is not positive for every pair. Use NaN to leave a pair out.")

    folded, weight, copies = fold(offsets, errors)
    if method == "paper":
        improved, uncertainty = one_pass(folded, weight)
    else:
        improved, uncertainty = least_squares(folded, ratio(weight, copies))
    if sigma is None:
        uncertainty *= closure_scatter(folded, improved, copies > 0)
        np.fill_diagonal(uncertainty, 0)
    if unit is None:
        return improved, uncertainty
    return u.Quantity(improved, unit), u.Quantity(uncertainty, unit)
