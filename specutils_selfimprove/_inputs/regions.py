"""The wavelengths to use and to leave out."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from specutils import SpectralRegion

from .._utils.arrays import BoolArray, FloatArray

#: Bands of O2, H2O, CO2 and CH4, in ångströms. They are rounded outward by more than air against
#: vacuum plus the barycentric motion. The weak water lines across Hα are left in, to keep Hα.
TELLURIC_BANDS = np.array(
    [
        (5680, 5810), (5870, 6000), (6270, 6335), (6455, 6545), (6860, 7085), (7150, 7420),
        (7585, 7720), (7860, 8040), (8100, 8400), (8910, 9900), (10950, 11750), (12600, 12800),
        (13100, 15100), (15690, 15810), (15990, 16130), (17400, 20850), (23500, 29000),
    ],
    float,
)  # fmt: skip


def _as_ranges(given: Any, keyword: str) -> list[FloatArray]:
    """Flatten any nesting of regions and pairs to ascending pairs in ångströms."""
    if isinstance(given, SpectralRegion):
        given = given.subregions
    if isinstance(given, str):
        if (keyword, given) != ("exclude", "telluric"):
            raise ValueError(f"{keyword}={given!r} is not known. Only exclude='telluric' is.")
        return list(TELLURIC_BANDS)
    if not isinstance(given, Iterable) or getattr(given, "isscalar", False):
        raise TypeError(
            f"{keyword} needs pairs of wavelengths with a unit, such as [(6860, 6960) * u.AA]."
        )
    items = list(given)
    if len(items) != 2 or not all(isinstance(end, u.Quantity) and end.isscalar for end in items):
        return [pair for item in items for pair in _as_ranges(item, keyword)]
    if not all(end.unit.is_equivalent(u.AA, u.spectral()) for end in items):
        raise u.UnitConversionError(f"{keyword} is in '{items[0].unit}'. Pass wavelengths.")
    return [np.sort([u.Quantity(end).to_value(u.AA, u.spectral()) for end in items])]


def within(wavelength: FloatArray, ranges: FloatArray) -> BoolArray:
    """Return which wavelengths lie in any of the ranges. NaN lies in none."""
    inside = np.zeros(wavelength.shape, bool)
    ascending = (wavelength[1:] > wavelength[:-1]).all()
    for low, high in ranges:
        if ascending:
            inside[wavelength.searchsorted(low) : wavelength.searchsorted(high, "right")] = True
        else:
            inside |= (wavelength >= low) & (wavelength <= high)
    return inside


class Selection(NamedTuple):
    """Ranges in ångströms, in each spectrum's wavelengths as given."""

    regions: FloatArray | None = None
    exclude: FloatArray | None = None

    @classmethod
    def of(cls, regions: Any, exclude: Any) -> "Selection":
        """Read the ``regions`` and ``exclude`` arguments."""
        return cls(
            *(
                None if given is None else np.reshape(_as_ranges(given, keyword), (-1, 2))
                for given, keyword in [(regions, "regions"), (exclude, "exclude")]
            )
        )

    @property
    def selects(self) -> bool:
        """Whether anything is left out."""
        return self.regions is not None or self.exclude is not None

    def keeps(self, wavelength: FloatArray) -> BoolArray:
        """Return which wavelengths are to be used."""
        keep = np.ones(wavelength.shape, bool)
        if self.regions is not None:
            keep = within(wavelength, self.regions)
        return keep if self.exclude is None else keep & ~within(wavelength, self.exclude)
