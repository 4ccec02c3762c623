import numpy as np
import pytest
from hypothesis import given, strategies as st

from protocol.codecs import pack_bits, unpack_bits
from protocol.errors import PeerError

FIELD = st.integers(0, 64).flatmap(lambda n: st.tuples(st.integers(0, 2**n - 1), st.just(n)))


@given(st.lists(FIELD, max_size=5))
def test_fields_come_back_from_the_fewest_bytes(fields):
    codes, widths = [code for code, _ in fields], [width for _, width in fields]
    data = pack_bits(codes, widths)
    assert 0 <= 8 * len(data) - sum(widths) < 8
    assert unpack_bits(data, widths) == tuple(codes)


def test_the_most_significant_bit_goes_first_and_padding_last():
    assert pack_bits([0xABC, 0x123], [12, 12]) == bytes.fromhex("abc123")
    assert pack_bits([0b101, 0, 0b0000011], [3, 0, 7]) == bytes([0b10100000, 0b11000000])


def test_numpy_codes_do_not_overflow():
    assert pack_bits(np.full(2, 2**64 - 1, dtype=np.uint64), [64, 64]) == b"\xff" * 16


@pytest.mark.parametrize("code", [-1, 8])
def test_a_code_that_does_not_fit_is_our_fault(code):
    with pytest.raises(ValueError, match="does not fit in 3 bits"):
        pack_bits([code], [3])


@pytest.mark.parametrize(
    ("data", "reason"),
    [(b"\0", "2 bytes, not 1"), (b"\0\0\0", "2 bytes, not 3"), (b"\0\x20", "padding")],
)
def test_malformed_bytes_are_the_peers_fault(data, reason):
    with pytest.raises(PeerError, match=reason) as caught:
        unpack_bits(data, [3, 7])
    assert caught.value.code == "bad_message"
