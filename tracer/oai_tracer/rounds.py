"""Readings that were taken one after the other, gathered into rounds of one epoch each.

A round ends before one of its TRPs comes again, and at the longest pause, so that a missing
reading does not shift all later rounds.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import deque
from collections.abc import Hashable, Iterator, Set
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")

_PAUSE_PERIODS = 0.6  # no gap within a round is longer; two evenly spaced TRPs have 0.5
_CLEARLY_LONGER = 1.5


class _Reading(NamedTuple, Generic[Item]):
    number: int
    time_s: float
    trps: Set[Hashable]
    item: Item


@dataclass
class _Series(Generic[Item]):
    readings: list[_Reading[Item]] = field(default_factory=list)
    periods_s: deque[float] = field(default_factory=lambda: deque(maxlen=8))


class Rounds(Generic[Item]):
    """Readings further apart than `max_gap_s` never join. Rounds come out in their order."""

    def __init__(self, max_gap_s: float) -> None:
        self.joined = 0  # rounds of more than one reading
        self.widest_s = 0.0
        self.doubtful = 0  # rounds that no clear pause sets apart from the next
        self._max_gap_s, self._now_s = max_gap_s, -math.inf
        self._recurs = False
        self._numbers = itertools.count()
        self._open: dict[Hashable, _Series[Item]] = {}
        self._done: list[tuple[int, list[Item]]] = []

    def add(self, ue: Hashable, time_s: float, trps: Set[Hashable], item: Item) -> None:
        new = _Reading(next(self._numbers), time_s, trps, item)
        series, self._now_s = self._open.setdefault(ue, _Series()), time_s
        readings = series.readings
        repeated = [at for at, old in enumerate(readings) if not old.trps.isdisjoint(trps)]
        readings.append(new)
        if not repeated:
            return
        if period_s := abs(time_s - readings[repeated[-1]].time_s):
            series.periods_s.append(period_s)
            self._recurs = True
        gaps = {at: _gap_s(readings, at) for at in range(repeated[-1] + 1, len(readings))}
        cut = max(at for at, gap in gaps.items() if _CLEARLY_LONGER * gap >= max(gaps.values()))
        self._finish(series, cut, gaps[cut])

    def drain(self, last: bool = False) -> Iterator[list[Item]]:
        for ue, series in list(self._open.items()):
            if last or abs(self._now_s - series.readings[-1].time_s) > self._max_gap_s:
                self._finish(self._open.pop(ue), len(series.readings), math.inf)
        first_open = min((s.readings[0].number for s in self._open.values()), default=math.inf)
        while self._done and self._done[0][0] < first_open:
            yield heapq.heappop(self._done)[1]

    def _finish(self, series: _Series[Item], count: int, pause_s: float) -> None:
        readings, series.readings = series.readings[:count], series.readings[count:]
        limit_s = min(self._max_gap_s, _PAUSE_PERIODS * min(series.periods_s, default=math.inf))
        cuts = [at for at in range(1, count) if _gap_s(readings, at) > limit_s]
        for start, stop in itertools.pairwise([0, *cuts, count]):
            whole = readings[start:stop]
            heapq.heappush(self._done, (whole[0].number, [reading.item for reading in whole]))
            if len(whole) > 1:
                self.joined += 1
                self.widest_s = max(self.widest_s, abs(whole[-1].time_s - whole[0].time_s))
                inner_s = max(_gap_s(whole, at) for at in range(1, len(whole)))
                blurred = stop == count and pause_s < _CLEARLY_LONGER * inner_s
                self.doubtful += blurred or not self._recurs


def _gap_s(readings: list[_Reading[Item]], at: int) -> float:
    return abs(readings[at].time_s - readings[at - 1].time_s)
