"""Sphinx settings."""

import os

from specutils_selfimprove import __version__

project = "specutils_selfimprove"
author = "The specutils_selfimprove developers"
release = __version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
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
plot_html_show_source_link = False
html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
# The pages are not nested, so the left sidebar would be empty. Without it, the examples fit.
html_sidebars: dict[str, list[str]] = {"**": []}
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 2}

# The other manuals are fetched only on Read the Docs or on request, so that a build works offline.
intersphinx_mapping = {}
if os.environ.get("READTHEDOCS") or os.environ.get("SELFIMPROVE_ONLINE_DOCS"):
    intersphinx_mapping = {
        "astropy": ("https://docs.astropy.org/en/stable/", None),
        "specutils": ("https://specutils.readthedocs.io/en/stable/", None),
    }


def _hide_constructor(app, what, name, obj, options, signature, annotation):
    """Leave out the signatures of classes, since users do not construct results themselves."""
    return ("", None) if what == "class" else None


def setup(app):
    """Register the hook."""
    app.connect("autodoc-process-signature", _hide_constructor, priority=400)
