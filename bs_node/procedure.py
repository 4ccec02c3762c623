"""The BS's logic: attach, and give each UE's messages to that UE's context."""

from bs_node.acquisition import UeContext
from bs_node.settings import BsSettings
from bs_node.station import AodEstimator, Station
from nearfield.units import dbm_to_mw
from protocol import limits
from protocol.client import SoleClient
from protocol.errors import PeerError
from protocol.messages import (
    AttachBs,
    Attached,
    CapabilityReport,
    Departed,
    Message,
    Reject,
    RoundMessage,
)


class BsProcedure(SoleClient):
    """A base station. Emits an `Acquired` for each channel that it rebuilds."""

    def __init__(
        self,
        settings: BsSettings,
        address: str,
        session: int,
        estimator: AodEstimator | None = None,
    ) -> None:
        super().__init__(address)
        self._station = Station(settings, estimator)
        if settings.acquisition.scheme == "two-stage":
            self._station.locator  # noqa: B018  Built now, so that the first UE does not wait.
        self._ues: dict[str, UeContext] = {}
        self._last_config = session
        self._attach = AttachBs(
            session=session,
            offsets_m=tuple(self._station.offsets_m.tolist()),
            noise_dbm=settings.bs.noise_dbm,
            ul_wavelength_m=settings.bs.ul_wavelength_m,
            dl_wavelength_m=settings.bs.dl_wavelength_m,
            settings=settings.model_dump_json(
                include=set(BsSettings.model_fields), exclude_none=True
            ),
        )

    def _attachment(self) -> AttachBs:
        return self._attach

    def _on_connection(self, now: float) -> None:
        # A new channel emulator may put UEs elsewhere, so no half-done round may go on.
        self._ues.clear()
        super()._on_connection(now)

    def _on_message(self, message: Message, size: int, now: float) -> None:
        if isinstance(message, RoundMessage) and message.sender == "ue":
            context = self._ues.get(message.ue)
            if context and (context.session, context.config) == (message.session, message.config):
                context.answer(message)
            else:
                # Expected after a restart, so it is no news for the log.
                self.counters["refused_unknown_config"] += 1
                error = PeerError("unknown_config", "the BS needs a new capability_report")
                self.send(Reject.because(error, message))
        elif isinstance(message, CapabilityReport):
            self._context_for(message).configure(message)
        elif isinstance(message, Departed):
            if message.ue in self._ues and self._ues[message.ue].session == message.session:
                del self._ues[message.ue]
        elif isinstance(message, Reject) and message.code in ("no_ue", "stale"):
            self.counters["answers_too_late"] += 1
        else:
            if isinstance(message, Attached) and message.noise_dbm is not None:
                self._station.noise_mw = dbm_to_mw(message.noise_dbm)
            super()._on_message(message, size, now)

    def _context_for(self, report: CapabilityReport) -> UeContext:
        context = self._ues.get(report.ue)
        if context is None or context.session != report.session:
            self._last_config = (self._last_config + 1) % 2**31 | 2**31
            context = UeContext(self, self._station, report, self._last_config)
            self._ues.pop(report.ue, None)
            if len(self._ues) >= limits.MAX_UES:
                # Only a missed `departed` leads here. If the oldest UE lives, it will report again.
                del self._ues[next(iter(self._ues))]
            self._ues[report.ue] = context
        return context
