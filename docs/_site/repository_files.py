"""Gives each file or folder of the repository that the manual links to a page in the site.

So a relative link such as ../examples/paper.toml works on GitHub and in the site alike. A file that
is not source text stays a download.
"""

from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[2]
LANGUAGES = {
    ".py": "python",
    ".toml": "toml",
    ".yml": "yaml",
    ".sh": "bash",
    ".js": "javascript",
    ".md": "text",
    ".csv": "text",
    ".txt": "text",
    "": "text",
}
_linked: set[Path] = set()


def page_of(path: Path) -> str:
    """The page's name. A leading dot is replaced, since web servers often hide such files."""
    return f"files/{path.relative_to(ROOT).as_posix()}".replace("/.", "/_")


def has_page(path: Path) -> bool:
    if not path.exists() or ROOT not in path.parents or path.name == "__pycache__":
        return False
    return path.is_dir() or path.suffix in LANGUAGES


def redirect_links(app: Sphinx, doctree: nodes.document) -> None:
    """Any other link is left to MyST, which warns if it leads nowhere."""
    page = app.env.docname
    kinds = addnodes.download_reference, addnodes.pending_xref
    for link in list(doctree.findall(lambda node: isinstance(node, kinds))):
        if link.get("refdomain") == "doc":  # A Markdown file, named without its suffix.
            if link["reftarget"] in app.env.found_docs:
                continue
            path = app.srcdir / f"{link['reftarget']}.md"
        else:
            path = (app.srcdir / page).parent / link["reftarget"]
        if has_page(path := path.resolve()) and not link.get("reftargetid"):
            _linked.add(path)
            address = app.builder.get_relative_uri(page, page_of(path))
            link.replace_self(nodes.reference("", "", *link[0].children, refuri=address))


def pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    waiting, done = sorted(_linked), set()
    while waiting:
        path = waiting.pop()
        if path in done:
            continue
        done.add(path)
        if path.is_dir():
            inside = sorted(filter(has_page, path.iterdir()))
            waiting += inside
            body = f"<ul>{''.join(_item(app, path, each) for each in inside)}</ul>"
        else:
            text = path.read_text(encoding="utf-8")
            body = app.builder.highlighter.highlight_block(text, LANGUAGES[path.suffix], force=True)
        title = escape(path.relative_to(ROOT).as_posix())
        yield page_of(path), {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def _item(app: Sphinx, folder: Path, path: Path) -> str:
    address = app.builder.get_relative_uri(page_of(folder), page_of(path))
    return f'<li><a href="{escape(address)}">{escape(path.name)}</a></li>'


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", redirect_links, priority=400)  # Before downloads are collected.
    app.connect("html-collect-pages", pages)
