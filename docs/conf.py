"""Sphinx's settings. `make docs` builds the site in build/docs, without a network, and fails on any warning."""

import sys
from pathlib import Path

import brinar

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "brinar"
release = brinar.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "markdown_pages",
    "public_api",
]

# Headings get the anchors that GitHub gives them, so that a link works both there and here.
myst_heading_anchors = 4
highlight_language = "text"
# Only dashes: a curly quote around an option's value could not be pasted into code.
smartquotes_action = "D"

# A `name` in a docstring becomes a link if the reference has it.
default_role = "py:obj"
autodoc_member_order = "bysource"
# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_mock_imports = ["jax", "numpyro", "pymc", "pytensor", "skpro", "sktime", "statsforecast"]
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"brinar {release}"
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
