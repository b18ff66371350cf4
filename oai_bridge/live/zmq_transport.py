"""The live link over ZMQ: a message is a JSON header, and a frame for each NGAP PDU."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from oai_bridge.errors import BridgeError
from oai_bridge.live import protocol
from oai_bridge.live.security import Security, load_keys
from oai_bridge.live.transport import FromAgent
from oai_codec import CodecError, unwrap_ngap, wrap_ngap

Socket = zmq.Socket[bytes]

_MAX_FRAME_BYTES = 64 << 20
_LINGER_MS = 200
_MESSAGES_PER_STEP = 256


class ZmqAgentLink:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        wrap_ngap(b"")  # compiles the ASN.1 now, not under the first epoch's deadline

    def receive(
        self, timeout_s: float, also: list[int]
    ) -> Iterator[tuple[protocol.FromLmf, list[bytes]]]:
        zmq.select([self._socket, *also], [], [], timeout_s)
        while self._socket.poll(0):
            header, *frames = self._socket.recv_multipart()
            try:
                message = protocol.parse_header(protocol.FROM_LMF, header)
            except BridgeError as error:
                raise BridgeError(f"the LMF sent {error}; run one release at both ends") from None
            yield message, list(map(_unwrap, frames))

    def send(self, state: protocol.AgentState, pdus: Sequence[bytes]) -> bool:
        try:
            self._socket.send_multipart([state.to_bytes(), *map(wrap_ngap, pdus)], zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True


class ZmqLmfLink:
    def __init__(self, socket: Socket) -> None:
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._socket = socket
        wrap_ngap(b"")

    def receive(self, timeout_s: float) -> Iterator[FromAgent]:
        self._socket.poll(round(1e3 * timeout_s))
        for _ in range(_MESSAGES_PER_STEP):
            if not self._socket.poll(0):
                return
            peer, header, *frames = self._socket.recv_multipart()
            state: protocol.AgentState | str
            try:
                state = protocol.parse_header(protocol.FROM_AGENT, header)
            except BridgeError as error:
                state = str(error)
            yield FromAgent(peer, state, list(map(_unwrap, frames)))

    def send(self, peer: Hashable, message: protocol.FromLmf, pdus: Sequence[bytes] = ()) -> None:
        assert isinstance(peer, bytes)
        frames = (wrap_ngap(pdu, uplink=False) for pdu in pdus)
        self._socket.send_multipart([peer, message.to_bytes(), *frames])


@contextmanager
def open_lmf_link(endpoint: str, security: Security) -> Iterator[ZmqLmfLink]:
    with _socket(zmq.ROUTER, endpoint, security) as socket, ExitStack() as stack:
        if security.peers:
            if not any(map(load_keys, security.peers.glob("*.key"))):
                raise BridgeError(f"{security.peers}: not a folder with agents' *.key files")
            authenticator = ThreadAuthenticator(socket.context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve(location=security.peers)
            socket.curve_server = True
        with _naming(endpoint):
            socket.bind(endpoint)
        yield ZmqLmfLink(socket)


@contextmanager
def open_agent_link(endpoint: str, security: Security) -> Iterator[ZmqAgentLink]:
    with _socket(zmq.DEALER, endpoint, security) as socket:
        if security.peers:
            socket.curve_serverkey = load_keys(security.peers)[0]
        # Queue nothing while the LMF is away: old reports would look like current ones.
        socket.immediate = True
        with _naming(endpoint):
            socket.connect(endpoint)
        yield ZmqAgentLink(socket)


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


def _unwrap(frame: bytes) -> bytes:
    try:
        return unwrap_ngap(frame) or b""
    except CodecError:
        return b""
