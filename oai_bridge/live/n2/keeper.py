"""Keeps an agent's associations open while the agent restarts, for gNBs that never reconnect.

A small process holds copies of the sockets and reads none of them. When its agent ends in any
way, it offers them, with the agent's last notes on them, to the next agent of the same address.
It runs this file alone, so the file imports only the standard library.
"""

from __future__ import annotations

import hashlib
import os
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

Kept = tuple[bytes, list[int]]  # the notes, and the sockets' descriptors, the gNB's first

_MAX_BYTES, _MAX_SOCKETS = 1 << 18, 2
_HANDOVER_S = 2.0


class Keeper:
    """The agent's end. `inherited` is what the last agent of this address has left."""

    def __init__(self, address: str, hold_s: float) -> None:
        name = f"oai-bridge/keeper/{os.getuid()}/{hashlib.sha256(address.encode()).hexdigest()}"
        self.inherited = _inherit(name)
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, name, str(hold_s)],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the agent alone
            )
        self._socket.recv(1)  # it runs, or has failed, which `keep` will show
        self._socket.settimeout(_HANDOVER_S)

    def keep(self, notes: bytes, descriptors: Sequence[int]) -> None:
        """These replace all that it held before."""
        socket.send_fds(self._socket, [notes], descriptors)

    def close(self) -> None:
        self._socket.close()
        threading.Thread(target=self._process.wait, daemon=True).start()  # it may outlive us


def _inherit(name: str) -> Kept | None:
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as keeper:
        keeper.settimeout(_HANDOVER_S)
        keeper.connect(f"\0{name}")
        if _is_ours(keeper):
            return _receive(keeper)
    return None


def _receive(peer: socket.socket) -> Kept | None:
    notes, descriptors, _, _ = socket.recv_fds(peer, _MAX_BYTES, _MAX_SOCKETS)
    return (notes, descriptors) if notes else None


def _is_ours(peer: socket.socket) -> bool:
    """Any local user can reach an abstract socket."""
    _, user, _ = struct.unpack("iII", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return bool(user == os.getuid())


def _hold(name: str, hold_s: float) -> None:
    agent, kept = socket.socket(fileno=0), (b"", list[int]())
    agent.send(b"!")
    while newer := _receive(agent):
        for descriptor in kept[1]:
            os.close(descriptor)
        kept = newer
    if kept[1]:
        _offer(name, kept, time.monotonic() + hold_s)


def _offer(name: str, kept: Kept, until_s: float) -> None:
    """Until an agent takes it, the time is up, or the gNB itself goes."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as offer:
        offer.bind(f"\0{name}")
        offer.listen()
        watch = select.poll()
        watch.register(offer, select.POLLIN)
        watch.register(kept[1][0], select.POLLRDHUP)
        while dict(watch.poll(1e3 * max(until_s - time.monotonic(), 0))).keys() == {offer.fileno()}:
            with suppress(OSError), offer.accept()[0] as heir:
                if _is_ours(heir):
                    socket.send_fds(heir, [kept[0]], kept[1])
                    return


if __name__ == "__main__":
    _hold(sys.argv[1], float(sys.argv[2]))
