"""Codes as bytes: fields in order, most significant bit first, zeros up to a whole byte."""

from collections.abc import Sequence

from protocol.errors import PeerError


def pack_bits(codes: Sequence[int], widths: Sequence[int]) -> bytes:
    """Each code in its width of bits. A field of no bits holds 0 and takes no room."""
    packed = 0
    for code, width in zip(map(int, codes), widths, strict=True):
        if not 0 <= code < 1 << width:
            raise ValueError(f"code {code} does not fit in {width} bits")
        packed = packed << width | code
    size, padding = _layout(widths)
    return (packed << padding).to_bytes(size, "big")


def unpack_bits(data: bytes, widths: Sequence[int]) -> tuple[int, ...]:
    """The codes in a peer's bytes. Raises PeerError unless `pack_bits` could have made them."""
    size, padding = _layout(widths)
    if len(data) != size:
        raise PeerError(
            "bad_message", f"fields of {list(widths)} bits take {size} bytes, not {len(data)}"
        )
    packed = int.from_bytes(data, "big")
    if packed % (1 << padding):
        raise PeerError("bad_message", f"the {padding} padding bits after the fields must be zero")
    codes, remaining = [], 8 * size
    for width in widths:
        remaining -= width
        codes.append((packed >> remaining) % (1 << width))
    return tuple(codes)


def _layout(widths: Sequence[int]) -> tuple[int, int]:
    """Bytes in all, and padding bits in the last."""
    total = sum(widths)
    return (total + 7) // 8, -total % 8
