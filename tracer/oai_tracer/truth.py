"""A separate table of true positions, joined to epochs as both stream by."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from oai_tracer.epochs import FRAMES_PER_CYCLE, Epoch, EpochBlock
from oai_tracer.source import Location, open_source
from oai_tracer.tables.cells import Table
from oai_tracer.tables.columns import describe
from oai_tracer.tables.fields import Fields

_DISORDER_FRAMES = 32  # a smaller step back is disorder, not a turn of the frame counter
_MAX_GAP_S = 1.0  # no position is interpolated across a longer gap

Position = tuple[float, float] | None
Lookup = Callable[[int, int, int, float], Position]  # frame, slot, RNTI, time


def attach_truth(
    blocks: Iterable[EpochBlock], source: Location, columns: Mapping[str, str] | None = None
) -> Iterator[EpochBlock]:
    """Fill `truth_m` from a table with the columns x_m and y_m, whose rows are in order.

    Rows are matched by frame (and slot and RNTI, where given), else by time, else one per epoch.
    With frames, table and recording must start within five seconds of each other.
    """
    with open_source(source) as opened:
        table = Table(opened)
        fields = Fields(table, {"toa": "none", "trp": "none", **(columns or {})})
        if not fields.at.keys() >= {"x", "y"}:
            found = describe(table.header, table.width)
            raise opened.error(f"a truth table needs the columns x_m and y_m; it has {found}")
        lookup: Lookup | None = None
        for block in blocks:
            lookup = lookup or _choose(fields, block)
            times = np.full(len(block), np.nan) if block.time_s is None else block.time_s
            keys = block.frame.tolist(), block.slot.tolist(), block.rnti.tolist(), times.tolist()
            positions = list(map(lookup, *keys))
            if missing := positions.count(None):
                opened.losses.add("epochs for which it has no position", missing)
            truth_m = np.array([position or (math.nan, math.nan) for position in positions])
            yield replace(block, truth_m=truth_m.reshape(-1, 2))


def _choose(fields: Fields, first: EpochBlock) -> Lookup:
    rows = _rows(fields)
    if "frame" in fields.at:
        return _ByFrame(rows, "slot" in fields.at, "rnti" in fields.at)
    if "time" in fields.at and first.time_s is not None:
        return _ByTime(row for row in rows if row and row.time_s is not None and row.truth_m)
    return lambda *_: row.truth_m if (row := next(rows, None)) else None


def _rows(fields: Fields) -> Iterator[Epoch | None]:
    for row in fields.table.rows(max(fields.at.values())):
        try:
            yield fields.epoch(row, 0)
        except ValueError as error:
            fields.table.drop_unreadable(error)
            yield None  # it still takes its place in the order


class _ByFrame:
    """Counts frames on past the wrap on both sides, so that either may lack rows."""

    def __init__(self, rows: Iterator[Epoch | None], slots: bool, rntis: bool) -> None:
        self._rows, self._slots, self._rntis = filter(None, rows), slots, rntis
        self._row_frame: int | None = None
        self._frame: int | None = None
        self._near: dict[tuple[int, int, int], Position] = {}
        self._order: deque[tuple[int, int, int]] = deque()

    def __call__(self, frame: int, slot: int, rnti: int, time_s: float) -> Position:
        self._frame = now = frame if self._frame is None else _unwrap(frame, self._frame)
        while self._row_frame is None or self._row_frame <= now + _DISORDER_FRAMES:
            if (row := next(self._rows, None)) is None:
                break
            if self._row_frame is None:
                self._row_frame = _unwrap(row.frame, now, FRAMES_PER_CYCLE // 2)
            self._row_frame = _unwrap(row.frame, self._row_frame)
            self._order.append((self._row_frame, row.slot, row.rnti))
            self._near[self._order[-1]] = row.truth_m
        while self._order and self._order[0][0] < now - _DISORDER_FRAMES:
            self._near.pop(self._order.popleft(), None)
        return self._near.get((now, slot * self._slots, rnti * self._rntis))


class _ByTime:
    """Interpolates between the two rows around each epoch."""

    def __init__(self, rows: Iterator[Epoch | None]) -> None:
        self._points = ((r.time_s or 0.0, *r.truth_m) for r in rows if r and r.truth_m)
        self._before = self._after = (-math.inf, math.nan, math.nan)

    def __call__(self, frame: int, slot: int, rnti: int, time_s: float) -> Position:
        while self._after[0] < time_s and (point := next(self._points, None)):
            self._before, self._after = self._after, point
        (t0, x0, y0), (t1, x1, y1) = self._before, self._after
        if time_s == t1:
            return x1, y1
        if not (t0 <= time_s < t1 and t1 - t0 <= _MAX_GAP_S):
            return None
        share = (time_s - t0) / (t1 - t0)
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


def _unwrap(frame: int, previous: int, back: int = _DISORDER_FRAMES) -> int:
    """The count of frames that ends in `frame`, at most `back` before `previous`."""
    return previous - back + (frame - previous + back) % FRAMES_PER_CYCLE
