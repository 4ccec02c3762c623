"""What `nfemu.sweep`, `nfemu.overhead` and `nfemu.compare` do alike with their arguments."""

import operator
import os
from pathlib import Path
from typing import Any, SupportsIndex

from protocol.errors import InputError

_MAX_WORKERS = 1024
_WIDEBAND_TRIALS = 16, 400
_WIDEBAND_CHANNELS = 8192


def whole_number(name: str, value: Any, most: int) -> int:
    """An argument that counts something, as Python's own integer. Raises `InputError`."""
    try:
        number = operator.index(value)
    except TypeError:
        number = 0
    if isinstance(value, bool) or not 1 <= number <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
    return number


def default_trials(narrowband: int, subcarriers: int) -> int:
    """A wide band takes fewer trials, since each is scored on every subcarrier."""
    fewest, most = _WIDEBAND_TRIALS
    wideband = min(max(_WIDEBAND_CHANNELS // subcarriers, fewest), most)
    return narrowband if subcarriers == 1 else wideband


def worker_count(workers: SupportsIndex | None) -> int | None:
    """The argument `workers`. None stands for one on each core. Raises `InputError`."""
    return None if workers is None else whole_number("workers", workers, _MAX_WORKERS)


def out_folder(out: str | os.PathLike[str] | None) -> Path | None:
    """The argument `out`, with ~ as the home folder. Raises `InputError`."""
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a folder, not {out!r}")
    return None if out is None else Path(out).expanduser()
