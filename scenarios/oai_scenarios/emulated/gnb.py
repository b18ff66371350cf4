"""An emulated gNB: an rfsimulator server that estimates each antenna's channel from its samples.

It knows nothing of the scenario. Like OAI's simulator it mixes its antennas on reception, and like
OAI 2026 it reports on a T socket.
"""

from __future__ import annotations

import math
import socket
import time
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from oai_scenarios.emulated import srs
from oai_scenarios.emulated.t_server import TServer
from oai_scenarios.relay.stream import BlockReader, hang_up, listen, without_delay
from oai_scenarios.relay.wire import FORMATS, WireFormat, mixing_matrix
from oai_scenarios.service import Service
from oai_tracer import first_path_ns
from oai_tracer.events import FREQUENCY_EVENT, TOA_EVENT
from oai_tracer.versions import NOT_HEARD_NS

RNTI = 0x1234  # the one OAI gives its UE in phy-test mode
PERIOD_SAMPLES = srs.PERIOD_SLOTS * srs.CARRIER.slot_samples
PERIOD_S = PERIOD_SAMPLES / srs.CARRIER.sample_rate_hz


class Nrppa(Protocol):
    """The gNB's N2 end, where it has one."""

    def await_request(self) -> None: ...

    def measured(self, slots: int, toas_ns: Sequence[float]) -> None: ...


class EmulatedGnb(Service):
    """`paced` holds the radio to real time; one gNB does so, and the others follow the UE."""

    def __init__(
        self,
        antennas: int,
        *,
        paced: bool = True,
        wire: WireFormat = FORMATS["B"],
        nrppa: Nrppa | None = None,
    ):
        super().__init__()
        self._paced, self._wire, self._nrppa = paced, wire, nrppa
        self._mixing = mixing_matrix(wire.mixing, antennas)
        self._sockets = [self._resources.enter_context(listen(("127.0.0.1", 0)))]
        self._sockets[0].settimeout(0.1)
        self._tracer = TServer()
        self._resources.callback(self._tracer.close)
        self.address: tuple[str, int] = self._sockets[0].getsockname()
        self.t_address = self._tracer.address

    def _open(self) -> None:
        self._spawn(self._accept)

    def _wake(self) -> None:
        hang_up(*self._sockets[1:])

    def _accept(self) -> None:
        while not self._stopping.is_set():
            try:
                client = self._resources.enter_context(self._sockets[0].accept()[0])
            except TimeoutError:
                continue
            self._sockets.append(client)
            return self._run(without_delay(client))

    def _run(self, client: socket.socket) -> None:
        uplink = BlockReader(client, self._wire, "the relay")
        clock = PERIOD_SAMPLES  # a real client waits while the greeting says 0
        client.sendall(self._wire.silence(clock))
        due = time.monotonic()
        while not self._stopping.wait(due - time.monotonic() if self._paced else 0):
            due = max(due, time.monotonic() - PERIOD_S / 2) + PERIOD_S  # no burst after a pause
            if self._nrppa:
                self._nrppa.await_request()
            occasion = srs.next_occasion(clock)
            clock += PERIOD_SAMPLES
            client.sendall(self._wire.silence(clock))
            window = self._receive(uplink, srs.slot_start(occasion) + srs.WINDOW_START)
            self._report(occasion, srs.estimate_channel(window))

    def _receive(self, uplink: BlockReader, start: int) -> NDArray[np.complex64]:
        """One FFT window from `start` on. Timestamps that no block covers are silence."""
        window = np.zeros((len(self._mixing), srs.FFT_SIZE, 2), np.float32)
        stop, heard_until = start + srs.FFT_SIZE, 0
        while heard_until < stop:
            block = uplink.read()
            at, heard_until = block.header.timestamp, block.header.timestamp + block.header.size
            low, high = max(start, at), min(stop, heard_until)
            if low < high:
                window[:, low - start : high - start] = block.samples[:, low - at : high - at]
        return (self._mixing @ window.reshape(len(window), -1)).view(np.complex64)

    def _report(self, occasion: int, estimate: NDArray[np.complex128]) -> None:
        frame, slot = srs.CARRIER.frame_and_slot(occasion)
        stamp = {"rnti": RNTI, "frame": frame, "subframe": slot}
        self._tracer.poll()
        if self._tracer.wants(FREQUENCY_EVENT):
            fixed_point = np.rint(estimate.view(np.float64)).clip(-32767, 32767).astype("<i2")
            for antenna, row in enumerate(fixed_point):
                self._tracer.emit(FREQUENCY_EVENT, **stamp, antenna=antenna, chest_f=row)
        if not (self._nrppa or self._tracer.wants(TOA_EVENT)):
            return
        toas_ns = [first_path_ns(row, srs.CARRIER.subcarrier_spacing_hz) for row in estimate]
        if self._nrppa:
            self._nrppa.measured(occasion, toas_ns)
        if self._tracer.wants(TOA_EVENT):
            whole = [NOT_HEARD_NS if math.isnan(toa) else round(toa) for toa in toas_ns]
            self._tracer.emit(TOA_EVENT, **stamp, toa_ns=np.array(whole, "<i2"))
