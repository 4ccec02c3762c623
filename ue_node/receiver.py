"""The UE's signal processing: from the DL pilots to its feedback. Nodes and studies share it."""

from dataclasses import dataclass

from nearfield.geometry import Pose
from nearfield.units import Complex, Real, Search
from protocol import pilots
from protocol.codecs import Codec, Codes
from ue_node.estimation.joint import estimate_pose
from ue_node.estimation.orientation import estimate_orientation


@dataclass(frozen=True)
class Receiver:
    """Step S.6 for B rounds, from what the UE knows: its own array, and what the BS signaled."""

    ue_offsets_m: Real
    port_offsets_m: Real
    wavelength_m: float
    search: Search
    codec: Codec

    def observe(self, samples: Complex) -> Complex:
        """The correlated CSI-RS (..., N, ports), from its samples (..., N, length)."""
        sequences = pilots.csi_rs_sequences(len(self.port_offsets_m), samples.shape[-1])
        return pilots.correlate(samples, sequences)

    def orientation(self, observations: Complex, aod_codes: Codes) -> tuple[Real, Real]:
        """Azimuth and elevation (B,), from observations (B, N, ports) and the AoDs' codes."""
        return estimate_orientation(
            observations,
            *self.codec.decode_aods(aod_codes),
            self.ue_offsets_m,
            self.port_offsets_m,
            self.wavelength_m,
            self.codec.fitted_orientation,
            self.search,
            self.codec.gain_per_port,
        )

    def pose(self, observations: Complex) -> Pose:
        """Poses (B,) from observations (B, N, ports) alone, for the DL-only scheme."""
        config = self.codec.config
        return estimate_pose(
            observations,
            self.ue_offsets_m,
            self.port_offsets_m,
            self.wavelength_m,
            config.min_range_m,
            config.max_range_m,
            config.orientation,
            self.search,
        )
