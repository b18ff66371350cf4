"""The ZMQ sockets of the live link: loopback, or CURVE, or explicitly insecure."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from oai_bridge.errors import BridgeError
from oai_scenarios.relay.base import is_loopback

Socket = zmq.Socket[bytes]

_MAX_FRAME_BYTES = 64 << 20
_LINGER_MS = 200


@dataclass(frozen=True)
class Security:
    """`peers` is, for the LMF, a folder of the agents' public keys; for an agent, the LMF's."""

    secret_key: Path | None = None
    peers: Path | None = None
    insecure: bool = False

    def check(self, endpoint: str) -> None:
        if (self.secret_key is None) != (self.peers is None):
            raise BridgeError("CURVE needs both --secret-key and the public keys of the other end")
        if not (self.secret_key or self.insecure or _is_local(endpoint)):
            raise BridgeError(
                f"{endpoint} is not a loopback address; give CURVE keys (see 'oai-bridge keygen'), "
                "or --insecure to send positions unencrypted and accept any peer"
            )


def create_keys(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret, the latter for its owner only."""
    public, secret = (stem.with_name(stem.name + suffix) for suffix in (".key", ".key_secret"))
    if public.exists() or secret.exists():
        raise BridgeError(f"{public} or its secret key exists; choose another name, or remove both")
    os.close(os.open(secret, os.O_CREAT | os.O_EXCL, 0o600))
    zmq.auth.create_certificates(stem.parent, stem.name)
    return public, secret


@contextmanager
def lmf_socket(endpoint: str, security: Security) -> Iterator[Socket]:
    with _socket(zmq.ROUTER, endpoint, security) as socket, ExitStack() as stack:
        if security.peers:
            if not any(map(_load_keys, security.peers.glob("*.key"))):
                raise BridgeError(f"{security.peers}: not a folder with agents' *.key files")
            authenticator = ThreadAuthenticator(socket.context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve(location=security.peers)
            socket.curve_server = True
        with _naming(endpoint):
            socket.bind(endpoint)
        yield socket


@contextmanager
def agent_socket(endpoint: str, security: Security) -> Iterator[Socket]:
    with _socket(zmq.DEALER, endpoint, security) as socket:
        if security.peers:
            socket.curve_serverkey = _load_keys(security.peers)[0]
        # Queue nothing while the LMF is away: old reports would look like current ones.
        socket.immediate = True
        with _naming(endpoint):
            socket.connect(endpoint)
        yield socket


@contextmanager
def _socket(kind: int, endpoint: str, security: Security) -> Iterator[Socket]:
    security.check(endpoint)
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.maxmsgsize = _LINGER_MS, _MAX_FRAME_BYTES
        socket.ipv6 = "[" in endpoint
        # Without these, a peer whose host vanished would seem connected for many minutes.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 1000, 5000
        if security.secret_key:
            public, secret = _load_keys(security.secret_key)
            if secret is None:
                raise BridgeError(
                    f"{security.secret_key}: no secret key; give the .key_secret file"
                )
            socket.curve_publickey, socket.curve_secretkey = public, secret
        yield socket


@contextmanager
def _naming(endpoint: str) -> Iterator[None]:
    try:
        yield
    except zmq.ZMQError as error:
        raise BridgeError(
            f"cannot use {endpoint} ({zmq.strerror(error.errno or 0)}); "
            "give a free endpoint such as tcp://127.0.0.1:4046"
        ) from None


def _load_keys(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except ValueError:
        public, secret = b"", None
    if len(public) != 40 or (secret is not None and len(secret) != 40):
        raise BridgeError(f"{path}: not a CURVE key file; make one with 'oai-bridge keygen'")
    return public, secret


def _is_local(endpoint: str) -> bool:
    scheme, found, address = endpoint.partition("://")
    if not found:
        raise BridgeError(f"'{endpoint}' is not an endpoint; write it like tcp://127.0.0.1:4046")
    return scheme == "ipc" or is_loopback(address.rpartition(":")[0].strip("[]"))
