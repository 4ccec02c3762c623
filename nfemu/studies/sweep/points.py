"""From `--vary KEY=A,B,C` to the scenarios of a sweep."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import Any

from nfemu.scenario import Scenario, changed, parse_value
from protocol.errors import InputError

MAX_POINTS = 10_000
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*"
_RANGE = re.compile(":".join([_NUMBER] * 3))
_PIECE = re.compile(r'"(?:\\.|[^"\\])*"|\'[^\']*\'|.', re.DOTALL)


@dataclass(frozen=True)
class Point:
    """One combination of the varied values."""

    values: dict[str, Any]
    scenario: Scenario


def parse_axes(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Each key's values. They are TOML or bare words, or FIRST:STEP:LAST."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        items = _split(listed)
        if not key or not all(items):
            raise InputError(f"--vary {text}: write KEY=A,B,C, such as ue.power_dbm=-5,0,5")
        if key in axes:
            raise InputError(f"--vary {key}: given twice; list all its values in one")
        axes[key] = [value for item in items for value in _values(key, item)]
        if len(set(map(label, axes[key]))) < len(axes[key]):
            raise InputError(f"--vary {key}: a value is listed twice")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"--vary: that makes {count} points, and {MAX_POINTS} are allowed")
    return axes


def points(base: Scenario, axes: dict[str, list[Any]]) -> list[Point]:
    """The product of the axes; the last changes fastest. Raises `InputError` for a bad one."""
    found = []
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        try:
            found.append(Point(values, changed(base, values)))
        except InputError as error:
            where = ", ".join(f"{key}={label(value)}" for key, value in values.items())
            problem = re.sub(r"^(overrides|scenario): ", "", str(error))
            raise InputError(f"--vary {where}: {problem}") from None
    return found


def label(value: Any) -> str:
    """A value as the user would type it."""
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def is_number(value: Any) -> bool:
    """Whether a value can stand on a numeric axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    items, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth == 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def _values(key: str, item: str) -> list[Any]:
    if (match := _RANGE.fullmatch(item)) is None:
        return [parse_value(item)]
    first, step, last = map(Decimal, match.groups())  # Decimals, so that 0.1 steps end on 0.3.
    count = math.floor((last - first) / step) + 1 if step else 0
    if not 1 <= count <= MAX_POINTS:
        raise InputError(
            f"--vary {key}: {item} must be FIRST:STEP:LAST, with 1 to {MAX_POINTS} values"
        )
    kind = float if "." in item else int
    return [kind(first + index * step) for index in range(count)]
