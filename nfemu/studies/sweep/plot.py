"""A sweep's plot: the first key along x, and a line for each combination of the others."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nfemu.output.figures import COLOURS, MARKERS, figure, literal
from nfemu.studies.sweep.points import Point, is_number, label
from nfemu.studies.sweep.summary import Summary

_PANELS = (
    ("NMSE (dB)", "nmse", "db", "nmse_median_db", "median"),
    ("Rate (bit/s/Hz)", "rate", "bps_hz", "ideal_rate_bps_hz", "with the true H"),
    ("Aged NMSE (dB)", "aged_nmse", "db", "nmse_db", "not aged"),
    ("Aged rate (bit/s/Hz)", "aged_rate", "bps_hz", "rate_bps_hz", "not aged"),
    ("Range MSE (m²)", "range_mse", "m2", "range_predicted_m2", "predicted"),
    ("Azimuth MSE (deg²)", "azimuth_mse", "deg2", "azimuth_predicted_deg2", "predicted"),
    ("SGCS", "sgcs", "", "", ""),
    ("Feedback (bits)", "ul_bits", "", "dl_bits", "downlink"),
)
"""The axis, the measured column and its unit, and the dashed column with its name."""
_MOST_LINES = 14


def write_plot(paths: Sequence[Path], points: Sequence[Point], rows: Sequence[Summary]) -> None:
    """Up to four panels, those that the most points have data for, with 95% intervals."""
    first, *others = points[0].values or ["scenario"]
    numeric = all(is_number(point.values.get(first)) for point in points)
    lines = defaultdict[str, list[tuple[Any, Summary]]](list)
    for point, row in zip(points, rows, strict=True):
        name = ", ".join(f"{k.rpartition('.')[2]} = {_short(point.values[k])}" for k in others)
        value = point.values.get(first, "")
        lines[name].append((value if numeric else _short(value), row))

    known = {each: sum(row[_keys(each)[0]] is not None for row in rows) for each in _PANELS}
    chosen = sorted(filter(known.get, _PANELS), key=lambda each: -known[each])[:4] or _PANELS[:4]
    shape = (2, 2) if len(chosen) == 4 else (1, len(chosen))
    with figure(*paths, inches=(7.0, 2.7 * shape[0])) as drawing:
        panels = drawing.subplots(*shape, sharex=True, squeeze=False).ravel()
        shown = list(lines.items())[:_MOST_LINES]
        for index, ((name, line), colour) in enumerate(zip(shown, cycle(COLOURS))):
            marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
            line = sorted(line, key=lambda pair: pair[0]) if numeric else line
            for axes, panel in zip(panels, chosen, strict=True):
                _draw(axes, panel, line, colour, marker, name)
        for axes, (title, _, unit, _, dashed) in zip(panels, chosen, strict=True):
            positive = any((np.asarray(e.get_ydata(), float) > 0).any() for e in axes.get_lines())
            axes.set(ylabel=title, yscale="log" if unit.endswith("2") and positive else "linear")
            if dashed:
                keys = [Line2D([], [], color="k", ls=style) for style in ("-", "--")]
                axes.legend(keys, ["mean", dashed])
        for axes in panels[-shape[1] :]:
            axes.set_xlabel(literal(first))
        if others:
            cut = f"the first {_MOST_LINES} of {len(lines)}" if len(lines) > _MOST_LINES else None
            entries = panels[0].get_legend_handles_labels()
            drawing.legend(*entries, loc="outside upper center", ncols=3, title=cut)


def _draw(
    axes: Axes,
    panel: tuple[str, ...],
    line: list[tuple[Any, Summary]],
    colour: str,
    marker: str,
    name: str,
) -> None:
    x, keys = [value for value, _ in line], _keys(panel)
    mean, low, high, beside = np.array([[row.get(key) for _, row in line] for key in keys], float)
    axes.plot(x, mean, marker=marker, color=colour, label=name)
    axes.vlines(x, low, high, color=colour, lw=0.8)
    axes.plot(x, beside, "--", marker="_", color=colour)


def _keys(panel: tuple[str, ...]) -> list[str]:
    """The columns of the mean, its interval and the dashed line. Some may not exist."""
    _, measured, unit, dashed, _ = panel
    return [*(f"{measured}{end}_{unit}".rstrip("_") for end in ("", "_low", "_high")), dashed]


def _short(value: Any) -> str:
    text = label(value)
    return literal(text if len(text) <= 24 else "…" + text[-23:])
