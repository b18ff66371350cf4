"""One gNB's side, live: epochs from a source, and NRPPa to the LMF side over a link."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections import Counter

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.gnb.side import GnbSide
from oai_bridge.inputs.antennas import antennas_of
from oai_bridge.link.clock import RadioClock, nearest
from oai_bridge.link.epochs import Measured
from oai_bridge.link.messages import Messages
from oai_bridge.link.tables import GnbCode
from oai_bridge.live import protocol
from oai_bridge.live.transport import AgentLink, EpochSource, LmfRestart, Note
from oai_bridge.sites import Site
from oai_codec.arrays import Floats
from oai_codec.codebook import Codebook
from oai_codec.layouts import DEFAULT_LAYOUT
from oai_codec.layouts.record import Layout
from oai_codec.layouts.wire import Wire
from oai_tracer import EpochBlock, InputError

_POLL_S = 0.02
_HEARTBEAT_S = 0.2
_PAUSE_S = 1.0
_HELD_CODEBOOKS = 4
_EPOCHS_PER_SEND = 32  # keeps consecutive stamps well within half a cycle, however fast they come


class Agent:
    """With `support`, tuples outside that codebook's support go native while it is in force.

    `steadfast` is for an agent that its gNB's N2 link runs through: what would end another, it only
    reports, and its reports pause.
    """

    def __init__(
        self,
        site: Site,
        gnb: int,
        wire: Wire,
        *,
        source: EpochSource,
        link: AgentLink,
        note: Note,
        layout: Layout = DEFAULT_LAYOUT,
        batch: int = 1,
        group_ms: float | None = None,
        support: Codebook | None = None,
        steadfast: bool = False,
    ) -> None:
        self.gnb = gnb
        self.counts: Counter[str] = Counter()
        self._site, self._wire, self._source, self._link = site, wire, source, link
        self._note, self._support = note, support
        self._side = GnbSide(site, gnb, wire, layout=layout, batch=batch, group_ms=group_ms)
        self._codes = self._side.codes
        self._terms = protocol.Terms.of(site, gnb, wire)
        self._clock = RadioClock(site, f"gNB {gnb}")
        self._held: dict[int, tuple[str, GnbCode]] = {}
        self._activated: int | None = None
        self._group_s = min((group_ms or 0) / 1e3, protocol.MAX_WAIT_S) * layout.batches
        self._wait_s = protocol.MAX_WAIT_S if batch > 1 and layout.batches else self._group_s
        self._flush_at = self._group_ends_at = math.inf
        self._said_at = -math.inf
        self._linked: bool | None = None
        self._needs_tables = layout.needs == "colors"
        self._steadfast, self._trouble, self._paused_until = steadfast, "", -math.inf

    @property
    def ready(self) -> bool:
        return self._source.ready and bool(
            self._activated is not None if self._needs_tables else self._linked
        )

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                self._step()
            self.flush()
        finally:
            self._source.close()

    def flush(self) -> None:
        self._report(Measured.none(len(self._side.columns)), flush=True)

    def _step(self) -> None:
        wait_s = min(max(self._group_ends_at - time.monotonic(), 0), _POLL_S)
        for message, pdus in self._link.receive(wait_s, self._source.filenos()):
            try:
                self._obey(message, pdus)
            except BridgeError as error:
                if not self._steadfast:
                    raise
                self._paused_until = time.monotonic() + _PAUSE_S
                if str(error) != self._trouble:
                    self._trouble = str(error)
                    self._note(f"{error}. N2 stays up, but reports are dropped")
        for block in self._source.poll():
            for start in range(0, len(block), _EPOCHS_PER_SEND):
                part = block[start : start + _EPOCHS_PER_SEND]
                toa_ns = self._own_toa_ns(part)
                self.counts["epochs"] += len(part)
                self._take(self._clock.measure(part, toa_ns), toa_ns)
        if time.monotonic() > self._flush_at:
            self.flush()
        elif time.monotonic() > self._group_ends_at:
            self._report(Measured.none(len(self._side.columns)), end_group=True)
        if time.monotonic() - self._said_at > _HEARTBEAT_S:
            self._send(Messages())

    def _own_toa_ns(self, block: EpochBlock) -> Floats:
        width = block.toa_ns.shape[1]
        antennas = list(antennas_of(self._site, self.gnb, width).values())
        if width < len(antennas):
            raise BridgeError(
                f"the gNB measures on {width} antennas, but gNB {self.gnb} of site "
                f"{self._site.name} has {len(antennas)} TRPs; check --site, --gnb and nb_rx"
            )
        return block.toa_ns[:, antennas]

    def _take(self, epochs: Measured, toa_ns: Floats) -> None:
        self._report(epochs)

    def _report(self, epochs: Measured, flush: bool = False, end_group: bool = False) -> Messages:
        before = len(self._side.waiting)
        reports = self._side.report(epochs, time.time(), flush, end_group=end_group)
        if flush or end_group:
            self._group_ends_at = math.inf
        elif self._group_s and len(epochs) and (reports or math.isinf(self._group_ends_at)):
            self._group_ends_at = time.monotonic() + self._group_s
        if not len(self._side.waiting):
            self._flush_at = math.inf
        elif not before or (reports and len(self._side.waiting) <= len(epochs)):
            self._flush_at = time.monotonic() + self._wait_s
        self._send(reports)
        return reports

    def _answer(self, requests: Messages) -> Messages:
        answers = self._side.answer(requests)
        self.counts["unanswered_requests"] = self._side.unanswered
        self._send(answers)
        return answers

    def _switch(self, code: GnbCode | None, from_slots: int | None) -> None:
        self._codes.switch(code, from_slots)
        self._activated = code.id if code else None

    def _obey(self, message: protocol.FromLmf | LmfRestart, pdus: list[bytes]) -> None:
        if isinstance(message, protocol.Refusal):
            raise BridgeError(f"the LMF refuses this agent: {message.cause}")
        if isinstance(message, protocol.Requests):
            self._answer(Messages(pdus))
            return
        if isinstance(message, LmfRestart):
            self._held = {}
            self._switch(None, None)
        elif isinstance(message, protocol.Offer):
            self._hold(message)
        elif message.codebook_id in self._held:
            from_slots, now = None, self._clock.now_slots
            if message.frame is not None:
                stamp = np.array(message.frame * self._wire.slots_per_frame)
                from_slots = int(
                    stamp if now is None else nearest(stamp, now, self._wire.cycle_slots)
                )
            self._switch(self._held[message.codebook_id][1], from_slots)
            when = "now" if message.frame is None else f"from frame {message.frame}"
            self._note(f"codebook {message.codebook_id} is in force {when}")
        self._send(Messages())

    def _hold(self, offer: protocol.Offer) -> None:
        try:
            code = offer.share.to_code(self._site, self.gnb)
        except InputError as error:
            raise BridgeError(f"the LMF's offer cannot be used: {error}") from None
        if self._support and self._support.sha256 == offer.sha256:
            code = dataclasses.replace(code, covers=self._support.covers)
        elif self._support:
            self._note(f"codebook {code.id} is not the --check-support one, so it goes unchecked")
        known = self._held.pop(code.id, None)
        if known and known[0] != offer.sha256:
            self._switch(None, None)  # the id now means other tables
        self._held = {
            **dict([*self._held.items()][1 - _HELD_CODEBOOKS :]),
            code.id: (offer.sha256, code),
        }

    def _send(self, messages: Messages) -> None:
        if time.monotonic() < self._paused_until:
            self.counts["dropped_reports"] += len(messages)
            messages = Messages()
        now = self._clock.now_slots
        sources = [] if messages.source_s is None else messages.source_s.tolist()
        state = protocol.AgentState(
            gnb=self.gnb,
            terms=self._terms,
            holds={codebook_id: sha256 for codebook_id, (sha256, _) in self._held.items()},
            activated=self._activated,
            stamp_slots=None if now is None else now % self._wire.cycle_slots,
            wait_s=self._wait_s,
            source_s=sources,
        )
        self._said_at = time.monotonic()
        if linked := self._link.send(state, messages.pdus):
            self.counts.update(reports=len(messages), nrppa_bytes=messages.size_bytes)
        else:
            self.counts["dropped_reports"] += len(messages)
        if linked != self._linked:
            self._linked = linked
            self._note(
                "connected to the LMF" if linked else "no LMF; reports are dropped till then"
            )
