"""A separate table of true positions, joined to epochs as they stream by."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from oai_tracer.epochs import FRAMES_PER_CYCLE, MEASUREMENT, Epoch, EpochBlock
from oai_tracer.options import ReadOptions
from oai_tracer.source import Location, Source, open_source
from oai_tracer.tables.cells import Table
from oai_tracer.tables.columns import describe
from oai_tracer.tables.fields import Fields

_DISORDER_FRAMES = 32  # a smaller step back is disorder, not a turn of the frame counter
_MAX_GAP_S = 1.0  # no position is interpolated across a longer gap,
_MAX_REST_S = 60.0  # unless the UE is at the same place at both ends
_SAME_TIME_S, _SAME_PLACE_M = 1e-4, 0.1
_OVERHANG_GAPS = 0.05  # how far the first and the last row reach outwards, for rounded stamps
_UNKNOWN = (math.nan, math.nan)

Floats = NDArray[np.float64]
Rows = Iterator[Epoch | None]  # None is a row that cannot be read


class _Pairing(Protocol):
    how: str

    def positions(self, block: EpochBlock, ues: NDArray[np.int64]) -> Floats: ...

    def close(self, source: Source) -> None: ...


def attach_truth(
    blocks: Iterable[EpochBlock],
    source: Location,
    columns: Mapping[str, str] | None = None,
    *,
    options: ReadOptions | None = None,
    decisions: dict[str, str] | None = None,
) -> Iterator[EpochBlock]:
    """Fill `truth_m` from a table with the columns x_m and y_m.

    Each UE's rows are matched by frame (and slot, where given), else by time, else one per epoch.
    With frames, table and recording must start within five seconds of each other. Of `options`,
    `decimal`, `date_order` and `to_metres` apply. `decisions` is told how the two were paired.
    """
    options = options or ReadOptions()
    with open_source(source) as opened:
        table = Table(opened, options.decimal)
        mapping = {"toa": "none", "trp": "none", **(columns or {})}
        shared = ReadOptions(date_order=options.date_order, to_metres=options.to_metres)
        fields = Fields(table, mapping, shared)
        if not fields.has_positions and fields.at.keys() >= {"lat", "lon"}:
            raise opened.error(
                "its positions are in degrees, which needs a site in WGS84; or give x_m and y_m"
            )
        if not fields.has_positions:
            found = describe(table.header, table.width)
            raise opened.error(f"a truth table needs the columns x_m and y_m; it has {found}")
        pairing: _Pairing | None = None
        rntis: set[int] = set()
        for block in blocks:
            names = block.ue_names or {}
            ours = {r for r in np.unique(block.rnti).tolist() if r}
            ours -= {rnti for rnti, name in names.items() if name.startswith(MEASUREMENT)}
            rntis |= ours
            if not pairing:
                by_ue = _goes_by_ue(fields, ours, names)
                pairing = _choose(fields, block, _rows(fields, by_ue))
            truth_m = pairing.positions(block, block.rnti * by_ue)
            if missing := int(np.isnan(truth_m).any(axis=1).sum()):
                opened.losses.add("epochs for which it has no position", missing)
            yield replace(block, truth_m=truth_m)
        if pairing:
            pairing.close(opened)
            if len(rntis) > 1 and not fields.ues and isinstance(pairing, _ByTime):
                cause = f"it has no column ue or rnti, so its one track served {len(rntis)} UEs"
                opened.losses.add(
                    f"{cause}; add that column, or choose a UE with --rnti or --ue", 0
                )
            if decisions is not None:
                decisions |= {f"truth {k}": v for k, v in opened.findings.decisions.items()}
                decisions["truth"] = f"paired {pairing.how}" + ", for each UE" * by_ue


def _goes_by_ue(fields: Fields, rntis: set[int], names: Mapping[int, str]) -> bool:
    if not fields.ues or not rntis:
        return False
    fields.ues.follow(rntis, names)
    if len(rntis) == len(fields.ues.sample) == 1:
        with suppress(ValueError):
            if fields.ues.ue(only := min(fields.ues.sample))[0] not in rntis:
                cause = f"its one UE, '{only}', was taken for the input's, which is named otherwise"
                fields.table.source.losses.add(cause, 0)
                return False
    return True


def _choose(fields: Fields, first: EpochBlock, rows: Rows) -> _Pairing:
    at, timed = fields.at, "time" in fields.at and first.time_s is not None
    if "frame" in at and (first.has_radio_time or not timed):
        if not first.has_radio_time:
            cause = "the input has no frame numbers, so this table's were taken to count its epochs"
            fields.table.source.losses.add(cause, 0)
        return _ByFrame(rows, "slot" in at and first.has_radio_time)
    return _ByTime(rows) if timed else _ByOrder(rows, "time" in at)


def _rows(fields: Fields, by_ue: bool) -> Rows:
    table, only = fields.table, None
    for row in table.rows(max(fields.at.values())):
        try:
            epoch = fields.epoch(row, 0)
        except ValueError as error:
            table.drop_unreadable(error)
            yield None  # it still takes its place in the order
            continue
        if fields.ues and not by_ue:
            if only not in (None, epoch.rnti):
                raise table.source.error(
                    "it has several UEs, but the input names none of them; name the input's "
                    "column with --column rnti=NAME, or keep one UE's rows"
                )
            only, epoch = epoch.rnti, replace(epoch, rnti=0)
        yield epoch


class _ByOrder:
    how = "by order, a row for each epoch"

    def __init__(self, rows: Rows, timed: bool) -> None:
        self._rows, self._timed = rows, timed
        self._ahead: defaultdict[int, deque[Epoch | None]] = defaultdict(deque)
        self._epochs = self._taken = 0
        self._ues: set[int] = set()

    def positions(self, block: EpochBlock, ues: NDArray[np.int64]) -> Floats:
        self._epochs += len(block)
        self._ues.update(np.unique(ues).tolist())
        return np.array([self._next(ue) for ue in ues.tolist()])

    def _next(self, ue: int) -> tuple[float, float]:
        if not self._ahead[ue]:
            for row in self._rows:
                self._ahead[row.rnti if row else ue].append(row)
                if self._ahead[ue]:
                    break
            else:
                return _UNKNOWN
        self._taken += 1
        row = self._ahead[ue].popleft()
        return row.truth_m if row and row.truth_m else _UNKNOWN

    def close(self, source: Source) -> None:
        rows = self._taken + sum(len(self._ahead[ue]) for ue in self._ues)
        rows += sum(row is None or row.rnti in self._ues for row in self._rows)
        misfit = f"its {rows} rows do not go one by one with the {self._epochs} epochs"
        cure = "the input has no times to pair by; name its time column with --column time=NAME"
        if self._timed and rows != self._epochs:
            raise source.error(f"{misfit}, and {cure}")
        if self._timed:
            source.losses.add(f"its rows were paired with the epochs by order, since {cure}", 0)
        elif rows != self._epochs:
            cure = "give it a column time or frame"
            source.losses.add(f"{misfit}, but were paired by order from the start; {cure}", 0)


class _ByFrame:
    """Counts frames on past the wrap on both sides, so that either may lack rows."""

    how = "by frame number"

    def __init__(self, rows: Rows, slots: bool) -> None:
        self._rows, self._slots = filter(None, rows), slots
        self._row_frame: int | None = None
        self._frame: int | None = None
        self._near: dict[tuple[int, int, int], tuple[float, float] | None] = {}
        self._order: deque[tuple[int, int, int]] = deque()
        self._doubled = 0

    def positions(self, block: EpochBlock, ues: NDArray[np.int64]) -> Floats:
        return np.array(
            list(map(self._at, block.frame.tolist(), block.slot.tolist(), ues.tolist()))
        )

    def _at(self, frame: int, slot: int, rnti: int) -> tuple[float, float]:
        self._frame = now = frame if self._frame is None else _unwrap(frame, self._frame)
        while self._row_frame is None or self._row_frame <= now + _DISORDER_FRAMES:
            if (row := next(self._rows, None)) is None:
                break
            if self._row_frame is None:
                self._row_frame = _unwrap(row.frame, now, FRAMES_PER_CYCLE // 2)
            self._row_frame = _unwrap(row.frame, self._row_frame)
            self._order.append(key := (self._row_frame, row.slot * self._slots, row.rnti))
            self._doubled += self._near.get(key, row.truth_m) != row.truth_m
            self._near[key] = row.truth_m
        while self._order and self._order[0][0] < now - _DISORDER_FRAMES:
            self._near.pop(self._order.popleft(), None)
        return self._near.get((now, slot * self._slots, rnti)) or _UNKNOWN

    def close(self, source: Source) -> None:
        _warn_of_doubles(source, self._doubled)


class _ByTime:
    """Interpolates between the two rows of a UE around each epoch. The rows may be in any order."""

    how = "by time"

    def __init__(self, rows: Rows) -> None:
        values: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
        for row in rows:
            if row and row.time_s is not None and row.truth_m:
                values[row.rnti].extend((row.time_s, *row.truth_m))
        tracks = {ue: np.frombuffer(own).reshape(-1, 3) for ue, own in values.items()}
        self._tracks = {ue: t[np.argsort(t[:, 0], kind="stable")] for ue, t in tracks.items()}
        self._first_s: float | None = None
        self._found = False

    def positions(self, block: EpochBlock, ues: NDArray[np.int64]) -> Floats:
        truth_m = np.full((len(block), 2), np.nan)
        if block.time_s is not None:
            self._first_s = float(block.time_s[0]) if self._first_s is None else self._first_s
            for ue in self._tracks.keys() & set(np.unique(ues).tolist()):
                truth_m[ues == ue] = _interpolate(self._tracks[ue], block.time_s[ues == ue])
        self._found |= not np.isnan(truth_m).all()
        return truth_m

    def close(self, source: Source) -> None:
        steps = [np.diff(track, axis=0) for track in self._tracks.values()]
        jumps_m = [np.hypot(*step[step[:, 0] == 0, 1:].T) for step in steps]
        _warn_of_doubles(source, sum(int((jump_m > _SAME_PLACE_M).sum()) for jump_m in jumps_m))
        if not self._found and self._tracks and self._first_s is not None:
            start_s = min(track[0, 0] for track in self._tracks.values())
            source.losses.add(
                f"no epoch has the UE and the time of a row: the rows start at {_clock(start_s)} "
                f"and the epochs at {_clock(self._first_s)}; check units, time zones and UEs",
                0,
            )


def _interpolate(track: Floats, time_s: Floats) -> Floats:
    times = track[:, 0]
    after = np.clip(np.searchsorted(times, time_s), min(1, len(track) - 1), len(track) - 1)
    a, b = track[np.maximum(after - 1, 0)], track[after]
    gap_s = b[:, 0] - a[:, 0]
    share = (time_s - a[:, 0]) / np.where(gap_s > 0, gap_s, np.nan)
    at_rest = (a[:, 1:] == b[:, 1:]).all(axis=1) & (gap_s <= _MAX_REST_S)
    known = at_rest | (gap_s <= _MAX_GAP_S + _SAME_TIME_S)
    known &= abs(share - 0.5) <= 0.5 + _OVERHANG_GAPS
    found = a[:, 1:] + np.clip(share, 0, 1)[:, None] * (b - a)[:, 1:]
    found[~known] = np.nan
    for row in a, b:
        same = abs(row[:, 0] - time_s) <= _SAME_TIME_S
        found[same] = row[same, 1:]
    return np.asarray(found)


def _warn_of_doubles(source: Source, count: int) -> None:
    if count:
        cause = "rows give another position for the same time; several UEs need a column ue. Rows"
        source.losses.add(cause, count)


def _clock(time_s: float) -> str:
    dated = 1e8 < time_s < 1e10
    return f"{datetime.fromtimestamp(time_s, UTC):%F %T} UTC" if dated else f"{time_s:.10g} s"


def _unwrap(frame: int, previous: int, back: int = _DISORDER_FRAMES) -> int:
    """The count of frames that ends in `frame`, at most `back` before `previous`."""
    return previous - back + (frame - previous + back) % FRAMES_PER_CYCLE
