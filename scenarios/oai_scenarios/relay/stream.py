"""Blocks read from an rfsimulator TCP connection."""

from __future__ import annotations

import socket
from contextlib import suppress
from dataclasses import dataclass

from oai_scenarios.errors import ScenarioError
from oai_scenarios.relay.wire import (
    BASE,
    Header,
    Samples,
    WireFormat,
    fitting_formats,
    parse_header,
)

GREETING_QUIET_S = 0.5  # silence after which a greeting is taken to stand alone

Address = tuple[str, int]


@dataclass(frozen=True, slots=True)
class Block:
    """One block. Its payload is valid until the next read."""

    wire: WireFormat
    header: Header
    extra: bytes
    payload: memoryview

    @property
    def samples(self) -> Samples:
        return self.wire.decode(self.header, self.payload)


class BlockReader:
    """Reads whole blocks into one buffer. Raises EOFError when the peer has gone."""

    def __init__(self, peer: socket.socket, wire: WireFormat, name: str, start: bytes = b""):
        self._peer, self._wire, self._name = peer, wire, name
        self._start = start  # bytes already taken from the socket
        self._buffer = bytearray()

    def read(self) -> Block:
        try:
            header = parse_header(self._take(BASE.size))
            extra = bytes(self._take(self._wire.extra_bytes(header.antennas)))
            length = self._wire.payload_bytes(header, extra)
        except ScenarioError as error:
            raise ScenarioError(
                f"{self._name} does not speak wire format {self._wire.name} ({error}); "
                "run one OAI version on all sides"
            ) from None
        return Block(self._wire, header, extra, self._take(length))

    def _take(self, count: int) -> memoryview:
        if len(self._buffer) < count:
            self._buffer = bytearray(count)
        view = memoryview(self._buffer)[:count]
        filled = min(count, len(self._start))
        view[:filled], self._start = self._start[:filled], self._start[filled:]
        while filled < count:
            received = self._peer.recv_into(view[filled:], 0, socket.MSG_WAITALL)
            if not received:
                raise EOFError
            filled += received
        return view


def read_greeting(server: socket.socket) -> tuple[bytes, list[WireFormat]]:
    """Read from a server until its format is plain; returns the bytes and the formats that fit."""
    start, fitting = b"", None
    while fitting is None:
        server.settimeout(GREETING_QUIET_S if start else None)
        try:
            more = server.recv(4096)
        except TimeoutError:
            more = b""
        start += more
        if not start:
            raise EOFError
        fitting = fitting_formats(start, complete=not more)
    server.settimeout(None)
    return start, fitting


def listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        raise ScenarioError(
            f"cannot listen on {address[0]}:{address[1]} ({error.strerror}); "
            "stop the program that holds the port, or choose another"
        ) from None


def without_delay(peer: socket.socket) -> socket.socket:
    """In lock-step every small write is awaited, so Nagle's algorithm would stall the radio."""
    peer.settimeout(None)
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return peer


def hang_up(*peers: socket.socket) -> None:
    """Wake every thread that is blocked on these sockets."""
    for peer in peers:
        with suppress(OSError):
            peer.shutdown(socket.SHUT_RDWR)
