"""The speed of the real processes: one round, the whole command, and many UEs."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median

import psutil

from benchmarks import profile, relay
from benchmarks.rows import Row
from nearfield.units import SPEED_OF_LIGHT_M_S
from nfemu import load_scenario
from nfemu.network.local import LocalNetwork

_NFEMU = [sys.executable, "-m", "nfemu"]
_TURNS = 5
"""Work and baseline take turns, so that a busy spell slows them alike."""
_ROUNDS = 400


def rows() -> Iterator[Row]:
    """Each row, as soon as it is measured."""
    yield one_round()
    yield whole_command()
    yield many_ues()
    yield large_bs()


def one_round() -> Row:
    """The records' `latency_ms` under `nfemu run`, beside the bare relay."""
    latencies_ms, cycles_ms, bare_ms = [], [], []
    with relay.relay() as socket:
        for _ in range(_TURNS):
            bare_ms += relay.times_ms(socket, _ROUNDS)
            records, each_ms = _run("--rounds", str(_ROUNDS))
            latencies_ms += [record["latency_ms"] for record in records]
            cycles_ms.append(each_ms)
    note = f"with its scoring and printing, a round comes every {median(cycles_ms):.2f} ms"
    note += "".join(f"\n  {line}" for line in profile.lines(median(bare_ms)))
    return Row.at_most(
        5, "One round over three processes", median(latencies_ms), median(bare_ms), "ms", note
    )


def whole_command() -> Row:
    """`nfemu run` from start to exit, beside importing what any node needs."""
    commands = [*_NFEMU, "run"], [sys.executable, "-c", "import numpy, zmq, pydantic"]
    times_s = [[_wall_s(command) for command in commands] for _ in range(2 * _TURNS)]
    ours, bare = map(median, zip(*times_s, strict=True))
    return Row.at_most(10, "nfemu run, whole command", ours, bare, "s")


def many_ues() -> Row:
    """3,000 rounds shared by 1,000 UEs, and by 10. Starting and attaching count."""
    commands = [
        [*_NFEMU, "run", "--json", "--ues", str(ues), "--rounds", str(3000 // ues)]
        for ues in (1000, 10)
    ]
    times_s = [[_wall_s(command) for command in commands] for _ in range(3)]
    many_s, few_s = map(median, zip(*times_s, strict=True))
    note = f"1,000 UEs run 3 rounds each in {many_s:.1f} s"
    return Row.at_most(1.5, "A round with 1,000 UEs, and 10", many_s / 3, few_s / 3, "ms", note)


def large_bs() -> Row:
    """The resident memory of the BS's process, with 640 antennas and with the default 64."""
    wavelength_m = SPEED_OF_LIGHT_M_S / 100e9
    large = {
        "bs.antennas": 640,
        "bs.aperture_m": 639 * wavelength_m / 2,
        "bs.ul_frequency_ghz": 100.0,
        "bs.dl_frequency_ghz": 100.0,
        "ue.aperture_m": 7 * wavelength_m / 2,
        "ue.power_dbm": 20.0,
        "channel.pose.range_m": [1.0, 10.0],
    }
    large_mb, default_mb = _bs_peak_mb(large), _bs_peak_mb({})
    work = "The BS's process, 640 antennas and 64"
    ratio = large_mb / default_mb
    return Row(work, large_mb, default_mb, "MB", ratio, "under 500 MB", large_mb < 500)


def _bs_peak_mb(overrides: dict[str, object]) -> float:
    scenario = load_scenario(None, overrides)
    with LocalNetwork(scenario, bs=False) as network:
        process = psutil.Process(network.start_bs().process.pid)
        network.start_ues(scenario.roster(), 200)
        peak = max(process.memory_info().rss for _ in network.feed(200))
        if sys.platform == "linux":  # Its own high-water mark also covers the start.
            with open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
                peak = next(1024 * int(line.split()[1]) for line in status if "VmHWM" in line)
    return float(peak) / 1e6


def _run(*arguments: str) -> tuple[list[dict[str, float]], float]:
    """The records of `nfemu run`, and the mean time in ms from one to the next."""
    command = [*_NFEMU, "run", "--json", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        lines = [(time.perf_counter(), line) for line in process.stdout]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    each_ms = 1e3 * (lines[-1][0] - lines[0][0]) / (len(lines) - 1)
    return [json.loads(line) for _, line in lines], each_ms


def _wall_s(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start
