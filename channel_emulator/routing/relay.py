"""Carries BS-UE messages: through the channel if they are pilots, and through the faults."""

from dataclasses import replace
from typing import Any

from channel_emulator.routing.bs_queue import Ticket
from channel_emulator.routing.faults import DelayLine, Flight, draw_delays
from channel_emulator.routing.feed import Feed
from channel_emulator.routing.members import AttachedBs, AttachedUe
from channel_emulator.routing.registry import Registry
from channel_emulator.routing.rounds import Rounds
from channel_emulator.settings import FaultSettings
from channel_emulator.world import generator
from protocol.errors import PeerError
from protocol.messages import AirMessage, Aods, CsiRs, Feedback, Reject, RoundMessage, Srs
from protocol.messages.operation import Fate, Party
from protocol.procedure import Procedure
from protocol.wire import encode


class Relay:
    """The air between the BS and its UEs."""

    def __init__(
        self,
        node: Procedure,
        registry: Registry,
        rounds: Rounds,
        feed: Feed,
        faults: FaultSettings,
        seed: int,
    ) -> None:
        self.faults = faults
        self.delayed = DelayLine()
        self._node, self._registry, self._rounds, self._feed = node, registry, rounds, feed
        self._seed = seed

    def carry(
        self, message: AirMessage | Reject, frame: bytes, source: Party, ue: AttachedUe, now: float
    ) -> None:
        """Send a message on its way. Raises `PeerError` to refuse it."""
        bs = self._registry.bs
        if bs is None:
            raise PeerError("no_bs", "no BS is attached")
        if isinstance(message, RoundMessage):
            self._account(message, len(frame), ue, bs)
        elif isinstance(message, AirMessage):
            ue.setup[source] = frame
        ticket = Ticket.of(message) if isinstance(message, AirMessage) else None
        if ticket and source == "bs":
            bs.queue.answer(ue.waiting, ticket, now)
            ticket = None
        elif ticket and ticket.attempt and bs.queue.holds(ue.waiting, ticket, now):
            raise PeerError("busy", "the BS is working through its queue, which holds this request")
        received = None
        if isinstance(message, Srs | CsiRs):
            received = encode(self._rounds.propagate(message, ue, bs))
        attach = ue.attach
        self._launch(
            Flight(source, attach.ue, attach.session, frame, received, now, ticket), ue, now
        )

    def on_timer(self, now: float) -> None:
        """Deliver the delayed messages that are due."""
        for flight in self.delayed.due(now):
            self._deliver(flight, now)

    def _account(self, message: RoundMessage, size: int, ue: AttachedUe, bs: AttachedBs) -> None:
        if message.sender == "ue":
            self._rounds.open(ue, message.round)
            self._rounds.fix_truth(ue, bs)
        if message.round == ue.round.index:
            ue.round.wire_bytes += size
            if isinstance(message, Aods):
                ue.round.dl_bits = message.bit_count
            elif isinstance(message, Feedback):
                ue.round.ul_bits = message.bit_count

    def _launch(self, flight: Flight, ue: AttachedUe, now: float) -> None:
        faults = self.faults
        if not (faults.loss or faults.duplicate or faults.delay_ms or faults.jitter_ms):
            self._deliver(flight, now)
            return
        ue.fault_draws = ue.fault_draws or generator(self._seed, flight.ue, 0, "faults")
        delays_s = sorted(draw_delays(faults, ue.fault_draws))
        if not delays_s:
            self._settle(flight, "lost", "lost", now)
        for index, delay_s in enumerate(delays_s):
            copy = replace(flight, is_copy=index > 0)
            if delay_s == 0:
                self._deliver(copy, now)
            elif not self.delayed.hold(copy, now + delay_s):
                reason = "too many messages are being delayed"
                self._settle(copy, "lost", "dropped_delay_full", now, reason=reason)

    def _deliver(self, flight: Flight, now: float) -> None:
        ue, bs = self._registry.ues.get(flight.ue), self._registry.bs
        if ue is not None and ue.attach.session == flight.session:
            receiver = ue if flight.target == "ue" else bs
            if receiver is not None:
                self._node.send_frame(flight.received or flight.frame, receiver.peer)
                if flight.request and bs is not None:
                    bs.queue.give(ue.waiting, flight.request, now)
                fate: Fate = "duplicated" if flight.is_copy else "delivered"
                self._settle(flight, fate, fate, now, received=flight.received)
                return
        reason = "its sender or receiver left while it was delayed"
        self._settle(flight, "lost", "dropped_peer_left", now, reason=reason)

    def _settle(self, flight: Flight, fate: Fate, counter: str, now: float, **details: Any) -> None:
        self._node.counters[counter] += 1
        route = flight.source, flight.target
        self._feed.tap(route, fate, flight.frame, (flight.sent_at, now), **details)
