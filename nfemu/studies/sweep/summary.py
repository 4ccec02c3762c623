"""One row for each point: means with their intervals, beside the bounds."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from nearfield.units import Real
from nfemu.studies.columns import COSTS, TRACKING_WARNINGS, WARNINGS
from nfemu.studies.predictions import PARTS, QUANTITIES
from nfemu.studies.statistics import Moments, median
from nfemu.studies.sweep.store import Rows, Store, column

Summary: TypeAlias = dict[str, float | None]
"""None stands for what is unknown or unbounded."""


def summarize(store: Store, point: int) -> Summary:
    """The summary of one point. Failed rounds are counted, and are in no mean."""
    moments = defaultdict[str, Moments](Moments)
    trials, failed, nmse_db = 0, 0, []
    for block in store.blocks(point):
        rows = block[block["failed"] == 0]
        trials += len(block)
        failed += len(block) - len(rows)
        values = column(rows, "nmse_db")
        nmse_db.append(values[~np.isnan(values)])
        with np.errstate(over="ignore"):
            for name, values in _terms(rows):
                moments[name].add(values)

    def mean(name: str) -> float | None:
        return next(iter(moments[name].interval().columns(name, "").values()))

    summary: Summary = {
        "trials": trials,
        "failed": failed,
        **moments["nmse"].interval().in_db().columns("nmse", "db"),
        **median(np.concatenate(nmse_db)).columns("nmse_median", "db"),
        **moments["rate_bps_hz"].interval().columns("rate", "bps_hz"),
        **{name: mean(name) for name in ("ideal_rate_bps_hz", "soundings", *WARNINGS)},
    }
    for quantity, unit in QUANTITIES.items():
        summary |= moments[quantity].interval().columns(f"{quantity}_mse", f"{unit}2")
        summary |= {name: mean(name) for name in _bounds(quantity)}
    return {
        **summary,
        **{name: mean(name) for name in ("sgcs", *COSTS)},
        **moments["aged_nmse"].interval().in_db().columns("aged_nmse", "db"),
        **moments["aged_rate_bps_hz"].interval().columns("aged_rate", "bps_hz"),
        **{name: mean(name) for name in TRACKING_WARNINGS},
    }


def _terms(rows: Rows) -> Iterator[tuple[str, Real]]:
    for name in ("nmse", "aged_nmse"):
        yield name, 10 ** (column(rows, f"{name}_db") / 10)
    for name in ("aged_rate_bps_hz", *TRACKING_WARNINGS):
        yield name, column(rows, name)
    for name in ("rate_bps_hz", "ideal_rate_bps_hz", "sgcs", "soundings", *WARNINGS, *COSTS):
        yield name, column(rows, name)
    for quantity, unit in QUANTITIES.items():
        yield quantity, column(rows, f"{quantity}_error_{unit}") ** 2
        yield from ((name, column(rows, name)) for name in _bounds(quantity))


def _bounds(quantity: str) -> list[str]:
    return [f"{quantity}_{part}_{QUANTITIES[quantity]}2" for part in PARTS[quantity]]
