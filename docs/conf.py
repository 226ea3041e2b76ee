"""Sphinx's settings. Build the site with `sphinx-build -W docs site`."""

import fenxr

project = "fenxr"
release = fenxr.__version__
author = "The fenxr developers"
copyright = f"2026, {author}"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
