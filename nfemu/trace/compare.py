"""How one message differs from another."""

import math
from typing import Any

import numpy as np

from protocol.messages import Matrix, Message, Quantized

TOLERANCE = 1e-8
"""Relative. Machines round differently, by far less than this."""
_FREE = {"attempt", "config", "schemes", "codecs", "checksum", "max_subcarriers"}
"""Retries and tokens follow from timing, and the rest from the release and its plug-ins."""


def difference(recorded: Message, today: Message, floats: bool = False) -> str | None:
    """The first field that differs, in words. With `floats`, payload bits are 64-bit floats."""
    if floats and isinstance(recorded, Quantized) and isinstance(today, Quantized):
        old, new = (
            np.frombuffer(m.bits[: m.bit_count // 64 * 8], ">f8") for m in (recorded, today)
        )
        return _differs("bits", old.tolist(), new.tolist())
    fields = (name for name in type(recorded).model_fields if name not in _FREE)
    return next(
        filter(None, (_differs(n, getattr(recorded, n), getattr(today, n)) for n in fields)), None
    )


def _differs(name: str, old: Any, new: Any) -> str | None:
    if isinstance(old, Matrix) and isinstance(new, Matrix):
        if old.shape != new.shape:
            return _differs(f"{name}.shape", old.shape, new.shape)
        gaps = np.abs(old.array - new.array)
        if gaps.max() <= TOLERANCE * np.abs(old.array).max():
            return None
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        name, old, new = f"{name}[{row}, {column}]", old.array[row, column], new.array[row, column]
    elif hasattr(old, "model_dump") and type(old) is type(new):
        inner = (_differs(f"{name}.{key}", value, getattr(new, key)) for key, value in old)
        return next(filter(None, inner), None)
    elif name.endswith("paths") and old and new and len(old) == len(new):
        inner = (_differs(f"{name}[{k}]", old[k], new[k]) for k in range(len(old)))
        return next(filter(None, inner), None)
    elif _alike(old, new):
        return None
    old, new = (value.hex(" ") if isinstance(value, bytes) else value for value in (old, new))
    return f"{name} was {old}, and is now {new}"


def _alike(old: Any, new: Any) -> bool:
    if isinstance(old, tuple | list) and isinstance(new, tuple | list):
        return len(old) == len(new) and all(map(_alike, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return bool(old == new)
