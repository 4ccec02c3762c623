"""Today's speed beside that of release 0.1.0. The two take turns, so a busy spell slows both."""

import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from statistics import median

from benchmarks.commands import TODAY, Run, python, released
from benchmarks.rows import Row

_TURNS = 15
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

        def both(
            measure: Callable[[Path], float],
            turns: int = _TURNS,
            pick: Callable[[Iterable[float]], float] = median,
        ) -> tuple[float, float]:
            pairs = [(measure(TODAY), measure(release)) for _ in range(turns)]
            today, then = map(pick, zip(*pairs, strict=True))
            return today, then

        latencies_ms = both(lambda tree: Run.of(tree, 1, 400).latency_ms)
        yield Row.at_most(2 / 3, "The median round, and 0.1.0's", *latencies_ms, "ms")

        today, then = both(_rounds_per_s, 5)
        work = "Rounds a second of 1,000 attached UEs, and 0.1.0's"
        yield Row(work, today, then, "/s", today / then, "at least 2 times", today >= 2 * then)

        whole_s = both(lambda tree: Run.of(tree, 1, 1).wall_s)
        yield Row.at_most(1, "nfemu run, whole command, and 0.1.0's", *whole_s, "s")
        for size, work in (1, "One AoD estimate"), (1600, "The same in batches"):
            # These wait for nothing, so a busy spell can only add time. The best of many counts.
            times_ms = both(lambda tree, size=size: _estimate_ms(tree, size), pick=min)
            yield Row.at_most(1, f"{work}, and 0.1.0's", *times_ms, "ms")


def _rounds_per_s(tree: Path) -> float:
    """Without a run's first and last 1,000 rounds, in which not all UEs are at work."""
    printed_at_s = Run.of(tree, 1000, 7).printed_at_s
    return 5000 / (printed_at_s[6000] - printed_at_s[1000])


def _estimate_ms(tree: Path, size: int) -> float:
    [(_, line)] = python(tree, "-c", _ESTIMATES.format(size))
    return float(line)
