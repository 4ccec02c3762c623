"""A monitor: it scores a running network's rounds, and gives a verdict on them."""

from collections.abc import Callable
from os import PathLike

from nearfield.units import to_db
from nfemu.network.watcher import Watcher
from nfemu.record import Record
from nfemu.scoring import score
from nfemu.trace.file import TraceWriter
from protocol.keys import load_key
from protocol.link.dealer import DealerLink
from protocol.link.driver import Driver
from protocol.link.process import run_to_end
from protocol.messages import Gap, Report, Status, Tap
from protocol.messages.base import new_token


class Monitor:
    """Ends on a signal, after `rounds` records, or after `timeout_s` without one."""

    def __init__(
        self,
        power_dbm: float,
        on_record: Callable[[Record], None],
        rounds: int | None = None,
        timeout_s: float | None = None,
        trace: TraceWriter | None = None,
        on_tap: Callable[[Tap], None] | None = None,
    ) -> None:
        self._trace, self._on_tap = trace, on_tap
        self._power_dbm, self._on_record = power_dbm, on_record
        self._rounds, self._timeout_s = rounds, timeout_s
        self._ok = self._failed = self._missed = self._with_nmse = 0
        self._nmse = 0.0
        self._timed_out = False

    def run(
        self,
        channel: str,
        key: str | PathLike[str] | None,
        *,
        from_start: bool = False,
        health_port: int | None = None,
    ) -> None:
        """Watch the channel emulator at `channel`."""
        link = DealerLink(channel, load_key(key, "operator"))
        watcher = Watcher(
            link.address,
            new_token(),
            reports=True,
            taps=self._trace is not None or self._on_tap is not None,
            from_start=from_start,
            idle_s=self._timeout_s,
        )

        def on_event(event: object) -> None:
            if self._trace and isinstance(event, Tap | Report | Gap | Status):
                self._trace.add(event)
            if isinstance(event, Gap):
                self._missed += event.missed
            elif isinstance(event, Tap) and self._on_tap:
                self._on_tap(event)
            elif isinstance(event, Report):
                self._count(score(event, self._power_dbm))
                watcher.finished = self._ok + self._failed == self._rounds

        run_to_end(Driver(watcher, link, on_event), health_port)
        self._timed_out = watcher.timed_out

    def faults(self, max_nmse_db: float | None = None) -> list[str]:
        """Why the watch counts as failed, if it does. Without `rounds`, failed rounds do not."""
        seen, faults = self._ok + self._failed, []
        if self._timed_out:
            faults.append(f"no record for {self._timeout_s:g} s, after {seen} records")
        if self._rounds is not None and self._failed:
            faults.append(f"{self._failed} of {seen} rounds failed")
        if self._rounds is not None and seen < self._rounds and not self._timed_out:
            faults.append(f"stopped after {seen} of {self._rounds} records")
        if self._missed:
            faults.append(f"{self._missed} entries of the feed were missed")
        if max_nmse_db is not None and self._ok > self._with_nmse:
            faults.append("the scheme gives a precoder, so there is no NMSE to hold to a limit")
        elif max_nmse_db is not None and self._ok:
            mean_db = float(to_db(self._nmse / self._ok))
            if mean_db > max_nmse_db:
                faults.append(f"the mean NMSE is {mean_db:.2f} dB, above {max_nmse_db:g} dB")
        return faults

    def _count(self, record: Record) -> None:
        self._failed += record.status == "failed"
        self._ok += record.status == "ok"
        if record.nmse_db is not None:
            self._with_nmse += 1
            self._nmse += 10 ** (record.nmse_db / 10)
        if self._trace:
            self._trace.add(record)
        self._on_record(record)
