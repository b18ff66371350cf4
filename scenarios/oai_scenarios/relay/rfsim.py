"""The relay on rfsimulator's TCP link: a server to the UE, and a client of each gNB.

The first gNB's downlink goes to the UE untouched. The uplink passes through the channel.
"""

from __future__ import annotations

import os
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from oai_scenarios.errors import ScenarioError
from oai_scenarios.relay.base import ANY_PORT, Note, Relay, no_note
from oai_scenarios.relay.channel import Burst, Channel, sounding_span
from oai_scenarios.relay.control import Reply
from oai_scenarios.relay.stream import (
    Address,
    Block,
    BlockReader,
    hang_up,
    listen,
    read_greeting,
    without_delay,
)
from oai_scenarios.relay.uplink import Uplink
from oai_scenarios.relay.wire import MAX_ANTENNAS, WireFormat, choose_format

RETRY_S = 0.1
CHUNK_BYTES = 1 << 20
MAX_LAG_SAMPLES = 1 << 21  # how far a further gNB may fall behind the UE: 34 ms at 61.44 Msps
_ZEROS = bytes(CHUNK_BYTES)


@dataclass(frozen=True, slots=True)
class GnbPort:
    """A gNB's rfsimulator server, and how many TRPs its receive antennas are."""

    address: Address
    antennas: int

    def __str__(self) -> str:
        return f"the gNB at {self.address[0]}:{self.address[1]}"


