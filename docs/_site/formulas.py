"""Renders the formulas with KaTeX during the build, in one run of Node.js for each page.

KaTeX's style sheet and fonts are copied into the site, so a page needs no network. A formula that
does not parse is a warning, with its page and line.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.errors import ConfigError
from sphinx.util import logging

KATEX = Path(os.environ.get("KATEX_DIR", "/usr/share/javascript/katex")).resolve()
RENDER = """
const katex = require(process.argv[1]);
const formulas = JSON.parse(require("fs").readFileSync(0, "utf8"));
console.log(JSON.stringify(formulas.map(([latex, displayMode]) => {
  try {
    return {html: katex.renderToString(latex, {displayMode, strict: false})};
  } catch (error) {
    return {error: error.message};
  }
})));
"""


def render(app: Sphinx, doctree: nodes.document, page: str) -> None:
    formulas = list(doctree.findall(lambda node: isinstance(node, nodes.math | nodes.math_block)))
    if not formulas:
        return
    request = [(each.astext(), isinstance(each, nodes.math_block)) for each in formulas]
    command = ["node", "--eval", RENDER, KATEX / "katex.min.js"]
    answers = json.loads(subprocess.check_output(command, input=json.dumps(request).encode()))
    for formula, answer in zip(formulas, answers, strict=True):
        if "error" in answer:
            logging.getLogger(__name__).warning("%s", answer["error"], location=formula)
        formula.replace_self(nodes.raw("", answer.get("html", ""), format="html"))


def copy_style(app: Sphinx) -> None:
    static = app.outdir / "_static"
    shutil.copytree(KATEX / "fonts", static / "fonts", dirs_exist_ok=True)
    shutil.copyfile(KATEX / "katex.min.css", static / "katex.min.css")


def setup(app: Sphinx) -> None:
    if not (shutil.which("node") and (KATEX / "katex.min.js").exists()):
        raise ConfigError(
            "The formulas need Node.js and KaTeX. Install Debian's packages nodejs and "
            "libjs-katex, or set KATEX_DIR to the folder dist of npm's package katex."
        )
    app.connect("builder-inited", copy_style)
    app.connect("doctree-resolved", render)
    app.add_css_file("katex.min.css")
