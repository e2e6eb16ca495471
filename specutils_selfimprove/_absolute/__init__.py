"""Absolute velocities: the stack against templates, or against laboratory wavelengths."""

from .lines import Lines, match_lines
from .match import Comparison, Match, combine
from .templates import as_chunk, match_template, measure_against_template, padded

__all__ = [
    "Comparison",
    "Lines",
    "Match",
    "as_chunk",
    "combine",
    "match_lines",
    "match_template",
    "measure_against_template",
    "padded",
]
