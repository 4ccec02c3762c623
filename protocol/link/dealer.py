"""A node's end of the link."""

import zmq

from protocol.errors import InputError, RefusedError
from protocol.keys import KeyFile
from protocol.link.address import connect_address
from protocol.link.sockets import (
    LARGE_FRAME_BYTES,
    NOBLOCK,
    QUEUE_BYTES,
    QUEUE_MESSAGES,
    Backlog,
    Link,
    readable,
)
from protocol.procedure import CONNECTED, DISCONNECTED, Input, Received, Undelivered

_HANG_UPS, _HANG_UP_S = 4, 3.0
"""A server that cannot decrypt our hello just hangs up, as one that is killed does. Only so many
hang-ups in a row, over so long, are taken to mean a wrong key."""


class DealerLink(Link):
    """A connection to the channel emulator, which ZeroMQ makes again whenever it breaks."""

    def __init__(self, address: str, key: KeyFile | None = None) -> None:
        target = connect_address(address)
        super().__init__(zmq.DEALER, target.ipv6)
        self.address = str(target)
        self._keyed = key is not None
        self._backlog = Backlog()
        self._hang_ups: list[float] = []
        self.socket.rcvhwm = QUEUE_MESSAGES
        # Nothing queues for a connection that is not there, so a new one starts clean.
        self.socket.immediate = True
        self.socket.connect_timeout = 2000
        self.socket.reconnect_ivl = 50
        if key is not None and key.channel_key is not None:
            self.socket.curve_serverkey = key.channel_key.encode()
            self.socket.curve_publickey = key.public_key.encode()
            self.socket.curve_secretkey = key.secret_key.encode()
        try:
            self.socket.connect(self.address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}"
            ) from None

    def send(self, peer: bytes, frame: bytes) -> Undelivered | None:
        if self._offer(frame):
            return None
        readable(self.socket)  # Lets the socket learn of a connection made this instant.
        return None if self._offer(frame) else Undelivered(peer, gone=False)

    def _offer(self, frame: bytes) -> bool:
        try:
            if len(frame) < LARGE_FRAME_BYTES:
                self.socket.send(frame, NOBLOCK)
            elif self._backlog.weight() < QUEUE_BYTES:
                self._backlog.send(self.socket, frame)
            else:
                return False
        except zmq.Again:
            return False
        return True

    def _read_frame(self, now: float) -> Input:
        return Received(self.socket.recv(NOBLOCK), parts=self._skip_parts())

    def _on_socket_event(self, event: int, now: float) -> Input | None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._hang_ups.clear()
            return CONNECTED
        if event == zmq.EVENT_DISCONNECTED:
            return DISCONNECTED
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise RefusedError(f"the channel emulator at {self.address} does not list this key")
        if self._hang_ups and now - self._hang_ups[-1] > 2 * _HANG_UP_S:
            self._hang_ups.clear()
        self._hang_ups.append(now)
        lasting = len(self._hang_ups) >= _HANG_UPS and now - self._hang_ups[0] >= _HANG_UP_S
        if lasting or event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            cause = (
                "this key was made for another channel emulator, or that one runs without keys"
                if self._keyed
                else "it wants a key (--key), or it is no channel emulator"
            )
            raise RefusedError(f"the handshake with {self.address} fails: {cause}")
        return None
