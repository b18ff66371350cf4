"""Where NRPPa PDUs come from: NGAP in a capture, hexadecimal text, or their bare bytes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from oai_bridge.inputs.nrppa_senders import Association, gnb_id_in
from oai_codec import CodecError
from oai_codec.ngap import SCTP_PORT, SCTP_PPID, unwrap_ngap
from oai_codec.nrppa import decode_pdu
from oai_tracer.capture.files import is_capture
from oai_tracer.capture.transport import NRPPA_ALONE, SCTP, Message, messages
from oai_tracer.hexdump import head_messages, source_messages
from oai_tracer.source import Location, Source, open_source

_NRPPA_HEAD_BYTES, _NGAP_HEAD_BYTES = 5, 3  # before the length of the body
_NGAP_PPIDS = (SCTP_PPID, SCTP_PPID << 24)  # some senders forget the network byte order
_SHORTEST_BYTES, _MAX_PDU_BYTES = 7, 1 << 20


class FoundPdu(NamedTuple):
    data: bytes
    place: str
    time_s: float | None = None
    association: Association = Association()
    gnb_id: int | None = None  # from the NG Setup of that association


def nrppa_pdus(source: Location) -> Iterator[bytes]:
    """The NRPPa PDUs in a capture, a hex dump or a file of raw PDUs, without their NGAP."""
    with open_source(source) as opened:
        while len(opened.head) < 12 and opened.extend_head():
            pass
        count = 0
        for found in (found for batch in pdu_batches(opened) for found in batch):
            count += 1
            yield found.data
        if not count:
            causes = "".join(f"{message}; " for message in opened.losses.messages())
            raise opened.error(f"no NRPPa PDU; {causes}give a capture of NGAP, or PDUs in hex")


def looks_like_nrppa(source: Source) -> bool:
    if not source.head_text():
        size = _whole_size(source.head)
        return size is not None and _starts_well(source.head[size:])
    start = head_messages(source)
    return any(map(_starts_with_pdu, [b"".join(start), *start]))  # the first, for wrapped lines


def _starts_with_pdu(data: bytes) -> bool:
    """Any text may hold a run of digits, so it has to decode."""
    if not (size := _whole_size(data)):
        return False
    try:
        (unwrap_ngap if _is_ngap(data) else decode_pdu)(data[:size])
    except CodecError:
        # With a right length and the body's head, it is NRPPa, and the reader can name the fault.
        return size == len(data) > 2 * _SHORTEST_BYTES and data[1] != 0
    return True


def pdu_batches(source: Source) -> Iterator[Iterable[FoundPdu]]:
    if is_capture(source.head):
        return map(NgapReader(source).feed, messages(source))
    return iter([_from_text(source) if source.head_text() else _from_bytes(source)])


class NgapReader:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._gnb_ids: dict[Association, int] = {}

    def feed(self, batch: Iterable[Message]) -> Iterator[FoundPdu]:
        for message in (message for message in batch if message.protocol == SCTP):
            association = Association(message.sender, message.ports[0])
            place, gnb_id = f"packet {message.packet}", self._gnb_ids.get(association)
            found = FoundPdu(message.data, place, message.time_s, association, gnb_id)
            if message.ppid == NRPPA_ALONE:
                yield found
            elif message.ppid in _NGAP_PPIDS or (not message.ppid and SCTP_PORT in message.ports):
                if (gnb_id := gnb_id_in(message.data)) is not None:
                    self._gnb_ids[association] = gnb_id
                yield from _unwrap(found, self._source)


def _unwrap(found: FoundPdu, source: Source) -> Iterator[FoundPdu]:
    source.findings.count("NGAP")
    source.count_work(20)
    try:
        if (data := unwrap_ngap(found.data)) is not None:
            yield found._replace(data=data)
    except CodecError:
        source.losses.add("NGAP messages dropped because they are malformed", 1, found.place)


def _from_text(source: Source) -> Iterator[FoundPdu]:
    """A PDU may run over several lines. One that stays incomplete is left to the decoder."""
    pending, place = bytearray(), ""
    for number, data in source_messages(source):
        if pending and (_whole_size(data) == len(data) or len(pending) > _MAX_PDU_BYTES):
            yield FoundPdu(bytes(pending), place)
            pending.clear()
        place = place if pending else f"line {number}"
        pending += data
        while size := _whole_size(pending):
            yield from _take(pending, size, place, source)
        if not _starts_well(pending):
            yield FoundPdu(bytes(pending), place)
            pending.clear()
    if pending:
        yield FoundPdu(bytes(pending), place)


def _from_bytes(source: Source) -> Iterator[FoundPdu]:
    rest, offset = bytearray(), 0
    for chunk in source.chunks():
        rest += chunk
        while size := _whole_size(rest):
            yield from _take(rest, size, f"byte {offset}", source)
            offset += size
        if not _starts_well(rest) or len(rest) > _MAX_PDU_BYTES:
            break
    if rest:
        source.losses.stop(f"no whole NRPPa PDU starts at byte {offset}; the rest was dropped")


def _take(buffer: bytearray, size: int, place: str, source: Source) -> Iterator[FoundPdu]:
    found = FoundPdu(bytes(buffer[:size]), place)
    del buffer[:size]
    return _unwrap(found, source) if _is_ngap(found.data) else iter([found])


def _is_ngap(data: bytes | bytearray) -> bool:
    """This byte starts the count of IEs in NGAP, but is a length, so never 0, in NRPPa."""
    return data[_NRPPA_HEAD_BYTES : _NRPPA_HEAD_BYTES + 1] == b"\0"


def _starts_well(data: bytes | bytearray) -> bool:
    """Whether the kind of message and the criticality are possible, as far as they are there."""
    return data[:1] in b"\x00\x20\x40" and data[2:3] in b"\x00\x40\x80"


def _whole_size(data: bytes | bytearray) -> int | None:
    """The size of the PDU that `data` starts with, if all of it is there (X.691 clause 11.9)."""
    at = _NGAP_HEAD_BYTES if _is_ngap(data) else _NRPPA_HEAD_BYTES
    while _starts_well(data) and at < len(data):
        first = data[at]
        if first >= 0xC0:  # a fragment, after which another length follows
            at += 1 + 16384 * (first & 0x3F)
            continue
        head = 1 if first < 0x80 else 2
        end = at + head + (int.from_bytes(data[at : at + head]) & 0x3FFF)
        return end if _SHORTEST_BYTES <= end <= len(data) else None
    return None
