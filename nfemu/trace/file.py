"""The trace file: a line that names the format, then a stream of msgpack entries.

An entry is [kind, CRC-32 of the body, body], and its body is msgpack too:

    header                     the scenario, if it is known, and nfemu's version
    tap, report, gap, status   that message of the operator's feed, as a wire frame
    record                     the scored record of the report before it
    end                        the writer closed the file

Readers pass over kinds that they do not know.
"""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Self

import msgpack

import nfemu
from nfemu.output.files import require_new
from nfemu.record import Record
from nfemu.scenario import Scenario
from protocol import limits
from protocol.errors import InputError, PeerError
from protocol.messages import Gap, Message, Report, Status, Tap
from protocol.wire import decode, encode

TRACE_FORMAT = 1
_MAGIC = re.compile(rb"nfemu-trace (\d+)\n")
_MOST_BYTES = 2 * limits.MAX_FRAME_BYTES


class TraceWriter:
    """Each entry goes to the system at once, so a kill loses at most the last one."""

    def __init__(self, path: Path, scenario: Scenario | None, overwrite: bool = False) -> None:
        require_new(path, overwrite)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("wb" if overwrite else "xb")
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from None
        self._file.write(b"nfemu-trace %d\n" % TRACE_FORMAT)
        header = {"nfemu_version": nfemu.__version__, "scenario": scenario and scenario.to_dict()}
        self._write("header", msgpack.packb(header))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._file:
            self._write("end", b"")

    def add(self, entry: Tap | Report | Gap | Status | Record) -> None:
        """Append an entry of the feed, or a report's record."""
        if isinstance(entry, Record):
            self._write("record", msgpack.packb(entry.to_dict()))
        else:
            self._write(entry.type, encode(entry))

    def _write(self, kind: str, body: bytes) -> None:
        self._file.write(msgpack.packb((kind, zlib.crc32(body), body)))
        self._file.flush()


@dataclass
class Entry:
    """One entry, decoded no further than it is used. What cannot be raises `InputError`."""

    kind: str
    body: bytes
    place: str
    """The file and the entry's number, for messages."""

    @cached_property
    def message(self) -> Message:
        """Of a tap, report, gap or status."""
        try:
            return decode(self.body)
        except PeerError as error:
            raise InputError(f"{self.place} is damaged: {error.reason}") from None

    @cached_property
    def record(self) -> Record:
        """Of a record."""
        try:
            return Record.from_dict(_peek(self.body))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{self.place} is damaged: it is no record") from None

    @cached_property
    def about(self) -> tuple[object, object]:
        """Its UE's name and its round. Either may be None."""
        fields = _peek(self.body)
        if self.kind == "tap":
            fields = _peek(fields.get("frame"))
        return fields.get("ue"), fields.get("round")


class Trace:
    """A file to iterate over, as often as needed. After a whole pass, `remarks` tells its flaws."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.altered = False
        """Whether entries fail their checksum. They are read all the same."""
        self.remarks: list[str] = []
        first = next(iter(self), None)
        self.header = _peek(first.body) if first and first.kind == "header" else {}

    def __iter__(self) -> Iterator[Entry]:
        number, missed, altered = 0, 0, list[int]()
        flaw: str | None = "was cut short, or is still being written"
        with self._open() as file:
            try:
                for kind, checksum, body in msgpack.Unpacker(file, max_buffer_size=_MOST_BYTES):
                    altered += [number + 1] * (zlib.crc32(body) != checksum)
                    if kind == "end":
                        flaw = None
                        break
                    number += 1
                    entry = Entry(str(kind), body, f"{self.path}: entry {number}")
                    if kind == "gap" and isinstance(entry.message, Gap):
                        missed += entry.message.missed
                    yield entry
            except (ValueError, TypeError, msgpack.UnpackException):
                flaw = "is damaged"
        remarks = [
            flaw and f"{flaw}; read up to its last whole entry, number {number}",
            altered and f"was altered: {len(altered)} checksum(s) fail, from entry {altered[0]}",
            missed and f"lacks {missed} entries: its writer fell behind",
        ]
        self.altered, self.remarks = bool(altered), [f"{self.path} {r}" for r in remarks if r]

    def _open(self) -> BinaryIO:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: cannot read it: {error.strerror}") from None
        magic = _MAGIC.fullmatch(file.readline(32))
        if magic and int(magic[1]) <= TRACE_FORMAT:
            return file
        file.close()
        if magic:
            raise InputError(f"{self.path}: trace format {int(magic[1])} needs a newer nfemu")
        raise InputError(f"{self.path} is not a trace; `nfemu run --trace FILE` makes one")


def _peek(body: object) -> dict[str, Any]:
    try:
        fields = msgpack.unpackb(body)
    except (ValueError, TypeError):
        return {}
    return fields if isinstance(fields, dict) else {}
