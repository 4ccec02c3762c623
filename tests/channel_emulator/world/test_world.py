import subprocess
import sys

import numpy as np
import pytest

from channel_emulator.settings import ChannelSettings, PoseSettings
from channel_emulator.world import World, generator, receive
from nearfield import los_channel
from protocol import limits
from protocol.errors import InputError
from tests.channel_emulator.world.support import DATA, arrays, poses, world

REFERENCE = {"range_m": 6, "theta_1_deg": 25, "azimuth_deg": 70}


@pytest.fixture
def walk(tmp_path):
    path = tmp_path / "walk.csv"
    path.write_text("range_m,theta_1_deg\n4,-10\n5,0\n6,10\n")
    return str(path)


def test_a_fixed_pose_gives_the_reference_channel():
    truth = world(pose=REFERENCE).realize("ue1", 0, arrays())
    assert truth.downlink[7, 63] == pytest.approx(-4.20543e-4 + 8.43368e-5j, abs=1e-9)
    np.testing.assert_array_equal(truth.uplink, truth.downlink[0])


def test_each_carrier_has_its_own_wavelength():
    radios = arrays(ul_m=0.04)
    truth, offsets = world().realize("ue1", 3, radios), (radios.bs_offsets_m, radios.ue_offsets_m)
    assert truth.line_of_sight
    np.testing.assert_array_equal(truth.downlink, los_channel(truth.pose, *offsets, 0.03))
    np.testing.assert_allclose(truth.uplink, los_channel(truth.pose, *offsets, 0.04)[0])


def test_received_power_follows_friis():
    uplink = world(pose=REFERENCE).realize("ue1", 0, arrays()).uplink
    power_mw, noise_mw, length = 2.0, 10**-8.5, 2048
    samples = np.full((1, length), np.sqrt(power_mw))
    heard = receive(uplink[:, None], samples, noise_mw, generator(1, "ue1", 0, "srs"))[0]
    signal_mw = power_mw * (0.03 / (4 * np.pi * 6)) ** 2
    error = np.sqrt((2 * signal_mw + noise_mw) * noise_mw / length)  # of the mean of |s + z|²
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(signal_mw + noise_mw, abs=4 * error)


def test_poses_are_uniform_and_independent():
    rounds = 1000
    drawn = poses(world(pose={"elevation_deg": [10, 170]}), rounds)
    unit = (drawn - [3.5, -60, 0, 10]) / [6, 120, 180, 160]
    # Kolmogorov's bound at the 0.1% level, and 4 standard errors of a correlation.
    assert np.abs(np.sort(unit, axis=0).T - np.linspace(0, 1, rounds)).max() < 1.95 / rounds**0.5
    assert np.abs(np.corrcoef(unit.T) - np.eye(4)).max() < 4 / rounds**0.5


def test_a_pose_depends_on_seed_name_and_round_alone():
    busy = world(rician_k_db=3, gain_error_db=1)
    other = poses(busy, 5, "ue2")
    np.testing.assert_array_equal(poses(busy, 5), poses(world(), 5))
    assert (other != poses(busy, 5))[:, :3].all()
    assert (poses(world(seed=2), 5) != poses(busy, 5))[:, :3].all()
    assert poses(busy, 1)[0] == pytest.approx([8.395557, 56.2689645, 147.2125989, 90.0])


def test_fixing_one_coordinate_keeps_the_others():
    fixed = poses(world(pose={"range_m": 5}), 5)
    assert (fixed[:, 0] == 5).all()
    np.testing.assert_array_equal(fixed[:, 1:], poses(world(), 5)[:, 1:])


def test_angles_are_not_folded():
    given = {"azimuth_deg": -30, "elevation_deg": 150}
    assert poses(world(pose=given), 1)[0, 2:] == pytest.approx([-30, 150])


def test_a_pose_file_takes_missing_columns_from_the_settings(walk):
    source = world(poses=walk, pose={"range_m": 9, "elevation_deg": 45})
    azimuths = poses(world(), 3)[:, 2]
    np.testing.assert_allclose(poses(source, 3).T, [[4, 5, 6], [-10, 0, 10], azimuths, [45] * 3])
    assert source.extent("ue1") == ((4, 6), (0, 180), (45, 45))


def test_a_pose_file_must_cover_the_rounds(walk):
    source = world(poses=walk)
    source.check(arrays(), rounds=3)
    for use in (lambda: source.check(arrays(), 4), lambda: source.realize("ue1", 3, arrays())):
        with pytest.raises(InputError, match=r"walk\.csv: holds 3 poses, too few for 4 rounds"):
            use()


def test_a_single_row_serves_every_round(tmp_path):
    (tmp_path / "one.csv").write_text("range_m\n7\n")
    assert (poses(world(poses=str(tmp_path / "one.csv")), 3)[:, 0] == 7).all()


def test_a_ues_own_pose_wins_over_the_file(walk):
    source = World(ChannelSettings(poses=walk), 1, {"far": PoseSettings(range_m=20)})
    assert (poses(source, 5, "far")[:, 0] == 20).all()
    assert poses(source, 3)[:, 0].tolist() == [4, 5, 6]
    assert source.extent("far")[0] == (20, 20)


def test_moves_add_up_and_touch_one_ue(walk):
    source = world(poses=walk)
    source.move("ue1", {"range_m": 8})
    source.move("ue1", {"azimuth_deg": [10, 10]})
    np.testing.assert_allclose(poses(source, 2), [[8, -10, 10, 90], [8, 0, 10, 90]])
    np.testing.assert_array_equal(poses(source, 3, "ue2"), poses(world(poses=walk), 3, "ue2"))
    assert source.extent("ue1") == ((8, 8), (10, 10), (90, 90))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"theta_1_deg": 90}, "theta_1_deg: must be strictly between"),
        ({"azimuth_deg": {"low": 1}}, "azimuth_deg: must be a number"),
        ({"rang_m": 5}, "'rang_m' is not a key of a pose: use range_m"),
    ],
)
def test_a_bad_move_changes_nothing(change, message):
    source = world()
    with pytest.raises(InputError, match=message):
        source.move("ue1", {"range_m": 8, **change})
    np.testing.assert_array_equal(poses(source, 2), poses(world(), 2))


def test_moves_are_remembered_for_a_bounded_number_of_ues(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UES", 1)
    source = world()
    source.move("ue1", {"range_m": 4})
    source.move("ue1", {"range_m": 5})
    with pytest.raises(InputError, match="at most 1 UEs"):
        source.move("ue2", {"range_m": 4})


def test_a_channel_file_leaves_no_room_for_a_pose():
    settings = ChannelSettings(matrices=str(DATA / "raytraced_room.npz"))
    with pytest.raises(InputError, match="ue1 cannot have a pose of its own"):
        World(settings, 1).move("ue1", {"range_m": 5})
    with pytest.raises(InputError, match="far cannot have a pose of its own"):
        World(settings, 1, {"far": PoseSettings()})


def test_importing_the_world_leaves_scipy_out():
    code = "import sys, channel_emulator.world; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
