"""The numerics of the co-add, on plain arrays along one grid.

Each echelle order or arm is first stacked across the exposures by itself (`stack_orders`). The
orders are then joined into one spectrum (`join`), and divided by their continuum if that is wanted
(`find_continuum`).
"""

from .blaze import estimate_blaze
from .combining import Contributions, Exposures, OrderStack, gather, stack_orders
from .continuum import find_continuum
from .joining import fit_responses, join, overlaps_disagree

__all__ = [
    "Contributions",
    "Exposures",
    "OrderStack",
    "estimate_blaze",
    "find_continuum",
    "fit_responses",
    "gather",
    "join",
    "overlaps_disagree",
    "stack_orders",
]
