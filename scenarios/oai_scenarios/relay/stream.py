"""Blocks read from an rfsimulator TCP connection."""

from __future__ import annotations

import socket
from contextlib import suppress
from typing import NamedTuple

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
READ_AHEAD_BYTES = 256  # so that the next header usually costs no system call

Address = tuple[str, int]


class Block(NamedTuple):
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
        self._buffer = memoryview(bytearray(start))  # `start` is already off the socket
        self._begin, self._end = 0, len(start)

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
        if self._end - self._begin < count:
            self._fill(count)
        self._begin += count
        return self._buffer[self._begin - count : self._begin]

    def _fill(self, count: int) -> None:
        kept = bytes(self._buffer[self._begin : self._end])
        if len(self._buffer) < count + READ_AHEAD_BYTES:
            self._buffer = memoryview(bytearray(count + READ_AHEAD_BYTES))
        self._buffer[: len(kept)] = kept
        self._begin, self._end = 0, len(kept)
        while self._end < count:
            received = self._peer.recv_into(self._buffer[self._end : count + READ_AHEAD_BYTES])
            if not received:
                raise EOFError
            self._end += received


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
