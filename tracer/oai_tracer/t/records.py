"""The T record stream, without I/O. A socket and a .raw file carry the same bytes.

`TParser.feed` only finds where records start. The `Records` that it returns decode just the
events that are asked for, one by one or as arrays.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from oai_tracer.events import Event
from oai_tracer.losses import Losses
from oai_tracer.t.database import INT32, Database

HEADER = struct.Struct("<iqqi")  # length of the rest, seconds, nanoseconds, event id
DATABASE_CHUNK, DATABASE_END = -1, -2
MAX_RECORD_BYTES = 4 << 20  # OAI's own limit is 256 KiB
MAX_DATABASE_BYTES = 4 << 20  # OAI's is 140 kB
MALFORMED = "events dropped because their content does not fit their definition"


@dataclass(frozen=True, slots=True, eq=False)
class Records:
    """Whole records that share one database."""

    database: Database
    data: bytes
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]  # with the header
    ids: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | NDArray[np.int64]) -> Records:
        return Records(
            self.database, self.data, self.starts[rows], self.sizes[rows], self.ids[rows]
        )

    def counts(self) -> dict[str, int]:
        """The number of records of each event that is present."""
        counts = np.bincount(self.ids)
        return {self.database.types[i].name: int(counts[i]) for i in np.flatnonzero(counts)}

    def where(self, wanted: Callable[[str], bool]) -> NDArray[np.int64]:
        """The positions of the records whose event name is wanted."""
        present = np.flatnonzero(np.bincount(self.ids)).tolist()
        chosen = [number for number in present if wanted(self.database.types[number].name)]
        return np.flatnonzero(np.isin(self.ids, chosen))

    def events(self, losses: Losses | None = None) -> Iterator[Event]:
        """Decode every record; malformed ones are skipped and counted in `losses`."""
        for start, size in zip(self.starts.tolist(), self.sizes.tolist(), strict=True):
            _, seconds, nanoseconds, number = HEADER.unpack_from(self.data, start)
            kind = self.database.types[number]
            fields = kind.unpack(self.data[start + HEADER.size : start + size])
            if fields is not None:
                yield Event(kind.name, seconds + nanoseconds * 1e-9, fields)
            elif losses:
                losses.add(MALFORMED, place=kind.name)

    def as_array(self, layout: np.dtype[np.void]) -> NDArray[np.void]:
        """Records that all have the size of `layout`, as a structured array."""
        return _gather(self.data, self.starts, layout.itemsize).view(layout)[:, 0]


class TParser:
    """Feed it a T stream in pieces of any size. After `damage` is set it reads no further."""

    def __init__(self) -> None:
        self.database: Database | None = None
        self.damage: str | None = None
        self.work = 0  # in events decoded, or the equal of that
        self._text = bytearray()
        self._rest = bytearray()
        self._needed = HEADER.size
        self.offset = 0  # the bytes of whole records so far

    def feed(self, data: bytes) -> list[Records]:
        """The records that `data` completes: several batches only where a new database starts."""
        if self.damage:
            return []
        self._rest += data
        if len(self._rest) < self._needed:
            return []
        data = bytes(self._rest)
        edges = np.array(self._scan(data), dtype=np.int64)
        batches = self._split(data, edges) if len(edges) > 1 else []
        del self._rest[: edges[-1]]
        self.offset += int(edges[-1])
        return batches

    def close(self) -> None:
        """The stream has ended; sets `damage` if that was inside a record."""
        if self._text and not self.damage:
            self.damage = "ends inside its event database"
        elif self._rest and not self.damage:
            self.damage = (
                f"ends in the middle of the record at byte {self.offset}, "
                f"so 1 record ({len(self._rest)} bytes) was dropped"
            )

    def _scan(self, data: bytes) -> list[int]:
        """The starts of the whole records, and the end of the last."""
        at, end, length_at = 0, len(data), INT32.unpack_from
        edges = [0]
        self._needed = HEADER.size
        while at + 4 <= end:
            size = length_at(data, at)[0] + 4
            if not 24 <= size <= MAX_RECORD_BYTES:
                self._fail(at, f"an impossible length ({size - 4})")
                break
            at += size
            if at > end:
                self._needed = size
                break
            edges.append(at)
        return edges

    def _split(self, data: bytes, edges: NDArray[np.int64]) -> list[Records]:
        starts, sizes = edges[:-1], np.diff(edges)
        ids = _gather(data, starts + HEADER.size - 4, 4).view("<i4")[:, 0]
        self.work += len(ids) // 16 + 50 * int((ids < 0).sum())
        batches, first = [], 0
        for mark in [*np.flatnonzero(ids < 0).tolist(), len(ids)]:
            if first < mark:
                if self.database is None:
                    self._fail(int(starts[first]), "no event database before it")
                    break
                unknown = first + np.flatnonzero(ids[first:mark] >= len(self.database.types))
                good = slice(first, unknown[0] if len(unknown) else mark)
                batches.append(Records(self.database, data, starts[good], sizes[good], ids[good]))
                if len(unknown):
                    self._fail(int(starts[unknown[0]]), f"an unknown event id ({ids[unknown[0]]})")
                    break
            if mark < len(ids) and (fault := self._define(ids[mark], data, edges[mark : mark + 2])):
                self._fail(int(starts[mark]), fault)
                break
            first = mark + 1
        return batches

    def _define(self, number: int, data: bytes, span: NDArray[np.int64]) -> str | None:
        """Take a record of the database; returns what is wrong with it."""
        if number == DATABASE_CHUNK:
            self._text += data[span[0] + HEADER.size + 4 : span[1]]
            return "an endless database" if len(self._text) > MAX_DATABASE_BYTES else None
        if number != DATABASE_END or not self._text:
            return f"an unknown event id ({number})"
        self.database = Database(self._text.decode(errors="replace"))
        self.work += len(self.database.types)
        self._text.clear()
        return None

    def _fail(self, at: int, fault: str) -> None:
        self.damage = f"the record at byte {self.offset + at} has {fault}; the rest was dropped"


def _gather(data: bytes, starts: NDArray[np.int64], size: int) -> NDArray[np.uint8]:
    return sliding_window_view(np.frombuffer(data, np.uint8), size)[starts]
