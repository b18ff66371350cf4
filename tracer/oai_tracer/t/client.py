"""A client of a running softmodem's T socket."""

from __future__ import annotations

import socket
import struct
import time
from collections.abc import Iterable
from types import TracebackType
from typing import BinaryIO, Self

from oai_tracer.epochs import EpochBlock
from oai_tracer.errors import InputError
from oai_tracer.events import FREQUENCY_EVENT, PHY_DEBUG_EVENT, TOA_EVENT
from oai_tracer.findings import Findings
from oai_tracer.losses import Losses
from oai_tracer.options import ReadOptions
from oai_tracer.source import CHUNK_BYTES
from oai_tracer.t.database import Database
from oai_tracer.t.epoch_stream import EpochStream
from oai_tracer.versions import NRPPA_BRANCH_MARK

T_PORT = 2021
_SET_EVENTS, _DO_NOTHING = 1, 2  # command types
_NUDGE_AFTER_S = 1.0


class TDisconnectedError(ConnectionError):
    """The T socket could not be reached, or has closed. A new TClient may succeed."""


class TClient:
    """One connection. It turns on the events that `options` needs, and those in `events`.

    `tee` receives every whole record, which makes a recording like that of OAI's `record`.
    Several connections can therefore share one file.
    """

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = T_PORT,
        options: ReadOptions | None = None,
        *,
        events: Iterable[str] = (),
        tee: BinaryIO | None = None,
        timeout_s: float = 5.0,
    ) -> None:
        self.name = f"T socket {host}:{port}"
        self.enabled: tuple[str, ...] = ()  # empty until the handshake is done
        self._options = options or ReadOptions()
        self._events, self._tee, self._timeout_s = tuple(events), tee, timeout_s
        self._losses = Losses(self.name)
        self._stream = EpochStream(self._options, self._losses, Findings())
        self._unwritten, self._written = bytearray(), 0
        self._ended: str | None = None
        self._nudge_at: float | None = time.monotonic() + _NUDGE_AFTER_S
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
        except OSError as error:
            raise TDisconnectedError(
                f"{self.name}: {error.strerror or error}; is the gNB running with --T_stdout 2?"
            ) from None
        # A peer that vanishes without closing would otherwise look like a quiet one for good.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in "TCP_KEEPIDLE", "TCP_KEEPINTVL", "TCP_KEEPCNT":  # 5 s + 5 x 5 s, on Linux
            if hasattr(socket, name):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), 5)

    def poll(self, timeout_s: float = 0.1) -> list[EpochBlock]:
        """Wait at most `timeout_s` for bytes, and return the epochs that they complete.

        Raises TDisconnectedError once the peer has gone and every epoch has been returned.
        """
        blocks = [] if self._ended else self._receive(timeout_s)
        if self._ended and not blocks:
            raise TDisconnectedError(f"{self.name}: {self._ended}")
        if self._options.rnti is not None:
            blocks = [block[block.rnti == self._options.rnti] for block in blocks]
        return [block for block in blocks if len(block)]

    def fileno(self) -> int:
        """For select and zmq.Poller; follow with `poll(0)`."""
        return self._socket.fileno()

    def close(self) -> None:
        """Close the socket and warn of what was dropped."""
        self._ended = self._ended or "closed"
        self._socket.close()
        self._stream.assembler.rate.report()
        self._losses.warn()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _receive(self, timeout_s: float) -> list[EpochBlock]:
        data = b""
        try:
            self._socket.settimeout(max(timeout_s, 0))
            if not (data := self._socket.recv(CHUNK_BYTES)):
                self._ended = "closed by the gNB"
        except (TimeoutError, BlockingIOError):
            # OAI's `replay` tool, unlike a softmodem, says nothing before a first command.
            if self._nudge_at and time.monotonic() > self._nudge_at:
                self._nudge_at = None
                self._send(bytes([_DO_NOTHING]))
        except OSError as error:
            self._ended = error.strerror or str(error)
        if data:
            self._nudge_at = None
        blocks = list(self._stream.feed(data))
        parser = self._stream.parser
        if self._tee:
            self._unwritten += data
            whole = parser.offset - self._written if parser.database else 0
            self._tee.write(self._unwritten[:whole])
            del self._unwritten[:whole]
            self._written += whole
        if parser.damage and not parser.database:
            raise InputError(f"{self.name}: not a T tracer ({parser.damage}); check the port")
        if parser.database and not self.enabled:
            self._enable(parser.database)
        self._ended = self._ended or parser.damage
        if self._ended:
            blocks += self._stream.close()
        return blocks

    def _enable(self, database: Database) -> None:
        if unknown := [name for name in self._events if name not in database.ids]:
            raise InputError(f"{self.name}: this OAI has no event {', '.join(unknown)}")
        wanted = {*srs_events(database, self._options.toa), *self._events}
        if not wanted:
            raise InputError(f"{self.name}: this OAI has no SRS event; it must be a 5G gNB")
        self.enabled = tuple(sorted(wanted))
        flags = [kind.name in wanted for kind in database.types]
        self._send(struct.pack(f"<Bi{len(flags)}i", _SET_EVENTS, len(flags), *flags))

    def _send(self, command: bytes) -> None:
        try:
            self._socket.settimeout(self._timeout_s)
            self._socket.sendall(command)
        except OSError:
            pass  # what the peer sent before it left is still to be read; recv then reports it


def srs_events(database: Database, toa: str) -> list[str]:
    """The fewest events of this OAI that give the times of arrival of choice."""
    names = [TOA_EVENT, FREQUENCY_EVENT]  # the first also shows the slot and the sample rate
    if toa == "oai" and TOA_EVENT in database.ids:
        names = [TOA_EVENT]
    elif toa == "oai" and NRPPA_BRANCH_MARK in database.ids:
        names = [PHY_DEBUG_EVENT, FREQUENCY_EVENT]
    return [name for name in names if name in database.ids]
