"""The three P7 headers and the two byte orders, told apart by length and checksum."""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass

SRS_INDICATION, RACH_INDICATION, SRS_TOA_INDICATION = 0x88, 0x89, 0x0300
MESSAGE_NAMES = {
    0x80: "DL_TTI.request",
    0x81: "UL_TTI.request",
    0x82: "SLOT.indication",
    0x83: "UL_DCI.request",
    0x84: "TX_DATA.request",
    0x85: "RX_DATA.indication",
    0x86: "CRC.indication",
    0x87: "UCI.indication",
    SRS_INDICATION: "SRS.indication",
    RACH_INDICATION: "RACH.indication",
    SRS_TOA_INDICATION: "SRS ToA indication",
}


@dataclass(frozen=True, slots=True)
class Framing:
    name: str
    header_bytes: int
    length_code: str  # of the field at offset 4
    segmented: bool  # nFAPI: the length counts the header, which has a segment word and checksum
    versions: tuple[str, ...]


FRAMINGS = (
    Framing("nFAPI, 18-byte header", 18, "I", True, ("2025", "2026")),
    Framing("nFAPI, 16-byte header", 16, "H", True, ("2025", "nrppa", "mqtt")),
    Framing("plain FAPI", 8, "I", False, ("2025", "2026")),
)


@dataclass(frozen=True, slots=True)
class Header:
    framing: Framing
    order: str  # as in `struct`
    message_id: int
    segment_word: int
    checksum_ok: bool | None  # None where there is none


def checksum(message: bytes, header_bytes: int) -> int:
    """nFAPI's: CRC-32, inverted, with zeros for the checksum and without the transmit time."""
    covered = message[: header_bytes - 8] + bytes(4) + message[header_bytes:]
    return zlib.crc32(covered) ^ 0xFFFFFFFF


def headers_of(data: bytes) -> list[Header]:
    """Each reading of `data` as one P7 message; those with a right checksum come first."""
    found = []
    for order in "><" if len(data) >= 8 else "":
        (message_id,) = struct.unpack_from(order + "H", data, 2)
        for framing in FRAMINGS if message_id in MESSAGE_NAMES else ():
            size = framing.header_bytes
            if len(data) < size:
                continue
            (length,) = struct.unpack_from(order + framing.length_code, data, 4)
            if framing.segmented and length == len(data):
                word, sent = struct.unpack_from(order + "HI", data, size - 10)
                verdict = sent == checksum(data, size) if sent else None
                found.append(Header(framing, order, message_id, word, verdict))
            elif not framing.segmented and length == len(data) - size:
                found.append(Header(framing, order, message_id, 0, None))
    return sorted(found, key=lambda header: (True, None, False).index(header.checksum_ok))
