"""Sphinx settings."""

from specutils_selfimprove import __version__

project = "specutils_selfimprove"
author = "The specutils_selfimprove developers"
release = __version__
extensions = ["sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
numpydoc_show_class_members = False
html_theme_options = {"description": "Velocities and co-adds of repeat spectra"}
