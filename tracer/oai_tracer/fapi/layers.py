"""Scapy layers for the P7 messages that carry timing, to dissect and to build.

    >>> dissect(datagram)[SrsIndication].pdus[0].antenna_toas_ns()
    >>> bytes(Nfapi18() / RachIndication(sfn=135, pdus=[RachPdu(preambles=[Preamble(ta=31)])]))

The classes are big endian. `little_endian(cls)` gives the twin that Aerial builds use.
"""

# ruff: noqa: RUF012  (scapy wants each layer's fields as a list on the class)

from __future__ import annotations

import functools
import struct
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from scapy.fields import Field, PacketListField, StrLenField
from scapy.packet import Packet

from oai_tracer.errors import InputError
from oai_tracer.fapi import framing

__all__ = [
    "Fapi",
    "FlatToaIndication",
    "Nfapi16",
    "Nfapi18",
    "Preamble",
    "RachIndication",
    "RachPdu",
    "SrsIndication",
    "SrsPdu",
    "ToaIndication",
    "ToaPdu",
    "dissect",
    "little_endian",
]

LOCALIZATION_USAGE = 4  # of the NRPPA branches
_SRS_HEAD_BYTES, _SRS_PDU_HEAD_BYTES = 7, 18

ReportSize = Callable[[int, int], int]  # bytes on the wire, from a report's tag and length
_REPORT_SIZES: tuple[ReportSize, ...] = (
    lambda tag, length: length + -length % 4,  # from v2.3.0
    lambda tag, length: 4 * length,  # before that, and in the branches: a word per byte
    lambda tag, length: 4 + (length if tag == 2 else 0),  # Aerial: an offset, then maybe the report
)


class _Layer(Packet):
    order: ClassVar[str] = ">"
    match_subclass = True  # so that packet[SrsIndication] also finds its little-endian twin

    def twin(self, layer: type[_Layer]) -> type[_Layer]:
        return little_endian(layer) if self.order == "<" else layer

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return b"", s


Layer = TypeVar("Layer", bound=_Layer)


def little_endian(layer: type[Layer]) -> type[Layer]:
    """The same layer in the other byte order. Lists in it need little-endian items too."""
    twin: type[Layer] = _twin(layer)
    return twin


@functools.cache
def _twin(layer: type) -> Any:
    return type(layer)(f"{layer.__name__}LE", (layer,), {"order": "<"})


class _Int(Field[Any, Any]):
    """An integer in its layer's byte order. One that is None is the size of the field `size_of`."""

    __slots__ = ("code", "size_of")

    def __init__(self, name: str, code: str, default: int | None = 0, size_of: str = "") -> None:
        super().__init__(name, None if size_of else default, code)
        self.code, self.size_of = code, size_of

    def addfield(self, pkt: Any, s: bytes, val: int | None) -> bytes:
        if val is None:
            val = len(pkt.getfieldval(self.size_of)) if self.size_of else 0
        return s + struct.pack(pkt.order + self.code, val)

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, int]:
        return s[self.sz :], struct.unpack_from(pkt.order + self.code, s)[0]


class _Toas(Field[list[int], list[int]]):
    """As many int16 as the field `count` says."""

    islist = True

    def addfield(self, pkt: Any, s: bytes, val: list[int] | None) -> bytes:
        return s + struct.pack(f"{pkt.order}{len(val or ())}h", *val or ())

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, list[int]]:
        return s[2 * pkt.count :], list(struct.unpack_from(f"{pkt.order}{pkt.count}h", s))


class _List(PacketListField):
    """As many layers as the field `count` says. Unlike scapy's own, it lets errors through."""

    def __init__(self, name: str, layer: type[_Layer]) -> None:
        super().__init__(name, [], layer)

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, list[Any]]:
        found = []
        for _ in range(pkt.count):
            item = pkt.twin(self.cls)(s, _parent=pkt)
            if not s or len(item.fields) < len(item.fields_desc) - 1:
                raise struct.error(f"{self.name} is cut short")
            s = bytes(item.payload)
            item.remove_payload()
            found.append(item)
        return s, found


def _ints(**codes: str) -> list[Any]:
    return [_Int(name, code) for name, code in codes.items()]


class SrsPdu(_Layer):
    fields_desc = [
        *_ints(handle="I", rnti="H", timing_advance_offset="H", timing_advance_offset_nsec="h"),
        *_ints(usage="B", report_type="B", tag="H"),
        _Int("length", "I", size_of="value"),
        StrLenField("value", b"", length_from=lambda pdu: pdu.value_bytes()),
    ]

    def value_bytes(self) -> int:
        return int(getattr(self.parent, "report_size", _REPORT_SIZES[0])(self.tag, self.length))

    def report(self) -> bytes:
        """The report as the PHY built it. It is sent as words, so a big-endian wire turns them."""
        value, length = self.value, len(self.value) if self.length is None else self.length
        if len(value) not in (length + -length % 4, 4 * length):
            return bytes(value[4:])
        if self.order == ">":
            value = b"".join(value[at : at + 4][::-1] for at in range(0, length, 4))
        return bytes(value[:length])

    def antenna_toas_ns(self) -> list[int]:
        """The localisation report, an int16 per antenna; empty for any other usage."""
        report = self.report() if self.usage == LOCALIZATION_USAGE else b""
        return list(struct.unpack_from(f"{self.order}{len(report) // 2}h", report))


