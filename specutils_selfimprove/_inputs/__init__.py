"""Spectra, units, media, headers and regions, checked once and turned into arrays."""

from .._core.arrays import BoolArray, FloatArray, IndexArray
from .._core.grid import FEWEST_PIXELS

# The readers need these, and may not import the core.
__all__ = ["FEWEST_PIXELS", "BoolArray", "FloatArray", "IndexArray"]
