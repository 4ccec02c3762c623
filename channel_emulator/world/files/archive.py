"""Reading named numeric arrays from NumPy's .npz and MATLAB's .mat files, without unpickling."""

import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_emulator.world.files import mat
from protocol.errors import InputError
from protocol.text import printable

MAX_VALUES = 2**26
"""In one array: 1 GiB as complex doubles, or 131,072 matrices of 8 × 64."""

_HDF5 = b"\x89HDF\r\n\x1a\n"


class Archive(NamedTuple):
    """What a file holds."""

    arrays: dict[str, NDArray[Any]]
    """Those asked for that are there, as stored."""
    others: list[str]
    """The names of the rest, which were not read."""
    from_matlab: bool


def read_archive(path: Path, wanted: Collection[str]) -> Archive:
    """The `wanted` arrays. The first bytes tell the format, and sizes are checked before reading.

    An `InputError` leaves it to the caller to name the file.
    """
    try:
        file = path.open("rb")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    try:
        with file:
            start = file.read(520)
            file.seek(0)
            if start.startswith(b"PK"):
                return _read_npz(file, wanted)
            if _HDF5 in (start[:8], start[512:]) or start.startswith(b"MATLAB 7.3"):
                raise InputError(
                    "is an HDF5 file, as MATLAB's -v7.3 writes; save it with save(file, ..., '-v7')"
                )
            if start[126:128] in (b"IM", b"MI"):
                return _read_mat(file, wanted)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own for bad bytes
        detail = printable(str(error)[:120]) or type(error).__name__
        raise InputError(f"is damaged or cut short ({detail})") from None
    raise InputError(
        "is not a .npz or .mat file; write it with numpy.savez(file, H=H), "
        "or in MATLAB or Octave with save(file, 'H', '-v7')"
    )


def _read_npz(file: IO[bytes], wanted: Collection[str]) -> Archive:
    found = Archive({}, [], from_matlab=False)
    with zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name not in wanted:
                found.others.append(name)
                continue
            with archive.open(member) as stream:
                if np.lib.format.read_magic(stream) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
                kind = "Python objects, which are never unpickled" if dtype.hasobject else dtype
                _admit(name, shape, None if dtype.kind in "iufc" else str(kind))
                stream.seek(0)
                found.arrays[name] = np.lib.format.read_array(stream, allow_pickle=False)
    return found


def _read_mat(file: IO[bytes], wanted: Collection[str]) -> Archive:
    found = Archive({}, [], from_matlab=True)
    for variable in mat.variables(file):
        if variable.name in wanted:
            _admit(variable.name, variable.shape, variable.unusable_kind)
            found.arrays[variable.name] = variable.read(file)
        else:
            found.others.append(variable.name)
    return found


def _admit(name: str, shape: tuple[int, ...], unusable_kind: str | None) -> None:
    if unusable_kind is not None:
        raise InputError(f"{name} must be a plain array of numbers, but holds {unusable_kind}")
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"{name} has shape {shape}, over the limit of {MAX_VALUES:,} values")
    if math.prod(shape) == 0:
        raise InputError(f"{name} is empty: its shape is {shape}")
