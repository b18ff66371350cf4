"""The rfsimulator's blocks as bytes, in its four wire formats. No I/O here.

The formats share the first 24 bytes and carry no version. What follows those bytes, and where
the next block starts, tells them apart.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oai_scenarios.errors import ScenarioError

BASE = struct.Struct("<IIQQ")  # samples per antenna, antennas, timestamp, two unused options
SAMPLE_BYTES = 4  # int16 I, int16 Q
MAX_ANTENNAS = 64
MAX_PAYLOAD_BYTES = 1 << 28
MAX_TIMESTAMP = 1 << 62
# Before a client answers, a server runs at most a few slots past its greeting.
MAX_FIRST_GAP_SAMPLES = 1 << 23
MAX_GAIN_DB = 200

Samples = NDArray[np.int16]  # (antennas, samples, 2)


class Header(NamedTuple):
    size: int
    antennas: int
    timestamp: int


@dataclass(frozen=True, slots=True)
class WireFormat:
    name: str
    versions: str
    interleaved: bool = False  # all antennas of one sample together
    beam_map: bool = False  # u64; the payload comes once per set bit
    per_antenna: str = ""  # NumPy type of one value per antenna: a beam id or a gain in dB
    mixing: str = "distance"

    def extra_bytes(self, antennas: int) -> int:
        """The length of what stands between the base header and the samples."""
        if self.per_antenna:
            return antennas * np.dtype(self.per_antenna).itemsize
        return 8 * self.beam_map

    def payload_bytes(self, header: Header, extra: bytes) -> int:
        beams = int.from_bytes(extra, "little").bit_count() if self.beam_map else 1
        length = beams * header.antennas * header.size * SAMPLE_BYTES
        if not beams or length > MAX_PAYLOAD_BYTES:
            raise ScenarioError(f"a block of {beams} beams and {length} bytes")
        if self.per_antenna == "<f4":
            # Beam maps and ids, read as float32, are subnormal numbers.
            gains_db = [abs(gain) for (gain,) in struct.iter_unpack("<f", extra)]
            if not all(gain == 0 or 1e-30 < gain <= MAX_GAIN_DB for gain in gains_db):
                raise ScenarioError("antenna gains that are not values in dB")
        return length

    def decode(self, header: Header, payload: bytes | memoryview) -> Samples:
        """A view of the samples; each beam counts as further antennas."""
        values = np.frombuffer(payload, "<i2")
        if self.interleaved:
            return values.reshape(header.size, -1, 2).transpose(1, 0, 2)
        return values.reshape(-1, header.size, 2)

    def amplitudes(self, extra: bytes) -> NDArray[np.float32] | None:
        """The factor by which a receiver scales each antenna, in the format that has one."""
        if self.per_antenna != "<f4":
            return None
        return np.asarray(10 ** (np.frombuffer(extra, "<f4") / 20), np.float32)

    def encode(self, timestamp: int, samples: Samples) -> bytes:
        antennas, size, _ = samples.shape
        pairs = np.ascontiguousarray(samples, "<i2").view("<u4")[..., 0]
        payload = (pairs.T if self.interleaved else pairs).tobytes()
        return self._head(size, antennas, timestamp) + payload

    def silence(self, until: int, antennas: int = 1) -> bytes:
        """One zero sample just before `until`. A receiver reads the jump before it as zeros."""
        return self._head(1, antennas, until - 1) + bytes(antennas * SAMPLE_BYTES)

    def _head(self, size: int, antennas: int, timestamp: int) -> bytes:
        extra = int(self.beam_map).to_bytes(self.extra_bytes(antennas), "little")
        return BASE.pack(size, antennas, timestamp, 0) + extra


FORMATS = {
    wire.name: wire
    for wire in (
        WireFormat("A", "up to 2025.w37, NRPPA_Procedures", interleaved=True, mixing="halving"),
        WireFormat("B", "late 2025 to mid 2026, 2026.w11", beam_map=True),
        WireFormat("C", "from August 2026", per_antenna="<u2"),
        WireFormat("D", "from September 2026", per_antenna="<f4"),
    )
}


def parse_header(data: bytes | memoryview, offset: int = 0) -> Header:
    size, antennas, timestamp, options = BASE.unpack_from(data, offset)
    if options or not (size and 0 < antennas <= MAX_ANTENNAS and timestamp < MAX_TIMESTAMP):
        raise ScenarioError(f"{bytes(data[offset : offset + BASE.size]).hex()} is no block header")
    return Header(size, antennas, timestamp)


def fitting_formats(start: bytes, complete: bool) -> list[WireFormat] | None:
    """The formats in which `start` opens a server's stream, or None if more bytes will tell.

    `complete` says that the server has fallen silent: in its uplink slots, a 2025 gNB sends only
    its greeting, a block of one sample, until the client answers.
    """
    if len(start) < BASE.size:
        return [] if complete else None
    try:
        greeting = parse_header(start)
    except ScenarioError:
        return []
    verdicts = {wire: _fits(wire, greeting, start, complete) for wire in FORMATS.values()}
    return None if None in verdicts.values() else [wire for wire in verdicts if verdicts[wire]]


def _fits(wire: WireFormat, greeting: Header, start: bytes, complete: bool) -> bool | None:
    undecided = False if complete else None
    end = BASE.size + wire.extra_bytes(greeting.antennas)
    if len(start) < end:
        return undecided
    try:
        end += wire.payload_bytes(greeting, start[BASE.size : end])
        if len(start) < end + BASE.size:
            return (complete and len(start) == end) or undecided
        second = parse_header(start, end)
    except ScenarioError:
        return False
    gap = second.timestamp - greeting.timestamp
    return second.antennas == greeting.antennas and 0 <= gap <= MAX_FIRST_GAP_SAMPLES


def choose_format(fitting: list[WireFormat], named: WireFormat | None, peer: str) -> WireFormat:
    """The one format that both the bytes and the user allow."""
    names = " or ".join(wire.name for wire in fitting)
    if not fitting:
        raise ScenarioError(
            f"{peer} speaks none of the rfsimulator formats A to D; is that its rfsimulator port?"
        )
    if named and named not in fitting:
        raise ScenarioError(
            f"{peer} speaks wire format {names}, not {named.name}; correct --format or leave it "
            "out, and run one OAI version on all sides"
        )
    if not named and len(fitting) > 1:
        raise ScenarioError(f"the bytes of {peer} fit wire format {names}; name it with --format")
    return named or fitting[0]


def mixing_matrix(kind: str, antennas: int) -> NDArray[np.float32]:
    """How much of sent antenna j the simulator adds to receive antenna i, without a channel model.

    `distance` is 0.2/|i - j|. `halving`, in NRPPA_Procedures, is 0.2, 0.1, 0.05.
    """
    apart = np.abs(np.subtract.outer(range(antennas), range(antennas)))
    leak = {"distance": 0.2 / apart.clip(1), "halving": 0.4 / 2.0**apart, "none": 0}[kind]
    return np.where(apart == 0, 1, leak).astype(np.float32)
