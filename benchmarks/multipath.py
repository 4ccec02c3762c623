"""The multipath scheme in the hall: a round's time and each node's memory, over ZeroMQ."""

import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.rows import Row
from nfemu import load_scenario
from nfemu.network.launcher import NetworkError
from nfemu.network.local import LocalNetwork
from protocol.messages import Report

_ROUNDS, _TURNS = 12, 2
"""Work and baseline take turns, so that a busy spell slows them alike."""
_NODES = "channel emulator", "BS", "UE"
_MOST_MB = 300


class _Run(NamedTuple):
    latency_ms: float
    """The median."""
    peaks_mb: list[float]
    """Of each of the nodes."""


def rows() -> Iterator[Row]:
    """Each row, as soon as it is measured."""
    turns = [(_run("multipath", 64), _run("two-stage", 64)) for _ in range(_TURNS)]
    ours_ms, paper_ms = (
        median(run.latency_ms for run in runs) for runs in zip(*turns, strict=True)
    )
    yield Row.at_most(30, "A multipath round in the hall, and two-stage", ours_ms, paper_ms, "ms")

    narrow, wide = turns[0][0], _run("multipath", 640)
    yield Row.at_most(
        10, "A multipath round, 640 subcarriers and 64", wide.latency_ms, ours_ms, "ms"
    )
    for node, wide_mb, narrow_mb in zip(_NODES, wide.peaks_mb, narrow.peaks_mb, strict=True):
        work = f"Peak memory of the {node} under multipath, 640 subcarriers and 64"
        met = max(wide_mb, narrow_mb) < _MOST_MB
        yield Row(work, wide_mb, narrow_mb, "MB", wide_mb / narrow_mb, f"under {_MOST_MB} MB", met)


def _run(scheme: str, subcarriers: int) -> _Run:
    keys = {"channel.model": "room", "acquisition.scheme": scheme, "bs.subcarriers": subcarriers}
    scenario, latencies_ms = load_scenario(None, keys), []
    with LocalNetwork(scenario) as network:
        network.start_ues(scenario.roster(), None)
        for report in network.feed(_ROUNDS):
            if not isinstance(report, Report) or report.reason:
                raise NetworkError(f"expected a good round, and got {report!r}")
            latencies_ms.append(report.latency_ms)
        peaks_mb = [_peak_mb(child.process.pid) for child in network.children]
    return _Run(median(latencies_ms), peaks_mb)


def _peak_mb(pid: int) -> float:
    """A process's most resident memory so far. Other systems than Linux give the present one."""
    if sys.platform != "linux":
        return float(psutil.Process(pid).memory_info().rss) / 1e6
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) / 1e6 for line in lines if "VmHWM" in line)
