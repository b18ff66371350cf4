"""What an agent and the LMF say to each other. docs/live.md describes it.

A ZMQ message is one JSON header and then any NGAP PDUs, a frame each. Every header of an agent
holds its whole state, so that either end can restart at any moment.
"""

from __future__ import annotations

from typing import Annotated, Literal, Self, TypeVar

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from oai_bridge.errors import BridgeError
from oai_bridge.link.tables import Share
from oai_bridge.sites import Site
from oai_codec.layouts.wire import Wire

DEFAULT_ENDPOINT = "tcp://127.0.0.1:4046"
# Reports of one epoch may differ by half a cycle (5.12 s) in source time; more is out of step.
MAX_WAIT_S = 5.1

Frame = Annotated[int, Field(ge=0, le=1023)]


class Header(BaseModel):
    version: Literal[1] = 1

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()


class Terms(BaseModel):
    """What both ends must agree on for a report to mean the same to them."""

    trp_ids: list[int]
    k: int
    rounding: str
    numerology: int
    ie_id: int

    @classmethod
    def of(cls, site: Site, gnb: int, wire: Wire) -> Self:
        return cls(
            trp_ids=list(site.gnb_trp_ids(gnb)),
            k=site.k,
            rounding=site.rounding,
            numerology=site.numerology,
            ie_id=wire.ie_id,
        )


class AgentState(Header):
    gnb: int
    terms: Terms
    holds: dict[int, str]  # codebook id -> SHA-256; listing one acknowledges its offer
    activated: int | None  # the id that the last Activate named
    stamp_slots: int | None = Field(ge=0, lt=1 << 20)  # the agent's radio time, within the cycle
    wait_s: float = Field(ge=0, le=MAX_WAIT_S)  # the longest that it holds an epoch for a batch
    source_s: list[float | None] = []  # one per NGAP frame


class Offer(Header):
    type: Literal["offer"] = "offer"
    sha256: str
    share: Share


class Activate(Header):
    type: Literal["activate"] = "activate"
    codebook_id: int
    frame: Frame | None  # None: at once


class Requests(Header):
    type: Literal["requests"] = "requests"


class Refusal(Header):
    type: Literal["refusal"] = "refusal"
    cause: str


FromLmf = Offer | Activate | Requests | Refusal
FROM_LMF: TypeAdapter[FromLmf] = TypeAdapter(Annotated[FromLmf, Field(discriminator="type")])
FROM_AGENT = TypeAdapter(AgentState)

T = TypeVar("T")


def parse_header(kind: TypeAdapter[T], data: bytes) -> T:
    try:
        return kind.validate_json(data)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        raise BridgeError(
            f"not a header of protocol version 1 ({place}: {problem['msg']})"
        ) from None
