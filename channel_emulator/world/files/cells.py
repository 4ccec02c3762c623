"""Numbers in a table, with a decimal point or a decimal comma. What could be either is refused."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from protocol.errors import InputError

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MARK_NAMES = {".": "point", ",": "comma"}


class Cell(NamedTuple):
    """A cell's text, and where it is."""

    row: int
    column: str
    text: str

    def error(self, problem: str) -> InputError:
        """An error that names this cell."""
        shown = repr(self.text[:40]) if self.text else "an empty cell"
        return InputError(f"row {self.row}, column {self.column}: {shown} {problem}")


def read_numbers(cells: Sequence[Cell], separator: str) -> list[float]:
    """The value of each cell of one table, whose columns are parted by `separator`.

    The mark in 1.234 or 1,234 may group thousands. It is a decimal mark if another cell shows so,
    or if it is the one that goes with the separator and no cell shows the other.
    """
    texts = [_bare(cell) for cell in cells]
    decimal_marks = set()
    doubtful = []
    for cell, text in zip(cells, texts, strict=True):
        if not _NUMBER.fullmatch(text):
            raise cell.error("is not a plain number, such as 1234.5")
        for mark in _MARK_NAMES:
            if mark not in text:
                continue
            # No θ1 or ω reaches a thousand degrees.
            if _MAYBE_THOUSANDS.fullmatch(text) and cell.column in ("range_m", "azimuth_deg"):
                doubtful.append((cell, mark))
            else:
                decimal_marks.add(mark)
    trusted = decimal_marks or {"," if separator == ";" else "."}
    for cell, mark in doubtful:
        if trusted != {mark}:
            raise cell.error(
                f"is ambiguous: its {_MARK_NAMES[mark]} may mark decimals or thousands; "
                f"write {cell.text}0 or {cell.text.replace(mark, '')}"
            )
    return [float(text.replace(",", ".")) for text in texts]


def _bare(cell: Cell) -> str:
    """The text without what spreadsheets add: a typeset minus, a text marker, the column's unit."""
    text = cell.text.replace("−", "-").removeprefix("'")
    if text.startswith('="'):
        text = text[2:].removesuffix('"')
    for unit in ("m",) if cell.column.endswith("_m") else ("°", "deg"):
        text = text.removesuffix(unit)
    return text.strip()
