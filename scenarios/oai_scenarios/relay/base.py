"""What the relays for both kinds of radio share: the channel and its control socket."""

from __future__ import annotations

import ipaddress
from collections.abc import Callable

import zmq

from oai_scenarios.errors import ScenarioError
from oai_scenarios.relay.channel import Channel
from oai_scenarios.relay.control import Reply, open_socket, serve_control
from oai_scenarios.service import Service

Note = Callable[[str], None]

ANY_PORT = "tcp://127.0.0.1:*"


def no_note(text: str) -> None:
    """The default listener for progress messages."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Relay(Service):
    def __init__(self, channel: Channel, control: str, insecure: bool, note: Note):
        super().__init__()
        self.channel = channel
        self.control_endpoint = control  # with its real port once open
        self._insecure = insecure
        self._note = note

    def _open(self) -> None:
        server = self._bind(self.control_endpoint)
        self.control_endpoint = server.getsockopt_string(zmq.LAST_ENDPOINT)
        self._note(f"control of {self.channel.trps} TRPs on {self.control_endpoint}")
        self._spawn(lambda: serve_control(server, self.channel, self._describe, self._stopping))

    def _describe(self) -> Reply:
        raise NotImplementedError

    def _bind(self, endpoint: str) -> zmq.Socket[bytes]:
        scheme, separator, address = endpoint.partition("://")
        if separator and scheme not in ("ipc", "inproc"):
            self._guard(address.rpartition(":")[0].strip("[]"))
        return self._resources.enter_context(open_socket(zmq.REP, endpoint))

    def _guard(self, host: str) -> None:
        if not (is_loopback(host) or host == "lo" or self._insecure):
            raise ScenarioError(
                f"'{host}' is not a loopback address, and the relay has no authentication; "
                "use 127.0.0.1, or pass --insecure on a network that you trust"
            )
