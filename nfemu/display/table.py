"""Aligned columns."""

import textwrap
import unicodedata
from collections.abc import Sequence

from protocol.text import printable

WIDTH = 80


def table(rows: Sequence[Sequence[str]], align: str, gap: int = 2) -> str:
    """Rows of cells as lines. `align` has a `<` or `>` for each column, `gap` spaces apart."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(width_of, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        (" " * gap)
        .join(_pad(cell, width, side) for cell, width, side in zip(row, widths, align, strict=True))
        .rstrip()
        for row in cells
    )


def fitted_table(rows: Sequence[Sequence[str]], align: str) -> str:
    """A table whose columns move closer together if it would be too wide."""
    roomy = table(rows, align)
    return roomy if max(map(width_of, roomy.splitlines())) <= WIDTH else table(rows, align, gap=1)


def paragraph(text: str, indent: str = "") -> str:
    """Text wrapped to the width, with `indent` before every line but the first."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )


def number(value: float | None, form: str) -> str:
    """A number in a format, or a dash for none."""
    return "-" if value is None else format(value, form)


def fitted(text: str, width: int) -> str:
    """Text that takes exactly so many columns: padded, or cut and ended with dots."""
    text = printable(text)
    if width_of(text) > width:
        text = text[: width - 3]
        while width_of(text) > width - 3:
            text = text[:-1]
        text += "..."
    return _pad(text, width, "<")


def width_of(cell: str) -> int:
    """How many columns of a terminal it takes."""
    if cell.isascii():
        return len(cell)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in cell
    )


def _pad(cell: str, width: int, side: str) -> str:
    blank = " " * (width - width_of(cell))
    return cell + blank if side == "<" else blank + cell
