"""NRPPa messages as plain values. asn1/ says what each field means on the wire."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Grammar = Literal["standard", "legacy"]
Holds = Literal["colors", "bins"]
Kind = Literal["report", "response"]
Reason = Literal["no_codebook", "outside_alphabet", "outside_support", "not_heard"]

GRAMMARS: tuple[Grammar, ...] = ("standard", "legacy")
REASONS: tuple[Reason, ...] = ("no_codebook", "outside_alphabet", "outside_support", "not_heard")

DEFAULT_IE_ID = 65000
LOWEST_IE_ID = 1024  # 3GPP has assigned ids up to 174 (TS 38.455 V19.2.0)
MAX_EXTENSION_BYTES = 2560  # OAI's legacy decoder skips no longer unknown value
LOW_SLOTS = 80  # the slots that the first release's request could name
MAX_ASKED = 512  # epochs in one request
MAX_BATCH = 4096
MAX_STEP_SLOTS = 65535
MAX_TRPS = 64  # maxNoOfMeasTRPs
NOT_HEARD = 0xFFFFFF
TRANSACTIONS = 32768


@dataclass(frozen=True, slots=True)
class Rtoa:
    """A standard UL-RTOA result. `paths` are the additional paths, each as (k, value)."""

    k: int
    value: int
    paths: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, slots=True)
class Color:
    codebook_id: int
    color: int


@dataclass(frozen=True, slots=True)
class Native:
    """One TRP's fallback: its UL-RTOA value, or NOT_HEARD."""

    codebook_id: int
    reason: Reason
    k: int
    value: int


@dataclass(frozen=True, slots=True)
class NativeEpoch:
    epoch: int
    reason: Reason
    k: int
    values: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Batch:
    count: int
    period: int
    gaps: tuple[tuple[int, int], ...] = ()  # (epoch, slots since the one before)
    natives: tuple[NativeEpoch, ...] = ()
    window: tuple[int, int] | None = None  # (the value of digit 0, radix)
    others: tuple[int, ...] = ()  # in a group, the measurement ids of the UEs after the first


@dataclass(frozen=True, slots=True)
class Packed:
    """All TRPs of a gNB as one mixed-radix number: one epoch, or a batch."""

    codebook_id: int
    holds: Holds
    number: bytes
    batch: Batch | None = None


@dataclass(frozen=True, slots=True)
class Payload:
    """An alternative that the ASN.1 adds as an OCTET STRING. Its layout knows the content."""

    codebook_id: int
    alternative: str
    content: bytes


@dataclass(frozen=True, slots=True)
class Unread:
    """A result that is neither UL-RTOA nor ours, such as an angle."""

    name: str


Coded = Color | Native | Packed | Payload
Value = Rtoa | Coded | Unread


@dataclass(frozen=True, slots=True)
class Result:
    value: Value
    frame: int
    slot: int
    numerology: int = 1


@dataclass(frozen=True, slots=True)
class TrpItem:
    trp_id: int
    results: tuple[Result, ...]


@dataclass(frozen=True, slots=True)
class Report:
    """A MeasurementReport or a MeasurementResponse."""

    items: tuple[TrpItem, ...]
    kind: Kind = "report"
    grammar: Grammar = "standard"
    transaction: int = 0
    lmf_id: int = 1
    ran_id: int = 1


@dataclass(frozen=True, slots=True)
class NativeRequest:
    """A MeasurementRequest that asks for the stored UL-RTOA of past epochs, or a key frame."""

    trp_ids: tuple[int, ...]
    k: int
    frame: int
    slot: int
    cycles_back: int = 0
    grammar: Grammar = "standard"
    transaction: int = 0
    lmf_id: int = 1
    others: tuple[tuple[int, int], ...] = ()  # (measurement id, slots after the epoch before)
    key_frame: int | None = None  # the transaction id of the report that could not be read


@dataclass(frozen=True, slots=True)
class OtherPdu:
    """Any other NRPPa message. The grammar shows only in messages with a measurement id."""

    procedure: str
    outcome: str
    transaction: int
    grammar: Grammar | None = None


Pdu = Report | NativeRequest | OtherPdu
