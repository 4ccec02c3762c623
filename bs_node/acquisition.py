"""The BS's side of one UE's rounds. It only answers, and answers a repeat as it did before.

srs, the next sounding  →  srs_request, while the lobe is in doubt
                        →  aods, csi_rs_pattern, csi_rs
csi_rs_request          →  csi_rs_pattern, csi_rs            (dl-only)
feedback                →  estimate, ack
"""

from dataclasses import dataclass, field

import numpy as np

from bs_node.estimation import Location
from bs_node.station import Station
from nearfield.channel import los_channel
from nearfield.geometry import Pose
from nearfield.units import Complex
from protocol import limits
from protocol.codecs import Codes
from protocol.errors import PeerError
from protocol.messages import (
    Ack,
    Aods,
    CapabilityReport,
    CsiRs,
    CsiRsPattern,
    CsiRsRequest,
    Estimate,
    Feedback,
    ResourceConfig,
    RoundMessage,
    Srs,
    SrsRequest,
    WirePose,
)
from protocol.procedure import Procedure


@dataclass(frozen=True)
class Acquired:
    """The BS has rebuilt a UE's channel."""

    ue: str
    round: int
    pose: Pose
    channel: Complex
    """H, (N, M), at the DL wavelength."""
    soundings: int
    warnings: tuple[str, ...]


@dataclass
class _Round:
    index: int
    soundings: list[Complex] = field(default_factory=list)
    location: Location | None = None
    aod_codes: Codes | None = None
    csi_rs_sent: bool = False
    estimate: Estimate | None = None


class UeContext:
    """What the BS remembers of one UE: its array, and its latest round."""

    def __init__(
        self, node: Procedure, station: Station, report: CapabilityReport, config: int
    ) -> None:
        length = station.settings.csi_rs_length
        if report.rx_antennas * length > limits.MAX_SAMPLES:
            raise PeerError(
                "too_large",
                f"{report.rx_antennas} antennas times a CSI-RS of {length} samples is over the "
                f"limit of {limits.MAX_SAMPLES}",
            )
        self.session, self.config = report.session, config
        self._node, self._station = node, station
        self._two_stage = station.settings.acquisition.scheme == "two-stage"
        self._offsets_m = np.array(report.offsets_m)
        self._round = _Round(-1)

    def configure(self, report: CapabilityReport) -> None:
        """Step S.0."""
        settings = self._station.settings
        self._node.send(
            ResourceConfig(
                ue=report.ue,
                session=report.session,
                attempt=report.attempt,
                config=self.config,
                scheme=settings.acquisition.scheme,
                search=settings.acquisition.search,
                srs_length=settings.acquisition.srs_length,
                csi_rs_length=settings.csi_rs_length,
                ul_wavelength_m=settings.bs.ul_wavelength_m,
                dl_wavelength_m=settings.bs.dl_wavelength_m,
                codec=self._station.codec.config,
            )
        )

    def answer(self, request: RoundMessage) -> None:
        """Steps S.2 to S.5, and S.8. A refused request leaves the round as it was."""
        if request.round < self._round.index:
            self._node.counters["stale"] += 1
            return
        current = self._round if request.round == self._round.index else _Round(request.round)
        if isinstance(request, Srs) and self._two_stage:
            self._on_srs(request, current)
        elif isinstance(request, CsiRsRequest) and not self._two_stage:
            self._send_csi_rs(request, current)
        elif isinstance(request, Feedback) and current.csi_rs_sent:
            current.estimate = current.estimate or self._rebuild(request, current)
            self._node.send(current.estimate)
            self._node.send(Ack(**request.header()))
        else:
            opening = "srs" if self._two_stage else "csi_rs_request"
            raise PeerError("out_of_turn", f"round {request.round} needs {opening} here")
        self._round = current

    def _on_srs(self, srs: Srs, current: _Round) -> None:
        station = self._station
        expected = len(station.offsets_m), station.settings.acquisition.srs_length
        if srs.samples.shape != expected:
            raise PeerError(
                "bad_message", f"the SRS has {srs.samples.shape[1]} samples, not {expected[1]}"
            )
        if srs.sounding >= len(current.soundings) + (current.aod_codes is None):
            raise PeerError("out_of_turn", f"sounding {srs.sounding} was not asked for")
        if srs.sounding == len(current.soundings):
            soundings = [*current.soundings, station.observe(srs.samples.array)]
            found = station.locate(np.array(soundings)[None])
            current.soundings, current.location = soundings, found
            last = len(soundings) == station.settings.acquisition.max_soundings
            if last or not found.ambiguous[0]:
                current.aod_codes = station.codec.encode_aods(found.range_m, found.theta_1)
        if current.aod_codes is None:
            self._node.send(SrsRequest(**srs.header(), sounding=len(current.soundings)))
        else:
            widths = station.codec.config.aod_bits
            self._node.send(Aods.carrying(current.aod_codes, widths, srs.header()))
            self._send_csi_rs(srs, current)

    def _send_csi_rs(self, request: RoundMessage, current: _Round) -> None:
        station, header = self._station, request.header()
        offsets_m, samples = station.csi_rs_fields
        self._node.send(CsiRsPattern(**header, ports=station.ports, offsets_m=offsets_m))
        self._node.send(CsiRs(**header, ports=station.ports, samples=samples))
        current.csi_rs_sent = True

    def _rebuild(self, feedback: Feedback, current: _Round) -> Estimate:
        station, found = self._station, current.location
        codec = station.codec
        warnings: tuple[str, ...] = ()
        if found is None or current.aod_codes is None:
            widths = codec.config.aod_bits + codec.config.orientation_bits
            pose = codec.decode_pose(feedback.codes(widths))[0]
        else:
            codes = feedback.codes(codec.config.orientation_bits)
            angles = codec.decode_orientation(
                codes, current.aod_codes, found.range_m, found.theta_1, self._offsets_m[-1]
            )
            pose = Pose(found.range_m, found.theta_1, *angles)[0]
            warnings = tuple(name for name in ("ambiguous", "poor_fit") if getattr(found, name)[0])
        wavelength_m = station.settings.bs.dl_wavelength_m
        channel = los_channel(pose, station.offsets_m, self._offsets_m, wavelength_m)
        count = len(current.soundings)
        self._node.counters["acquisitions"] += 1
        self._node.emit(Acquired(feedback.ue, feedback.round, pose, channel, count, warnings))
        return Estimate(
            ue=feedback.ue,
            session=feedback.session,
            round=feedback.round,
            pose=WirePose.of(pose),
            soundings=count,
            warnings=warnings,
        )
