"""What both ends of the link share: socket options, reading, and bounded sending."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import TypeAlias

import zmq
from zmq.utils.monitor import recv_monitor_message

from protocol import limits
from protocol.procedure import Input, Undelivered

Socket: TypeAlias = "zmq.Socket[bytes]"

HEARTBEAT_S = 1.0
HEARTBEAT_TIMEOUT_S = 4.0
LINGER_MS = 200
QUEUE_MESSAGES = 32_768
"""Per connection. Enough for the three answers to each of the most UEs."""
QUEUE_BYTES = 64 * 2**20
LARGE_FRAME_BYTES = 4096
"""ZeroMQ bounds a queue in messages only, so frames from this size on are also weighed."""

# Plain integers: pyzmq's enums cost more per call than the call itself.
NOBLOCK, SNDMORE, RCVMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.RCVMORE)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_WATCHED = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)


def readable(socket: Socket) -> bool:
    """Whether a message waits. This also re-arms the socket's edge-triggered descriptor."""
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]


class Backlog:
    """The large frames that ZeroMQ still holds for one connection."""

    def __init__(self) -> None:
        self._frames: deque[tuple[zmq.MessageTracker, int]] = deque()
        self._bytes = 0

    def weight(self) -> int:
        """Their size in bytes."""
        while self._frames and self._frames[0][0].done:
            self._bytes -= self._frames.popleft()[1]
        return self._bytes

    def send(self, socket: Socket, frame: bytes) -> None:
        """Send a frame, and weigh it until it has left."""
        tracker = socket.send(zmq.Frame(frame, track=True, copy=False), NOBLOCK, copy=False)
        assert tracker is not None
        self._frames.append((tracker, len(frame)))
        self._bytes += len(frame)


class Link(ABC):
    """One end of the link. It never blocks."""

    def __init__(self, kind: int, ipv6: bool) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self.socket = self._context.socket(kind)
        self.socket.ipv6 = ipv6
        self.socket.linger = LINGER_MS
        self.socket.sndhwm = QUEUE_MESSAGES
        # ZeroMQ hangs up on a larger frame without a word. Up to twice our limit, we give a reason.
        self.socket.maxmsgsize = 2 * limits.MAX_FRAME_BYTES
        # ZeroMQ's own thread answers these, so a busy node stays and a cut-off one goes.
        self.socket.heartbeat_ivl = int(HEARTBEAT_S * 1e3)
        self.socket.heartbeat_timeout = int(HEARTBEAT_TIMEOUT_S * 1e3)
        self.socket.handshake_ivl = int(HEARTBEAT_TIMEOUT_S * 1e3)
        self._monitor = self.socket.get_monitor_socket(_WATCHED)
        self.readers: dict[Socket, Callable[[float], Input | None]] = {
            self._monitor: self._read_monitor,
            self.socket: self._read_frame,
        }
        """For each socket, what to call, with the time, when it is readable."""

    @abstractmethod
    def send(self, peer: bytes, frame: bytes) -> Undelivered | None:
        """Queue a frame, or say why not."""

    @abstractmethod
    def _read_frame(self, now: float) -> Input: ...

    @abstractmethod
    def _on_socket_event(self, event: int, now: float) -> Input | None: ...

    def _read_monitor(self, now: float) -> Input | None:
        return self._on_socket_event(recv_monitor_message(self._monitor)["event"], now)

    def _skip_parts(self) -> int:
        """Discard the rest of a message, and return how many frames it had."""
        parts = 1
        while self.socket.get(RCVMORE):
            self.socket.recv(copy=False)
            parts += 1
        return parts

    def close(self) -> None:
        """Give queued frames a moment to leave, and release everything."""
        if not self.socket.closed:
            self.socket.disable_monitor()
            self.socket.close()
        self._context.destroy(linger=0)
