"""The pcap and pcapng containers, without I/O.

Scapy's readers treat damage as a normal end of file, so they cannot say what was lost or where.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

MAX_BLOCK_BYTES = 4 << 20
_PCAP = {  # magic: byte order, seconds per tick
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
}
_SECTION = b"\n\r\r\n"
_SECTION_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6  # pcapng block types
_TIME_RESOLUTION = 9  # an interface option


class Frame(NamedTuple):
    link_type: int
    time_s: float | None
    data: bytes


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP or (head[:4] == _SECTION and head[8:12] in _SECTION_ORDERS)


class CaptureParser:
    """Feed it a capture in pieces of any size. After `damage` is set it reads no further."""

    def __init__(self) -> None:
        self.damage: str | None = None
        self._rest = bytearray()
        self._offset = 0
        self._order = ""
        self._pcapng = False
        self._interfaces: list[tuple[int, float]] = []  # link type, seconds per tick

    def feed(self, data: bytes) -> list[Frame]:
        frames: list[Frame] = []
        if self.damage:
            return frames
        self._rest += data
        try:
            while (size := self._next_size()) and size <= len(self._rest):
                block = bytes(self._rest[:size])
                frames += self._pcapng_block(block) if self._pcapng else self._pcap_record(block)
                del self._rest[:size]
                self._offset += size
        except (ValueError, IndexError, struct.error):
            self.damage = f"the block at byte {self._offset} is damaged; the rest was dropped"
        return frames

    def close(self) -> None:
        if self._rest and not self.damage:
            self.damage = (
                f"ends in the middle of the block at byte {self._offset}, "
                f"so 1 block ({len(self._rest)} bytes) was dropped"
            )

    def _next_size(self) -> int | None:
        head = bytes(self._rest[:12])
        if len(head) < 12:
            return None
        if not self._offset:
            if not is_capture(head):
                raise ValueError
            self._pcapng = head[:4] == _SECTION
            if not self._pcapng:
                return 24
        if not self._pcapng:
            size = 16 + struct.unpack_from(self._order + "I", head, 8)[0]
        else:
            if head[:4] == _SECTION:
                self._order = _SECTION_ORDERS.get(head[8:], self._order)
            size = struct.unpack_from(self._order + "I", head, 4)[0]
        if not 12 <= size <= MAX_BLOCK_BYTES:
            raise ValueError
        return int(size)

    def _pcap_record(self, block: bytes) -> Iterator[Frame]:
        if not self._offset:
            self._order, tick_s = _PCAP[block[:4]]
            link_type = struct.unpack_from(self._order + "I", block, 20)[0] & 0xFFFF
            self._interfaces = [(link_type, tick_s)]
            return
        link_type, tick_s = self._interfaces[0]
        seconds, ticks = struct.unpack_from(self._order + "II", block)
        if len(block) == 16:
            raise ValueError  # a run of zeros, as a crash leaves behind
        yield Frame(link_type, seconds + ticks * tick_s, block[16:])

    def _pcapng_block(self, block: bytes) -> Iterator[Frame]:
        order, body = self._order, block[8:-4]
        (kind,) = struct.unpack_from(order + "I", block)
        if block[4:8] != block[-4:]:
            raise ValueError
        if block[:4] == _SECTION:
            self._interfaces = []
        elif kind == _INTERFACE:
            (link_type,) = struct.unpack_from(order + "H", body)
            self._interfaces.append((link_type, self._tick_s(body[8:])))
            if len(self._interfaces) > 0xFFFF:
                raise ValueError
        elif kind == _SIMPLE_PACKET:
            yield Frame(self._interfaces[0][0], None, body[4:])
        elif kind == _ENHANCED_PACKET:
            interface, high, low, size = struct.unpack_from(order + "IIII", body)
            link_type, tick_s = self._interfaces[interface]
            yield Frame(link_type, (high << 32 | low) * tick_s, body[20 : 20 + size])

    def _tick_s(self, options: bytes) -> float:
        at = 0
        while at + 4 < len(options):
            code, size = struct.unpack_from(self._order + "HH", options, at)
            if code == _TIME_RESOLUTION:
                value = options[at + 4]
                return 2.0 ** -(value & 0x7F) if value & 0x80 else 10.0**-value
            at += 4 + size + -size % 4
        return 1e-6
