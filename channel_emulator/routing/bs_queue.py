"""Telling a request that waits in the BS's queue from one that is lost.

The BS answers in order. While it keeps answering requests that came before a UE's, that UE's
retries would only lengthen the queue, and its patience should not run out.
"""

from typing import NamedTuple, TypeAlias

from protocol.messages import Ack, AirMessage, Feedback, RoundMessage

PAUSE_S = 5.0
"""A BS that has answered nobody for this long is not working through a queue."""
_MOST_PER_UE = 16


class Ticket(NamedTuple):
    """What a request and its answer have in common."""

    round: int | None
    closing: bool
    attempt: int

    @classmethod
    def of(cls, message: AirMessage) -> "Ticket":
        """The ticket of a request or an answer."""
        index = message.round if isinstance(message, RoundMessage) else None
        return cls(index, isinstance(message, Feedback | Ack), message.attempt)


Waiting: TypeAlias = dict[Ticket, tuple[int, float]]
"""One UE's unanswered requests, each with its place in the queue and when it got there."""


class BsQueue:
    """How far the BS has come."""

    def __init__(self) -> None:
        self._given = self._served = 0
        self._served_at = float("-inf")

    def give(self, waiting: Waiting, ticket: Ticket, now: float) -> None:
        """The BS has been sent a request."""
        self._given += 1
        waiting[ticket] = self._given, now
        if len(waiting) > _MOST_PER_UE:
            del waiting[next(iter(waiting))]

    def answer(self, waiting: Waiting, ticket: Ticket, now: float) -> None:
        """The BS has answered one."""
        if ticket in waiting:
            self._served, self._served_at = max(self._served, waiting.pop(ticket)[0]), now

    def holds(self, waiting: Waiting, retry: Ticket, now: float) -> bool:
        """Whether an earlier attempt of `retry` is in a queue that moves."""
        return any(
            ticket[:2] == retry[:2]
            and place > self._served
            and self._served_at > max(since, now - PAUSE_S)
            for ticket, (place, since) in waiting.items()
        )
