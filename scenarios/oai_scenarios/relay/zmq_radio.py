"""The relay on the ZMQ radio of OAI and srsRAN: one REQ/REP stream of float32 I, Q per antenna.

Time is the count of samples. A receiver asks again at once and drops what overflows its ring, so
each side is served at most WINDOW_S beyond what it has itself sent.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zmq

from oai_scenarios.errors import ScenarioError
from oai_scenarios.relay.base import ANY_PORT, Note, Relay, no_note
from oai_scenarios.relay.channel import Burst, Channel, find_burst
from oai_scenarios.relay.control import Reply, open_socket

SAMPLE_BYTES = 8
FULL_SCALE = 32767  # the int16 value of 1.0, so that noise means the same on both radios
MAX_REPLY_SAMPLES = 300_000  # OAI turns the excess into zeros
WINDOW_S = 0.05
IDLE_MS = 100


class _Source:
    """A transmitter, from which we ask for samples."""

    def __init__(self, socket: zmq.Socket[bytes], endpoint: str):
        self.socket, self._endpoint = socket, endpoint
        self.count = 0
        self._asked = False

    def ask(self) -> None:
        if not self._asked:
            self.socket.send(b"\0")
            self._asked = True

    def take(self) -> bytes:
        data, self._asked = self.socket.recv(), False
        if len(data) % SAMPLE_BYTES:
            raise ScenarioError(
                f"{self._endpoint} sent {len(data)} bytes, which are not float32 I, Q pairs; "
                "is it a radio's TX endpoint?"
            )
        self.count += len(data) // SAMPLE_BYTES
        return data


class _Sink:
    """A receiver, which asks us."""

    def __init__(self, socket: zmq.Socket[bytes]):
        self.socket = socket
        self.queue = bytearray()
        self.asking = False
        self._count = 0

    def serve(self, limit: int) -> None:
        count = min(len(self.queue) // SAMPLE_BYTES, limit - self._count, MAX_REPLY_SAMPLES)
        if self.asking and count > 0:
            self.socket.send(self.queue[: count * SAMPLE_BYTES])
            del self.queue[: count * SAMPLE_BYTES]
            self._count += count
            self.asking = False


class ZmqRelay(Relay):
    """`gnb_rx` are the TRPs. The first of `gnb_tx` is the downlink; the others are only drained."""

    def __init__(
        self,
        channel: Channel,
        *,
        ue_tx: str,
        ue_rx: str,
        gnb_tx: Sequence[str],
        gnb_rx: Sequence[str],
        control: str = ANY_PORT,
        insecure: bool = False,
        note: Note = no_note,
    ):
        super().__init__(channel, control, insecure, note)
        if not gnb_tx or len(gnb_rx) != channel.trps:
            raise ScenarioError("give a gNB TX endpoint, and one gNB RX endpoint per TRP")
        self.rx_endpoints = [ue_rx, *gnb_rx]  # with their real ports once open
        self._tx_endpoints = [ue_tx, *gnb_tx]
        self._sources: list[_Source] = []
        self._queued = 0

    def _open(self) -> None:
        sinks = [_Sink(self._bind(endpoint)) for endpoint in self.rx_endpoints]
        self.rx_endpoints = [sink.socket.getsockopt_string(zmq.LAST_ENDPOINT) for sink in sinks]
        self._sources = [
            _Source(self._resources.enter_context(open_socket(zmq.REQ, endpoint)), endpoint)
            for endpoint in self._tx_endpoints
        ]
        super()._open()
        self._spawn(lambda: self._run(sinks))

    def _describe(self) -> Reply:
        ue, *gnbs = (source.count for source in self._sources)
        state = "waiting_for_ue" if not ue else "running" if all(gnbs) else "waiting_for_gnb"
        return {"radio": "zmq", "state": state, "format": None, "antennas": [self.channel.trps]}

    def _run(self, sinks: list[_Sink]) -> None:
        (ue, *gnbs), (ue_rx, *trps) = self._sources, sinks
        window = int(WINDOW_S * self.channel.sample_rate_hz)
        poller = zmq.Poller()
        for socket in [end.socket for end in self._sources] + [end.socket for end in sinks]:
            poller.register(socket, zmq.POLLIN)
        while not self._stopping.is_set():
            ue_rx.serve(ue.count + window)
            for trp in trps:
                trp.serve(min(gnb.count for gnb in gnbs) + window)
            if max(len(trp.queue) for trp in trps) < window * SAMPLE_BYTES:
                ue.ask()
            if len(ue_rx.queue) < window * SAMPLE_BYTES:
                for gnb in gnbs:
                    gnb.ask()

            ready = dict(poller.poll(IDLE_MS))
            if not ready:
                # Both radios may be waiting for the few samples that the channel holds back.
                self._enqueue(self.channel.flush(), trps)
            for sink in sinks:
                if sink.socket in ready:
                    sink.socket.recv_multipart()
                    sink.asking = True
            for gnb in gnbs:
                if gnb.socket in ready:
                    downlink = gnb.take()
                    if gnb is gnbs[0]:
                        ue_rx.queue += downlink
            if ue.socket in ready:
                timestamp = ue.count
                samples = np.frombuffer(ue.take(), np.complex64)
                burst = find_burst(timestamp, samples)
                scaled = burst and Burst(burst.start, burst.samples * np.float32(FULL_SCALE))
                self._enqueue(self.channel.feed(timestamp, len(samples), scaled), trps)

    def _enqueue(self, bursts: list[Burst], trps: list[_Sink]) -> None:
        output = np.zeros((len(trps), self.channel.now - self._queued), np.complex64)
        for burst in bursts:
            span = slice(burst.start - self._queued, burst.stop - self._queued)
            output[:, span] = burst.samples / FULL_SCALE
        for trp, row in zip(trps, output, strict=True):
            trp.queue += row.tobytes()
        self._queued = self.channel.now
