"""Messages between a UE and the BS. The channel emulator relays them, with faults if asked.

The UE asks and the BS answers. Only the UE retries, and the BS answers a repeat as it did before.
"""

from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self, TypedDict

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from nearfield.units import Scheme, Search
from protocol import limits
from protocol.codecs import CodecConfig, Codes, pack_bits, unpack_bits
from protocol.errors import PeerError
from protocol.messages.base import Count, Matrix, Message, Role, Token
from protocol.model import BsOffsets, Name, PilotLength, UeOffsets, Wavelength


def _rising(ports: tuple[int, ...]) -> tuple[int, ...]:
    if any(a >= b for a, b in pairwise(ports)):
        raise ValueError("must rise")
    return ports


Ports = Annotated[
    tuple[Annotated[int, Field(ge=1, le=limits.MAX_BS_ANTENNAS)], ...],
    Field(min_length=2, max_length=limits.MAX_PORTS),
    AfterValidator(_rising),
]
Sounding = Annotated[int, Field(ge=0, lt=limits.MAX_SOUNDINGS)]


class RoundHeader(TypedDict):
    """The fields that an answer copies from its request."""

    ue: str
    session: int
    attempt: int
    config: int
    round: int


class AirMessage(Message):
    """A message of the radio protocol itself."""

    sender: ClassVar[Role]
    step: ClassVar[str]
    """Its step of Algorithm 1."""

    ue: Name = Field(description="The UE that sends it, or that it is for.")
    session: Token = Field(description="That UE's `session`, from its `attach_ue`.")
    attempt: Count = Field(
        default=0, description="0 for a request, one more at each retry. An answer copies it."
    )


class CapabilityReport(AirMessage):
    """The UE's antennas. Answered by `resource_config`."""

    sender, step = "ue", "S.0"
    type: Literal["capability_report"] = "capability_report"
    tx_antennas: int = Field(ge=1, description="Antennas that can transmit. The first is used.")
    rx_antennas: int = Field(ge=1, description="Antennas that receive, N.")
    offsets_m: UeOffsets = Field(description="Each antenna's distance from the first, in metres.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.tx_antennas <= self.rx_antennas == len(self.offsets_m):
            raise ValueError("needs tx_antennas <= rx_antennas, and one offset per rx antenna")
        return self


class ResourceConfig(AirMessage):
    """The BS's choices, which hold for all rounds that carry this `config`."""

    sender, step = "bs", "S.0"
    type: Literal["resource_config"] = "resource_config"
    config: Token = Field(description="Names this configuration. New whenever the BS meets the UE.")
    scheme: Scheme = Field(description="`two-stage`, or `dl-only`, which has no SRS.")
    search: Search = Field(description="The search that the UE is asked to use.")
    srs_length: PilotLength = Field(description="Samples in the SRS.")
    csi_rs_length: PilotLength = Field(description="Samples in each port's CSI-RS.")
    ul_wavelength_m: Wavelength = Field(description="The UL carrier's wavelength, in metres.")
    dl_wavelength_m: Wavelength = Field(description="The DL carrier's wavelength, in metres.")
    codec: CodecConfig = Field(description="How angles become bits.")


class RoundMessage(AirMessage):
    """A message within one round."""

    config: Token = Field(description="From the `resource_config` in force.")
    round: Count = Field(description="Counted by the UE; it rises within a session.")

    def header(self) -> RoundHeader:
        """The fields for an answer to this message."""
        return {
            "ue": self.ue,
            "session": self.session,
            "attempt": self.attempt,
            "config": self.config,
            "round": self.round,
        }


class Quantized(RoundMessage):
    """A message whose payload is packed bits."""

    bit_count: int = Field(ge=0, le=256, description="The sum of the fields' widths.")
    bits: bytes = Field(description="The codes in order, high bit first, padded with zero bits.")

    @classmethod
    def carrying(cls, codes: Codes, widths: tuple[int, ...], header: RoundHeader) -> Self:
        """The message for one round's codes (1, fields)."""
        bits = pack_bits(codes[0].tolist(), widths)
        return cls.model_validate({**header, "bit_count": sum(widths), "bits": bits})

    def codes(self, widths: tuple[int, ...]) -> Codes:
        """The codes (1, fields). Raises `PeerError` unless they have these widths."""
        if self.bit_count != sum(widths):
            raise PeerError("bad_message", f"{self.bit_count} bits, where {sum(widths)} are agreed")
        return np.array([unpack_bits(self.bits, widths)], dtype=np.uint64)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.bits) != (self.bit_count + 7) // 8:
            raise ValueError(f"{self.bit_count} bits do not make {len(self.bits)} bytes")
        return self


class Srs(RoundMessage):
    """The UL pilot. Answered by `aods`, `csi_rs_pattern` and `csi_rs`, or by `srs_request`."""

    sender, step = "ue", "S.1"
    type: Literal["srs"] = "srs"
    sounding: Sounding = Field(default=0, description="0, or what `srs_request` asked for.")
    samples: Matrix = Field(description="In √mW. Sent as 1 × length; arrives as M × length.")


class SrsRequest(RoundMessage):
    """The BS is in doubt between lobes, and asks for another SRS."""

    sender, step = "bs", "S.2"
    type: Literal["srs_request"] = "srs_request"
    sounding: Sounding = Field(description="The sounding to send next.")


class CsiRsRequest(RoundMessage):
    """Opens a `dl-only` round. Answered by `csi_rs_pattern` and `csi_rs`."""

    sender, step = "ue", "S.1"
    type: Literal["csi_rs_request"] = "csi_rs_request"


class Aods(Quantized):
    """The quantized AoDs: two codes, of widths `aod_bits`."""

    sender, step = "bs", "S.3"
    type: Literal["aods"] = "aods"


class CsiRsPattern(RoundMessage):
    """The BS antennas that send the CSI-RS."""

    sender, step = "bs", "S.4"
    type: Literal["csi_rs_pattern"] = "csi_rs_pattern"
    ports: Ports = Field(description="BS antennas, counted from 1, rising.")
    offsets_m: BsOffsets = Field(description="Each port's distance from antenna 1, in metres.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.ports) != len(self.offsets_m):
            raise ValueError("needs one offset per port")
        return self


class CsiRs(RoundMessage):
    """The DL pilots, orthogonal across ports."""

    sender, step = "bs", "S.5"
    type: Literal["csi_rs"] = "csi_rs"
    ports: Ports = Field(description="The BS antenna that sends each row, as in the pattern.")
    samples: Matrix = Field(description="In √mW. Sent as ports × length; arrives as N × length.")


class Feedback(Quantized):
    """The quantized ψ, of widths `orientation_bits`; in `dl-only`, the AoDs come first."""

    sender, step = "ue", "S.7"
    type: Literal["feedback"] = "feedback"


class Ack(RoundMessage):
    """The BS has rebuilt the channel."""

    sender, step = "bs", "S.8"
    type: Literal["ack"] = "ack"
