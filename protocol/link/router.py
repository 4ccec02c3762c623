"""The channel emulator's end of the link."""

import zmq
from zmq.utils import z85

from protocol.errors import InputError
from protocol.keys import ROLES, KeyFile
from protocol.link.address import listen_address
from protocol.link.sockets import (
    LARGE_FRAME_BYTES,
    NOBLOCK,
    QUEUE_BYTES,
    SNDMORE,
    Backlog,
    Link,
)
from protocol.procedure import (
    CONNECTED,
    DISCONNECTED,
    HANDSHAKE_FAILED,
    KEY_REFUSED,
    Input,
    Received,
    Undelivered,
)


class RouterLink(Link):
    """The one address that every node connects to."""

    def __init__(self, listen: str, key: KeyFile | None = None, insecure: bool = False) -> None:
        where = listen_address(listen, protected=key is not None or insecure)
        super().__init__(zmq.ROUTER, where.ipv6)
        self._backlogs: dict[bytes, Backlog] = {}
        self._roles: dict[bytes, bytes] | None = None
        # By default a ROUTER silently drops what it cannot route. Handover stays off: it would
        # give a connection to whoever claims its routing id. The procedure hands over names.
        self.socket.router_mandatory = True
        # A sender that outruns us is slowed by TCP, and loses nothing.
        self.socket.rcvhwm = 256
        self.socket.backlog = 1024
        if key is not None:
            self._require_keys(key)
        try:
            self.socket.bind(f"tcp://{where.host}:{where.port or '*'}")
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot listen at {listen}: {zmq.strerror(error.errno or 0)}"
            ) from None
        self.address = self.socket.get_string(zmq.LAST_ENDPOINT)

    def send(self, peer: bytes, frame: bytes) -> Undelivered | None:
        backlog = self._backlog_of(peer) if len(frame) >= LARGE_FRAME_BYTES else None
        if backlog is not None and backlog.weight() >= QUEUE_BYTES:
            return Undelivered(peer, gone=False)
        try:
            self.socket.send(peer, NOBLOCK | SNDMORE)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return Undelivered(peer, gone=error.errno == zmq.EHOSTUNREACH)
        if backlog is None:
            self.socket.send(frame, NOBLOCK)
        else:
            backlog.send(self.socket, frame)
        return None

    def _backlog_of(self, peer: bytes) -> Backlog:
        if peer not in self._backlogs:
            self._backlogs = {p: held for p, held in self._backlogs.items() if held.weight()}
            self._backlogs[peer] = Backlog()
        return self._backlogs[peer]

    def _read_frame(self, now: float) -> Input:
        peer = self.socket.recv(NOBLOCK)
        if self._roles is None:
            return Received(self.socket.recv(), peer, None, self._skip_parts())
        frame = self.socket.recv(copy=False)
        return Received(frame.bytes, peer, str(frame.get("User-Id")), self._skip_parts())

    def _on_socket_event(self, event: int, now: float) -> Input | None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            return CONNECTED
        if event == zmq.EVENT_DISCONNECTED:
            return DISCONNECTED
        return KEY_REFUSED if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH else HANDSHAKE_FAILED

    def _require_keys(self, key: KeyFile) -> None:
        self._roles = {z85.decode(k): role.encode() for role in ROLES for k in key.admitted(role)}
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        self.readers[self._gate] = self._judge_key
        self.socket.zap_domain = b"nfemu"
        self.socket.curve_secretkey = key.secret_key.encode()
        self.socket.curve_server = True

    def _judge_key(self, now: float) -> None:
        """Answer a ZAP request. The role becomes the user id of each frame of that connection."""
        version, request, *_, public_key = self._gate.recv_multipart()
        role = (self._roles or {}).get(public_key)
        verdict = [b"200", b"OK", role] if role else [b"400", b"unknown key", b""]
        self._gate.send_multipart([version, request, *verdict, b""])
