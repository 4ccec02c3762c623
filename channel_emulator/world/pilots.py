"""Pilots through a round's channel, with the draws that the seed gives them."""

from collections.abc import Sequence

from channel_emulator.world.draws import generator, receive
from channel_emulator.world.realization import Realization
from nearfield.units import Complex


def receive_srs(
    truth: Realization,
    samples: Complex,
    noise_mw: float,
    seed: int,
    ue: str,
    round_index: int,
    sounding: int,
) -> Complex:
    """What the BS receives, (*band.shape, M, length) in √mW, of an SRS (1, length)."""
    rng = generator(seed, ue, round_index, "srs", sounding)
    return receive(truth.uplink[..., None], samples, noise_mw, rng)


def receive_csi_rs(
    truth: Realization,
    ports: Sequence[int],
    samples: Complex,
    noise_mw: float,
    seed: int,
    ue: str,
    round_index: int,
) -> Complex:
    """What the UE receives, (*band.shape, N, length) in √mW, of a CSI-RS (ports, length)."""
    rng = generator(seed, ue, round_index, "csi_rs")
    return receive(truth.downlink[..., [port - 1 for port in ports]], samples, noise_mw, rng)
