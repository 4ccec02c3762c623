"""Makes the site's navigation from the tables of index.md, which stays plain Markdown.

Each `##` heading there is a group. Each table row that begins with a link is a page of that group.
Sphinx then warns of any page that no row lists.
"""

import re

from sphinx.application import Sphinx


def add_toctrees(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    toctrees = ""
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        rows = re.findall(r"(?m)^\| \[(.+?)\]\(([\w/-]+)\.md\)", section)
        if rows:
            entries = "".join(f"{title} <{name}>\n" for title, name in rows)
            toctrees += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    source[0] += toctrees


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_toctrees)
