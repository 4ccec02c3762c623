"""The truth of an emulation: where UEs are, their channels, and the noise."""

from channel_emulator.world.draws import generator, receive
from channel_emulator.world.realization import Arrays, Realization
from channel_emulator.world.world import World

__all__ = ["Arrays", "Realization", "World", "generator", "receive"]
