"""What a UE sends in one round, and how it reads the answers. Timing is not its concern."""

import numpy as np

from nearfield.units import Real
from protocol import pilots
from protocol.codecs import Codes, make_codec
from protocol.errors import PeerError
from protocol.messages import (
    Aods,
    CsiRs,
    CsiRsPattern,
    CsiRsRequest,
    Feedback,
    Matrix,
    ResourceConfig,
    RoundMessage,
    Srs,
)
from protocol.messages.air import RoundHeader
from ue_node.receiver import Receiver


class Exchange:
    """The signaling of a UE under one resource configuration."""

    def __init__(self, config: ResourceConfig, offsets_m: Real, power_mw: float) -> None:
        self.config = config
        self._codec = make_codec(config.codec)
        self._offsets_m = offsets_m
        self._srs = Matrix.of(pilots.transmit(pilots.srs_sequence(config.srs_length), power_mw))
        self._aod_codes: Codes | None = None
        self._pattern: CsiRsPattern | None = None
        self._csi_rs: CsiRs | None = None

    def opening(self, round_index: int) -> Srs | CsiRsRequest:
        """The first request of a round."""
        self._aod_codes = self._pattern = self._csi_rs = None
        if self.config.scheme == "dl-only":
            return CsiRsRequest(**self._header(round_index))
        return self.srs(round_index, 0)

    def srs(self, round_index: int, sounding: int) -> Srs:
        """Step S.1."""
        return Srs(**self._header(round_index), sounding=sounding, samples=self._srs)

    def collect(self, piece: RoundMessage) -> bool:
        """Keep one of the BS's DL messages, in any order. True once all are there."""
        two_stage = self.config.scheme == "two-stage"
        if isinstance(piece, Aods) and two_stage:
            codes = piece.codes(self.config.codec.aod_bits)
            if self.config.codec.name == "none":
                self._codec.decode_aods(codes)  # Only floats can be invalid; refuse them now.
            self._aod_codes = codes
        elif isinstance(piece, CsiRsPattern):
            fewest, most = 2 if two_stage else 3, self.config.csi_rs_length
            if not fewest <= len(piece.ports) <= most:
                raise PeerError("bad_message", f"the pattern needs {fewest} to {most} ports")
            self._pattern = piece
        elif isinstance(piece, CsiRs):
            expected = len(self._offsets_m), self.config.csi_rs_length
            if piece.samples.shape != expected:
                raise PeerError(
                    "bad_message", f"the CSI-RS is {piece.samples.shape}, not {expected}"
                )
            self._csi_rs = piece
        else:
            raise PeerError("out_of_turn", f"the UE expects the CSI-RS, not {piece.type}")
        if self._pattern is None or self._csi_rs is None:
            return False
        if self._pattern.ports != self._csi_rs.ports:
            raise PeerError("bad_message", "the CSI-RS and its pattern name different ports")
        return self._aod_codes is not None or not two_stage

    def feedback(self, round_index: int) -> Feedback:
        """Steps S.6 and S.7, once `collect` has returned True."""
        assert self._pattern is not None
        assert self._csi_rs is not None
        config, codec = self.config, self._codec
        ports_m = np.array(self._pattern.offsets_m)
        receiver = Receiver(self._offsets_m, ports_m, config.dl_wavelength_m, config.search, codec)
        observations = receiver.observe(self._csi_rs.samples.array)[None]
        widths = config.codec.orientation_bits
        if self._aod_codes is None:
            codes = codec.encode_pose(receiver.pose(observations))
            widths = config.codec.aod_bits + widths
        else:
            angles = receiver.orientation(observations, self._aod_codes)
            codes = codec.encode_orientation(*angles, self._aod_codes)
        return Feedback.carrying(codes, widths, self._header(round_index))

    def _header(self, round_index: int) -> RoundHeader:
        config = self.config
        return RoundHeader(
            ue=config.ue, session=config.session, attempt=0, config=config.config, round=round_index
        )
