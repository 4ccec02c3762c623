import struct
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import savemat

from channel_emulator.world.files import archive
from protocol.errors import InputError
from tests.channel_emulator.world.channel_files import (
    H,
    assert_serves,
    contents,
)
from tests.channel_emulator.world.support import arrays, world


def test_a_workspace_may_hold_objects(tmp_path):
    path = tmp_path / "all.mat"
    savemat(path, contents(options={"depth": 2}))
    # A variable of the opaque class, as for a string or table: flags and a name, but no shape.
    opaque = struct.pack("=6I2H4s", 14, 24, 6, 8, 17, 0, 1, 3, b"ula")
    path.write_bytes(path.read_bytes() + opaque)
    assert_serves(world(matrices=str(path)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "save it with .*'-v7'"),
        (b"\x89HDF\r\n\x1a\n", "is an HDF5 file"),
        (b"\x93NUMPY", "is not a .npz or .mat file; write it with numpy.savez"),
        (b"", "is not a .npz or .mat file"),
    ],
)
def test_another_format_is_told_how_to_save(tmp_path, data, message):
    (tmp_path / "room.mat").write_bytes(data)
    with pytest.raises(InputError, match=message):
        world(matrices=str(tmp_path / "room.mat"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.npz: cannot read it"):
        world(matrices=str(tmp_path / "none.npz"))


def test_the_size_is_checked_before_reading(load_channels, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as file, file.open("H.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 8, 64)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match="over the limit"):
        world(matrices=str(tmp_path / "big.npz"))
    monkeypatch.setattr(archive, "MAX_VALUES", H.size - 1)
    with pytest.raises(InputError, match="over the limit"):
        load_channels(contents())


@pytest.mark.parametrize("form", ["npz", "v6", "v7"])
def test_damage_is_refused_or_harmless(tmp_path, form):
    path, matrix = tmp_path / "room.npz", H[0, :2, :2]
    if form == "npz":
        np.savez_compressed(path, H=matrix)
    else:
        savemat(path, {"H": matrix}, do_compression=form == "v7")
    whole = path.read_bytes()
    for place in range(0 if form == "npz" else 128, len(whole), 2):
        path.write_bytes(whole[:place])
        with pytest.raises(InputError):
            world(matrices=str(path))
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x21]) + whole[place + 1 :])
        with suppress(InputError):
            read = world(matrices=str(path)).realize("ue1", 0, arrays(2, 2)).downlink
            assert form == "v6" or np.array_equal(read, matrix)  # -v6 has no checksum
