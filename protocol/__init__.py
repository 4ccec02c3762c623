"""What nodes agree on: messages, the wire format, pilots, quantizers and the ZeroMQ link."""

from protocol.errors import InputError, PeerError, RefusedError

__all__ = ["InputError", "PeerError", "RefusedError"]
