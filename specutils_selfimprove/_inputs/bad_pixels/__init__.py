"""Pixels that carry no information, found once for every feature and masked.

`screen` runs the tests on each order of each observation. There is one module for each kind of
fault: zeros that stand for missing data, noise that blows up, stretches with no noise (padding
and gaps), and orders with a failed wavelength solution.
"""

from .screening import describe_masked, screen

__all__ = ["describe_masked", "screen"]
