"""Sphinx's settings. Build with scripts/build-docs."""

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

import commsched

project, release = "commsched", commsched.__version__
author = copyright = "The commsched developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
myst_heading_anchors = 3
# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException, OSError, ImportError",
}
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
# Flags begin with two dashes, which must stay two.
smartquotes = False
lexers["csv"] = TextLexer()
