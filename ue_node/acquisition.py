"""One UE's state machine. Its state is the request that it is waiting on.

request              answer                            next request
attach_ue            attached                          capability_report, or where it left off
capability_report    resource_config                   srs (dl-only: csi_rs_request)
srs                  srs_request                       srs
srs                  aods, csi_rs_pattern, csi_rs      feedback
feedback             ack                               round_end
round_end            round_closed                      the next round's srs, or none
any                  reject: a peer lost its state     capability_report, and the round again
any to the BS        another reject, or only silence   round_end, with the reason
"""

from dataclasses import dataclass

from protocol import limits
from protocol.client import ATTACH_RETRY_S, Client
from protocol.errors import PeerError
from protocol.messages import (
    Ack,
    AirMessage,
    Attached,
    AttachUe,
    CapabilityReport,
    Detach,
    Feedback,
    Message,
    Reject,
    ResourceConfig,
    RoundClosed,
    RoundEnd,
    RoundMessage,
    Srs,
    SrsRequest,
)
from ue_node.exchange import Exchange
from ue_node.request import Request
from ue_node.retry import RetryTimer
from ue_node.settings import UeSettings

MAX_RESTARTS = 32
"""Of one round. A BS that forgets the UE more often than this is broken, not restarting."""


@dataclass(frozen=True)
class RoundResult:
    """A round as its UE saw it."""

    ue: str
    round: int
    latency_ms: float | None
    reason: str | None
    """Why it failed; None on success."""


@dataclass(frozen=True)
class Schedule:
    """Which rounds a UE runs, and how often."""

    rounds: int | None = 1
    """None for no end."""
    period_s: float = 0.0
    first_round: int = 0


