"""Today's speed beside that of release 0.1.0. The two take turns, so a busy spell slows both."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from benchmarks.commands import TODAY, Run, python, released
from benchmarks.rows import Row

_TURNS = 5
_ESTIMATES = """
import time
import numpy as np
from benchmarks.srs import NOISE_MW, Uplink, draw_poses
uplink, rng = Uplink(), np.random.default_rng(1)
locator, soundings = uplink.locator(), uplink.sound(uplink.channel(draw_poses(rng, 1600)), rng)
start = time.thread_time()
for first in range(0, 1600, {0}):
    locator.locate(soundings[first : first + {0}], NOISE_MW)
print((time.thread_time() - start) / 1.6)
"""
"""Prints the milliseconds of an estimate, in batches of a size. Both releases can run it."""


def rows() -> Iterator[Row]:
    """Each row, as soon as it is measured."""
    with released() as release:
        if release is None:
            print("This copy has no history, so release 0.1.0 is not measured.", file=sys.stderr)
            return

        def both(measure: Callable[[Path], float], turns: int = _TURNS) -> tuple[float, float]:
            pairs = [(measure(TODAY), measure(release)) for _ in range(turns)]
            today, then = map(median, zip(*pairs, strict=True))
            return today, then

        latencies_ms = both(lambda tree: Run.of(tree, 1, 400).latency_ms)
        yield Row.at_most(2 / 3, "The median round, and 0.1.0's", *latencies_ms, "ms")

        today, then = both(_rounds_per_s, 3)
        work = "Rounds a second of 1,000 attached UEs, and 0.1.0's"
        yield Row(work, today, then, "/s", today / then, "at least 2 times", today >= 2 * then)

        whole_s = both(lambda tree: Run.of(tree, 1, 1).wall_s)
        yield Row.at_most(1, "nfemu run, whole command, and 0.1.0's", *whole_s, "s")
        for size, work in (1, "One AoD estimate"), (1600, "The same in batches"):
            times_ms = both(lambda tree, size=size: _estimate_ms(tree, size))
            yield Row.at_most(1, f"{work}, and 0.1.0's", *times_ms, "ms")


def _rounds_per_s(tree: Path) -> float:
    """From two runs that differ by five rounds of each UE, so that starting does not count."""
    return 5000 / (Run.of(tree, 1000, 6).wall_s - Run.of(tree, 1000, 1).wall_s)


def _estimate_ms(tree: Path, size: int) -> float:
    return float(python(tree, "-c", _ESTIMATES.format(size)))
