"""Running a scenario from Python."""

import warnings
from typing import SupportsIndex

from nfemu.network.local import LocalNetwork
from nfemu.record import Record, score
from nfemu.scenario.checks import check_run
from nfemu.scenario.loading import Overrides, Source, load_scenario
from protocol.errors import InputError
from protocol.messages import Report


def run(
    scenario: Source = None,
    *,
    rounds: SupportsIndex = 1,
    ues: int | None = None,
    overrides: Overrides = (),
) -> list[Record]:
    """Run a scenario across real processes, and return its records, UE by UE and round by round.

    `scenario` is a path, a dictionary, a `Scenario`, or None for the paper's setup. `overrides`
    maps dotted keys to values. The call blocks, and may be made inside a running event loop.
    Raises `InputError` before any process starts, or `NetworkError` if a node dies.
    """
    loaded = load_scenario(scenario, overrides)
    roster = loaded.roster(ues)
    if not isinstance(rounds, SupportsIndex) or (count := rounds.__index__()) < 1:
        raise InputError(f"rounds must be a whole number of 1 or more, not {rounds!r}")
    for text in check_run(loaded, roster, count):
        warnings.warn(text, stacklevel=2)
    with LocalNetwork(loaded, ues=len(roster)) as network:
        network.start_ues(roster, count)
        reports = [e for e in network.feed(count * len(roster)) if isinstance(e, Report)]
    order = {name: index for index, name in enumerate(roster)}
    reports.sort(key=lambda report: (order.get(report.ue, len(order)), report.round))
    return [score(report, loaded.rate.power_dbm) for report in reports]
