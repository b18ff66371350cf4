"""What an agent and the LMF server need of a transport. Each transport is a file beside this."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, Protocol

from oai_bridge.live.protocol import AgentState, FromLmf
from oai_codec import CodecError, unwrap_ngap
from oai_tracer import EpochBlock

Note = Callable[[str], None]


class EpochSource(Protocol):
    @property
    def ready(self) -> bool: ...

    def filenos(self) -> list[int]:
        """What to wait on for more."""

    def poll(self) -> list[EpochBlock]:
        """What has arrived; does not wait."""

    def close(self) -> None: ...


class LmfRestart:
    """Tells an agent that its reports may now go to an LMF side with other tables."""


class AgentLink(Protocol):
    """PDUs are bare NRPPa. One that cannot be unwrapped is empty, and so is refused later."""

    def receive(
        self, timeout_s: float, also: list[int]
    ) -> Iterator[tuple[FromLmf | LmfRestart, list[bytes]]]:
        """What the LMF side has sent, after a wait that ends once any of `also` can be read."""

    def send(self, state: AgentState, pdus: Sequence[bytes]) -> bool:
        """False where there is no LMF side to take it."""


class FromAgent(NamedTuple):
    peer: Hashable
    state: AgentState | str  # or why its header cannot be read
    pdus: list[bytes]


class FromGnb(NamedTuple):
    """A report that comes with nothing beside it."""

    peer: Hashable
    gnb: int | None  # where its TRPs tell
    pdu: bytes | str  # or why the message is refused


class LmfLink(Protocol):
    def receive(self, timeout_s: float) -> Iterator[FromAgent | FromGnb]:
        """A bounded number of messages, after a wait for the first."""

    def send(self, peer: Hashable, message: FromLmf, pdus: Sequence[bytes] = ()) -> None: ...


def unwrapped(ngap: bytes) -> bytes:
    try:
        return unwrap_ngap(ngap) or b""
    except CodecError:
        return b""
