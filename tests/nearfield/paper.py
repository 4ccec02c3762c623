"""The paper's setup, and poses drawn as it draws them."""

import numpy as np

from nearfield import Pose, uniform_offsets
from nearfield.units import dbm_to_mw

BS_M = uniform_offsets(64, 2.0)
UE_M = uniform_offsets(8, 0.105)
WAVELENGTH_M = 0.03
NOISE_MW = dbm_to_mw(-85.0)
POSE = Pose(6.0, np.radians(25.0), np.radians(70.0))


def draw_poses(rng, count, *, planar=True):
    return Pose(
        rng.uniform(3.5, 9.5, count),
        np.radians(rng.uniform(-60, 60, count)),
        rng.uniform(0, np.pi, count),
        np.pi / 2 if planar else rng.uniform(0.3, 1.3, count),
    )


def draw_noise(rng, shape, variance):
    return np.sqrt(variance / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def slopes(function, point, step=1e-6):
    """Central differences of `function(*point)`, one for each argument along a last axis."""
    point = np.asarray(point, dtype=float)
    moves = step * np.eye(len(point))
    changes = [np.subtract(function(*(point + d)), function(*(point - d))) for d in moves]
    return np.stack(changes, axis=-1) / (2 * step)
