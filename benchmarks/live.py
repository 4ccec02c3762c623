"""The live page with 100 UEs for 10 minutes: `python -m benchmarks.live [MINUTES]`.

It needs Chromium and chromedriver. The exit status is 1 if a target is missed.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import psutil

from benchmarks.rows import Row
from tests.nfemu.live.browser import missing, start_browser

_UES = 100
_WARM_ROUNDS = 150
"""By then every UE's history is full."""
_FRAMES = 600
_REFRESH_MS = 1000 / 60
_FRAME_TIMES = """
const [count, done] = arguments, times = [];
requestAnimationFrame(function note(now) {
  if (times.push(now) <= count) requestAnimationFrame(note);
  else done(times.slice(1).map((time, k) => time - times[k]));
});
"""
_ROUND = (
    r"return +(/round (\d+)/.exec(document.getElementById('ladder-title').innerText)?.[1] ?? 0)"
)


class _Sizes(NamedTuple):
    server_mb: float
    heap_mb: float
    dom_nodes: float


def rows(minutes: float = 10.0) -> Iterator[Row]:
    """The growth of the server and of the page, and the time between the page's frames."""
    command = [sys.executable, "-m", "nfemu", "demo", "--no-browser", "--ues", str(_UES)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert demo.stdout is not None
            with start_browser(1920, 1080) as browser:
                browser.get(demo.stdout.readline().strip())
                yield from _watch(browser, psutil.Process(demo.pid), minutes)
        finally:
            demo.terminate()


def _watch(browser: Any, server: psutil.Process, minutes: float) -> Iterator[Row]:
    browser.set_script_timeout(300)
    browser.execute_cdp_cmd("Performance.enable", {})
    while (first := browser.execute_script(_ROUND)) < _WARM_ROUNDS:
        time.sleep(1)
    early, busy_s, cpu_s = _sizes(browser, server), _busy_s(browser), sum(server.cpu_times()[:2])
    time.sleep(60 * minutes)
    busy_s, cpu_s = _busy_s(browser) - busy_s, sum(server.cpu_times()[:2]) - cpu_s
    late, rounds = _sizes(browser, server), browser.execute_script(_ROUND) - first
    frames_ms = browser.execute_async_script(_FRAME_TIMES, _FRAMES)
    if errors := browser.get_log("browser"):
        raise RuntimeError(f"the page's console has errors: {errors[:3]}")

    note = f"after {minutes:g} minutes, with {rounds:,} rounds for each of {_UES} UEs, and before"
    used = f"{note}; it used {cpu_s / (60 * minutes):.0%} of a core"
    yield Row.at_most(1.05, "Memory of the server", late.server_mb, early.server_mb, "MB", used)
    yield Row.at_most(1.25, "The page's JavaScript heap", late.heap_mb, early.heap_mb, "MB", note)
    yield Row.at_most(1.1, "The page's DOM", late.dom_nodes, early.dom_nodes, "nodes", note)
    note = (
        f"the mean of {_FRAMES}, beside the screen's refresh; the 95th percentile is "
        f"{statistics.quantiles(frames_ms, n=20)[-1]:.0f} ms, and the page's thread used "
        f"{busy_s / (60 * minutes):.0%} of a core"
    )
    yield Row.at_most(2, "Time between frames", statistics.mean(frames_ms), _REFRESH_MS, "ms", note)


def _sizes(browser: Any, server: psutil.Process) -> _Sizes:
    """The least of a few looks, since an update may fall between a collection and the count."""
    looks = []
    for _ in range(5):
        browser.execute_cdp_cmd("HeapProfiler.collectGarbage", {})
        metrics = _metrics(browser)
        sizes = server.memory_info().rss / 1e6, metrics["JSHeapUsedSize"] / 1e6, metrics["Nodes"]
        looks.append(sizes)
    return _Sizes(*map(min, zip(*looks, strict=True)))


def _busy_s(browser: Any) -> float:
    return _metrics(browser)["ThreadTime"]


def _metrics(browser: Any) -> dict[str, float]:
    found = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return {each["name"]: each["value"] for each in found}


if __name__ == "__main__":
    if reason := missing():
        sys.exit(reason)
    measured = list(rows(*map(float, sys.argv[1:2])))
    print("\n\n".join(map(str, measured)))
    sys.exit(not all(row.met for row in measured))
