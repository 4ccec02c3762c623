"""Running the real command in tests."""

import json
import queue
import subprocess
import sys
import threading

NFEMU = [sys.executable, "-m", "nfemu"]
PATIENCE_S = 120


def nfemu(*arguments, **options):
    """Run to the end."""
    return subprocess.run(
        [*NFEMU, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )


class Running:
    """A command in the background, whose output can be waited for."""

    def __init__(self, *arguments):
        self.process = subprocess.Popen(
            [*NFEMU, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.out, self.err = _Lines(self.process.stdout), _Lines(self.process.stderr)

    def record(self):
        return json.loads(self.out.next())

    def wait(self):
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.wait()


class _Lines:
    def __init__(self, stream):
        self._lines = queue.Queue()
        threading.Thread(target=self._read, args=(stream,), daemon=True).start()

    def _read(self, stream):
        with stream:
            for line in stream:
                self._lines.put(line.rstrip("\n"))
        self._lines.put(None)

    def next(self, containing=""):
        while (line := self._lines.get(timeout=PATIENCE_S)) is not None:
            if containing in line:
                return line
        raise AssertionError(f"the output ended without {containing!r}")

    def rest(self):
        return "\n".join(iter(lambda: self._lines.get(timeout=PATIENCE_S), None))
