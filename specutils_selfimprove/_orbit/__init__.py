"""From dates and velocities to a Keplerian orbit: a search on a grid, then least squares."""

from .fit import Elements, Series, Solution
from .selection import Search, find_orbit

__all__ = ["Elements", "Search", "Series", "Solution", "find_orbit"]
