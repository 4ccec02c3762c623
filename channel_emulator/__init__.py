"""The air: routing, propagation, noise, faults, and the true poses."""

from channel_emulator.process import serve
from channel_emulator.settings import EmulatorSettings

__all__ = ["EmulatorSettings", "serve"]
