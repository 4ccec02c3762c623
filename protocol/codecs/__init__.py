"""Geometry as bits: the quantizers that the BS and the UE share. docs/codecs.md specifies them."""

from protocol.codecs.base import Codec
from protocol.codecs.bits import pack_bits, unpack_bits
from protocol.codecs.cells import Codes
from protocol.codecs.choice import configure, make_codec
from protocol.codecs.config import CodecConfig, CodecName

__all__ = [
    "Codec",
    "CodecConfig",
    "CodecName",
    "Codes",
    "configure",
    "make_codec",
    "pack_bits",
    "unpack_bits",
]
