"""A request in flight: it is sent again until it is answered, or until time runs out."""

from protocol.client import ATTACH_RETRY_S, Client
from protocol.messages import AirMessage, Message
from ue_node.retry import RetryTimer

NO_BS_RETRY_S = 0.25
_SLOW_S = 2.0
"""A wait for the BS is worth a line in the log after this long."""


class Request:
    """Sends `message` at once. A request to the channel emulator itself never times out."""

    def __init__(
        self, node: Client, timer: RetryTimer, message: Message, timeout_s: float, now: float
    ) -> None:
        self.message = message
        self.deadline = now
        self.trouble: str | None = None
        """What was wrong with the BS's last answer, for the reason of a failure."""
        self._node, self._timer, self._timeout_s = node, timer, timeout_s
        self._since = now
        self._attempt = 0
        self._sent_at: dict[int, float] = {}
        self._send(now)

    def on_timer(self, now: float) -> str | None:
        """Retry if that is due. Returns the reason once it is time to give up."""
        if not isinstance(self.message, AirMessage):
            self._node.waiting("an answer from the channel emulator", now)
            self._send(now)
            return None
        if self._sent_at:
            if now >= self._since + self._timeout_s:
                return (
                    f"no usable answer from the BS to {self.message.type} after "
                    f"{len(self._sent_at)} attempts in {self._timeout_s:g} s (ue.timeout_s)"
                    + (f"; {self.trouble}" if self.trouble else "")
                )
            # Other UEs of this node may have found the BS's queue longer since this was sent.
            self._arm()
            if now < self.deadline:
                return None
            self._node.counters["retries"] += 1
            if now >= self._since + _SLOW_S:
                self._node.waiting("an answer from the BS, through the channel emulator", now)
        else:
            self._since = now
        self._attempt += 1
        self._send(now)
        return None

    def answered(self, answer: AirMessage, now: float) -> None:
        """Learn the round trip from the message that completes the answer."""
        if answer.attempt in self._sent_at:
            first = next(iter(self._sent_at))
            self._timer.measure(now - self._sent_at[answer.attempt], answer.attempt != first)

    def hold(self, now: float) -> None:
        """There is no BS. Waiting for one uses up neither retries nor time."""
        self._node.waiting("a BS to attach to the channel emulator", now)
        self._sent_at.clear()
        self.deadline = now + NO_BS_RETRY_S

    def extend(self, now: float) -> None:
        """The request is in the queue of a working BS, so its time starts anew."""
        self._since = now

    def _send(self, now: float) -> None:
        if not isinstance(self.message, AirMessage):
            self._node.send(self.message)
            self.deadline = now + ATTACH_RETRY_S
            return
        retry = {"attempt": self._attempt}
        self._node.send(self.message.model_copy(update=retry) if self._attempt else self.message)
        self._sent_at[self._attempt] = now
        self._arm()

    def _arm(self) -> None:
        # However slow the link has been, a request gets a few attempts before it fails.
        wait_s = min(self._timer.timeout_s(len(self._sent_at) - 1), self._timeout_s / 3)
        self.deadline = min(self._sent_at[self._attempt] + wait_s, self._since + self._timeout_s)
