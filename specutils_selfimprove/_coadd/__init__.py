"""The co-add: matching the levels of aligned exposures, rejecting outliers, and the mean."""

from .combining import gather, stack

__all__ = ["gather", "stack"]
