"""A batch of rounds through the nodes' own signal processing. Trial k is round k over ZeroMQ."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bs_node.estimation import Location
from bs_node.station import Station
from channel_emulator.world import World
from channel_emulator.world.pilots import hear_csi_rs, hear_srs
from nearfield.channel import los_channel
from nearfield.geometry import Pose
from nearfield.metrics import ideal_rate, nmse, rate
from nearfield.units import Complex, Real, dbm_to_mw
from nfemu.scenario import Scenario
from protocol import pilots
from protocol.codecs import Codec, CodecConfig
from ue_node.receiver import Receiver


@dataclass(frozen=True)
class Uplink:
    """The first stage of B trials."""

    location: Location
    soundings: NDArray[np.int64]
    """How many SRS each used, (B,)."""
    first_observation: Complex
    """The first correlated SRS, (B, M) in √mW."""


class Trials:
    """B rounds of one UE, by default the scenario's first. Each stage is computed on first use.

    Memory grows with B times N times M, so a long study takes its rounds a chunk at a time.
    """

    def __init__(
        self,
        scenario: Scenario,
        rounds: Sequence[int],
        ue: str | None = None,
        world: World | None = None,
    ) -> None:
        self.scenario, self.rounds = scenario, rounds
        self.name = next(iter(scenario.roster(1))) if ue is None else ue
        self.ue = scenario.ue_settings(self.name)
        self.station = Station(scenario.bs_settings())
        self.arrays = scenario.arrays(self.ue)
        world = world or scenario.world()
        self._truths = [world.realize(self.name, index, self.arrays) for index in rounds]
        self._fits: dict[CodecConfig, tuple[Real, Real]] = {}
        """The UE's angles, by all of a codec but its orientation bits, which cannot change them."""

    @cached_property
    def channels(self) -> Complex:
        """The true H, (B, N, M)."""
        return np.array([truth.downlink for truth in self._truths])

    @cached_property
    def poses(self) -> Pose | None:
        """The true poses (B,), or None for a channel file without positions."""
        poses = [truth.pose for truth in self._truths if truth.pose is not None]
        columns = ([getattr(pose, each.name) for pose in poses] for each in fields(Pose))
        return Pose(*columns) if poses else None

    @cached_property
    def uplink(self) -> Uplink:
        """Steps S.1 and S.2, with further soundings where the BS would ask for them."""
        pending = np.arange(len(self.rounds))
        heard = first = self._sound(pending, 0)[:, None]
        location, soundings = self.station.locate(heard), np.ones_like(pending)
        latest = location
        for sounding in range(1, self.scenario.acquisition.max_soundings):
            doubt = latest.ambiguous.copy()
            if not doubt.any():
                break
            pending = pending[doubt]
            heard = np.concatenate([heard[doubt], self._sound(pending, sounding)[:, None]], axis=1)
            latest = self.station.locate(heard)
            soundings[pending] += 1
            for each in fields(Location):
                getattr(location, each.name)[pending] = getattr(latest, each.name)
        return Uplink(location, soundings, first[:, 0])

    @cached_property
    def downlink(self) -> Complex:
        """Step S.5: the correlated CSI-RS, (B, N, ports) in √mW."""
        station, key = self.station, (self.scenario.seed, self.name)
        heard = [
            hear_csi_rs(truth, station.ports, station.csi_rs, self.ue.noise_mw, *key, index)
            for truth, index in zip(self._truths, self.rounds, strict=True)
        ]
        return self.receiver().observe(np.array(heard))

    @cached_property
    def ue_poses(self) -> Pose:
        """What the UE of the DL-only scheme finds, (B,), before it quantizes."""
        return self.receiver().pose(self.downlink)

    def receiver(self, codec: Codec | None = None) -> Receiver:
        """The UE's signal processing, under `codec` or the scenario's."""
        return Receiver(
            self.arrays.ue_offsets_m,
            self.station.port_offsets_m,
            self.arrays.dl_wavelength_m,
            self.scenario.acquisition.search,
            codec or self.station.codec,
        )

    def estimates(self, codec: Codec | None = None) -> Pose:
        """Steps S.3 to S.8: the poses (B,) that the BS rebuilds H from."""
        codec = codec or self.station.codec
        if self.scenario.acquisition.scheme == "dl-only":
            return codec.decode_pose(codec.encode_pose(self.ue_poses))
        found = self.uplink.location
        aod_codes = codec.encode_aods(found.range_m, found.theta_1)
        position = codec.config.model_copy(update={"orientation_bits": ()})
        if position not in self._fits:
            self._fits[position] = self.receiver(codec).orientation(self.downlink, aod_codes)
        codes = codec.encode_orientation(*self._fits[position], aod_codes)
        angles = codec.decode_orientation(
            codes, aod_codes, found.range_m, found.theta_1, self.ue.aperture_m
        )
        return Pose(found.range_m, found.theta_1, *angles)

    def rebuild(self, estimates: Pose) -> Complex:
        """The BS's H, (B, N, M)."""
        arrays = self.arrays
        return los_channel(
            estimates, arrays.bs_offsets_m, arrays.ue_offsets_m, arrays.dl_wavelength_m
        )

    def nmse(self, rebuilt: Complex) -> Real:
        """Each trial's NMSE (B,), as a ratio."""
        return nmse(self.channels, rebuilt)

    def rate(self, rebuilt: Complex) -> Real:
        """Each trial's rate (B,) in bit/s/Hz."""
        return rate(self.channels, rebuilt, *self._rate_powers_mw)

    @cached_property
    def ideal_rate(self) -> Real:
        """Each trial's rate (B,) in bit/s/Hz with the true H."""
        return ideal_rate(self.channels, *self._rate_powers_mw)

    @property
    def _rate_powers_mw(self) -> tuple[float, float]:
        return dbm_to_mw(self.scenario.rate.power_dbm), self.ue.noise_mw

    def _sound(self, trials: NDArray[np.int64], sounding: int) -> Complex:
        samples = pilots.transmit(self.station.srs_sequence, self.ue.power_mw)
        noise_mw, key = self.station.noise_mw, (self.scenario.seed, self.name)
        heard = [
            hear_srs(self._truths[trial], samples, noise_mw, *key, self.rounds[trial], sounding)
            for trial in trials
        ]
        return self.station.observe(np.array(heard))


def chunk_size(scenario: Scenario) -> int:
    """How many trials to take at a time: a second's work or less, in a few megabytes."""
    most = 25 if scenario.acquisition.scheme == "dl-only" else 200
    ue = next(iter(scenario.roster(1).values()))
    return max(min(most, 2**18 // (scenario.bs.antennas * ue.antennas)), 1)
