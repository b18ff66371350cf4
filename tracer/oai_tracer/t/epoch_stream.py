"""From the bytes of a T stream to blocks of epochs, without I/O.

Once a stream has shown OAI's ToA event, and that is what the user wants, its records are read
as arrays and all others are skipped. Everything else goes event by event through `Assembler`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_ANTENNAS, MAX_SLOT, EpochBlock, to_blocks
from oai_tracer.events import FREQUENCY_EVENT, LOG_PREFIX, TIME_EVENT, TOA_EVENT
from oai_tracer.findings import Findings
from oai_tracer.losses import Losses
from oai_tracer.options import ReadOptions
from oai_tracer.srs.assembler import Assembler
from oai_tracer.t.database import Database, EventType
from oai_tracer.t.records import HEADER, MALFORMED, Records, TParser
from oai_tracer.versions import NOT_HEARD_NS

_ESTIMATES = (FREQUENCY_EVENT, TIME_EVENT)


class EpochStream:
    def __init__(self, options: ReadOptions, losses: Losses, findings: Findings) -> None:
        self.parser = TParser()
        self.assembler = Assembler(options, losses, findings)
        self._decoded = 0
        self._options, self._losses, self._findings = options, losses, findings
        self._database: Database | None = None
        self._as_arrays = False
        self._under_way = False  # estimates have come whose ToA event has not

    @property
    def work(self) -> int:
        """The effort so far, in events decoded or the equal of that."""
        return self.parser.work + self._decoded

    def feed(self, data: bytes) -> Iterator[EpochBlock]:
        for records in self.parser.feed(data):
            if self._database not in (None, records.database):  # recordings joined end to end
                yield from self._flush()
                self.assembler = Assembler(self._options, self._losses, self._findings)
            self._database = records.database
            self._findings.see_database(records.database)
            for name, count in records.counts().items():
                self._findings.count(name, count)
            yield from self._read(records)

    def close(self) -> Iterator[EpochBlock]:
        self.parser.close()
        if self.parser.damage:
            self._losses.stop(self.parser.damage)
        yield from self._flush()

    def _flush(self) -> Iterator[EpochBlock]:
        self._losses.unfinished += self._under_way
        self._as_arrays = self._under_way = False
        yield from to_blocks(self.assembler.close())

    def _read(self, records: Records) -> Iterator[EpochBlock]:
        toas = records.where(TOA_EVENT.__eq__)
        if not self._as_arrays:
            self._as_arrays = (
                self._options.toa == "oai"
                and len(toas) > 0
                and _is_plain(records.database.types[records.ids[toas[0]]])
            )
            first = records[: toas[0] + 1] if self._as_arrays else records
            wanted = first[first.where(_tells_of_srs)]
            self._decoded += len(wanted) + 20 * len(wanted.where(_ESTIMATES.__contains__))
            events = wanted.events(self._losses)
            yield from to_blocks(epoch for event in events for epoch in self.assembler.feed(event))
            if not self._as_arrays:
                return
            records, toas = records[len(first) :], toas[1:] - len(first)
        if len(toas):
            self._under_way = False
            for run in np.split(toas, np.flatnonzero(np.diff(records.sizes[toas])) + 1):
                yield from self._toa_block(records[run])
            records = records[toas[-1] :]
        self._under_way |= len(records.where(_ESTIMATES.__contains__)) > 0

    def _toa_block(self, records: Records) -> Iterator[EpochBlock]:
        """ToA records of one size."""
        names = [name for _, name in records.database.types[records.ids[0]].fields[:-1]]
        antennas, odd = divmod(int(records.sizes[0]) - HEADER.size - 4 * len(names) - 4, 2)
        if odd or not 0 < antennas <= MAX_ANTENNAS:
            self._losses.add(MALFORMED, len(records), TOA_EVENT)
            return
        head = [("length", "<i4"), ("s", "<i8"), ("ns", "<i8"), ("id", "<i4")]
        body = [("numbers", "<i4", (len(names),)), ("size", "<i4"), ("toa", "<i2", (antennas,))]
        rows = records.as_array(np.dtype([*head, *body]))
        frame, slot, rnti = (
            rows["numbers"][:, names.index(name)].astype(np.int64)
            for name in ("frame", "subframe", "rnti")
        )
        toa_ns = np.where(rows["toa"] == NOT_HEARD_NS, np.nan, rows["toa"])
        block = EpochBlock(frame, slot, rnti, toa_ns, rows["s"] + rows["ns"] * 1e-9)
        sound = (rows["size"] == 2 * antennas) & (frame >= 0) & (frame < FRAMES_PER_CYCLE)
        sound &= (slot >= 0) & (slot <= MAX_SLOT) & (rnti >= 0) & (rnti <= 0xFFFF)
        if not sound.all():
            self._losses.add(MALFORMED, int((~sound).sum()), TOA_EVENT)
            block = block[sound]
        if len(block):
            yield block


def _tells_of_srs(name: str) -> bool:
    return name == TOA_EVENT or name in _ESTIMATES or name.startswith(LOG_PREFIX)


def _is_plain(kind: EventType) -> bool:
    """Whether the ToA event is integers and then its buffer, as in every OAI so far."""
    return (
        kind.fields[-1:] == (("buffer", "toa_ns"),)
        and all(field_type == "int" for field_type, _ in kind.fields[:-1])
        and {"frame", "subframe", "rnti"} <= {name for _, name in kind.fields[:-1]}
    )
