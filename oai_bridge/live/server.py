"""The LMF side, live: joins the agents' reports and provisions their codebooks."""

from __future__ import annotations

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.live import protocol
from oai_bridge.live.provisioning import Provisioner
from oai_bridge.live.sockets import Socket
from oai_bridge.runs.histogram import Histogram
from oai_bridge.sides.catalog import Catalog
from oai_bridge.sides.columns import Floats
from oai_bridge.sides.decisions import Decisions, Status
from oai_bridge.sides.link import Messages
from oai_bridge.sides.lmf import LmfSide
from oai_bridge.sites import Site
from oai_codec import CodecError
from oai_codec.codebook import Codebook
from oai_codec.ngap import unwrap_ngap, wrap_ngap
from oai_codec.nrppa.wire import Wire

_POLL_MS = 20
_MESSAGES_PER_STEP = 256
_MAX_PENDING = 1 << 16
_REPEAT_S = 0.5


class LmfServer:
    """`deliver` gets each step's decisions, and their latencies in ms from the T event."""

    def __init__(
        self,
        site: Site,
        codebook: Codebook,
        wire: Wire,
        socket: Socket,
        deliver: Callable[[Decisions, Floats], None],
        note: Callable[[str], None],
        deadline_s: float = 1.0,
    ) -> None:
        self.catalog = Catalog(site)
        self.catalog.add(site, codebook)
        self._wire, self._socket, self._deliver, self._note = wire, socket, deliver, note
        self._deadline_s = deadline_s
        self._side = LmfSide(self.catalog, wire, deadline_s, _MAX_PENDING)
        self._provisioner = Provisioner(self.catalog, codebook, self._side.clock, note)
        self._terms = {gnb: protocol.Terms.of(site, gnb, wire) for gnb in self.catalog.gnbs}
        self._changes: queue.SimpleQueue[tuple[Site, Codebook, int | None]] = queue.SimpleQueue()
        self._peers: dict[int, bytes] = {}
        self._states: dict[int, protocol.AgentState] = {}
        self._told: dict[int, tuple[object, float]] = {}
        self._statuses: Counter[str] = Counter()
        self._latency_ms = Histogram()
        warm_up(site, codebook)

    @property
    def pending(self) -> int:
        return self._side.pending

    def change_codebook(self, site: Site, codebook: Codebook, frame: int | None = None) -> None:
        """Start a coordinated change; any thread may call this."""
        warm_up(site, codebook)
        self._changes.put((site, codebook, frame))

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.step()
        self._decide(give_up=True)
        self._decide(give_up=True)  # ends the epochs whose native reports were just asked for

    def step(self) -> None:
        if not self._changes.empty() and not self._provisioner.switch_is_set:
            try:
                self._provisioner.change_to(*self._changes.get())
            except BridgeError as error:
                self._note(f"the codebook stays as it is: {error}")
        self._socket.poll(_POLL_MS)
        for _ in range(_MESSAGES_PER_STEP):
            if not self._socket.poll(0):
                break
            peer, header, *frames = self._socket.recv_multipart()
            try:
                self._receive(peer, protocol.parse_header(protocol.FROM_AGENT, header), frames)
            except BridgeError as error:
                self._side.refuse(str(error))
                self._socket.send_multipart([peer, protocol.Refusal(cause=str(error)).to_bytes()])
        self._decide()

    def summary(self) -> dict[str, Any]:
        return {
            "epochs": self._statuses.total(),
            **{status.name: self._statuses[status.name] for status in Status},
            "late_results": self._side.late,
            "refused": dict(self._side.refused),
            "latency_ms": self._latency_ms.percentiles(),
        }

    def _receive(self, peer: bytes, state: protocol.AgentState, frames: list[bytes]) -> None:
        self._check(state, len(frames))
        if self._peers.get(state.gnb) != peer:
            self._peers[state.gnb] = peer
            self._told.pop(state.gnb, None)
            self._note(f"gNB {state.gnb} is connected")
        before, self._states[state.gnb] = self._states.get(state.gnb), state
        self._side.deadline_s = self._deadline_s + max(s.wait_s for s in self._states.values())
        # An agent whose gNB has stopped repeats its last time, which must not hold ours back.
        if state.stamp_slots is not None and before and state.stamp_slots != before.stamp_slots:
            self._side.clock.follow(np.array([state.stamp_slots]))
        if frames and self._provisioner.conflicts(state):
            self._side.refuse("its gNB has other tables under our codebook id", len(frames))
        elif frames:
            sources = np.array(state.source_s, np.float64)
            self._side.receive(
                Messages(list(map(_unwrap, frames)), None, sources), time.monotonic()
            )
        replies = self._provisioner.replies(state)
        told, when = self._told.get(state.gnb, (None, 0.0))
        if replies and (replies != told or time.monotonic() - when > _REPEAT_S):
            self._told[state.gnb] = replies, time.monotonic()
            for reply in replies:
                self._socket.send_multipart([peer, reply.to_bytes()])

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
        decisions, requests = self._side.decide(time.monotonic(), give_up=give_up)
        for gnb, asked in requests.items():
            if gnb in self._peers:
                frames = [wrap_ngap(pdu, uplink=False) for pdu in asked.pdus]
                self._socket.send_multipart(
                    [self._peers[gnb], protocol.Requests().to_bytes(), *frames]
                )
        if len(decisions):
            latency_ms = 1e3 * (time.time() - decisions.source_s)
            self._latency_ms.add(latency_ms[decisions.status != Status.faulty])
            self._statuses.update(Status(status).name for status in decisions.status.tolist())
            self._deliver(decisions, latency_ms)


def warm_up(site: Site, codebook: Codebook) -> None:
    """Build the lazy indexes and compile now, not under the first epoch's deadline."""
    zeros = np.zeros((1, len(site.trps)), np.int64)
    codebook.decode(zeros)
    site.decide(zeros)
    wrap_ngap(codebook.sha256.encode())


def _unwrap(frame: bytes) -> bytes:
    """A damaged frame becomes an empty PDU, which the LMF side counts as refused."""
    try:
        return unwrap_ngap(frame) or b""
    except CodecError:
        return b""
