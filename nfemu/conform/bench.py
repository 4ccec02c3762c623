"""Our channel emulator and the opposite node as one procedure, with one socket to the outside.

Everything but the node under test is in this process. So a fault can be aimed at one message, and
a peer can be restarted at one point of a round, the same in every run.
"""

from collections import deque
from collections.abc import Callable
from itertools import count
from typing import Literal, TypeAlias

from bs_node.procedure import BsProcedure
from channel_emulator.procedure import ChannelProcedure
from nfemu.network.watcher import Watcher
from nfemu.scenario import Scenario, changed
from nfemu.trace.rounds import Seen
from protocol.errors import PeerError
from protocol.messages import AirMessage, Report, Tap
from protocol.messages.base import new_token
from protocol.procedure import CONNECTED, TICK, Input, Procedure, Received, Undelivered
from protocol.wire import decode
from ue_node.acquisition import Schedule
from ue_node.procedure import UeProcedure

Side: TypeAlias = Literal["bs", "ue"]
Tamper: TypeAlias = Callable[[AirMessage, bytes], list[bytes]]
"""Takes a BS-UE message and its frame, and returns the frames that pass in its place."""

_ADDRESS = "the bench"


class Bench(Procedure):
    """`on_feed` gets each tap and report before the next message is handled."""

    def __init__(
        self,
        tested: Side,
        scenario: Scenario,
        tamper: Tamper,
        on_feed: Callable[[Seen | Report], None],
    ) -> None:
        super().__init__()
        self._tested, self._scenario = tested, scenario
        self._tamper, self._on_feed = tamper, on_feed
        self._names = (b"bench %d" % number for number in count())
        self._queue: deque[tuple[bytes | None, Input]] = deque()
        """Inputs, each for one of our nodes, or with None for the channel emulator."""
        self._nodes: dict[bytes | None, Procedure] = {}
        self._deadlines: dict[bytes | None, float | None] = {}
        self._opposite = b""

    @property
    def healthy(self) -> bool:
        return True

    def begin(self, launch: int) -> None:
        """A new network. Each launch of a command meets other poses and noise."""
        scenario = changed(self._scenario, {"seed": (self._scenario.seed + launch) % 2**63})
        self._queue.clear()
        self._nodes = {None: ChannelProcedure(scenario.emulator_settings(), new_token())}
        self._deadlines = {None: 0.0}
        self._join(Watcher(_ADDRESS, new_token(), reports=True, taps=True))
        self._join_opposite()

    def restart_opposite(self) -> None:
        """As a crash would: our node loses all its state, and comes back with a new session."""
        del self._nodes[self._opposite]
        self._deadlines.pop(self._opposite, None)
        self._queue.append((None, Undelivered(self._opposite, gone=True)))
        self._join_opposite()

    def _join_opposite(self) -> None:
        scenario = self._scenario
        if self._tested == "ue":
            self._opposite = self._join(BsProcedure(scenario.bs_settings(), _ADDRESS, new_token()))
        else:
            ue = UeProcedure(scenario.roster(1), Schedule(rounds=None), _ADDRESS, new_token())
            self._opposite = self._join(ue)

    def _join(self, node: Procedure) -> bytes:
        peer = next(self._names)
        self._nodes[peer] = node
        self._queue.append((peer, CONNECTED))
        return peer

    def _deadline(self) -> float | None:
        return min((time for time in self._deadlines.values() if time is not None), default=None)

    def _take(self, given: Input, now: float) -> None:
        if given is TICK:
            due = [peer for peer, at in self._deadlines.items() if at is not None and at <= now]
            self._queue.extend((peer, TICK) for peer in due)
        elif isinstance(given, Received):
            self._queue.extend((None, given._replace(frame=f)) for f in self._passing(given.frame))
        else:
            self._queue.append((None, given))
        while self._queue:
            peer, given = self._queue.popleft()
            if peer in self._nodes:
                self._step(peer, given, now)

    def _step(self, peer: bytes | None, given: Input, now: float) -> None:
        sends, events, self._deadlines[peer] = self._nodes[peer].handle(given, now)
        for target, frame in sends:
            if peer is not None:
                self._queue.append((None, Received(frame, peer)))
            elif target.startswith(b"bench "):
                self._queue.append((target, Received(frame)))
            else:
                for each in self._passing(frame):
                    self.send_frame(each, target)
        for event in events:
            if isinstance(event, Tap | Report):
                self._on_feed(Seen.of(event) if isinstance(event, Tap) else event)

    def _passing(self, frame: bytes) -> list[bytes]:
        try:
            message = decode(frame)
        except PeerError:
            return [frame]
        return self._tamper(message, frame) if isinstance(message, AirMessage) else [frame]
