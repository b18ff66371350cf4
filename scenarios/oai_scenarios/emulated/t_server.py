"""The softmodem's side of a T socket: one client at a time, and all events off until it asks."""

from __future__ import annotations

import socket
import struct
import time
from contextlib import suppress
from typing import Any

from oai_scenarios.relay.stream import listen, without_delay
from oai_tracer import TWriter

TOGGLE, SET_ALL, NOTHING = 0, 1, 2
COMMAND_HEAD = struct.Struct("<Bi")
SEND_TIMEOUT_S = 5.0  # a client that reads nothing for so long is dropped


class TServer:
    """Has no thread: the gNB calls `poll` before each occasion."""

    def __init__(self) -> None:
        self._writer = TWriter()
        self._server = listen(("127.0.0.1", 0))
        self._server.setblocking(False)
        self.address: tuple[str, int] = self._server.getsockname()
        self._client: socket.socket | None = None
        self._commands = b""
        self._enabled: set[int] = set()

    def poll(self) -> None:
        """Obey the client's commands, or take the next client."""
        while self._client:
            try:
                self._client.setblocking(False)
                data = self._client.recv(1 << 16)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            self._commands += data
            if not (data and self._obey()):
                self._drop()
        with suppress(BlockingIOError):
            self._client = without_delay(self._server.accept()[0])
            self._send(self._writer.preamble())

    def wants(self, event: str) -> bool:
        return self._writer.database.ids[event] in self._enabled

    def emit(self, event: str, **fields: Any) -> None:
        self._send(self._writer.event(event, time.time_ns(), **fields))

    def close(self) -> None:
        self._drop()
        self._server.close()

    def _obey(self) -> bool:
        """Carry out the complete commands; False for one that makes no sense."""
        while len(commands := self._commands.lstrip(bytes([NOTHING]))) >= COMMAND_HEAD.size:
            kind, count = COMMAND_HEAD.unpack_from(commands)
            if kind not in (TOGGLE, SET_ALL) or not 0 <= count < 1 << 16:
                return False
            if len(commands) < (end := COMMAND_HEAD.size + 4 * count):
                break
            values = struct.unpack_from(f"<{count}i", commands, COMMAND_HEAD.size)
            if kind == TOGGLE:
                self._enabled ^= set(values)
            else:
                self._enabled = {number for number, on in enumerate(values) if on}
            self._commands = commands[end:]
        return True

    def _send(self, data: bytes) -> None:
        if self._client:
            try:
                self._client.settimeout(SEND_TIMEOUT_S)
                self._client.sendall(data)
            except OSError:
                self._drop()

    def _drop(self) -> None:
        if self._client:
            self._client.close()
        self._client, self._commands, self._enabled = None, b"", set()
