"""Verdicts for a terminal, and as JUnit XML."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from nfemu.conform.checks import Verdict
from nfemu.display.table import WIDTH
from nfemu.output.files import replacing
from protocol.text import printable


def as_text(verdicts: Sequence[Verdict]) -> str:
    """Each check with what was expected and seen, then the count."""
    lines = []
    for each in verdicts:
        lines.append(f"{each.result.upper()}  {each.check}")
        for label, text in (("expected", each.expected), ("seen", each.seen)):
            wrapper = textwrap.TextWrapper(WIDTH, f"      {label + ':':<10}", " " * 16)
            lines.append(wrapper.fill(printable(text)))
    count = Counter(each.result for each in verdicts)
    total = f"{count['pass']} passed, {count['fail']} failed, {count['skip']} skipped"
    return "\n".join([*lines, "", total])


def tidy_output(output: str) -> str:
    """A command's output, safe for a terminal and for XML."""
    return "\n".join(map(printable, output.splitlines()))


def write_junit(path: Path, suite: str, verdicts: Sequence[Verdict], output: str) -> None:
    """One test case for each check."""
    count = Counter(each.result for each in verdicts)
    totals = {
        "tests": len(verdicts),
        "failures": count["fail"],
        "errors": 0,
        "skipped": count["skip"],
    }
    root = ElementTree.Element("testsuites")
    cases = ElementTree.SubElement(
        root, "testsuite", {"name": suite, **{key: str(n) for key, n in totals.items()}}
    )
    for each in verdicts:
        case = ElementTree.SubElement(cases, "testcase", classname=suite, name=each.check)
        kind = {"pass": "system-out", "fail": "failure", "skip": "skipped"}[each.result]
        message = {} if each.result == "pass" else {"message": printable(each.seen)}
        detail = ElementTree.SubElement(case, kind, message)
        detail.text = f"expected: {printable(each.expected)}\nseen: {printable(each.seen)}"
    ElementTree.SubElement(cases, "system-out").text = tidy_output(output)
    ElementTree.indent(root)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