class Ue:
    """One UE. It sends through the node that hosts it."""

    def __init__(
        self,
        node: Client,
        timer: RetryTimer,
        name: str,
        session: int,
        settings: UeSettings,
        schedule: Schedule,
    ) -> None:
        self.name, self.session = name, session
        self.attached = self.done = False
        self._node, self._timer, self._settings, self._schedule = node, timer, settings, schedule
        self._round = schedule.first_round
        self._request: Request | None = None
        self._exchange: Exchange | None = None
        self._ending: RoundEnd | None = None
        self._began_at: float | None = None
        self._next_round_at = float("-inf")
        self._restarts = 0

    @property
    def deadline(self) -> float:
        """When `on_timer` is due."""
        return self._next_round_at if self._request is None else self._request.deadline

    def on_connection(self, now: float) -> None:
        """The connection is new, or gone: in both cases, the attachment is."""
        self.attached, self._request = False, None
        if self._node.connected:
            self._proceed(now)

    def on_timer(self, now: float) -> None:
        """Begin the next round, retry, or give up."""
        if self._request is None:
            self._proceed(now)
        elif (reason := self._request.on_timer(now)) is not None:
            self._end(now, reason)

    def on_message(self, message: Message, now: float) -> None:
        """Take a message for this UE. What is late or repeated is counted and skipped."""
        if isinstance(message, AirMessage) and message.sender != "bs":
            raise PeerError("out_of_turn", f"a UE takes no {message.type}")
        if isinstance(message, RoundMessage) and message.round > self._round:
            raise PeerError("out_of_turn", f"round {message.round} has not begun")
        if self._request is None or not self._take(message, self._request, now):
            self._node.counters["stale"] += 1

    def _take(self, message: Message, request: Request, now: float) -> bool:
        match message, request.message:
            case Reject() as reject, asked if reject.refuses(asked):
                self._on_reject(reject, request, now)
            case Attached(), AttachUe():
                self.attached = True
                self._proceed(now)
            case ResourceConfig() as config, CapabilityReport():
                request.answered(config, now)
                self._exchange = Exchange(config, self._settings.offsets, self._settings.power_mw)
                self._proceed(now)
            case RoundMessage() as answer, RoundMessage() as asked:
                same = (answer.config, answer.round) == (asked.config, asked.round)
                return same and self._on_answer(answer, request, now)
            case RoundClosed() as closed, RoundEnd() as ending if closed.round == ending.round:
                self._close(ending, now)
            case _:
                return False
        return True

    def _on_answer(self, answer: RoundMessage, request: Request, now: float) -> bool:
        assert self._exchange is not None
        asked = request.message
        if isinstance(asked, Feedback):
            if not isinstance(answer, Ack):
                return False
            request.answered(answer, now)
            self._end(now, None)
        elif isinstance(answer, SrsRequest) and isinstance(asked, Srs):
            if answer.sounding <= asked.sounding:
                return False
            request.answered(answer, now)
            self._ask(self._exchange.srs(self._round, answer.sounding), now)
        elif isinstance(answer, Ack):
            return False  # Of this round's earlier try, which a reconnection cut short.
        else:
            try:
                complete = self._exchange.collect(answer)
            except PeerError as error:
                request.trouble = f"its {answer.type} was refused: {error.reason}"
                raise
            if complete:
                request.answered(answer, now)
                self._ask(self._exchange.feedback(self._round), now)
        return True

    def _on_reject(self, reject: Reject, request: Request, now: float) -> None:
        if isinstance(request.message, AttachUe):
            raise self._node.refused(reject.reason)
        if reject.code == "no_bs":
            request.hold(now)
        elif reject.code == "busy":
            request.extend(now)
        elif reject.code == "not_attached":
            self.on_connection(now)
        elif reject.code in ("unknown_config", "no_estimate") and self._restarts < MAX_RESTARTS:
            self._restarts += 1
            self._node.counters["rounds_restarted"] += 1
            self._exchange = self._ending = None
            self._proceed(now)
        elif self._ending is None or self._ending.reason is None:
            self._node.counters["rejects_received"] += 1
            self._end(now, f"the {reject.of} was refused: {reject.reason}")
        else:
            self._close(self._ending, now)

    def _proceed(self, now: float) -> None:
        """Send the first request that is still needed."""
        settings = self._settings
        if not self.attached:
            attach = AttachUe(
                ue=self.name,
                session=self.session,
                offsets_m=tuple(settings.offsets.tolist()),
                noise_dbm=settings.noise_dbm,
                settings=settings.model_dump_json(
                    include=set(UeSettings.model_fields), exclude_none=True
                ),
            )
            self._ask(attach, now)
        elif self._ending is not None:
            self._ask(self._ending, now)
        elif self._began_at is None and now < self._next_round_at:
            self._request = None
        elif self._exchange is None:
            report = CapabilityReport(
                ue=self.name,
                session=self.session,
                tx_antennas=1,
                rx_antennas=settings.antennas,
                offsets_m=tuple(settings.offsets.tolist()),
            )
            self._ask(report, now)
        else:
            self._began_at = now if self._began_at is None else self._began_at
            self._ask(self._exchange.opening(self._round), now)

    def _ask(self, message: Message, now: float) -> None:
        self._request = Request(self._node, self._timer, message, self._settings.timeout_s, now)

    def _end(self, now: float, reason: str | None) -> None:
        began_at = self._began_at
        self._ending = RoundEnd(
            ue=self.name,
            session=self.session,
            round=self._round,
            latency_ms=None if reason or began_at is None else (now - began_at) * 1e3,
            reason=reason and reason[: limits.MAX_REASON_LENGTH],
        )
        self._proceed(now)

    def _close(self, ending: RoundEnd, now: float) -> None:
        schedule = self._schedule
        self._node.counters["rounds_failed" if ending.reason else "rounds_ok"] += 1
        self._node.emit(RoundResult(self.name, self._round, ending.latency_ms, ending.reason))
        # Rounds keep their beat, but one that ran late is not made up for by a burst.
        beat = self._next_round_at if self._round > schedule.first_round else self._began_at
        self._next_round_at = max((now if beat is None else beat) + schedule.period_s, now)
        if ending.reason and schedule.rounds is None:
            self._next_round_at = max(self._next_round_at, now + ATTACH_RETRY_S)
        self._round, self._restarts = self._round + 1, 0
        self._ending = self._began_at = self._request = None
        self.done = self._round - schedule.first_round == schedule.rounds
        if self.done:
            self._node.send(Detach(ue=self.name))
        else:
            self._proceed(now)
