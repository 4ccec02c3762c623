"""Starting nodes as child processes, and making sure that they end."""

import json
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from nfemu.tuning import ENVIRONMENT
from protocol.errors import InputError

Role = Literal["channel", "bs", "ue", "ue_host"]
_TITLES = {
    "channel": "the channel emulator",
    "bs": "the BS",
    "ue": "a UE's process",
    "ue_host": "a process of UEs",
}
_GRACE_S = 2.0


class NetworkError(RuntimeError):
    """A node died, or did not answer in time."""


class Child:
    """A node's process. It starts importing at once, and works once it has its job."""

    def __init__(self, role: Role) -> None:
        self.role = role
        # -P keeps a user's own protocol.py, in the working folder, from replacing ours.
        command = [sys.executable, "-P", "-m", "nfemu.network.child", role]
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(),
            start_new_session=True,  # Ctrl-C goes to the launcher alone, which stops them in order.
        )

    def assign(self, **job: Any) -> None:
        """Give it its job."""
        self.send(job)

    def send(self, data: Mapping[str, Any]) -> None:
        """Write one line of JSON to it."""
        assert self.process.stdin is not None
        with suppress(OSError):  # It has died, which `check` will say.
            self.process.stdin.write(json.dumps(data).encode() + b"\n")
            self.process.stdin.flush()

    def address(self) -> str:
        """Wait until a channel emulator says where it listens."""
        news = self._news()
        if "address" not in news:
            self.process.wait()
            raise self._failure(news)
        return news["address"]

    def check(self) -> None:
        """Raise if it has ended, unless it is a UE's process that has done its rounds."""
        code = self.process.poll()
        if code is not None and (code != 0 or self.role != "ue"):
            raise self._failure(self._news())

    def _news(self) -> dict[str, str]:
        assert self.process.stdout is not None
        for line in self.process.stdout:
            if line.startswith((b'{"address"', b'{"error"')):
                news: dict[str, str] = json.loads(line)
                return news
        return {}

    def _failure(self, news: dict[str, str]) -> Exception:
        if "error" in news:
            return InputError(news["error"])
        code = self.process.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        return NetworkError(f"{_TITLES[self.role]} (process {self.process.pid}) {how}")


@contextmanager
def started_early(*roles: Role) -> Iterator[list[Child]]:
    """Processes that import while the caller does. Those that it leaves in the list are ended."""
    children = [Child(role) for role in roles]
    try:
        yield children
    finally:
        for child in children:
            child.process.kill()
        stop(children)


def stop(children: Iterable[Child]) -> None:
    """Ask each to end, by closing its input; then terminate it; then kill it."""
    processes = [child.process for child in children]
    for process in processes:
        with suppress(OSError):
            assert process.stdin is not None
            process.stdin.close()
    for process in processes:
        for escalate in (process.terminate, process.kill):
            try:
                process.wait(_GRACE_S)
                break
            except subprocess.TimeoutExpired:
                escalate()
        process.wait()
        assert process.stdout is not None
        process.stdout.close()


def _environment() -> dict[str, str]:
    environment = ENVIRONMENT | dict(os.environ)
    root = Path(__file__).parents[2]
    if root.name not in ("site-packages", "dist-packages"):  # A checkout, perhaps not installed.
        paths = [str(root), *filter(None, [environment.get("PYTHONPATH")])]
        environment["PYTHONPATH"] = os.pathsep.join(paths)
    return environment
