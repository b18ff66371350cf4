"""NRPPa PDUs as NGAP over SCTP, IPv4 and Ethernet, in pcap records.

Packets of one length are built together as a matrix of octets. Scapy, which the tests compare
with, needs about a millisecond for each, and a replay may have millions.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import cache
from ipaddress import IPv4Address

import numpy as np
from numpy.typing import NDArray

from oai_codec.arrays import Ints
from oai_codec.layouts.wire import group_rows
from oai_codec.ngap import SCTP_PORT, SCTP_PPID, wrap_ngap

Octets = NDArray[np.uint8]

PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, 1)  # microseconds, Ethernet
MTU_BYTES = 1500
_AMF_ADDRESS = int(IPv4Address("192.0.2.1"))  # RFC 5737's range for documentation
_FIRST_GNB_ADDRESS = int(IPv4Address("192.0.2.11"))

_RECORD = np.dtype([(name, "<u4") for name in ("s", "us", "kept", "length")])
_ETHERNET = np.dtype(
    [
        ("target_oui", ">u2"),
        ("target", ">u4"),
        ("source_oui", ">u2"),
        ("source", ">u4"),
        ("type", ">u2"),
    ]
)
_IP = np.dtype(  # RFC 791 section 3.1
    [(name, ">u2") for name in ("version", "length", "id", "flags", "protocol", "checksum")]
    + [("source", ">u4"), ("target", ">u4")]
)
_SCTP = np.dtype(  # RFC 9260 sections 3.1 and 3.3.1: the common header and one DATA chunk
    [
        *[("source", ">u2"), ("target", ">u2"), ("tag", ">u4"), ("checksum", "<u4")],
        *[("type", ">u2"), ("length", ">u2"), ("tsn", ">u4")],
        *[("stream_id", ">u2"), ("sequence", ">u2"), ("ppid", ">u4")],
    ]
)
_CHUNK_HEADER_BYTES = 16
_SACK_DELAY_MS = 200
_CASTAGNOLI = 0x82F63B78  # RFC 9260 appendix A, bits reversed


def ip_bytes(ngap_bytes: int) -> int:
    """The IPv4 bytes of one NGAP message, which SCTP cuts into pieces that fit the MTU."""
    return _packets(ngap_bytes) * (_IP.itemsize + _SCTP.itemsize) + ngap_bytes + -ngap_bytes % 4


def acknowledgement_bytes(ngap_bytes: int, period_ms: float) -> float:
    """The IPv4 bytes that come back for each message, if one is sent every `period_ms`.

    A SACK answers every second packet, and a lone one after a delay (RFC 9260 section 6.2).
    """
    packets = _packets(ngap_bytes)
    answers = packets / 2 if period_ms < _SACK_DELAY_MS else -(-packets // 2)
    return answers * (_IP.itemsize + _SCTP.itemsize)  # a SACK is as long as a DATA chunk's header


def _packets(ngap_bytes: int) -> int:
    return -(-ngap_bytes // (MTU_BYTES - _IP.itemsize - _SCTP.itemsize))


def pcap_records(
    pdus: Sequence[bytes], time_us: Ints, gnb_place: Ints, uplink: Ints, sequence: Ints
) -> bytes:
    """A record for each PDU. `sequence` counts the messages of one gNB and direction."""
    records = np.empty(len(pdus), object)
    sizes = np.fromiter(map(len, pdus), np.int64, len(pdus))
    for (size, up), rows in group_rows(np.column_stack([sizes, uplink])):
        # The NRPPa PDU ends its NGAP message, and all that comes before depends on its size only.
        head, body = wrap_ngap(bytes(size), uplink=bool(up))[:-size], [pdus[r] for r in rows]
        ngap = np.frombuffer(head + head.join(body), np.uint8).reshape(len(rows), -1)
        ends = [np.full(len(rows), _AMF_ADDRESS), _FIRST_GNB_ADDRESS + gnb_place[rows]]
        source, target = ends[up], ends[1 - up]
        tag = 1 + 2 * gnb_place[rows] + up  # Wireshark tells associations apart by their tags
        packets = _ip(_sctp(ngap, sequence[rows], tag), source, target)
        frames = _ethernet(packets, source, target)
        length = frames.shape[1]
        s, us = np.divmod(time_us[rows], 10**6)
        whole = _put_header(_RECORD, frames, s=s, us=us, kept=length, length=length)
        records[rows] = whole.view(f"V{whole.shape[1]}").ravel().tolist()
    return b"".join(records)


def _sctp(ngap: Octets, sequence: Ints, tag: Ints) -> Octets:
    """Stream 0 carries the signalling that belongs to no UE (TS 38.412 clause 7)."""
    length = _CHUNK_HEADER_BYTES + ngap.shape[1]
    packets = _put_header(
        _SCTP,
        np.pad(ngap, ((0, 0), (0, -length % 4))),
        source=SCTP_PORT,
        target=SCTP_PORT,
        tag=tag,
        type=0x0003,  # DATA, in one piece
        length=length,
        tsn=sequence + 1,
        sequence=sequence,
        ppid=SCTP_PPID,
    )
    crc, table = np.full(len(packets), 0xFFFFFFFF, np.uint32), _crc_table()
    for column in packets.T:
        crc = table[crc.astype(np.uint8) ^ column] ^ crc >> 8
    packets[:, : _SCTP.itemsize].view(_SCTP)["checksum"][:, 0] = ~crc
    return packets


def _ip(payload: Octets, source: Ints, target: Ints) -> Octets:
    packets = _put_header(
        _IP,
        payload,
        version=0x4500,
        length=_IP.itemsize + payload.shape[1],
        flags=0x4000,  # don't fragment
        protocol=64 << 8 | 132,  # the time to live, and SCTP
        source=source,
        target=target,
    )
    header = packets[:, : _IP.itemsize]
    header.view(_IP)["checksum"][:, 0] = -header.view(">u2").sum(axis=1, dtype=np.int64) % 0xFFFF
    return packets


def _ethernet(payload: Octets, source: Ints, target: Ints) -> Octets:
    local = {"source_oui": 0x0200, "target_oui": 0x0200}  # locally administered MAC addresses
    return _put_header(_ETHERNET, payload, source=source, target=target, type=0x0800, **local)


def _put_header(layout: np.dtype[np.void], payload: Octets, **values: Ints | int) -> Octets:
    header = np.zeros(len(payload), layout)
    for name, value in values.items():
        header[name] = value
    return np.hstack([header.view(np.uint8).reshape(len(payload), -1), payload])


@cache
def _crc_table() -> NDArray[np.uint32]:
    table = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * np.uint32(_CASTAGNOLI)
    return table
