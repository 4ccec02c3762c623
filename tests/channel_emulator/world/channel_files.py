"""A small channel file's contents, and the check that a world serves them."""

import numpy as np
import pytest

from nearfield import Pose, los_channel
from nearfield.geometry import ue_positions
from tests.channel_emulator.world.support import arrays, coordinates

RADIOS = arrays(4, 6)
POSES = Pose([4, 5, 6, 7, 8], *np.radians([[-50, 0, 9, 25, 80], [0, 70, 180, 250, 20], [90] * 5]))


def contents(radios=RADIOS, poses=POSES, **changes):
    """A file's arrays. A change to None leaves one out."""
    held = {
        "H": los_channel(poses, radios.bs_offsets_m, radios.ue_offsets_m, 0.03),
        "bs_positions": np.outer(radios.bs_offsets_m, [0, 1, 0]),
        "ue_positions": ue_positions(poses, radios.ue_offsets_m),
        "wavelength": 0.03,
    }
    return {name: value for name, value in (held | changes).items() if value is not None}


H, BS, UE, _ = contents().values()


def assert_serves(source, radios=RADIOS, poses=POSES):
    for k, expected in enumerate(contents(radios, poses)["H"]):
        truth = source.realize("ue1", k, radios)
        np.testing.assert_allclose(truth.downlink, expected, rtol=1e-6)
        np.testing.assert_array_equal(truth.uplink, truth.downlink[0])
        assert truth.downlink.dtype == np.complex128
        assert not truth.line_of_sight
        assert coordinates(truth.pose) == pytest.approx(coordinates(poses[k]), abs=1e-3)
