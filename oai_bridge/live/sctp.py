"""SCTP associations that never block, on the kernel's sockets (RFC 6458, one-to-one style).

For a machine whose kernel has no SCTP, `unix:NAME` is a stand-in between local processes: an
abstract Unix socket whose records start with the stream and the payload protocol.
"""

from __future__ import annotations

import errno
import os
import select
import socket
import struct
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from oai_bridge.errors import BridgeError
from oai_codec.ngap import SCTP_PORT, SCTP_PPID
from oai_scenarios.relay.base import is_loopback

Frame = tuple[int, int, bytes]  # stream, payload protocol, message

# <linux/sctp.h>; Python has no names for these.
_SCTP = 132
_INITMSG, _NODELAY, _STATUS, _RECVRCVINFO = 2, 3, 14, 32
_SNDINFO = 2
_STATUS_BYTES, _OUT_STREAMS = 256, struct.Struct("=18xH")
_SEND_INFO, _RECEIVE_INFO = struct.Struct("=H2xI8x"), struct.Struct("=H6xI")
_STREAMS = 1024
_END_OF_MESSAGE = int(socket.MSG_EOR)
_RECORD = struct.Struct(">BxHI")  # of the stand-in: 0 for data or 1 for "up", stream, protocol
_READ_BYTES = 1 << 19
_MAX_MESSAGE_BYTES = 1 << 22
_RETRY_S, _CONNECT_S = 0.25, 2.0


@dataclass(frozen=True)
class N2Address:
    """`port` is None for the stand-in, whose name is then in `host`."""

    host: str
    port: int | None = SCTP_PORT

    @classmethod
    def parse(cls, text: str, *, insecure: bool = False) -> N2Address:
        """HOST, HOST:PORT, PORT or unix:NAME. Refuses one that cannot or may not be used."""
        text = text.strip().removeprefix("sctp://")
        if text.startswith("unix:") and 5 < len(text.encode()) < 100:
            return cls(text.removeprefix("unix:").removeprefix("@"), None)
        host, colon, port = text.rpartition(":")
        if text.isdecimal():
            host = "127.0.0.1"
        elif not colon or (":" in host and not host.endswith("]")):
            host, port = text, str(SCTP_PORT)
        host = host.strip("[]")
        if not (host and port.isdecimal() and int(port) < 1 << 16) or "/" in host:
            raise BridgeError(f"'{text}' is not an N2 address; write it like 127.0.0.5:38412")
        if not (insecure or is_loopback(host)):
            raise BridgeError(
                f"{text} is not a loopback address, and N2 has no authentication: whoever reaches "
                "it can pose as a gNB or a core. Add --insecure if that network is yours alone"
            )
        return cls(host, int(port))

    def __str__(self) -> str:
        if self.port is None:
            return f"unix:{self.host}"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def resolve(self) -> N2Address:
        """With a numeric host, so that no later connection waits for a name server."""
        if self.port is None or ":" in self.host:
            return self
        try:
            return N2Address(socket.gethostbyname(self.host), self.port)
        except (OSError, UnicodeError) as error:
            raise BridgeError(f"cannot find the host of {self} ({error})") from None

    @property
    def name(self) -> str | tuple[str, int]:
        return f"\0{self.host}" if self.port is None else (self.host, self.port)

    def open(self) -> socket.socket:
        if self.port is None:
            opened = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        else:
            opened = _kernel_socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET)
        opened.setblocking(False)
        return opened


def has_kernel_sctp() -> bool:
    try:
        _kernel_socket(socket.AF_INET).close()
    except BridgeError:
        return False
    return True


def _kernel_socket(family: int) -> socket.socket:
    try:
        opened = socket.socket(family, socket.SOCK_STREAM, _SCTP)
    except OSError as error:
        raise BridgeError(
            f"this kernel offers no SCTP ({error.strerror}); on Linux, load it with "
            "'modprobe sctp', on the host if this is a container"
        ) from None
    if opened.getsockopt(socket.SOL_SOCKET, socket.SO_DOMAIN) != family:
        opened.close()
        raise BridgeError("a preloaded library stands in for SCTP here; use an address unix:NAME")
    opened.setsockopt(_SCTP, _INITMSG, struct.pack("=4H", _STREAMS, _STREAMS, 0, 0))
    opened.setsockopt(_SCTP, _NODELAY, 1)
    opened.setsockopt(_SCTP, _RECVRCVINFO, 1)
    return opened


