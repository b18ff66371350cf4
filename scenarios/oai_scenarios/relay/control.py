"""The relay's control protocol: JSON over ZMQ REQ/REP. docs/relay.md is its description."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import zmq
from pydantic import Field

from oai_scenarios.errors import ScenarioError
from oai_scenarios.relay.channel import Channel, LateChangeError, Message, TrpLink
from oai_scenarios.relay.wire import MAX_TIMESTAMP
from oai_tracer.errors import InputError
from oai_tracer.settings import validate_settings

PROTOCOL_VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:4045"
MAX_REQUEST_BYTES = 16 << 20
POLL_MS = 50

Reply = dict[str, Any]
Links = Mapping[int, Mapping[str, Any]]


class Change(Message):
    at: int | None = Field(default=None, ge=0, lt=MAX_TIMESTAMP)
    trps: dict[Annotated[str, Field(pattern=r"^[1-9][0-9]{0,4}$")], TrpLink] = Field(min_length=1)


class Request(Message):
    version: int
    op: Literal["status", "set", "cancel"]
    changes: list[Change] = Field(default=[])


def answer(message: bytes, channel: Channel, describe: Callable[[], Reply]) -> Reply:
    """Carry out one request. A refused one changes nothing."""
    try:
        table = json.loads(message)
    except (ValueError, RecursionError) as error:
        return _refusal("malformed", f"not JSON: {error}", channel)
    if not isinstance(table, dict):
        return _refusal("malformed", "send one JSON object in one frame", channel)
    if table.get("version") != PROTOCOL_VERSION:
        return _refusal("version", f'this relay needs "version": {PROTOCOL_VERSION}', channel)
    try:
        request = validate_settings(table, Request, "request")
        if (request.op == "set") != bool(request.changes):
            raise ScenarioError("'set' needs a list of changes, and the other ops take none")
        if request.op == "set":
            changes = [(c.at, {int(n): c.trps[n] for n in c.trps}) for c in request.changes]
            result: Reply = {"at": channel.schedule(changes)}
        elif request.op == "cancel":
            result = {"cancelled": channel.cancel()}
        else:
            result = describe() | channel.status()
    except (InputError, ScenarioError) as error:
        code = "late" if isinstance(error, LateChangeError) else "invalid"
        return _refusal(code, str(error), channel)
    return {"version": PROTOCOL_VERSION, "ok": True, "now": channel.now, **result}


def _refusal(code: str, reason: str, channel: Channel) -> Reply:
    reply = {"version": PROTOCOL_VERSION, "ok": False, "now": channel.now}
    return {**reply, "code": code, "error": reason}


def open_socket(kind: int, endpoint: str) -> zmq.Socket[bytes]:
    """A REP socket bound to `endpoint`, or a REQ socket connected to it."""
    opened: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    opened.linger = 0
    opened.ipv6 = "[" in endpoint
    try:
        (opened.bind if kind == zmq.REP else opened.connect)(endpoint)
    except zmq.ZMQError as error:
        opened.close()
        raise ScenarioError(
            f"cannot use {endpoint} ({zmq.strerror(error.errno or 0)}); "
            "give a free endpoint such as tcp://127.0.0.1:4045"
        ) from None
    return opened


def serve_control(
    server: zmq.Socket[bytes],
    channel: Channel,
    describe: Callable[[], Reply],
    stopping: threading.Event,
) -> None:
    while not stopping.is_set():
        if server.poll(POLL_MS):
            first, *others = server.recv_multipart()
            if others or len(first) > MAX_REQUEST_BYTES:
                reason = f"send one frame of at most {MAX_REQUEST_BYTES >> 20} MiB"
                server.send_json(_refusal("malformed", reason, channel))
            else:
                server.send_json(answer(first, channel, describe))


class RelayControl:
    """Steers a relay. TRPs count from 1; a link is a dict such as `{"delay_ns": 120.3}`."""

    def __init__(self, endpoint: str = DEFAULT_ENDPOINT, timeout_s: float = 10.0):
        self._endpoint, self._timeout_s = endpoint, timeout_s
        self._socket = open_socket(zmq.REQ, endpoint)
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._socket.close()

    def status(self) -> Reply:
        """The relay's clock (`now`), sample rate, links and counters."""
        return self._ask("status")

    def set(self, trps: Links, at: int | None = None) -> int:
        """Replace these TRPs' links from timestamp `at`, or at once; returns that timestamp."""
        return self.schedule([(at, trps)])[0]

    def schedule(self, changes: Iterable[tuple[int | None, Links]]) -> list[int]:
        """Several changes as `(at, trps)`, accepted or refused together."""
        reply = self._ask("set", changes=[{"at": at, "trps": trps} for at, trps in changes])
        return list(reply["at"])

    def cancel(self) -> int:
        """Drop the changes that have not taken effect; returns how many."""
        return int(self._ask("cancel")["cancelled"])

    def _ask(self, op: str, **fields: object) -> Reply:
        request = {"version": PROTOCOL_VERSION, "op": op, **fields}
        message = json.dumps(request, default=lambda number: number.item())  # NumPy's scalars
        with self._lock:
            self._socket.send_string(message)
            if not self._socket.poll(int(self._timeout_s * 1000)):
                # A new socket, so that the request cannot reach a relay that starts later.
                self._socket.close()
                self._socket = open_socket(zmq.REQ, self._endpoint)
                raise ScenarioError(f"no relay answers on {self._endpoint}; is it running?")
            reply: Reply = json.loads(self._socket.recv())
        if not reply["ok"]:
            raise (LateChangeError if reply["code"] == "late" else ScenarioError)(reply["error"])
        return reply
