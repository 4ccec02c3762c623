"""Where a round's time goes: the procedures alone, in one process, with no socket."""

import time
from collections import defaultdict, deque
from statistics import median

from bs_node.procedure import BsProcedure
from channel_emulator.procedure import ChannelProcedure
from nfemu import load_scenario
from protocol.procedure import CONNECTED, TICK, Input, Procedure, Received
from protocol.wire import decode
from ue_node.acquisition import Schedule
from ue_node.procedure import UeProcedure

_ROUNDS = 400
_STEPS = {
    ("channel", "srs"): "channel: the two pilots",
    ("channel", "csi_rs"): "channel: the two pilots",
    ("bs", "srs"): "BS: locate, and answer",
    ("ue", "csi_rs"): "UE: fit the orientation",
    ("bs", "feedback"): "BS: rebuild H",
}
_AFTER_THE_ACK = "round_end", "round_closed"


def lines(baseline_ms: float) -> list[str]:
    """The median time of each step between the SRS and the acknowledgement."""
    totals = defaultdict[str, float](float)
    for key, times_ms in _times_ms().items():
        if len(times_ms) == _ROUNDS and key[1] not in _AFTER_THE_ACK:
            totals[_STEPS.get(key, "checking and relaying the other messages")] += median(times_ms)
    totals["the procedures, with no socket"] = sum(totals.values())
    return [f"{ms:6.2f} ms, {ms / baseline_ms:.1f} times: {step}" for step, ms in totals.items()]


def _times_ms() -> dict[tuple[str, str], list[float]]:
    """By node and the type of the message that it handles."""
    scenario, times_ms = load_scenario(), defaultdict[tuple[str, str], list[float]](list)
    nodes: dict[str, Procedure] = {
        "channel": ChannelProcedure(scenario.emulator_settings(), 1),
        "bs": BsProcedure(scenario.bs_settings(), "", 2),
        "ue": UeProcedure(scenario.roster(1), Schedule(_ROUNDS), "", 3),
    }
    inputs: deque[tuple[str, Input]] = deque([("bs", CONNECTED), ("ue", CONNECTED)])
    while inputs:
        name, given = inputs.popleft()
        start = time.perf_counter()
        sends, _, deadline = nodes[name].handle(given, 0.0)
        elapsed_ms = 1e3 * (time.perf_counter() - start)
        if isinstance(given, Received):
            times_ms[name, decode(given.frame).type].append(elapsed_ms)
        for peer, frame in sends:
            inputs.append((peer.decode() or "channel", Received(frame, name.encode())))
        if deadline is not None and deadline <= 0:
            inputs.append((name, TICK))
    return times_ms
