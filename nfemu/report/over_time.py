"""The page's section about UEs that follow paths in time. Its size does not grow with the run."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from nearfield.units import Real, to_db
from nfemu.output.figures import COLOURS, literal, png
from nfemu.record import Record
from nfemu.report.floor import Floor, plan_position
from nfemu.report.markup import Html, picture, tag

_NAMED_UES = 8
_BINS = 500
_GREY = "0.65"
_POINTS = 20_000
"""Of all UEs' paths together."""
_LARGEST = 1e30


class _Rounds(NamedTuple):
    """Each field is (rounds,), with NaN for what a round lacks."""

    time_s: Real
    true_range_m: Real
    true_theta_1_deg: Real
    true_azimuth_deg: Real
    range_m: Real
    theta_1_deg: Real
    azimuth_deg: Real
    nmse_db: Real
    aged_nmse_db: Real
    rate: Real
    aged_rate: Real
    ideal_rate: Real
    dl_bits: Real
    ul_bits: Real
    warned: Real


class OverTime:
    """Takes records one by one."""

    def __init__(self) -> None:
        self._values = defaultdict[str, "array[float]"](lambda: array("d"))

    def add(self, record: Record) -> None:
        """Keep a round, if its UE follows a path. Only the path's last round has no ageing."""
        on_path = record.aged_rate_bps_hz is not None or record.ue in self._values
        if not on_path or record.time_s is None:
            return
        values = [record.time_s, *[None] * 6]
        for start, pose in (1, record.truth), (4, record.estimate):
            if pose is not None:
                values[start : start + 3] = pose.range_m, pose.theta_1_deg, pose.azimuth_deg % 360
        values += record.nmse_db, record.aged_nmse_db
        values += record.rate_bps_hz, record.aged_rate_bps_hz, record.ideal_rate_bps_hz
        values += *record.payload_bits, bool(record.warnings)
        self._values[record.ue].extend(math.nan if each is None else each for each in values)

    def sections(self, floor: Floor) -> Iterator[Html]:
        """The map of all paths, and the plots against time."""
        tables = {
            ue: np.reshape(values, (-1, len(_Rounds._fields))).T.clip(-_LARGEST, _LARGEST)
            for ue, values in sorted(self._values.items(), key=lambda pair: (len(pair[0]), pair[0]))
        }
        if not any(table.shape[1] > 1 for table in tables.values()):
            return
        ues = {ue: _Rounds(*table) for ue, table in tables.items()}
        every = _Rounds(*np.concatenate(list(tables.values()), axis=1))
        yield tag("h2", "Paths in time")
        places = [
            picture(
                png(partial(_map, ues, floor), (5.0, 4.2)),
                "Each UE's true path begins at its circle. The grey dots are the BS's estimates.",
            ),
            picture(
                png(partial(_azimuths, ues), (5.0, 4.2)),
                "The true azimuths, with the BS's estimates as grey dots.",
            ),
        ]
        yield tag("div", *places, kind="grid")
        plots = (
            picture(png(partial(_against_time, every, title, lines), (5.0, 2.8)), caption)
            for title, lines, caption in _plots(every, "Means over the UEs. " * (len(ues) > 1))
            if any(np.isfinite(line).any() for line in lines.values())
        )
        yield tag("div", *plots, kind="grid pairs")


def _plots(every: _Rounds, means: str) -> Iterator[tuple[str, dict[str, Real], str]]:
    """Each plot's axis, lines and caption."""
    yield (
        "NMSE (dB)",
        {"now": every.nmse_db, "aged": every.aged_nmse_db},
        f"{means}The aged NMSE is that of the same CSI, or of the prediction, one round later.",
    )
    yield (
        "Rate (bit/s/Hz)",
        {"now": every.rate, "aged": every.aged_rate, "true H": every.ideal_rate},
        f"{means}The rate now, one round later, and with the true H.",
    )
    true = plan_position(every.true_range_m, every.true_theta_1_deg)
    error_m = np.hypot(*np.subtract(plan_position(every.range_m, every.theta_1_deg), true))
    yield (
        "Position error (mm)",
        {"estimate": 1e3 * error_m},
        f"{means}The distance from the estimate to the UE's first antenna.",
    )
    yield (
        "Payload (bits)",
        {"down": every.dl_bits, "up": every.ul_bits},
        f"{means}The bits of each round.",
    )


def _map(ues: dict[str, _Rounds], floor: Floor, drawing: Figure) -> None:
    axes, step = drawing.subplots(), math.ceil(sum(len(u.time_s) for u in ues.values()) / _POINTS)
    floor.draw(axes)
    true = [np.transpose(plan_position(u.true_range_m, u.true_theta_1_deg)) for u in ues.values()]
    colours = [colour for colour, _ in zip(cycle(COLOURS), ues)]
    axes.add_collection(LineCollection([p[::step] for p in true], colors=colours, lw=1.2, zorder=3))
    x, y = np.transpose([path[0] for path in true])
    axes.scatter(x, y, s=30, fc="none", ec=colours)
    found = np.concatenate([plan_position(u.range_m, u.theta_1_deg) for u in ues.values()], axis=1)
    axes.plot(*found[:, ::step], ".", color=_GREY, ms=2)
    if len(ues) <= _NAMED_UES:
        for name, path in zip(ues, true, strict=True):
            axes.annotate(literal(name[:16]), path[0], (4, 4), textcoords="offset points")
    drawing.legend(loc="outside upper center", ncols=2)


def _azimuths(ues: dict[str, _Rounds], drawing: Figure) -> None:
    axes, handles, names = drawing.subplots(), [], list(ues)[:_NAMED_UES]
    for name, colour in zip(names, cycle(COLOURS)):
        ue = _Rounds(*np.array(ues[name])[:, :: math.ceil(len(ues[name].time_s) / 2000)])
        handles += axes.plot(ue.time_s, ue.true_azimuth_deg, ".", color=colour, ms=1, zorder=3)
        axes.plot(ue.time_s, ue.azimuth_deg, ".", color=_GREY, ms=4)
    axes.set(xlabel="Time (s)", ylabel="Azimuth φ (deg)")
    cut = f"the first {len(names)} of {len(ues):,} UEs" if len(names) < len(ues) else None
    labels = [literal(name[:16]) for name in names]
    drawing.legend(handles, labels, loc="outside upper center", ncols=4, title=cut, markerscale=8)


def _against_time(every: _Rounds, title: str, lines: dict[str, Real], drawing: Figure) -> None:
    """The mean of all rounds in each of up to `_BINS` intervals of time."""
    axes, times_s = drawing.subplots(), np.unique(every.time_s)
    starts_s = times_s[:: math.ceil(len(times_s) / _BINS)]
    bins = np.searchsorted(starts_s, every.time_s, side="right") - 1
    for (name, values), colour in zip(lines.items(), COLOURS, strict=False):
        known, in_db = np.isfinite(values), "dB" in title
        counts = np.bincount(bins[known], minlength=len(starts_s))
        terms = 10 ** (values[known] / 10) if in_db else values[known]
        means = np.bincount(bins[known], terms, len(starts_s)) / np.where(counts, counts, np.nan)
        axes.plot(starts_s, to_db(means) if in_db else means, color=colour, lw=0.9, label=name)
    if len(warned := starts_s[np.unique(bins[every.warned > 0])]):
        where = axes.get_xaxis_transform()
        axes.plot(warned, 0 * warned + 0.97, "kv", ms=3, transform=where, label="warning")
    axes.set(xlabel="Time (s)", ylabel=title)
    drawing.legend(loc="outside upper center", ncols=4)
