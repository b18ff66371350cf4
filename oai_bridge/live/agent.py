"""One gNB's side, live: epochs from its T socket, NGAP-wrapped NRPPa to the LMF."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections import Counter
from collections.abc import Callable

import numpy as np
import zmq

from oai_bridge.errors import BridgeError
from oai_bridge.live import protocol
from oai_bridge.live.sockets import Socket
from oai_bridge.live.t_source import TSource
from oai_bridge.sides.clock import LiveClock, nearest
from oai_bridge.sides.coding import GnbCode
from oai_bridge.sides.columns import Floats
from oai_bridge.sides.gnb import GnbSide
from oai_bridge.sides.link import Messages
from oai_bridge.sides.measured import Measured, measure
from oai_bridge.sites import Site
from oai_codec import CodecError
from oai_codec.codebook import Codebook
from oai_codec.ngap import unwrap_ngap, wrap_ngap
from oai_codec.nrppa.wire import Wire
from oai_tracer import EpochBlock, InputError

_POLL_S = 0.02
_HEARTBEAT_S = 0.2
_HELD_CODEBOOKS = 4
_EPOCHS_PER_SEND = 32  # keeps consecutive stamps well within half a cycle, however fast they come


class Agent:
    """With `support`, tuples outside that codebook's support go native while it is in force."""

    def __init__(
        self,
        site: Site,
        gnb: int,
        wire: Wire,
        source: TSource,
        socket: Socket,
        note: Callable[[str], None],
        *,
        layout: str = "packed",
        batch: int = 1,
        support: Codebook | None = None,
    ) -> None:
        self.gnb = gnb
        self.counts: Counter[str] = Counter()
        self._site, self._wire, self._source, self._socket = site, wire, source, socket
        self._note, self._support = note, support
        self._side = GnbSide(site, gnb, wire, layout=layout, batch=batch)
        self._codes = self._side.codes
        self._terms = protocol.Terms.of(site, gnb, wire)
        self._clock = LiveClock(wire.cycle_slots)
        self._held: dict[int, tuple[str, GnbCode]] = {}
        self._activated: int | None = None
        self._wait_s = protocol.MAX_WAIT_S if batch > 1 and layout == "packed" else 0.0
        self._flush_at = math.inf
        self._said_at = -math.inf
        self._linked: bool | None = None
        wrap_ngap(b"")  # compiles the ASN.1 now, not under the first epoch's deadline

    @property
    def ready(self) -> bool:
        return self._source.ready and self._activated is not None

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
        zmq.select([self._socket, *self._source.filenos()], [], [], _POLL_S)
        while self._socket.poll(0):
            header, *frames = self._socket.recv_multipart()
            try:
                message = protocol.parse_header(protocol.FROM_LMF, header)
            except BridgeError as error:
                raise BridgeError(f"the LMF sent {error}; run one release at both ends") from None
            self._obey(message, frames)
        for block in self._source.poll():
            for start in range(0, len(block), _EPOCHS_PER_SEND):
                part = block[start : start + _EPOCHS_PER_SEND]
                toa_ns = self._own_toa_ns(part)
                self.counts["epochs"] += len(part)
                epochs = measure(self._site, part, toa_ns, lambda _, s, __: self._clock.follow(s))
                self._take(epochs, toa_ns)
        if time.monotonic() > self._flush_at:
            self.flush()
        if time.monotonic() - self._said_at > _HEARTBEAT_S:
            self._send(Messages())

    def _own_toa_ns(self, block: EpochBlock) -> Floats:
        """A stream of just this gNB's antennas numbers them from 0, whatever the site says."""
        antennas = np.array([self._site.trps[column].antenna for column in self._side.columns])
        width = block.toa_ns.shape[1]
        if width < len(antennas):
            raise BridgeError(
                f"the gNB measures on {width} antennas, but gNB {self.gnb} of site "
                f"{self._site.name} has {len(antennas)} TRPs; check --site, --gnb and nb_rx"
            )
        return block.toa_ns[:, antennas if width > antennas.max() else antennas.argsort().argsort()]

    def _take(self, epochs: Measured, toa_ns: Floats) -> None:
        self._report(epochs)

    def _report(self, epochs: Measured, flush: bool = False) -> Messages:
        before = len(self._side.waiting)
        reports = self._side.report(epochs, flush)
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

    def _obey(self, message: protocol.FromLmf, frames: list[bytes]) -> None:
        if isinstance(message, protocol.Refusal):
            raise BridgeError(f"the LMF refuses this agent: {message.cause}")
        if isinstance(message, protocol.Requests):
            try:
                self._answer(Messages([unwrap_ngap(frame) or b"" for frame in frames]))
            except CodecError as error:
                self._note(f"a request from the LMF is damaged: {error}")
            return
        if isinstance(message, protocol.Offer):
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
        try:
            self._socket.send_multipart(
                [state.to_bytes(), *map(wrap_ngap, messages.pdus)], zmq.NOBLOCK
            )
        except zmq.Again:
            self.counts["dropped_reports"] += len(messages)
            self._set_linked(False)
        else:
            self.counts.update(reports=len(messages), nrppa_bytes=messages.size_bytes)
            self._set_linked(True)

    def _set_linked(self, linked: bool) -> None:
        if linked != self._linked:
            self._linked = linked
            self._note(
                "connected to the LMF" if linked else "no LMF; reports are dropped till then"
            )
