"""The cells of a row that say when and where: frame, slot, UE, time and true position."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from oai_tracer.epochs import FRAMES_PER_CYCLE, MAX_SLOT, Epoch
from oai_tracer.options import ReadOptions
from oai_tracer.tables.cells import Table
from oai_tracer.tables.columns import find_columns, stem, unit_of
from oai_tracer.tables.times import TimeColumn
from oai_tracer.tables.ues import UeColumn

_METRES_PER_UNIT = {"cm": 1e-2, "mm": 1e-3}
_ANTENNA, _TRP = re.compile("ant|rx"), re.compile("trp|anchor|a id")
_MOST_TRPS = 64


class Fields:
    def __init__(self, table: Table, mapping: Mapping[str, str], options: ReadOptions) -> None:
        self.table = table
        self.columns = find_columns(table.source, table.header, table.width, mapping)
        ues = self.columns.get("rnti")
        if ues and "rnti" not in mapping and not any(cell for (cell,) in table.sample(*ues)):
            table.source.losses.add(f"'{self.name(ues[0])}' starts empty, and was not used", 0)
            del self.columns["rnti"]
        if "trp" not in mapping:
            self._find_stations(find_gnb="gnb" not in mapping)
        self.at = at = {role: indexes[0] for role, indexes in self.columns.items()}
        table.source.findings.decisions["roles"] = "; ".join(
            f"{role} = {', '.join(map(self.name, indexes))}"
            for role, indexes in sorted(self.columns.items(), key=lambda item: item[1])
        )
        self.times = self.ues = None
        if "time" in at:
            self.times = TimeColumn(table, at["time"], self.name(at["time"]), options)
        if "rnti" in at:
            self.ues = UeColumn(table, at["rnti"], self.name(at["rnti"]), options.ue_ids)
        self._to_metres = None if at.keys() >= {"x", "y"} else options.to_metres
        axes = ("lat", "lon") if self._to_metres else ("x", "y")
        self.has_positions = at.keys() >= set(axes)
        self._axes = [
            (at[axis], _METRES_PER_UNIT.get(unit_of(self.name(at[axis])) or "", 1.0))
            for axis in axes
            if self.has_positions
        ]

    def name(self, index: int) -> str:
        return self.table.header[index] if self.table.header else f"column {index + 1}"

    def epoch(self, row: list[str], count: int) -> Epoch:
        """An epoch without times of arrival; `count` stands in for a frame. Raises ValueError."""
        at, table = self.at, self.table
        frame = table.integer(row[at["frame"]]) if "frame" in at else count
        slot = table.integer(row[at["slot"]]) if "slot" in at else 0
        if slot > MAX_SLOT:
            raise ValueError(f"slot {slot} is out of range")
        rnti, ue = self.ues.ue(row[at["rnti"]]) if self.ues else (0, None)
        time_s = self.times.seconds(row[at["time"]]) if self.times else None
        x, y = [table.number(row[i]) * scale for i, scale in self._axes] or [math.nan] * 2
        truth_m = None if math.isnan(x + y) else (x, y)
        if truth_m and self._to_metres:
            x, y = self._to_metres([truth_m])[0]
            truth_m = float(x), float(y)
        when = frame % FRAMES_PER_CYCLE, slot, rnti
        return Epoch(*when, (), time_s, truth_m, None, None, ue, "frame" in at)

    def _find_stations(self, find_gnb: bool) -> None:
        """Of columns such as gnb, trp and antenna, one names the TRP and one may name its gNB."""
        columns = self.columns
        found = columns.pop("trp", [])
        antennas = [i for i in found if _ANTENNA.match(stem(self.name(i)))]
        trps = [i for i in found if _TRP.match(stem(self.name(i)))]
        gnbs = [i for i in found if i not in antennas + trps]
        if not found or (gnbs == found == found[:1] and self._repeats(*found)):
            antennas = self._unnamed_trp_column(found[:1])
        levels = [level[0] for level in (gnbs, trps, antennas) if level]
        if trps and antennas and not self._splits(antennas[0], trps[0]):
            levels.pop()
        if len(gnbs) > 1 and len(levels) == 1 and self._repeats(gnbs[0]):  # such as gnb and ru
            levels = gnbs[:2]
        if levels:
            columns["trp"] = levels[-1:]
        if find_gnb and len(levels) > 1:
            columns["gnb"] = levels[-2:-1]

    def _splits(self, inner: int, outer: int) -> bool:
        pairs = {tuple(row) for row in self.table.sample(inner, outer)}
        return len(pairs) > len({name for _, name in pairs})

    def _keys(self) -> list[int]:
        roles = ("epoch", "frame", "slot", "time", "rnti")
        timed = self.columns.keys() & {"epoch", "frame", "time"}
        return [self.columns[role][0] for role in roles if timed and role in self.columns]

    def _repeats(self, *more: int) -> bool:
        """Whether most of the first rows share their time, their UE and these cells with others."""
        if not self._keys():
            return False
        rows = self.table.sample(*self._keys(), *more)
        return 3 * len(set(map(tuple, rows))) <= 2 * len(rows) > 0

    def _unnamed_trp_column(self, gnb: list[int]) -> list[int]:
        """With one value a row and times that repeat, the one column that tells rows apart."""
        if len(self.columns.get("toa", ())) != 1 or not self._repeats(*gnb):
            return []
        taken = {index for indexes in self.columns.values() for index in indexes} | set(gnb)
        fitting = []
        for index in sorted(set(range(self.table.width)) - taken):
            rows = [tuple(row) for row in self.table.sample(index, *self._keys(), *gnb)]
            names = len({row[0] for row in rows})
            if len(set(rows)) == len(rows) and names <= min(_MOST_TRPS, len(rows) / 2):
                fitting.append(index)
        if len(fitting) != 1:
            return []
        name = self.name(fitting[0])
        self.table.source.losses.add(
            f"its times repeat, so '{name}' was taken to name the TRP; give --column 'trp={name}' "
            f"to confirm that, or --column 'rnti={name}' if it names the UE",
            0,
        )
        return fitting
