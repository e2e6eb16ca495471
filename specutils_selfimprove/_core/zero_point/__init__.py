"""Absolute velocities: the stack against templates, or against laboratory wavelengths."""

from .templates import as_chunk, combine, measure_against_template, padded

__all__ = ["as_chunk", "combine", "measure_against_template", "padded"]
