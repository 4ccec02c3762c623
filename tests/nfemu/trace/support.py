"""Traces of simulated networks, and changes to them."""

import zlib

import msgpack

from nfemu.network.watcher import Watcher
from nfemu.record import score
from nfemu.trace.file import TraceWriter
from protocol.messages import Gap, Report, Status, Tap
from tests.simulation import ADDRESS

LOSSY = {"channel.faults": {"loss": 0.2, "duplicate": 0.1, "jitter_ms": 5}}


def tap(net):
    """Attach what `nfemu monitor --trace` does."""
    watcher = net.add(Watcher(ADDRESS, 2, reports=True, taps=True))
    net.run(0.01)
    return watcher


def save(watcher, path):
    with TraceWriter(path, None) as writer:
        for entry in watcher.of(Tap | Report | Gap | Status):
            writer.add(entry)
            if isinstance(entry, Report):
                writer.add(score(entry, -5.0))
    return path


def alter(source, target, kind, field, change, fix_checksum=True):
    """Copy a trace, with `change` made to the fields of the first delivered message of a kind."""
    magic, _, stream = source.read_bytes().partition(b"\n")
    unpacker = msgpack.Unpacker()
    unpacker.feed(stream)
    entries = list(unpacker)
    for entry in entries:
        tapped = msgpack.unpackb(entry[2]) if entry[0] == "tap" else {}
        if tapped.get("fate") == "delivered" and msgpack.unpackb(tapped["frame"])["type"] == kind:
            fields = msgpack.unpackb(tapped[field])
            change(fields)
            entry[2] = msgpack.packb(tapped | {field: msgpack.packb(fields)})
            entry[1] = zlib.crc32(entry[2]) if fix_checksum else entry[1]
            break
    target.write_bytes(magic + b"\n" + b"".join(map(msgpack.packb, entries)))
    return target
