"""The mathematics of near-field line-of-sight MIMO: arrays, poses, the channel, bounds, metrics."""

from nearfield.channel import los_channel
from nearfield.geometry import Pose, range_from_aods, theta_m_of, uniform_offsets
from nearfield.metrics import ideal_rate, nmse, rate

__all__ = [
    "Pose",
    "ideal_rate",
    "los_channel",
    "nmse",
    "range_from_aods",
    "rate",
    "theta_m_of",
    "uniform_offsets",
]
