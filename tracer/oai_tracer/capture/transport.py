"""Link, IP, UDP and SCTP layers, peeled down to whole messages.

Only a few header fields matter, and a fronthaul capture has thousands of packets a second, so
they are read with `struct`; the tests write their captures with scapy.
"""

from __future__ import annotations

import ipaddress
import struct
import zlib
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from functools import lru_cache
from typing import NamedTuple

from oai_tracer.capture.files import CaptureParser, Frame, is_capture
from oai_tracer.capture.reassembly import Piece, Reassembler
from oai_tracer.losses import Losses
from oai_tracer.source import Source

UDP, SCTP = 17, 132
# Link type: where its EtherType is (None: IP follows anyway), and its header's size.
_LINKS = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    **dict.fromkeys((0, 108), (None, 4)),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # raw IP
}
_BARE_SCTP, _EXPORTED_PDU, _BARE_NGAP = 248, 252, 152  # the last is srsRAN's own use of a free type
_EXPORTED_LINKS = {b"eth": 1, b"eth_withoutfcs": 1, b"ip": 101, b"ipv6": 101, b"sctp": _BARE_SCTP}
_NAME_TAG, _SOURCE_TAGS = 12, (20, 22)  # Wireshark's exported_pdu_tlvs.h
NGAP_PPID, NRPPA_ALONE = 60, -1
_IP_IN_IP, _VXLAN_PORTS = (4, 41), (4789, 8472)  # as between the nodes of a Kubernetes cluster
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_IPV6_OPTIONS, _IPV6_FRAGMENT = (0, 43, 60), 44
_SCTP_DATA, _SCTP_INTERLEAVED_DATA = 0, 64  # RFC 9260 clause 3.3.1, RFC 8260
_REMEMBERED_CHUNKS = 4096
_DISORDER_S = 0.05


class Message(NamedTuple):
    protocol: int
    ports: tuple[int, int]
    ppid: int  # SCTP's payload protocol; 0 for UDP
    flow: Hashable
    time_s: float | None
    packet: int  # counted from 1, as Wireshark does
    data: bytes
    sender: str = ""  # its IP address, where the capture has one


