"""Addresses as users type them."""

import ipaddress
import re
import socket
from dataclasses import dataclass

from protocol.errors import InputError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5750"
FREE_PORT = "tcp://127.0.0.1:0"

_FORM = re.compile(r"(?:tcp://)?(\*|\[[0-9a-fA-F:.]+\]|\w[\w.-]*):(\*|[0-9]{1,5})", re.ASCII)


@dataclass(frozen=True)
class Address:
    """A TCP host and port. Port 0 asks for a free one."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def ipv6(self) -> bool:
        """Whether the host is an IPv6 literal."""
        return self.host.startswith("[")


def connect_address(text: str) -> Address:
    """Where a node finds the channel emulator. ZeroMQ looks a name up at each connection."""
    address = _parse(text)
    if address.port == 0 or address.host == "*":
        raise InputError(
            f"{text}: name the channel emulator's own host and port, as it prints them"
        )
    return address


def listen_address(text: str, protected: bool) -> Address:
    """Where the channel emulator listens. Beyond loopback only if `protected`."""
    address = _parse(text)
    try:
        host = "0.0.0.0" if address.host == "*" else address.host
        if not address.ipv6:
            host = socket.gethostbyname(host)  # ZeroMQ binds to numbers and interfaces only.
        loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
    except (OSError, ValueError):
        raise InputError(f"{text}: {address.host} is no known host or IP address") from None
    if not (loopback or protected):
        raise InputError(
            f"{text} can be reached from other hosts. Give --key with a key from `nfemu keys`, "
            "or --insecure to admit anyone in any role"
        )
    return Address(host, address.port)


def _parse(text: str) -> Address:
    match = _FORM.fullmatch(text.strip())
    port = int(match[2].replace("*", "0")) if match else -1
    if not match or not 0 <= port < 2**16:
        raise InputError(f"{text!r} is not an address; write tcp://HOST:PORT, as {DEFAULT_ADDRESS}")
    return Address(match[1], port)
