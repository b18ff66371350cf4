"""An emulated UE: an rfsimulator client that follows the downlink's clock and sounds."""

from __future__ import annotations

import socket

from oai_scenarios.emulated import srs
from oai_scenarios.relay.stream import (
    Address,
    BlockReader,
    hang_up,
    read_greeting,
    without_delay,
)
from oai_scenarios.relay.wire import choose_format
from oai_scenarios.service import Service


class EmulatedUe(Service):
    def __init__(self, server: Address):
        super().__init__()
        self._socket = self._resources.enter_context(socket.create_connection(server))

    def _open(self) -> None:
        self._spawn(self._run)

    def _wake(self) -> None:
        hang_up(self._socket)

    def _run(self) -> None:
        start, fitting = read_greeting(without_delay(self._socket))
        wire = choose_format(fitting, None, "the relay")
        downlink = BlockReader(self._socket, wire, "the relay", start)
        sounding = srs.sounding_slot()
        sent = downlink.read().header.timestamp
        while True:
            header = downlink.read().header
            clock = header.timestamp + header.size
            while (slot_start := srs.slot_start(srs.next_occasion(sent))) < clock:
                self._socket.sendall(wire.encode(slot_start, sounding))
                sent = slot_start + sounding.shape[1]
            if sent < clock:
                self._socket.sendall(wire.silence(clock))
                sent = clock
