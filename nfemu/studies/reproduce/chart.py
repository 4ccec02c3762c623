"""A figure as data: curves that become a CSV file and a picture alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from nfemu.output.figures import COLOURS, MARKERS, figure
from nfemu.output.spreadsheet import write_csv

STROKES: dict[str, dict[str, Any]] = {
    "paper's search": {"ls": "-"},
    "our search": {"ls": "--", "mfc": "white"},
    "CRLB": {"ls": (0, (1, 2.5)), "marker": "", "lw": 1.6},
    "approximation": {"ls": ":", "marker": ""},
    "floor": {"ls": "-.", "marker": "", "lw": 0.7},
}
"""Each kind of curve has one look in every figure."""
_NINES = 90, 99, 99.9, 99.99, 100


class Curve(NamedTuple):
    """One line. Its group has a colour, and its kind a stroke. A group of "" is black."""

    group: str
    kind: str
    x: ArrayLike
    y: ArrayLike


@dataclass(frozen=True)
class Chart:
    """Axes with their curves. `options` go to matplotlib's `Axes.set`."""

    xlabel: str
    ylabel: str
    curves: Sequence[Curve]
    options: dict[str, Any] = field(default_factory=dict)
    toward_100: bool = False
    """Stretch an x-axis of percentages, so that the last nines can be told apart."""

    def write(self, data: Path, pictures: Sequence[Path]) -> None:
        """The CSV has a row for each point."""
        rows = (
            (curve.group, curve.kind, *point)
            for curve in self.curves
            for point in zip(np.ravel(curve.x), np.ravel(curve.y), strict=True)
        )
        write_csv(data, ["group", "kind", self.xlabel, self.ylabel], rows)

        groups = list(dict.fromkeys(curve.group for curve in self.curves if curve.group))
        kinds = list(dict.fromkeys(curve.kind for curve in self.curves))
        looks: dict[str, dict[str, Any]] = {"": {"color": "k"}} | {
            group: {"color": COLOURS[index], "marker": MARKERS[index]}
            for index, group in enumerate(groups)
        }
        keys = [Line2D([], [], label=group, **looks[group]) for group in groups]
        strokes = {kind: STROKES[kind] for kind in kinds}
        if not groups:  # Then colours are free to tell the kinds apart.
            strokes = {k: {"color": c, **strokes[k]} for k, c in zip(kinds, COLOURS, strict=False)}
        keys += [Line2D([], [], label=kind, **(looks[""] | strokes[kind])) for kind in kinds]
        with figure(*pictures, inches=(3.5, 2.5 + 0.16 * ((len(keys) + 1) // 2))) as drawing:
            axes = drawing.subplots()
            for curve in self.curves:
                axes.plot(curve.x, curve.y, **(looks[curve.group] | strokes[curve.kind]))
            axes.set(xlabel=self.xlabel, ylabel=self.ylabel, **self.options)
            if self.toward_100:
                stretch = (
                    lambda x: -np.log(np.maximum(100.004 - x, 1e-9)),
                    lambda u: 100.004 - np.exp(-u),
                )
                axes.set_xscale("function", functions=stretch)
                axes.set_xticks(_NINES, [f"{tick:g}" for tick in _NINES])
                axes.set_xlim(90, 100.001)
            drawing.legend(handles=keys, loc="outside lower center", ncols=2, handlelength=2.6)
