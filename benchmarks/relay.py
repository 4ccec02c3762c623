"""The baseline for a round: three round trips through a bare, blocking relay of three processes."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import zmq

PAYLOAD = bytes(600)
ROUND_TRIPS = 3


@contextmanager
def relay() -> Iterator["zmq.Socket[bytes]"]:
    """Starts the relay and the echo, and yields the third process's socket."""
    command = [sys.executable, "-m", "benchmarks.relay"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as middle:
        assert middle.stdout is not None
        address = middle.stdout.readline().strip()
        with (
            subprocess.Popen([*command, address]) as echo,
            zmq.Context() as context,
            context.socket(zmq.DEALER) as socket,
        ):
            try:
                middle.stdout.readline()
                socket.linger, socket.rcvtimeo, socket.routing_id = 0, 60_000, b"near"
                socket.connect(address)
                yield socket
            finally:
                middle.kill()
                echo.kill()


def times_ms(socket: "zmq.Socket[bytes]", count: int) -> list[float]:
    """How long each of `count` exchanges takes."""
    times = []
    for _ in range(count):
        start = time.perf_counter()
        for _ in range(ROUND_TRIPS):
            socket.send(PAYLOAD)
            socket.recv()
        times.append(1e3 * (time.perf_counter() - start))
    return times


def _forward() -> NoReturn:
    socket = zmq.Context.instance().socket(zmq.ROUTER)
    print(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", flush=True)
    socket.recv_multipart()
    print("the echo is there", flush=True)
    while True:
        sender, frame = socket.recv_multipart()
        socket.send_multipart([b"far" if sender == b"near" else b"near", frame])


def _echo(address: str) -> NoReturn:
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.routing_id = b"far"
    socket.connect(address)
    socket.send(b"")
    while True:
        socket.send(socket.recv())


if __name__ == "__main__":
    _echo(sys.argv[1]) if sys.argv[1:] else _forward()
