"""CURVE at work on a socket: which agents the LMF side admits, and why a handshake has failed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from oai_bridge.errors import BridgeError
from oai_bridge.live.security import load_keys

REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
SUCCEEDED = zmq.EVENT_HANDSHAKE_SUCCEEDED
_FAILURES = REFUSED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_MAX_STRANGERS = 100


class KeyFolder:
    """pyzmq's credentials provider. It reads the folder each time, so a key needs no restart."""

    def __init__(self, folder: Path) -> None:
        if not any([load_keys(path) for path in folder.glob("*.key")]):  # noqa: C419 - checks all
            raise BridgeError(f"{folder}: not a folder with agents' *.key files")
        self._folder = folder
        self.strangers: list[str] = []  # each refused key once, for the main thread to report

    def callback(self, domain: str, key: bytes) -> bool:
        for path in self._folder.glob("*.key"):
            with suppress(BridgeError, OSError):  # it may be half copied
                if load_keys(path)[0] == key:
                    return True
        text = (
            f"an agent was refused: its public key {key.decode()} is in no *.key file of "
            f"{self._folder}; copy its .key file there to admit it"
        )
        if text not in self.strangers and len(self.strangers) < _MAX_STRANGERS:
            self.strangers.append(text)
        return False


class Handshakes:
    """ZMQ reports how they end only to a monitor."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket, self._monitor = socket, socket.get_monitor_socket(_FAILURES | SUCCEEDED)

    def events(self) -> Iterator[int]:
        while self._monitor.poll(0):
            yield recv_monitor_message(self._monitor)["event"]

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
