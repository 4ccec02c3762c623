"""Each number and claim in the paper's results, with our value and a verdict from the data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from nfemu.display.table import paragraph
from nfemu.studies.reproduce.claims import locating, rebuilding
from nfemu.studies.reproduce.claims.claim import Claim
from nfemu.studies.reproduce.setup import Data


def judge(data: Data, overhead: Sequence[Mapping[str, Any]]) -> list[Claim]:
    """Every claim."""
    return [*locating.claims(data), *rebuilding.claims(data, overhead)]


def tally(claims: Sequence[Claim]) -> str:
    """How many have each verdict."""
    counts = Counter(claim.verdict for claim in claims)
    return f"{len(claims)} claims: " + ", ".join(f"{n} {verdict}" for verdict, n in counts.items())


def as_markdown(claims: Sequence[Claim]) -> str:
    """A table."""
    rows = [["Claim", "Paper", "Ours", "Rule", "Verdict"], ["---"] * 5]
    for each in claims:
        verdict = f"**{each.verdict}.** {each.cause}" if each.cause else each.verdict
        rows.append([each.claim, _shown(each.paper), _shown(each.ours), each.rule, verdict])
    lines = ("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)
    return "\n".join([f"{tally(claims)}.", "", *lines]) + "\n"


def as_text(claims: Sequence[Claim]) -> str:
    """For a terminal."""
    marks = {"reproduced": "yes", "not reproduced": "NO", "too few trials": "?"}
    lines = []
    for each in claims:
        values = f"     paper: {_shown(each.paper)}; ours: {_shown(each.ours)}"
        parts = f"{marks[each.verdict]:<4} {each.claim}", values, f"     {each.cause or ''}"
        lines += [paragraph(part, " " * 5) for part in parts if part.strip()]
    return "\n".join([*lines, "", tally(claims)])


def _shown(value: float | str | None) -> str:
    return "none" if value is None else value if isinstance(value, str) else f"{value:.4g}"
