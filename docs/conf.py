"""Sphinx's settings for the manual. `make docs` builds it into build/docs."""

import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

from nfemu import __version__

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "nfemu"
release = __version__
extensions = ["myst_parser", "formulas", "navigation", "repository_files"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 6
smartquotes = False
lexers["csv"] = TextLexer()  # Pygments has none for CSV.

html_theme = "furo"
html_title = f"nfemu {release}"
html_show_copyright = False
html_copy_source = False
html_use_index = False
html_static_path = ["_site/manual.css"]
html_css_files = ["manual.css"]
