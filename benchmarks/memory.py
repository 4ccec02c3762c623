"""Each node's memory over 50,000 rounds, while UEs come, go and crash."""

import itertools
from collections.abc import Iterator

import psutil

from benchmarks.rows import Row
from nfemu import load_scenario
from nfemu.network.launcher import NetworkError
from nfemu.network.local import LocalNetwork
from protocol.messages import Report

_WARM_ROUNDS, _ROUNDS = 10_000, 50_000
"""By the first, the channel emulator's store of recent reports is full."""
_WAVE_UES, _WAVE_ROUNDS = 300, 3
_RESIDENTS = 100


def rows() -> Iterator[Row]:
    """A row for each node. A leak of 100 bytes a round would miss the target."""
    scenario = load_scenario()
    with LocalNetwork(scenario) as network:
        network.start_ues(scenario.roster(_RESIDENTS), None)
        names = "channel emulator", "BS", "UE process"
        nodes = [psutil.Process(child.process.pid) for child in network.children[:3]]
        rounds, visitors, early = 0, 0, None
        for wave in itertools.count():
            rounds += _visit(network, wave)
            visitors += _WAVE_UES
            late = [node.memory_info().rss / 1e6 for node in nodes]
            if early is None and rounds >= _WARM_ROUNDS:
                early = late
            if rounds >= _ROUNDS:
                break
    assert early is not None
    note = f"after {rounds:,} rounds and {visitors:,} passing UEs, and after {_WARM_ROUNDS:,}"
    for name, before, after in zip(names, early, late, strict=True):
        yield Row.at_most(1.05, f"Memory of the {name}", after, before, "MB", note)


def _visit(network: LocalNetwork, wave: int) -> int:
    """New UEs attach. Even waves finish and leave; odd ones are killed. Returns the rounds seen."""
    roster = {f"visitor{wave}.{n}": network.scenario.ue for n in range(_WAVE_UES)}
    children = network.start_ues(roster, _WAVE_ROUNDS)
    rounds, left = 0, _WAVE_UES * (1 if wave % 2 else _WAVE_ROUNDS)
    while left:
        report = network.operator.next_entry(60.0)
        if not isinstance(report, Report) or report.reason:
            raise NetworkError(f"expected a good round, and got {report!r}")
        rounds += 1
        left -= report.ue in roster
    for child in children:
        network.kill(child)
    return rounds
