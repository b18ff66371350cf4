"""Where NRPPa PDUs come from: NGAP in a capture, hexadecimal text, or their bare bytes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from oai_codec import CodecError
from oai_codec.ngap import SCTP_PORT, SCTP_PPID, unwrap_ngap
from oai_tracer.capture.files import is_capture
from oai_tracer.capture.transport import SCTP, Message, messages
from oai_tracer.hexdump import head_messages, source_messages
from oai_tracer.source import Location, Source, open_source

_NRPPA_HEAD_BYTES, _NGAP_HEAD_BYTES = 5, 3  # before the length of the body
_NGAP_PPIDS = (SCTP_PPID, SCTP_PPID << 24)  # some senders forget the network byte order
_SHORTEST_BYTES, _MAX_PDU_BYTES = 7, 1 << 20


class FoundPdu(NamedTuple):
    data: bytes
    place: str
    time_s: float | None = None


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
    wrapped = bool(start) and len(start[0]) > 8 and _starts_well(start[0])
    return wrapped or any(_whole_size(data) == len(data) for data in start)


def pdu_batches(source: Source) -> Iterator[Iterable[FoundPdu]]:
    if is_capture(source.head):
        return (from_ngap(batch, source) for batch in messages(source))
    return iter([_from_text(source) if source.head_text() else _from_bytes(source)])


def from_ngap(batch: Iterable[Message], source: Source) -> Iterator[FoundPdu]:
    for message in batch:
        ngap = message.ppid in _NGAP_PPIDS or (not message.ppid and SCTP_PORT in message.ports)
        if message.protocol == SCTP and ngap:
            yield from _unwrap(
                FoundPdu(message.data, f"packet {message.packet}", message.time_s), source
            )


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
