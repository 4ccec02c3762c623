"""Running a command through the stages, in bounded time."""

import time
from collections.abc import Sequence
from tempfile import TemporaryFile
from typing import IO

from nfemu.conform.bench import Bench, Side
from nfemu.conform.command import Command
from nfemu.conform.stages import Duplicates, Loss, Restart, Stage
from nfemu.scenario import Scenario
from nfemu.trace.rounds import Gatherer, Seen
from protocol.link.address import FREE_PORT
from protocol.link.driver import Driver
from protocol.link.router import RouterLink
from protocol.messages import AirMessage, AttachBs, AttachUe, Report
from protocol.procedure import TICK

_MOST_CLEAN_LAUNCHES = 8
"""A UE that ends after a few rounds is started again, but not without end."""
_LAST_WORDS_S = 0.2
_OUTPUT_BYTES = 2000
_MOST_TRAFFIC = 100_000


class Examination:
    """After `run`, each of `stages` has its rounds or its failure. One that never ran has none."""

    def __init__(self, tested: Side, scenario: Scenario, rounds: int, timeout_s: float) -> None:
        self.tested, self.scenario, self.timeout_s = tested, scenario, timeout_s
        self.attach: AttachBs | AttachUe | None = None
        self.output = ""
        """The end of what the command printed."""
        self._bench = Bench(tested, scenario, self._tamper, self._on_feed)
        self.stages: dict[str, Stage] = {
            "clean": Stage(rounds),
            "retry": Loss(),
            "duplicates": Duplicates(tested),
            "restart": Restart("BS" if tested == "ue" else "UE", self._bench.restart_opposite),
        }
        self._waiting = list(self.stages.values())
        self._gatherer = Gatherer()
        self._launches = self._rounds_of_launch = 0
        self._give_up_at = 0.0
        self._broken = self._in_round = False

    def run(self, words: Sequence[str]) -> None:
        """Start the command, again if it ends or a stage fails, and stop it at the end."""
        link = RouterLink(FREE_PORT)
        self._bench.begin(0)
        driver = Driver(self._bench, link)
        with TemporaryFile() as log:
            try:
                while self._waiting and not self.stages["clean"].failure:
                    self._launch(driver, words, link.address, log)
            finally:
                driver.close()
            log.seek(max(log.seek(0, 2) - _OUTPUT_BYTES, 0))
            self.output = log.read().decode(errors="replace").strip()

    def _launch(self, driver: Driver, words: Sequence[str], address: str, log: IO[bytes]) -> None:
        self._rounds_of_launch, self._broken, self._in_round = 0, False, False
        command = Command(words, address, log)
        try:
            self._renew()
            while self._waiting and not self._broken and command.status is None:
                driver.poll(0.05)
                if self._waiting and time.monotonic() > self._give_up_at:
                    self._fail(f"no round ended within {self.timeout_s:g} s")
            status = command.status
        finally:
            command.stop()
        end = time.monotonic() + _LAST_WORDS_S
        while self._waiting and time.monotonic() < end:
            driver.poll(0.05)
        if self._waiting and not self._broken:
            if status or self.tested == "bs" or self._in_round or not self._rounds_of_launch:
                self._fail(f"the command ended with status {status}")
            elif (
                self._waiting[0] is self.stages["clean"] and self._launches >= _MOST_CLEAN_LAUNCHES
            ):
                self._waiting.pop(0)
        self._launches += 1
        self._gatherer = Gatherer()
        self._bench.begin(self._launches)
        driver.feed(TICK)

    def _renew(self) -> None:
        self._give_up_at = time.monotonic() + self.timeout_s

    def _fail(self, why: str) -> None:
        stage = self._waiting.pop(0)
        stage.failure = why + (f", after {stage.faults[-1]}" if stage.faults else "")
        self._broken = True

    def _tamper(self, message: AirMessage, frame: bytes) -> list[bytes]:
        if not self._waiting or self._broken:
            return []
        stage = self._waiting[0]
        before = len(stage.faults)
        self._in_round |= message.sender == "ue"
        frames = stage.tamper(message, frame)
        if len(stage.faults) > before:
            self._renew()
        return frames

    def _on_feed(self, entry: Seen | Report) -> None:
        if not self._waiting or self._broken:
            return
        stage = self._waiting[0]
        if isinstance(entry, Seen):
            if len(stage.traffic) < _MOST_TRAFFIC:
                self._gatherer.take(entry.tap)
                stage.traffic.append(entry)
            admitted = entry.tap.source == self.tested and entry.tap.fate == "delivered"
            if admitted and isinstance(entry.message, AttachBs | AttachUe):
                self.attach = entry.message
        elif entry.reason is not None:
            self._fail(f"round {entry.round} failed: {entry.reason}")
        elif (found := self._gatherer.take(entry)) is not None:
            stage.rounds.append(found)
            self._rounds_of_launch, self._in_round = self._rounds_of_launch + 1, False
            self._renew()
            if len(stage.rounds) >= stage.needed:
                self._waiting.pop(0)
