"""A function over many jobs, on local processes with one BLAS thread each.

A worker reads its jobs from a pipe, and lives only while that pipe is open. So it ends with its
parent, however the parent ends, and even in the middle of a job.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from nfemu.network.launcher import NetworkError
from nfemu.tuning import ONE_BLAS_THREAD

Job = TypeVar("Job")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

JOBS_AHEAD = 4
"""For each worker, how many jobs may be begun before the oldest result is taken."""


class Pending(Protocol[Result_co]):
    """A future."""

    def result(self) -> Result_co: ...


def default_workers() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # No such file, or a quota of "max".
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def chunks(trials: int, size: int) -> Iterator[range]:
    """Trials 0 to `trials` − 1, at most `size` at a time."""
    return (range(start, min(start + size, trials)) for start in range(0, trials, size))


def in_order(
    submit: Callable[[Job], Pending[Result]], jobs: Iterable[Job], window: Callable[[], int]
) -> Iterator[Result]:
    """The jobs' results in their order, with at most `window()` submitted and not yet taken."""
    pending = deque[Pending[Result]]()
    for job in jobs:
        pending.append(submit(job))
        while len(pending) >= window():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class Pool:
    """`with Pool(2) as pool: for result in pool.map(function, jobs): ...`

    The default is a worker for each core. One worker is this process itself. Others start when
    there is a job for them, and serve every `map` until the pool closes.
    """

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or default_workers()
        self._threads = ThreadPoolExecutor(self.workers)
        self._own = threading.local()
        self._lock, self._closed = threading.Lock(), False
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            with suppress(OSError), process:  # Closes its pipes, and waits.
                pass

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """`function(job)` for each job, in order. Jobs are drawn only as results are taken.

        The function, jobs and results are pickled, so the function is one that a module defines,
        or a `functools.partial` of one. What it raises is raised here; a worker's death is a
        `NetworkError`.
        """
        if self.workers == 1:
            return map(function, jobs)
        return in_order(
            lambda job: self._threads.submit(self._call, function, job),
            jobs,
            lambda: JOBS_AHEAD * self.workers,
        )

    def _call(self, function: Callable[[Job], Result], job: Job) -> Result:
        """In one of the threads, each of which drives one process."""
        if not hasattr(self._own, "process"):
            self._own.process = self._start()
        process, request = self._own.process, pickle.dumps((function, job))
        try:
            process.stdin.write(pickle.dumps(request))
            process.stdin.flush()
            answer: tuple[Result, Exception | None] = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            code = process.wait()
            how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
            raise NetworkError(
                f"a worker (process {process.pid}) {how}; if memory ran out, use fewer workers"
            ) from None
        if answer[1] is not None:
            raise answer[1]
        return answer[0]

    def _start(self) -> Any:
        search_path = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        with self._lock:
            if self._closed:
                raise NetworkError("the pool is closed")
            self._processes.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-m", "nfemu.studies.worker"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=dict(os.environ) | ONE_BLAS_THREAD | {"PYTHONPATH": search_path},
                    start_new_session=True,  # Ctrl-C goes to the parent alone.
                )
            )
            return self._processes[-1]
