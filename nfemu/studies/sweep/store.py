"""`trials.npy`: every trial's columns, appended as they come. It is what a sweep resumes from.

The header is written first and states the final length. So a finished file is a NumPy structured
array, and an interrupted one is a prefix of it.
"""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nfemu.studies.columns import Columns
from protocol.errors import InputError

Rows: TypeAlias = NDArray[Any]
_BLOCK = 4096
_INDEX = "point", "trial"


class Store:
    """Row p × trials + k is trial k of point p. `done` rows are there."""

    def __init__(self, path: Path, points: int, trials: int) -> None:
        self._path, self._trials, self.total = path, trials, points * trials
        self._dtype: np.dtype[Any] | None = None
        self._start = self.done = 0
        if path.exists():
            self._recover()

    @property
    def names(self) -> tuple[str, ...]:
        """The columns, once there is a row."""
        return (self._dtype and self._dtype.names) or ()

    def append(self, columns: Columns) -> int:
        """Add the next trials of one point, and return how many they were."""
        count = len(columns["failed"])
        point, trial = np.divmod(np.arange(self.done, self.done + count), self._trials)
        columns = {"point": point, "trial": trial, **columns}
        if self._dtype is None:
            self._begin(columns)
        if tuple(columns) != self.names:
            raise InputError(f"{self._path} has another version's columns; pass --overwrite")
        rows = np.empty(count, self._dtype)
        for name, values in columns.items():
            rows[name] = values
        with self._path.open("r+b") as file:
            file.seek(self._start + self.done * rows.itemsize)
            file.write(rows.tobytes())
            file.truncate()
        self.done += count
        return count

    def blocks(self, point: int | None = None) -> Iterator[Rows]:
        """The rows of one point, or all, a few thousand at a time."""
        first, end = 0, self.done
        if point is not None:
            first, end = point * self._trials, min((point + 1) * self._trials, end)
        for start in range(first, end, _BLOCK):
            assert self._dtype is not None
            offset = self._start + start * self._dtype.itemsize
            yield np.fromfile(self._path, self._dtype, min(_BLOCK, end - start), offset=offset)

    def _begin(self, columns: Columns) -> None:
        kinds = [(n, "<i8" if values.dtype.kind == "i" else "<f8") for n, values in columns.items()]
        self._dtype, header = np.dtype(kinds), io.BytesIO()
        layout = {"descr": self._dtype.descr, "fortran_order": False, "shape": (self.total,)}
        np.lib.format.write_array_header_1_0(header, layout)
        self._start = self._path.write_bytes(header.getvalue())

    def _recover(self) -> None:
        """Keep the rows up to the first that is cut short or out of place."""
        try:
            with self._path.open("rb") as file:
                np.lib.format.read_magic(file)
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                start = file.tell()
        except (ValueError, EOFError):
            return
        if shape != (self.total,) or dtype.hasobject or (dtype.names or ())[:2] != _INDEX:
            return
        self._dtype, self._start = dtype, start
        self.done = min((self._path.stat().st_size - start) // dtype.itemsize, self.total)
        sound = 0
        for rows in self.blocks():
            places = rows["point"] * self._trials + rows["trial"]
            right = places == np.arange(sound, sound + len(rows))
            sound += len(rows) if right.all() else int(right.argmin())
            if not right.all():
                break
        self.done = sound
