"""A message's payload bits, as named fields."""

from collections.abc import Callable
from typing import NamedTuple

from protocol.errors import PeerError

MOST_BITS = 256
"""Of one field, as they are shown."""
_MOST_FIELDS = 256


class BitField(NamedTuple):
    """Some of a payload's bits."""

    name: str
    bits: str
    """As 0 and 1, up to `MOST_BITS` of them."""
    width: int
    meaning: str


class Payload:
    """Bits that are split from the front. Raises `PeerError` where they do not fit the layout."""

    def __init__(self, bits: str, down: bool) -> None:
        self.down = down
        self.left, self.fields = bits, list[BitField]()

    def take(self, name: str, width: int, meaning: str | Callable[[int], str] = "") -> int:
        """Name the next bits, and return their code. `meaning` may be a function of the code."""
        if not 0 <= width <= len(self.left) or len(self.fields) >= _MOST_FIELDS:
            raise PeerError("bad_message", f"{name} does not fit")
        bits, self.left = self.left[:width], self.left[width:]
        code = int(bits or "0", 2)
        if width:
            text = meaning if isinstance(meaning, str) else meaning(code)
            self.fields.append(BitField(name, bits[:MOST_BITS], width, text))
        return code
