"""Passing a pilot through a round's channel, ahead of its arrival if there is time for that."""

from collections.abc import Hashable
from contextlib import suppress

from channel_emulator.routing.members import AttachedBs, AttachedUe
from channel_emulator.routing.registry import Registry
from channel_emulator.world import Realization
from channel_emulator.world.pilots import receive_csi_rs, receive_srs
from nearfield.units import dbm_to_mw
from protocol import limits
from protocol.errors import PeerError
from protocol.messages import CsiRs, Matrix, Srs


class Propagation:
    """A pilot is usually the same as in the round before, so the latest ones serve as guesses."""

    def __init__(self, seed: int, registry: Registry) -> None:
        self._seed, self._registry = seed, registry
        self._srs: Srs | None = None
        self._csi_rs: CsiRs | None = None
        self._ahead: dict[Hashable, Matrix] = {}

    def received(
        self, pilot: Srs | CsiRs, truth: Realization, ue: AttachedUe, bs: AttachedBs
    ) -> Matrix:
        """The samples that arrive. Raises `PeerError` to refuse the pilot."""
        if isinstance(pilot, CsiRs):
            self._csi_rs = pilot
        elif not pilot.sounding:
            self._srs = pilot
        case = pilot, pilot.round, truth, ue, bs
        return (self._ahead and self._ahead.get(self._key(*case))) or self._propagate(*case)

    def draw_ahead(self, ue: AttachedUe, bs: AttachedBs, later: Realization | None) -> None:
        """Have the CSI-RS of a UE's open round ready, and the SRS of the `later` one."""
        index, self._ahead = ue.round.index, {}
        guesses = (self._csi_rs, index, ue.round.truth), (self._srs, index + 1, later)
        for pilot, round_index, truth in guesses:
            if pilot is not None and truth is not None:
                with suppress(PeerError):
                    case = pilot, round_index, truth, ue, bs
                    self._ahead[self._key(*case)] = self._propagate(*case)

    def _key(
        self, pilot: Srs | CsiRs, index: int, truth: Realization, ue: AttachedUe, bs: AttachedBs
    ) -> Hashable:
        """All that the received samples depend on."""
        receiver, which = (bs, pilot.sounding) if isinstance(pilot, Srs) else (ue, pilot.ports)
        sent = pilot.samples.shape, pilot.samples.data
        return truth, ue.attach.ue, index, self._registry.noise_dbm(receiver), which, sent

    def _propagate(
        self, pilot: Srs | CsiRs, index: int, truth: Realization, ue: AttachedUe, bs: AttachedBs
    ) -> Matrix:
        rows, length = pilot.samples.shape
        receiver: AttachedBs | AttachedUe = bs if isinstance(pilot, Srs) else ue
        antennas = len(receiver.attach.offsets_m) * (bs.attach.subcarriers or 1)
        if length > min(limits.MAX_PILOT_LENGTH, limits.MAX_SAMPLES // antennas):
            raise PeerError("too_large", f"a pilot of {length} samples is over the limit")
        key = self._seed, ue.attach.ue, index
        noise_mw = dbm_to_mw(self._registry.noise_dbm(receiver))
        if isinstance(pilot, Srs):
            if rows != 1:
                raise PeerError("bad_message", f"an SRS is sent from 1 antenna, not {rows}")
            received = receive_srs(truth, pilot.samples.array, noise_mw, *key, pilot.sounding)
        else:
            if rows != len(pilot.ports) or pilot.ports[-1] > len(bs.attach.offsets_m):
                raise PeerError("bad_message", "a CSI-RS needs one row per port, within the array")
            received = receive_csi_rs(truth, pilot.ports, pilot.samples.array, noise_mw, *key)
        try:
            return Matrix.of(received)
        except ValueError:
            raise PeerError("too_large", "the pilot is too strong for this channel") from None
