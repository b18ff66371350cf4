"""Who may use the ZMQ link: loopback, or CURVE, or explicitly anyone."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import zmq.auth

from oai_bridge.errors import BridgeError
from oai_scenarios.relay.base import is_loopback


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


def load_keys(path: Path) -> tuple[bytes, bytes | None]:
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
