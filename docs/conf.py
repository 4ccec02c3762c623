"""Sphinx's settings for the manual. `make docs` builds it into build/docs."""

import os
import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.errors import ConfigError
from sphinx.highlighting import lexers
from sphinxcontrib import katex

from nfemu import __version__

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "nfemu"
release = __version__
extensions = ["myst_parser", "sphinxcontrib.katex", "navigation", "repository_files"]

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

# Formulas are rendered during the build, and KaTeX's style sheet and fonts are copied into the
# site. So a page needs no network, and a formula that does not parse stops the build.
katex_folder = Path(os.environ.get("KATEX_DIR", "/usr/share/javascript/katex"))
if not (katex_folder / "katex.min.js").exists():
    raise ConfigError(
        f"KaTeX is not in {katex_folder}. Install Debian's packages libjs-katex and nodejs, "
        "or set KATEX_DIR to the folder dist of npm's package katex."
    )
katex_prerender = True
katex_js_path = str(katex_folder.resolve() / "katex.min.js")
katex_css_path = "katex.min.css"
katex.KATEX_DEFAULT_OPTIONS["throwOnError"] = True
katex.STARTUP_TIMEOUT = katex.RENDER_TIMEOUT = 60.0
html_static_path = [str(katex_folder.resolve()), "_site/manual.css"]
html_css_files = ["manual.css"]
