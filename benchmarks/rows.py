"""One line of the benchmark table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A piece of work beside its baseline, both measured in the same run."""

    work: str
    measured: float
    baseline: float
    unit: str
    """Of both `measured` and `baseline`."""
    ratio: float
    """The way round that `target` states it."""
    target: str
    met: bool
    note: str = ""