class Association:
    """What the peer is too slow to take waits in `backlog`, in order, until `flush`.

    Its methods raise OSError once the peer has gone.
    """

    def __init__(self, connected: socket.socket) -> None:
        self.backlog: deque[Frame] = deque()
        self._socket, self._buffer = connected, memoryview(bytearray(_READ_BYTES))
        connected.setblocking(False)
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _READ_BYTES)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(self, frame: Frame) -> None:
        try:
            if not self.backlog:
                return self._write(*frame)
        except BlockingIOError:
            pass
        self.backlog.append(frame)

    def flush(self) -> None:
        with suppress(BlockingIOError):
            while self.backlog:
                self._write(*self.backlog[0])
                self.backlog.popleft()

    def receive(self) -> Frame | None:
        """The next message, if a whole one is there."""
        try:
            size = self._socket.recv_into(self._buffer)
        except BlockingIOError:
            return None
        if size < _RECORD.size:
            raise ConnectionResetError("the peer closed the association")
        kind, stream, protocol = _RECORD.unpack_from(self._buffer)
        return None if kind else (stream, protocol, bytes(self._buffer[_RECORD.size : size]))

    def _write(self, stream: int, protocol: int, data: bytes) -> None:
        self._socket.send(_RECORD.pack(0, stream, protocol) + data)


class _KernelAssociation(Association):
    def __init__(self, connected: socket.socket) -> None:
        super().__init__(connected)
        self._start = b""
        (self._streams,) = _OUT_STREAMS.unpack_from(
            connected.getsockopt(_SCTP, _STATUS, _STATUS_BYTES)
        )

    def receive(self) -> Frame | None:
        try:
            size, extras, flags, _ = self._socket.recvmsg_into([self._buffer], 64)
        except BlockingIOError:
            return None
        if not size:
            raise ConnectionResetError("the peer closed the association")
        data = self._start + self._buffer[:size]
        if not flags & _END_OF_MESSAGE:  # the kernel hands over a long message in parts
            if len(data) > _MAX_MESSAGE_BYTES:
                raise OSError(errno.EMSGSIZE, "a message is too long for NGAP")
            self._start = data
            return None
        self._start = b""
        stream, protocol = _RECEIVE_INFO.unpack_from(extras[0][2])
        return stream, socket.ntohl(protocol), data

    def _write(self, stream: int, protocol: int, data: bytes) -> None:
        if stream >= self._streams:  # this peer takes fewer streams; a UE still keeps to one
            stream = min(1 + (stream - 1) % max(self._streams - 1, 1), self._streams - 1)
        info = _SEND_INFO.pack(stream, socket.htonl(protocol))
        self._socket.sendmsg([data], [(_SCTP, _SNDINFO, info)])


def associate(connected: socket.socket) -> Association:
    return (Association if connected.family == socket.AF_UNIX else _KernelAssociation)(connected)


def ngap_frame(data: bytes, stream: int = 0) -> Frame:
    return stream, SCTP_PPID, data


class Listener:
    def __init__(self, address: N2Address) -> None:
        address = address.resolve()
        self._socket = address.open()
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address.name)
            self._socket.listen()
        except OSError as error:
            self._socket.close()
            raise BridgeError(
                f"cannot listen on {address} ({error.strerror}); give an address of this host "
                "that no AMF or other agent uses"
            ) from None
        bound = self._socket.getsockname()
        self.address = address if address.port is None else N2Address(address.host, bound[1])

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def accept(self) -> Association | None:
        try:
            connected = self._socket.accept()[0]
        except OSError:
            return None
        try:
            if self.address.port is None:
                connected.send(_RECORD.pack(1, 0, 0))
            return associate(connected)
        except OSError:
            connected.close()
            return None


class Dialer:
    """Tries to reach one address, a step at each `poll`."""

    def __init__(self, address: N2Address) -> None:
        self.address, self.trouble = address.resolve(), ""
        self._socket: socket.socket | None = None
        self._next_s = 0.0
        self.address.open().close()  # a kernel without SCTP is reported now

    def poll(self, now_s: float) -> Association | None:
        try:
            if not self._socket and now_s >= self._next_s:
                self._socket, self._next_s = self.address.open(), now_s + _CONNECT_S
                if (code := self._socket.connect_ex(self.address.name)) != errno.EINPROGRESS:
                    _raise(code)
            if self._socket and select.select([], [self._socket], [], 0)[1]:
                _raise(self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
                association, self._socket = associate(self._socket), None
                self._next_s, self.trouble = now_s + _RETRY_S, ""
                return association
            if self._socket and now_s > self._next_s:
                _raise(errno.ETIMEDOUT)
        except OSError as error:
            self.close()
            self._next_s, self.trouble = now_s + _RETRY_S, str(error.strerror)
        return None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


def _raise(code: int) -> None:
    if code:
        raise OSError(code, os.strerror(code))