class SrsIndication(_Layer):
    __slots__ = ("report_size",)
    name = "SRS.indication"
    fields_desc = [
        *_ints(sfn="H", slot="H", control_length="H"),
        _Int("count", "B", size_of="pdus"),
        _List("pdus", SrsPdu),
    ]

    def pre_dissect(self, s: bytes) -> bytes:
        # Nothing names the sender's version; only one rule makes the PDUs end with the message.
        for report_size in _REPORT_SIZES:
            at = _SRS_HEAD_BYTES
            for _ in range(struct.unpack_from("B", s, at - 1)[0]):
                at += _SRS_PDU_HEAD_BYTES
                if at <= len(s):
                    at += report_size(*struct.unpack_from(self.order + "HI", s, at - 6))
            if at == len(s):
                self.report_size = report_size
                return s
        raise struct.error("the PDUs do not fill the message")


class Preamble(_Layer):
    fields_desc = _ints(preamble_index="B", ta="H", power="I")


class RachPdu(_Layer):
    fields_desc = [
        *_ints(cell_id="H", symbol="B", slot="B", frequency_index="B", rssi="B", snr="B"),
        _Int("count", "B", size_of="preambles"),
        _List("preambles", Preamble),
    ]


class RachIndication(_Layer):
    name = "RACH.indication"
    fields_desc = [
        *_ints(sfn="H", slot="H"),
        _Int("count", "B", size_of="pdus"),
        _List("pdus", RachPdu),
    ]


class ToaPdu(_Layer):
    fields_desc = [_Int("rnti", "H"), _Int("count", "B", size_of="toa_ns"), _Toas("toa_ns", [])]


class ToaIndication(_Layer):
    """OAI's vendor extension 0x0300 as a list of UEs."""

    fields_desc = [
        *_ints(sfn="H", slot="H"),
        _Int("count", "B", size_of="pdus"),
        _List("pdus", ToaPdu),
    ]


class FlatToaIndication(_Layer):
    """The same message for one UE, with no PDU count."""

    fields_desc = [*_ints(sfn="H", slot="H"), *ToaPdu.fields_desc]


_MESSAGE_IDS: dict[type[_Layer], int] = {
    SrsIndication: framing.SRS_INDICATION,
    RachIndication: framing.RACH_INDICATION,
    ToaIndication: framing.SRS_TOA_INDICATION,
    FlatToaIndication: framing.SRS_TOA_INDICATION,
}


def dissect_body(message_id: int, body: bytes, order: str = ">") -> Packet | None:
    """The layer that `body` fills exactly; None for a malformed or another kind of message."""
    for layer in (layer for layer, number in _MESSAGE_IDS.items() if number == message_id):
        try:
            message = (little_endian(layer) if order == "<" else layer)(body)
        except struct.error:
            continue
        if message.count is not None and not message.payload and _is_whole(message):
            return message
    return None


def _is_whole(layer: Any) -> bool:
    """Scapy stops without complaint where the bytes end between two fields."""
    listed = layer.getfieldval(layer.fields_desc[-1].name)
    if not isinstance(listed, list):
        return layer.fields_desc[-1].name in layer.fields or isinstance(listed, bytes)
    inner = (_is_whole(item) for item in listed if isinstance(item, Packet))
    return len(listed) == layer.count and all(inner)


class _Header(_Layer):
    """When built, it fills in the message id, length and checksum that were left as None."""

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return s, None

    def do_dissect_payload(self, s: bytes) -> None:
        if body := dissect_body(self.message_id, s, self.order):
            self.add_payload(body)
        else:  # a segment, or a message without a layer here
            super().do_dissect_payload(s)

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        message, nfapi = bytearray(pkt + pay), not isinstance(self, Fapi)
        if self.message_id is None:
            ids = (n for layer, n in _MESSAGE_IDS.items() if isinstance(self.payload, layer))
            struct.pack_into(self.order + "H", message, 2, next(ids, 0))
        if self.length is None:
            code = "H" if isinstance(self, Nfapi16) else "I"
            struct.pack_into(self.order + code, message, 4, len(message if nfapi else pay))
        if nfapi and self.checksum is None:
            checksum = framing.checksum(bytes(message), len(pkt))
            struct.pack_into(self.order + "I", message, len(pkt) - 8, checksum)
        return bytes(message)


def _nfapi_fields(length_code: str) -> list[Any]:
    return [
        _Int("phy_id", "H", 1),
        _Int("message_id", "H", None),
        _Int("length", length_code, None),
        _Int("segment_word", "H"),
        _Int("checksum", "I", None),
        _Int("transmit_time", "I"),
    ]


class Nfapi16(_Header):
    """The nFAPI P7 header up to v2.2.0 and in the NRPPA branches."""

    fields_desc = _nfapi_fields("H")


class Nfapi18(_Header):
    """The nFAPI P7 header from v2.3.0."""

    fields_desc = _nfapi_fields("I")


class Fapi(_Header):
    """The plain FAPI header."""

    fields_desc = [
        _Int("message_count", "B", 1),
        _Int("handle", "B"),
        _Int("message_id", "H", None),
        _Int("length", "I", None),
    ]


def dissect(datagram: bytes) -> Packet:
    """One P7 message under whichever header and byte order it has."""
    readings = []
    for header in framing.headers_of(datagram):
        layer = {8: Fapi, 16: Nfapi16, 18: Nfapi18}[header.framing.header_bytes]
        readings.append((little_endian(layer) if header.order == "<" else layer)(datagram))
    if not readings:
        raise InputError("not a FAPI or nFAPI P7 message: no header fits its id and length")
    return next((r for r in readings if isinstance(r.payload, _Layer)), readings[0])
