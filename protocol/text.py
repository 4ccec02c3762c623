"""Users' text: reading it as editors and spreadsheets save it, and showing it safely."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from protocol.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = "\ufffd"
"""Stands for a byte of a legacy code page. Harmless in a comment; an error in a value."""


def read_text(path: Path) -> str:
    """A file's text with plain newlines, whatever its encoding, byte-order mark and line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    text = data.decode(_encoding(data), errors="replace").replace("\ufeff", "")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path, secret: bool = False) -> dict[str, Any]:
    """A TOML file's table. Raises `InputError`, which quotes the bad line unless `secret`."""
    # Text pasted from a page or a chat carries no-break spaces, which TOML does not count as blank.
    text = read_text(path).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        if found and UNDECODED in line:
            problem = f"line {found[1]} holds text in an unknown code page; save it as UTF-8"
        else:
            problem = f"not valid TOML: {error}" + (f": {line[:60]}" if line and not secret else "")
        raise InputError(f"{path}: {problem}") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high byte of each ASCII character is zero.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def printable(text: str) -> str:
    """`text` with control characters escaped, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
