"""The look of every plot: legible at a journal's column width, and without colour vision."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from nfemu.output.files import replacing
from protocol.text import printable

COLUMN_INCHES = (3.5, 2.7)
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's palette."""
MARKERS = ("o", "s", "^", "D", "v", "P", "X")

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.titlesize": 8,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "grid.alpha": 0.3,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


def png(draw: Callable[[Figure], None], inches: tuple[float, float]) -> bytes:
    """A figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    with figure(inches=inches) as drawing:
        draw(drawing)
        drawing.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def literal(text: str) -> str:
    """A user's text as a label, which matplotlib will not take for mathematics."""
    return printable(text).replace("$", r"\$")


@contextmanager
def figure(*paths: Path, inches: tuple[float, float] = COLUMN_INCHES) -> Iterator[Figure]:
    """Yields a figure to draw on, and saves it to each path. It needs no display."""
    with mpl.rc_context(_STYLE):
        drawing = Figure(figsize=inches, layout="constrained")
        yield drawing
        for path in paths:
            with replacing(path) as draft:
                drawing.savefig(draft)
            drawing.set_layout_engine("none")  # It is laid out now, which is most of the work.
