"""What the bench does to the messages of the node under test, one stage after another."""

from collections.abc import Callable

from nfemu.conform.bench import Side
from nfemu.trace.rounds import Round, Seen
from protocol.messages import AirMessage, Aods, CsiRs, Feedback, RoundMessage


class Stage:
    """Passes every message, and keeps what happened."""

    def __init__(self, needed: int) -> None:
        self.needed = needed
        """Good rounds."""
        self.rounds: list[Round] = []
        self.traffic: list[Seen] = []
        self.faults: list[str] = []
        """What it has done, in words."""
        self.failure: str | None = None

    def tamper(self, message: AirMessage, frame: bytes) -> list[bytes]:
        """The frames that pass in place of this one."""
        return [frame]


class Loss(Stage):
    """Loses the first copy of each request, and of an answer to each."""

    def __init__(self) -> None:
        super().__init__(1)
        self._to_lose = {"srs", "csi_rs_request", "csi_rs", "feedback", "ack"}

    def tamper(self, message: AirMessage, frame: bytes) -> list[bytes]:
        if message.type not in self._to_lose:
            return [frame]
        self._to_lose.remove(message.type)
        self.faults.append(f"a lost {message.type}")
        return []


class Duplicates(Stage):
    """Sends the node all twice, the AoDs after the CSI-RS, and the last round's messages again."""

    def __init__(self, tested: Side) -> None:
        super().__init__(3)
        self._tested = tested
        self._round: tuple[int, int] | None = None
        self._kept: list[bytes] = []
        self._held: list[bytes] = []

    def tamper(self, message: AirMessage, frame: bytes) -> list[bytes]:
        if message.sender == self._tested or not isinstance(message, RoundMessage):
            return [frame]
        stale: list[bytes] = []
        if self._round != (message.session, message.round):
            stale = self._kept if self._round and self._round[0] == message.session else []
            self._round, self._kept = (message.session, message.round), []
            self.faults = ["repeated, reordered and late messages"]
        self._kept.append(frame)
        if isinstance(message, Aods):
            self._held = [frame, frame]
            return stale
        after: list[bytes] = []
        if isinstance(message, CsiRs):
            after, self._held = self._held, []
        # A late SRS follows the new one, so that the BS can tell that it is late.
        return [frame, *stale, frame, *after]


class Restart(Stage):
    """Restarts the peer as the feedback is on its way."""

    def __init__(self, peer: str, restart: Callable[[], None]) -> None:
        super().__init__(1)
        self._peer, self._restart = peer, restart

    def tamper(self, message: AirMessage, frame: bytes) -> list[bytes]:
        if self.faults or not isinstance(message, Feedback):
            return [frame]
        self.faults.append(f"a restart of the {self._peer} before the feedback")
        self._restart()
        return []