class RfsimRelay(Relay):
    """Serves one UE at a time. The channel's TRPs are the gNBs' antennas, in order."""

    def __init__(
        self,
        channel: Channel,
        gnbs: Sequence[GnbPort],
        ue_address: Address = ("127.0.0.1", 0),
        *,
        control: str = ANY_PORT,
        wire: WireFormat | None = None,
        mixing: str | None = None,
        slot_samples: int | None = None,
        insecure: bool = False,
        note: Note = no_note,
    ):
        super().__init__(channel, control, insecure, note)
        if not all(1 <= gnb.antennas <= MAX_ANTENNAS for gnb in gnbs):
            raise ScenarioError(f"a gNB has 1 to {MAX_ANTENNAS} antennas")
        if sum(gnb.antennas for gnb in gnbs) != channel.trps:
            raise ScenarioError(f"the gNBs' antennas do not add up to {channel.trps} TRPs")
        self.ue_address = ue_address  # with its real port once open
        self._gnbs, self._named_wire, self._mixing = gnbs, wire, mixing
        self._slot_samples = slot_samples
        self._wire: WireFormat | None = None
        self._state = "waiting_for_ue"
        self._peers: list[socket.socket] = []
        self._gnb_clocks: dict[GnbPort, int] = {}
        self._progress = threading.Condition()
        self._ended = False

    def _open(self) -> None:
        self._guard(self.ue_address[0])
        server = self._resources.enter_context(listen(self.ue_address))
        server.settimeout(RETRY_S)
        self.ue_address = server.getsockname()[:2]
        super()._open()
        self._note(f"waiting for a UE on {self.ue_address[0]}:{self.ue_address[1]}")
        self._spawn(lambda: self._accept(server))

    def _describe(self) -> Reply:
        return {
            "radio": "rfsim",
            "state": self._state,
            "format": self._wire and self._wire.name,
            "antennas": [gnb.antennas for gnb in self._gnbs],
        }

    def _wake(self) -> None:
        with self._progress:
            self._ended = True
            self._progress.notify_all()
        hang_up(*self._peers)

    def _accept(self, server: socket.socket) -> None:
        while not self._stopping.is_set():
            try:
                ue, _ = server.accept()
            except TimeoutError:
                continue
            self._ended = False
            with ExitStack() as session, suppress(EOFError, ConnectionError):
                self._run_session(ue, session)
            self._state, self._peers = "waiting_for_ue", []
            if not self._stopping.is_set():
                self._note("the UE or a gNB has left; waiting for a UE")

    def _run_session(self, ue: socket.socket, session: ExitStack) -> None:
        self._adopt(ue, session)
        self._state = "waiting_for_gnb"
        peers = [self._adopt(self._connect(gnb), session) for gnb in self._gnbs]
        greetings = [read_greeting(peer) for peer in peers]
        wire = self._named_wire
        for gnb, (_, fitting) in zip(self._gnbs, greetings, strict=True):
            wire = choose_format(fitting, wire, str(gnb))
        assert wire
        self._wire, self._state = wire, "running"
        self._note(f"relaying in wire format {wire.name} (OAI {wire.versions})")

        ue.sendall(greetings[0][0])
        downlinks = [partial(_pass_through, peers[0], ue)]
        self._gnb_clocks = dict.fromkeys(self._gnbs[1:], 0)
        for gnb, peer, (start, _) in list(zip(self._gnbs, peers, greetings, strict=True))[1:]:
            downlinks.append(partial(self._drain, gnb, BlockReader(peer, wire, str(gnb), start)))
        for downlink in downlinks:
            session.callback(self._thread(partial(self._until_end, downlink)).join)
        session.callback(self._wake)

        uplinks, row = [], 0
        for gnb in self._gnbs:
            rows = range(row, row := row + gnb.antennas)
            uplinks.append(Uplink(wire, self._mixing or wire.mixing, rows, self._slot_samples))
        self._forward(BlockReader(ue, wire, "the UE"), dict(zip(peers, uplinks, strict=True)))

    def _forward(self, ue: BlockReader, uplinks: dict[socket.socket, Uplink]) -> None:
        channel = self.channel
        channel.restart()
        while True:
            block = ue.read()
            bursts = channel.feed(block.header.timestamp, block.header.size, _signal_in(block))
            for peer, uplink in uplinks.items():
                blocks, clipped = uplink.encode(bursts, channel.now)
                peer.sendall(blocks)
                if clipped and not channel.counts["clipped_samples"]:
                    self._note(f"warning: {clipped} samples were clipped to int16; lower the gain")
                channel.counts["clipped_samples"] += clipped
            if self._gnb_clocks:
                with self._progress:
                    self._progress.wait_for(self._gnbs_keep_up)

    def _gnbs_keep_up(self) -> bool:
        return self._ended or min(self._gnb_clocks.values()) > self.channel.now - MAX_LAG_SAMPLES

    def _drain(self, gnb: GnbPort, downlink: BlockReader) -> None:
        """A further gNB only listens; of its downlink, just the clock matters."""
        while True:
            header = downlink.read().header
            with self._progress:
                self._gnb_clocks[gnb] = header.timestamp + header.size
                self._progress.notify_all()

    def _until_end(self, downlink: Callable[[], None]) -> None:
        try:
            downlink()
        finally:
            self._wake()

    def _connect(self, gnb: GnbPort) -> socket.socket:
        told = False
        while not self._stopping.is_set():
            try:
                return socket.create_connection(gnb.address, timeout=1)
            except socket.gaierror:
                raise ScenarioError(f"cannot resolve the name of {gnb}") from None
            except OSError as error:
                if not told:
                    self._note(f"waiting for {gnb} ({error.strerror or error})")
                told = True
                self._stopping.wait(RETRY_S)
        raise EOFError

    def _adopt(self, peer: socket.socket, session: ExitStack) -> socket.socket:
        self._peers.append(session.enter_context(peer))
        if self._stopping.is_set():  # too late for `_wake` to have seen it
            raise EOFError
        return without_delay(peer)


def _signal_in(block: Block) -> Burst | None:
    """The sum of the UE's antennas, from the first sample that is not zero to the last."""
    if _ZEROS.startswith(block.payload):  # a memcmp, and the only work that most blocks get
        return None
    samples = block.samples
    span = sounding_span(samples.view(np.uint32).max(axis=0)[:, 0] != 0)
    if not span:
        return None
    values = samples[:, span].astype(np.float32, order="C")
    if (amplitudes := block.wire.amplitudes(block.extra)) is not None:
        values *= amplitudes[:, None, None]
    return Burst(block.header.timestamp + span.start, values.sum(axis=0).view(np.complex64)[:, 0])


def _pass_through(source: socket.socket, target: socket.socket) -> None:
    """Copy a stream until it ends; on Linux the bytes stay in the kernel."""
    if sys.platform != "linux":
        while data := source.recv(CHUNK_BYTES):
            target.sendall(data)
        return
    import fcntl

    outlet, inlet = os.pipe()
    try:
        with suppress(OSError):  # a smaller pipe is only slower
            fcntl.fcntl(inlet, fcntl.F_SETPIPE_SZ, CHUNK_BYTES)
        while waiting := os.splice(source.fileno(), inlet, CHUNK_BYTES):
            while waiting:
                waiting -= os.splice(outlet, target.fileno(), waiting)
    finally:
        os.close(outlet)
        os.close(inlet)