def messages(source: Source) -> Iterator[list[Message]]:
    """The UDP datagrams and SCTP messages of a capture, in batches."""
    while len(source.head) < 12 and source.extend_head():
        pass
    if not is_capture(source.head):
        raise source.error("it does not start as a pcap or pcapng file does")
    parser, network = CaptureParser(), _Network(source.losses)
    for chunk in source.chunks():
        frames = parser.feed(chunk)
        source.findings.count("packets", len(frames))
        source.count_work(max(2 * len(frames), len(chunk) // 64))
        yield [message for frame in frames for message in network.feed(frame)]
        if parser.damage:
            break
    parser.close()
    if parser.damage:
        source.losses.stop(parser.damage)
    network.close()


class _Network:
    def __init__(self, losses: Losses) -> None:
        self._losses = losses
        self._packet, self._time_s = 0, 0.0
        self._fragments = Reassembler("IP fragments", 10_000, losses)
        self._chunks = Reassembler("SCTP fragments", 100_000, losses)
        self._seen: OrderedDict[Hashable, None] = OrderedDict()

    def feed(self, frame: Frame) -> list[Message]:
        self._packet += 1
        if frame.time_s is not None:
            if frame.time_s < self._time_s - _DISORDER_S:
                self._drop("packets are older than the one before; sort them with reordercap")
            self._time_s = frame.time_s
        try:
            return self._link(frame, tunnelled=False)
        except (struct.error, IndexError):
            self._drop("packets dropped because they are cut short (capture with -s 0)")
            return []

    def _link(self, frame: Frame, tunnelled: bool) -> list[Message]:
        if frame.link_type == _EXPORTED_PDU:
            return self._exported(frame)
        if frame.link_type == _BARE_NGAP:
            return [Message(SCTP, (0, 0), NGAP_PPID, None, frame.time_s, self._packet, frame.data)]
        if frame.link_type == _BARE_SCTP:
            return self._transport(SCTP, b"", frame.data, frame.time_s, tunnelled)
        if frame.link_type not in _LINKS:
            link = f"link type {frame.link_type}"
            self._drop(f"packets skipped because {link} is not Ethernet, IP, SCTP or NGAP")
            return []
        type_at, size = _LINKS[frame.link_type]
        if type_at is not None:
            while frame.data[type_at : type_at + 2] in _VLAN_TYPES:
                type_at, size = size + 2, size + 4
            if frame.data[type_at : type_at + 2] not in _IP_TYPES:
                return []
        protocol, hosts, data = self._ip_payload(frame.data[size:])
        return self._transport(protocol, hosts, data, frame.time_s, tunnelled) if data else []

    def _transport(
        self, protocol: int, hosts: bytes, data: bytes, time_s: float | None, tunnelled: bool
    ) -> list[Message]:
        if protocol in _IP_IN_IP:
            return [] if tunnelled else self._link(Frame(101, time_s, data), tunnelled=True)
        if protocol == UDP:
            *ports, length = struct.unpack_from(">HHH", data)
            payload = _whole(data, length)[8:]
            if ports[1] in _VXLAN_PORTS and payload[:4] == b"\x08\0\0\0" and not tunnelled:
                return self._link(Frame(1, time_s, payload[8:]), tunnelled=True)
            found = [(0, payload)]
        else:
            *ports, tag = struct.unpack_from(">HHI", data)
            found = list(self._sctp_messages((*ports, tag), data))
        pair, sender = (ports[0], ports[1]), _address(hosts[: len(hosts) // 2])
        return [
            Message(protocol, pair, ppid, (hosts, pair), time_s, self._packet, payload, sender)
            for ppid, payload in found
        ]

    def _exported(self, frame: Frame) -> list[Message]:
        """Tags, and then a PDU of the protocol that they name; so OCUDU and srsRAN write NGAP."""
        tags, at, tag = {}, 0, -1
        while tag:
            tag, size = struct.unpack_from(">HH", frame.data, at)
            tags[tag], at = frame.data[at + 4 : at + 4 + size], at + 4 + size
        name, data = tags.get(_NAME_TAG, b"").rstrip(b"\0").lower(), frame.data[at:]
        if name in _EXPORTED_LINKS:
            return self._link(Frame(_EXPORTED_LINKS[name], frame.time_s, data), tunnelled=False)
        if name not in (b"ngap", b"nrppa"):
            cause = "packets skipped because they hold a protocol other than NGAP"
            self._losses.add(cause, 1, f"packet {self._packet}, {name[:20].decode('latin-1')}")
            return []
        sender = _address(next((tags[tag] for tag in _SOURCE_TAGS if tag in tags), b""))
        ppid = NGAP_PPID if name == b"ngap" else NRPPA_ALONE
        return [Message(SCTP, (0, 0), ppid, None, frame.time_s, self._packet, data, sender)]

    def close(self) -> None:
        self._fragments.close()
        self._chunks.close()

    def _ip_payload(self, packet: bytes) -> tuple[int, bytes, bytes | None]:
        """Protocol, addresses, and the payload once all of its fragments are there."""
        if packet[0] >> 4 == 4:
            length, ident, word, protocol = struct.unpack_from(">HHHxB", packet, 2)
            hosts, at = packet[12:20], 4 * (packet[0] & 15)
            offset, more = 8 * (word & 0x1FFF), word & 0x2000
        elif packet[0] >> 4 == 6:
            length, protocol = struct.unpack_from(">HB", packet, 4)
            hosts, at, length = packet[8:40], 40, length + 40
            ident = offset = more = 0
            while protocol in _IPV6_OPTIONS:
                protocol, at = packet[at], at + 8 + 8 * packet[at + 1]
            if protocol == _IPV6_FRAGMENT:
                protocol, word, ident = struct.unpack_from(">BxHI", packet, at)
                at, offset, more = at + 8, word & 0xFFF8, word & 1
        else:
            return 0, b"", None
        if protocol not in (UDP, SCTP, *_IP_IN_IP):
            return protocol, hosts, None
        data = _whole(packet, length)[at:]
        piece = Piece(offset, offset + len(data), data, not offset, not more)
        return protocol, hosts, self._fragments.add((hosts, protocol, ident), piece, self._packet)

    def _sctp_messages(self, association: Hashable, packet: bytes) -> Iterator[tuple[int, bytes]]:
        at = 12
        while at + 4 <= len(packet):
            kind, flags, size = struct.unpack_from(">BBH", packet, at)
            chunk = _whole(packet[at : at + size], max(size, 4))
            at += size + -size % 4
            if kind == _SCTP_INTERLEAVED_DATA:
                self._drop("SCTP I-DATA chunks skipped, which NGAP does not use")
            if kind != _SCTP_DATA:
                continue
            tsn, stream, ppid = struct.unpack_from(">IHxxI", chunk, 4)
            identity = association, tsn, zlib.crc32(chunk[4:])
            if identity in self._seen:
                self._drop("SCTP chunks skipped because they repeat an earlier one")
                continue
            self._seen[identity] = None
            if len(self._seen) > _REMEMBERED_CHUNKS:
                self._seen.popitem(last=False)
            piece = Piece(tsn, (tsn + 1) % 2**32, chunk[16:], bool(flags & 2), bool(flags & 1))
            if data := self._chunks.add((association, stream), piece, self._packet):
                yield ppid, data

    def _drop(self, cause: str) -> None:
        self._losses.add(cause, 1, f"packet {self._packet}")


@lru_cache(maxsize=256)
def _address(octets: bytes) -> str:
    return str(ipaddress.ip_address(octets)) if len(octets) in (4, 16) else ""


def _whole(data: bytes, length: int) -> bytes:
    if len(data) < length:
        raise IndexError
    return data[:length]
