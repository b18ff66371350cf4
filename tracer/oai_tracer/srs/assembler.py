"""Joins the events of each SRS occasion into an epoch, without I/O.

An occasion arrives in parts: estimates per antenna and port, then OAI's own values as log lines
or as one event. It is whole at that event, or when it has the same parts as the UE's last one.
Failing that it ends when a part repeats or the frame moves on.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_ANTENNAS, MAX_SLOT, Epoch
from oai_tracer.events import FREQUENCY_EVENT, RECORD_ADVICE, TIME_EVENT, TOA_EVENT, Event
from oai_tracer.findings import Findings
from oai_tracer.losses import Losses
from oai_tracer.options import ReadOptions
from oai_tracer.prs import PrsAssembler
from oai_tracer.sample_rate import SampleRate
from oai_tracer.srs.estimates import MAX_BUFFER_BYTES, MIN_BUFFER_BYTES, from_frequency, from_time
from oai_tracer.srs.log_lines import SRS_DUE, SRS_OWNER, TOA_LINES, toas_in
from oai_tracer.t.records import MALFORMED
from oai_tracer.versions import NOT_HEARD_NS

_MAX_PORTS = 8
_MAX_OPEN = 64
_MAX_OCCASION_BYTES = 32 << 20
_EVENT_RANK = -1  # OAI's own values are ranked by their source: the event, then TOA_LINES

Part = tuple[str | int, int, int]  # event name or rank, antenna, port


@dataclass
class _Occasion:
    frame: int | None
    slot: int
    rnti: int | None
    time_s: float | None
    parts: dict[Part, Any] = field(default_factory=dict)
    oversampling: int = 1
    size_bytes: int = 0

    def by_antenna(self, kind: str | int | None) -> dict[int, list[Any]]:
        found: dict[int, list[Any]] = {}
        for part in sorted(part for part in self.parts if part[0] == kind):
            found.setdefault(part[1], []).append(self.parts[part])
        return found


class Assembler:
    def __init__(self, options: ReadOptions, losses: Losses, findings: Findings) -> None:
        self.rate = SampleRate(options, losses, findings)
        self._refined, self._losses, self._findings = options.toa == "refined", losses, findings
        self._prs = PrsAssembler(options, losses, findings, self.rate)
        self._version = options.oai_version
        self._open: list[_Occasion] = []
        self._shapes: dict[int | None, set[Part]] = {}
        self._antennas = 0
        self._best_rank: int | None = None
        self._due: tuple[int, int] | None = None
        self._count = 0
        self._buffers_omitted = False

    def feed(self, event: Event) -> Iterator[Epoch]:
        if text := event.text:
            yield from self._log_line(text, event.time_s)
        elif event.name in (TOA_EVENT, FREQUENCY_EVENT, TIME_EVENT):
            yield from self._srs_event(event)

    def close(self) -> Iterator[Epoch]:
        for occasion in list(self._open):
            yield from self._finish(occasion, last=True)
        yield from self._prs.close()
        self.rate.report()

    def why_empty(self) -> str:
        """What to tell a user whose input gave no epoch."""
        if self._buffers_omitted:
            return f"it lacks the buffers with the times (textlog needs -full). {RECORD_ADVICE}"
        if self._refined and self._best_rank is not None:
            return f"--toa refined needs channel estimates; use --toa oai. {RECORD_ADVICE}"
        return f"it holds no SRS time of arrival. {RECORD_ADVICE}"

    def _srs_event(self, event: Event) -> Iterator[Epoch]:
        self._findings.see_srs(event)
        data = event.buffer("toa_ns", "chest_f", "chest_t")
        if data is None:
            self._buffers_omitted = True
            return
        frame, rnti = event.number("frame", default=-1), event.number("rnti")
        slot = event.number("slot", "subframe")
        antenna, port = event.number("antenna"), event.number("port")
        if event.name == TOA_EVENT:
            sound = 0 < len(data) <= 2 * MAX_ANTENNAS and len(data) % 2 == 0
        else:
            sound = MIN_BUFFER_BYTES <= len(data) <= MAX_BUFFER_BYTES and len(data) % 4 == 0
        sound &= 0 <= frame < FRAMES_PER_CYCLE and 0 <= slot <= MAX_SLOT and 0 <= rnti <= 0xFFFF
        if not (sound and 0 <= antenna < MAX_ANTENNAS and 0 <= port < _MAX_PORTS):
            self._losses.add(MALFORMED, place=event.name)
            return
        part = (_EVENT_RANK if event.name == TOA_EVENT else event.name, antenna, port)
        occasion = yield from self._occasion_for(part, _Occasion(frame, slot, rnti, event.time_s))
        if event.name == TOA_EVENT:
            occasion.slot, occasion.time_s = slot, event.time_s  # estimates may say slot 0
            self._best_rank = _EVENT_RANK
            for antenna, (toa_ns,) in enumerate(struct.iter_unpack("<h", data)):
                heard = toa_ns != NOT_HEARD_NS
                occasion.parts[_EVENT_RANK, antenna, 0] = float(toa_ns) if heard else None
            yield from self._finish(occasion)
            return
        occasion.parts[part] = data
        occasion.size_bytes += len(data)
        occasion.oversampling = 2 if "port" in event.fields else 1  # both came in 2026
        yield from self._finish_if_whole(occasion)

    def _log_line(self, text: str, time_s: float | None) -> Iterator[Epoch]:
        if "gNB" in text:
            yield from self._prs.feed(text, time_s)
        if "SRS" in text and (match := SRS_DUE.search(text)):
            self._due = int(match[1]) % FRAMES_PER_CYCLE, int(match[2])
        elif "srs_ind" in text and (match := SRS_OWNER.search(text)):
            # The indication lists the slot's UEs in the order in which they were measured.
            for occasion in [o for o in self._open if o.rnti is None][:1]:
                occasion.frame, occasion.slot = int(match[1]) % FRAMES_PER_CYCLE, int(match[2])
                occasion.rnti = int(match[3], 16)
                yield from self._finish(occasion)
        elif " mu " in text:
            self.rate.learn_from_log(text)
        for rank, index, toa_ns in toas_in(text):
            if self._best_rank is not None and rank > self._best_rank:
                continue
            if index >= (0x10000 if _names_trp(rank) else MAX_ANTENNAS):
                self._losses.add(MALFORMED, place=text[:80])
                continue
            if rank != self._best_rank:
                self._findings.narrow(TOA_LINES[rank].versions)
            self._best_rank = rank
            frame, slot = self._due or (None, 0)
            self._due = None
            part = (rank, index, 0)
            occasion = yield from self._occasion_for(part, _Occasion(frame, slot, None, time_s))
            doubtful = toa_ns == -1 and TOA_LINES[rank].after_int16
            occasion.parts[part] = self._minus_one() if doubtful else toa_ns
            yield from self._finish_if_whole(occasion)

    def _minus_one(self) -> float | None:
        """One branch's 65535 for "not heard" becomes -1 in an int16; in the other, -1 is a time."""
        if self._version is None:
            self._losses.add(
                "times of -1 ns were taken as not heard, as on OAI's branch NRPPA_Procedures; "
                "give --oai-version nrppa to confirm that, or mqtt to keep them. Values"
            )
        return -1.0 if self._version in ("mqtt", "2026") else None

    def _occasion_for(self, part: Part, new: _Occasion) -> Generator[Epoch, None, _Occasion]:
        """The open occasion that `part` belongs to, or else `new`. Yields those that it ends."""
        for old in [o for o in self._open if new.frame is not None and o.frame != new.frame]:
            yield from self._finish(old)
        mine = [o for o in self._open if None in (o.rnti, new.rnti) or o.rnti == new.rnti]
        if mine:
            old = mine[-1]
            # Antennas come in rising order, so a step back also shows a new occasion.
            behind = isinstance(part[0], int) and not _names_trp(part[0])
            behind = behind and any(p[0] == part[0] and p[1] > part[1] for p in old.parts)
            full = old.size_bytes > _MAX_OCCASION_BYTES or len(old.parts) > 32 * MAX_ANTENNAS
            if not (part in old.parts or behind or full):
                old.rnti = new.rnti if old.rnti is None else old.rnti
                return old
            if old.rnti is not None or old.frame is None:  # else its owner may still be named
                yield from self._finish(old)
        if len(self._open) >= _MAX_OPEN:
            yield from self._finish(self._open[0])
        self._open.append(new)
        return new

    def _finish_if_whole(self, occasion: _Occasion) -> Iterator[Epoch]:
        if occasion.rnti is not None and occasion.parts.keys() == self._shapes.get(occasion.rnti):
            yield from self._finish(occasion)

    def _finish(self, occasion: _Occasion, last: bool = False) -> Iterator[Epoch]:
        self._open = [o for o in self._open if o is not occasion]
        rank = min((part[0] for part in occasion.parts if isinstance(part[0], int)), default=None)
        own = {index: values[0] for index, values in occasion.by_antenna(rank).items()}
        kind = max(FREQUENCY_EVENT, TIME_EVENT, key=lambda name: len(occasion.by_antenna(name)))
        estimates = occasion.by_antenna(kind)
        estimating = self._refined or self._best_rank is None
        indexes = list(estimates if estimating else own)
        if estimating and not indexes and not self._antennas:
            return
        named = not estimating and rank is not None and _names_trp(rank)
        whole = named or indexes == list(range(max(len(indexes), len(estimates), 1)))
        whole &= len(indexes) <= MAX_ANTENNAS
        if rank != _EVENT_RANK or estimating:
            whole &= len(indexes) >= self._antennas or (named and not last)
            # With no earlier occasion to compare, one that meets damage may lack antennas.
            whole &= not (
                last and self._losses.damage and not self._antennas and not (own and estimates)
            )
        if not whole:
            if last:
                self._losses.unfinished += 1
            else:
                self._losses.add("SRS occasions dropped because some antennas are missing")
            return
        self._antennas = len(indexes)
        if len(self._shapes) > 16 * _MAX_OPEN:
            self._shapes.clear()
        self._shapes[occasion.rnti] = set(occasion.parts)
        toas = list(own.values())
        if estimating:
            toas = self._estimate(kind, list(estimates.values()), occasion.oversampling, toas)
        frame = self._count % FRAMES_PER_CYCLE if occasion.frame is None else occasion.frame
        self._count += 1
        trp_ids = tuple(indexes) if named else None
        rnti = occasion.rnti or 0
        when, framed = (frame, occasion.slot, rnti), occasion.frame is not None
        yield Epoch(*when, tuple(toas), occasion.time_s, None, trp_ids, has_radio_time=framed)

    def _estimate(
        self, kind: str, antennas: list[list[bytes]], oversampling: int, own: list[float | None]
    ) -> list[float | None]:
        if not self._refined:
            self._losses.add("OAI's own ToA is not in it. Epochs estimated as by --toa refined")
        found = [
            from_time(buffers, oversampling) if kind == TIME_EVENT else from_frequency(buffers)
            for buffers in antennas
        ]
        sizes = [size for arrival, size in found if not math.isnan(arrival.first)]
        if not sizes:
            return [None] * len(found)
        self.rate.learn_from_toa([arrival.strongest for arrival, _ in found], own)
        symbol_ns = 1e9 / self.rate.spacing_hz(min(sizes))
        return [None if math.isnan(a.first) else round(a.first * symbol_ns, 3) for a, _ in found]


def _names_trp(rank: int) -> bool:
    return rank != _EVENT_RANK and TOA_LINES[rank].names_trp
