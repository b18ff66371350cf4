"""The LMF side, live: joins the agents' reports and provisions their codebooks."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.live import protocol
from oai_bridge.live.provisioning import Provisioner
from oai_bridge.live.transport import FromAgent, FromGnb, LmfLink, Note
from oai_bridge.live.watch import Watch
from oai_bridge.lmf.audit import audit_summary
from oai_bridge.lmf.catalog import Catalog
from oai_bridge.lmf.decisions import Decisions, Status
from oai_bridge.lmf.screen import Screen
from oai_bridge.lmf.side import LmfSide
from oai_bridge.results.tally import Tally
from oai_bridge.sites import Site
from oai_codec.arrays import Floats
from oai_codec.codebook import Codebook
from oai_codec.layouts.wire import Wire

_POLL_S = 0.02
_MAX_PENDING = 1 << 16
_REPEAT_S = 0.5


class LmfServer:
    """`deliver` gets each step's decisions, and their latencies in ms from the measurement.

    Without a codebook it takes only the layouts that need none.
    """

    def __init__(
        self,
        site: Site,
        codebook: Codebook | None,
        wire: Wire,
        *,
        link: LmfLink,
        deliver: Callable[[Decisions, Floats], None],
        note: Note,
        deadline_s: float = 1.0,
        audit: int | None = None,
    ) -> None:
        self.catalog = Catalog.of(site, codebook) if codebook else Catalog(site)
        self._link, self._deliver, self._note = link, deliver, note
        self._deadline_s = deadline_s
        self._watch = Watch(site, note)
        self._side = LmfSide(
            self.catalog,
            wire,
            observe=self._watch.observe,
            deadline_s=deadline_s,
            max_pending=_MAX_PENDING,
            audit=audit,
        )
        self._provisioner = Provisioner(self.catalog, codebook, self._side.clock, wire, note)
        self._terms = {gnb: protocol.Terms.of(site, gnb, wire) for gnb in self.catalog.site.gnbs}
        self._changes: queue.SimpleQueue[tuple[Site, Codebook, int | None]] = queue.SimpleQueue()
        self._peers: dict[int, Hashable] = {}
        self._routes: dict[int, Hashable] = {}  # where each gNB's reports come from
        self._states: dict[int, protocol.AgentState] = {}
        self._told: dict[int, tuple[object, float]] = {}
        self._tally, self._screen = Tally(), Screen(self.catalog)
        self._slots_per_s = wire.slots_per_s
        warm_up(site, codebook)

    @property
    def pending(self) -> int:
        return len(self._side.pending)

    def change_codebook(self, site: Site, codebook: Codebook, frame: int | None = None) -> None:
        """Start a coordinated change; any thread may call this."""
        warm_up(site, codebook)
        self._changes.put((site, codebook, frame))

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.step()
        for _ in range(3):  # an epoch may wait for an audit, and then for its own native values
            self._decide(give_up=True)

    def step(self) -> None:
        if not self._changes.empty() and not self._provisioner.switch_is_set:
            try:
                self._provisioner.change_to(*self._changes.get())
            except BridgeError as error:
                self._note(f"the codebook stays as it is: {error}")
        for message in self._link.receive(_POLL_S):
            if isinstance(message, FromGnb):
                self._receive_bare(message, time.monotonic())
                continue
            try:
                self._receive(message, time.monotonic())
            except BridgeError as error:
                self._side.refuse(str(error))
                self._link.send(message.peer, protocol.Refusal(cause=str(error)))
        self._decide()

    def summary(self) -> dict[str, Any]:
        return {
            **self._tally.statuses(),
            **self._watch.finish(),
            "audit": audit_summary([self._side.audit]),
            "late_results": self._side.late,
            "refused": dict(self._side.refused),
            "latency_ms": self._tally.latency(),
        }

    def _receive_bare(self, message: FromGnb, now_s: float) -> None:
        peer, gnb, pdu = message
        if isinstance(pdu, str):
            return self._side.refuse(pdu)
        if gnb is not None and self._routes.get(gnb) is not peer:
            self._routes[gnb] = peer
            self._note(f"gNB {gnb} reports over N2")
        self._side.receive([pdu], now_s)

    def _receive(self, message: FromAgent, now_s: float) -> None:
        peer, state, pdus = message
        if isinstance(state, str):
            raise BridgeError(state)
        self._check(state, len(pdus))
        if self._peers.get(state.gnb) != peer:
            self._peers[state.gnb] = peer
            self._told.pop(state.gnb, None)
            self._note(f"gNB {state.gnb} is connected")
        before, self._states[state.gnb] = self._states.get(state.gnb), state
        self._side.deadline_s = self._deadline_s + max(s.wait_s for s in self._states.values())
        # An agent whose gNB has stopped repeats its last time, which must not hold ours back.
        if state.stamp_slots is not None and before and state.stamp_slots != before.stamp_slots:
            self._side.clock.follow(np.array([state.stamp_slots]), now_s)
        if pdus and self._provisioner.conflicts(state):
            self._side.refuse("its gNB has other tables under our codebook id", len(pdus))
        elif pdus:
            self._routes[state.gnb] = peer
            self._side.receive(pdus, now_s, np.array(state.source_s, np.float64))
        replies = self._provisioner.replies(state)
        told, when = self._told.get(state.gnb, (None, 0.0))
        if replies and (replies != told or now_s - when > _REPEAT_S):
            self._told[state.gnb] = replies, now_s
            for reply in replies:
                self._link.send(peer, reply)

    def _check(self, state: protocol.AgentState, frames: int) -> None:
        if state.gnb not in self._terms:
            raise BridgeError(
                f"site {self.catalog.site.name} has no such gNB; check --site and --gnb"
            )
        ours, theirs = self._terms[state.gnb].model_dump(), state.terms.model_dump()
        if different := [f"{key} = {ours[key]}" for key in ours if ours[key] != theirs[key]]:
            raise BridgeError(
                f"for gNB {state.gnb} the LMF has {', '.join(different)}; "
                "give both ends the same --site and --ie-id"
            )
        if len(state.source_s) != frames:
            raise BridgeError("source_s needs one entry for each NGAP frame")

    def _decide(self, give_up: bool = False) -> None:
        trusted = self._side.audit.trusts_colors
        decisions, requests = self._side.decide(time.monotonic(), time.time(), give_up=give_up)
        if trusted != self._side.audit.trusts_colors:
            self._tell_trust()
        for gnb, asked in requests.items():
            if gnb in self._routes:
                self._link.send(self._routes[gnb], protocol.Requests(), asked.pdus)
        if len(decisions):
            latency_ms = 1e3 * (time.time() - decisions.source_s)
            self._screen.apply(decisions, decisions.time_slots / self._slots_per_s)
            self._tally.add(decisions)
            self._count_latency(latency_ms[decisions.status != Status.faulty])
            self._deliver(decisions, latency_ms)

    def _tell_trust(self) -> None:
        audit = self._side.audit
        if audit.trusts_colors:
            return self._note("the audits agree again, so colours decide again")
        blamed = "".join(f"; suspect TRP {trp_id}" for trp_id, _ in audit.blamed.most_common(1))
        self._note(f"an audit disagrees with the colours, so all epochs go native{blamed}")

    def _count_latency(self, latency_ms: Floats) -> None:
        before = self._tally.latency_ms.smallest
        self._tally.latency_ms.add(latency_ms)
        if (least := self._tally.latency_ms.smallest) < 0 <= before:
            self._note(
                f"an epoch was decided {-least:.1f} ms before its gNB's clock says that it was "
                "measured, so the latencies are wrong; synchronize the hosts' clocks"
            )


def warm_up(site: Site, codebook: Codebook | None) -> None:
    """Build the lazy indexes and the digest now, not under the first epoch's deadline."""
    zeros = np.zeros((1, len(site.trps)), np.int64)
    site.decide(zeros)
    if codebook:
        codebook.decode(zeros)
        assert codebook.sha256
