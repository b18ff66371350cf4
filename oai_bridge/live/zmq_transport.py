"""The live link over ZMQ: a message is a JSON header, and a frame for each NGAP PDU."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from oai_bridge.errors import BridgeError
from oai_bridge.live import protocol
from oai_bridge.live.admission import REFUSED, SUCCEEDED, Handshakes, KeyFolder
from oai_bridge.live.security import Security, load_keys
from oai_bridge.live.transport import FromAgent, Note, unwrapped
from oai_codec import wrap_ngap

Socket = zmq.Socket[bytes]

_MAX_FRAME_BYTES = 64 << 20
_LINGER_MS = 200
_MESSAGES_PER_STEP = 256
_RETRY_S = 1.0


class ZmqAgentLink:
    def __init__(
        self, socket: Socket, endpoint: str, key: str, handshakes: Handshakes, note: Note
    ) -> None:
        self._socket, self._endpoint, self._handshakes = socket, endpoint, handshakes
        self._key, self._note, self._trouble, self._retry_s = key, note, "", math.inf
        wrap_ngap(b"")  # compiles the ASN.1 now, not under the first epoch's deadline

    def receive(
        self, timeout_s: float, also: list[int]
    ) -> Iterator[tuple[protocol.FromLmf, list[bytes]]]:
        zmq.select([self._socket, *also], [], [], timeout_s)
        self._follow_handshakes()
        while self._socket.poll(0):
            header, *frames = self._socket.recv_multipart()
            try:
                message = protocol.parse_header(protocol.FROM_LMF, header)
            except BridgeError as error:
                raise BridgeError(f"the LMF sent {error}; run one release at both ends") from None
            yield message, list(map(unwrapped, frames))

    def send(self, state: protocol.AgentState, pdus: Sequence[bytes]) -> bool:
        try:
            self._socket.send_multipart([state.to_bytes(), *map(wrap_ngap, pdus)], zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _follow_handshakes(self) -> None:
        """After a refusal ZMQ never tries again by itself."""
        for event in self._handshakes.events():
            trouble = "" if event == SUCCEEDED else self._explain(event)
            if trouble and trouble != self._trouble:
                self._note(f"{trouble}; trying again")
            self._trouble = trouble
            self._retry_s = min(self._retry_s, time.monotonic() + _RETRY_S) if trouble else math.inf
        if time.monotonic() > self._retry_s:
            self._retry_s = math.inf
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)

    def _explain(self, event: int) -> str:
        if not self._key:
            return (
                "the LMF ends the handshake; if it has CURVE keys, give --secret-key and --lmf-key"
            )
        if event != REFUSED:
            return (
                "the CURVE handshake fails; check that --lmf-key is the key that the LMF runs with"
            )
        return (
            f"the LMF refuses our public key {self._key}; copy "
            "our .key file into its --agent-keys folder"
        )


class ZmqLmfLink:
    def __init__(
        self, socket: Socket, handshakes: Handshakes, keys: KeyFolder | None, note: Note
    ) -> None:
        self._handshakes, self._note = handshakes, note
        self._strangers, self._told, self._warned = keys.strangers if keys else [], 0, False
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._socket = socket
        wrap_ngap(b"")

    def receive(self, timeout_s: float, also: Sequence[int] = ()) -> Iterator[FromAgent]:
        zmq.select([self._socket, *also], [], [], timeout_s)
        self._tell_refusals()
        for _ in range(_MESSAGES_PER_STEP):
            if not self._socket.poll(0):
                return
            peer, header, *frames = self._socket.recv_multipart()
            state: protocol.AgentState | str
            try:
                state = protocol.parse_header(protocol.FROM_AGENT, header)
            except BridgeError as error:
                state = str(error)
            yield FromAgent(peer, state, list(map(unwrapped, frames)))

    def send(self, peer: Hashable, message: protocol.FromLmf, pdus: Sequence[bytes] = ()) -> None:
        assert isinstance(peer, bytes)
        frames = (wrap_ngap(pdu, uplink=False) for pdu in pdus)
        self._socket.send_multipart([peer, message.to_bytes(), *frames])

    def _tell_refusals(self) -> None:
        for text in self._strangers[self._told :]:
            self._told += 1
            self._note(text)
        if set(self._handshakes.events()) - {SUCCEEDED, REFUSED} and not self._warned:
            self._warned = True
            self._note(
                "a peer's handshake has failed; both ends need CURVE keys or neither, and an "
                "agent's --lmf-key must be the public key of this end"
            )


@contextmanager
def open_lmf_link(endpoint: str, security: Security, note: Note) -> Iterator[ZmqLmfLink]:
    with _socket(zmq.ROUTER, endpoint, security) as socket, ExitStack() as stack:
        handshakes = stack.enter_context(closing(Handshakes(socket)))
        if keys := KeyFolder(security.peers) if security.peers else None:
            authenticator = ThreadAuthenticator(socket.context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback(credentials_provider=keys)
            socket.curve_server = True
        with _naming(endpoint):
            socket.bind(endpoint)
        yield ZmqLmfLink(socket, handshakes, keys, note)


@contextmanager
def open_agent_link(endpoint: str, security: Security, note: Note) -> Iterator[ZmqAgentLink]:
    with (
        _socket(zmq.DEALER, endpoint, security) as socket,
        closing(Handshakes(socket)) as handshakes,
    ):
        if security.peers:
            socket.curve_serverkey = load_keys(security.peers)[0]
        # Queue nothing while the LMF is away: old reports would look like current ones.
        socket.immediate = True
        with _naming(endpoint):
            socket.connect(endpoint)
        key = load_keys(security.secret_key)[0].decode() if security.secret_key else ""
        yield ZmqAgentLink(socket, endpoint, key, handshakes, note)


@contextmanager
def _socket(kind: int, endpoint: str, security: Security) -> Iterator[Socket]:
    security.check(endpoint)
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.maxmsgsize = _LINGER_MS, _MAX_FRAME_BYTES
        socket.ipv6 = "[" in endpoint
        # Without these, a peer whose host vanished would seem connected for many minutes.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 1000, 5000
        if security.secret_key:
            public, secret = load_keys(security.secret_key)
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
