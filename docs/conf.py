"""Sphinx settings. Nothing here needs the network."""

from specutils_selfimprove import __version__

project = "specutils_selfimprove"
author = "The specutils_selfimprove developers"
release = __version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_default_options = {"members": True, "inherited-members": "int, Exception, BaseException"}
templates_path = ["_templates"]
numpydoc_show_class_members = False
plot_formats = [("png", 90)]
plot_html_show_formats = False
html_theme = "pydata_sphinx_theme"
